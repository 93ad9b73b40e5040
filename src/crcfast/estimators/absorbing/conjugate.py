"""Conjugate gradients for W'P W δ = W'P y, where P is any precision that is block diagonal by unit.

One step takes one product with P, so time and memory follow the rows, however many levels the factors have.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...helpers.arrays import Floats, Indices
from ...helpers.errors import InfeasibleError

MOST_STEPS = 10_000  # real tables take tens, and a few thousand where the factors barely link the units
RIDGE = 1e-12  # keeps a singular system solvable where its target is rounding alone


class Preconditioner(NamedTuple):
    """S, where S S' is near the system's inverse: a dense block, and then a diagonal."""

    dense: Floats
    diagonal: Floats
    correlated: tuple[Indices, Floats] | None = None  # some places on that, and a matrix that then mixes them

    def times(self, vector: Floats) -> Floats:
        head, tail = np.split(vector, [len(self.dense)])
        tail = self.diagonal * tail
        if self.correlated:
            places, mixing = self.correlated
            tail[places] = mixing @ tail[places]
        return np.concatenate([self.dense @ head, tail])

    def transposed_times(self, vector: Floats) -> Floats:
        head, tail = np.split(vector.copy(), [len(self.dense)])
        if self.correlated:
            places, mixing = self.correlated
            tail[places] = tail[places] @ mixing
        return np.concatenate([head @ self.dense, self.diagonal * tail])


def conjugate_gradients(
    system: Callable[[Floats], Floats], target: Floats, root: Preconditioner, tolerance: float
) -> Floats:
    """Until |S'(target - system(solution))| is below the tolerance. A singular system needs to have a solution."""
    from scipy.sparse.linalg import LinearOperator, cg

    if not len(target):
        return target
    shape = (len(target), len(target))
    scaled = LinearOperator(
        shape, lambda vector: root.transposed_times(system(root.times(vector))) + RIDGE * vector, dtype=float
    )
    solution, failed = cg(scaled, root.transposed_times(target), rtol=0, atol=tolerance, maxiter=MOST_STEPS)
    if failed:
        raise InfeasibleError(
            f"The common terms did not settle in {MOST_STEPS:,} steps. Center any terms that are nearly collinear, "
            "such as a year and its square. If too few units link the levels of a factor, absorb a coarser one."
        )
    return root.times(solution)
