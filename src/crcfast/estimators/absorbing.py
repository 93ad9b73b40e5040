"""Least squares with controls and absorbed factors W, by conjugate gradients:

    W'P W δ = W'P y

P is any precision that is block diagonal by unit. One step takes one product with it, so time and memory follow the
rows, however many levels the factors have.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..data.keys import Keys
from ..data.rows import Rows
from ..helpers.arrays import Floats, Indices, sums_by
from ..helpers.coded import CodedColumns
from ..helpers.errors import InfeasibleError
from ..helpers.segments import Segments
from ..kernels.coded import coded_residuals, coded_totals
from .linear import inverse_root
from .within import centered, intercepts, projected_gram

MOST_STEPS = 10_000  # real tables take tens, and a few thousand where the factors barely link the units
EXACT = 1e-10  # of the data's own size: the residual at which least squares counts as solved
RIDGE = 1e-12  # keeps a singular system solvable where its target is rounding alone
MOST_PERIODS = 1500  # for which a dense matrix pays
NO_DIRECTIONS = np.empty((0, 1))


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
            f"The absorbed effects did not settle in {MOST_STEPS:,} steps: too few units link their levels. Absorb "
            "fewer factors, or coarser ones."
        )
    return root.times(solution)


def dummies(factor: Keys) -> CodedColumns:
    """One for every level. They take no memory of their own."""
    places = factor.codes.astype(np.int32, copy=False)[:, None]
    return CodedColumns(np.broadcast_to(1.0, places.shape), places, len(factor.labels))


@dataclass(frozen=True, eq=False)
class CommonDesign:
    """W: the controls, and then every level of each factor."""

    rows: Segments
    controls: CodedColumns
    factors: Sequence[Keys]

    @classmethod
    def of(cls, view: Rows) -> "CommonDesign":
        return cls(view.rows, centered(view.controls, view.rows), view.factors)

    @classmethod
    def of_factors(cls, view: Rows) -> "CommonDesign":
        return cls(view.rows, CodedColumns.of(np.empty((len(view.y), 0))), view.factors)

    @cached_property
    def columns(self) -> CodedColumns:
        return CodedColumns.side_by_side([self.controls, *map(dummies, self.factors)], len(self.controls.values))

    @property
    def width(self) -> int:
        return self.columns.width

    def by_factor(self, delta: Floats) -> list[Floats]:
        """The part of δ that belongs to each."""
        starts = self.controls.width + np.cumsum([0, *(len(factor.labels) for factor in self.factors)])
        return [delta[start:stop] for start, stop in pairwise(starts)]

    def left_of(self, y: Floats | None, delta: Floats, basis: Floats = NO_DIRECTIONS) -> Floats:
        """y - W δ, without each unit's orthonormal (directions, rows). None stands for zeros."""
        return coded_residuals(self.columns, self.rows.first, basis, y, delta)

    def totals(self, by_row: Floats, weight: Floats | None = None) -> Floats:
        """Σ weight W'by_row over the units."""
        weight = np.ones(len(self.rows.counts)) if weight is None else weight
        return coded_totals(self.columns, self.rows.first, by_row, weight)

    def level_weights(self, weight: Floats) -> list[Floats]:
        """For each factor, the sum of the units' weights over each level's rows."""
        by_row = self.rows.repeated(weight)
        return [sums_by(factor.codes, by_row, len(factor.labels)) for factor in self.factors]

    def preconditioner(self, weight: Floats) -> Preconditioner:
        """For a P near that of weighted least squares with an intercept for each unit."""
        gram = projected_gram(self.controls, self.rows, intercepts(self.rows)[None], weight)
        totals = np.concatenate([np.empty(0), *self.level_weights(weight)])
        return Preconditioner(inverse_root(gram), 1 / np.sqrt(np.where(totals > 0, totals, np.inf)))


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """Where P is each unit's weight, with its own orthonormal directions projected out."""

    design: CommonDesign
    basis: Floats
    weight: Floats
    tolerance: float = EXACT

    @cached_property
    def root(self) -> Preconditioner:
        return self.design.preconditioner(self.weight)

    def _system(self, delta: Floats) -> Floats:
        return self.design.totals(self.design.left_of(None, -delta, self.basis), self.weight)

    def solve(self, target: Floats, size: float | None = None) -> Floats:
        """(W'P W)⁺ target. `size` is the length that the tolerance is relative to; by default the target's."""
        size = float(np.linalg.norm(self.root.transposed_times(target))) if size is None else size
        return conjugate_gradients(self._system, target, self.root, self.tolerance * size + 1e-300)

    def coefficients(self, y: Floats) -> Floats:
        own = self.design.left_of(y, np.zeros(self.design.width), self.basis)
        size = float(np.sqrt(self.weight @ self.design.rows.dots(own, own)))
        return self.solve(self.design.totals(own, self.weight), size)

    def residuals(self, y: Floats) -> Floats:
        return self.design.left_of(y, self.coefficients(y), self.basis)


def period_levels(view: Rows) -> tuple[Indices, Floats] | None:
    """If some factor has a level for each time: their places among all factors' levels, and their times, in order."""
    start = 0
    for factor in view.factors if view.time is not None else ():
        if len(factor.labels) <= MOST_PERIODS:
            times = np.full(len(factor.labels), np.nan)
            times[factor.codes] = view.time
            order = np.argsort(times)[: np.count_nonzero(~np.isnan(times))]
            if np.diff(times[order]).all() and (times[factor.codes] == view.time).all():
                return start + order, times[order]
        start += len(factor.labels)
    return None


def kept_shares(rows: Segments, factors: Sequence[Keys], weight: Floats, level_weights: Sequence[Floats]) -> Floats:
    """The share of each unit's degrees of freedom that the factors leave it. With c of its n rows in a level:

    a factor takes Σ over levels of c × (the unit's weight / the level's) × (1 - c / n),   out of n - 1

    The last term is what the unit's own intercept has not taken already.
    """
    from scipy import sparse

    kept = np.ones(len(rows.counts))
    starts = np.append(rows.first, rows.counts.sum())
    for factor, totals in zip(factors, level_weights, strict=True):
        shape = len(kept), len(totals)
        per_row = 1 / np.where(totals > 0, totals, np.inf)
        if not (rows.follows[1:] & (factor.codes[1:] <= factor.codes[:-1])).any():  # c is always 1
            taken = weight * rows.sums(per_row[factor.codes]) * (1 - 1 / rows.counts)
        else:
            counts = sparse.csr_array((np.ones(len(factor.codes)), factor.codes.copy(), starts.copy()), shape)
            counts.sum_duplicates()
            taken = weight * (counts @ per_row - counts.power(2) @ per_row / rows.counts)
        kept *= np.clip(1 - taken / np.maximum(rows.counts - 1, 1), 0, 1)
    return kept
