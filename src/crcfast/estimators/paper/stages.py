"""The paper's two stages on its symmetric grid of frequencies."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ...distributions.hermite import hermite_transform
from ...helpers.arrays import Complexes, Floats
from ...helpers.errors import InfeasibleError
from ...kernels.grid import positive_half
from ...kernels.plan import Ratios
from ..sieves import NestedSieves


class Frequencies:
    """`count` even points on [-limit, limit]."""

    def __init__(self, limit: float, count: int) -> None:
        self.limit, self.count = limit, count
        self.grid = positive_half(limit, count)
        self.values = np.linspace(-limit, limit, count)

    def first_stage(self, ratios: Ratios) -> Complexes:
        """m̂ at every frequency, one row per smoothing."""
        at_zero = np.ones((len(ratios.values), self.count % 2))
        return np.concatenate([ratios.values[:, 1, ::-1], at_zero, ratios.values[:, 0]], axis=1)

    def share(self, by_frequency: Floats) -> float:
        """The share of all (unit, frequency) pairs, from the shares at the nonzero frequencies."""
        return float(by_frequency.sum() / self.count)

    def sieves(self, dims: Sequence[int], weights: Floats, *, all_needed: bool) -> tuple[NestedSieves, list[int]]:
        """The sieves, and those of `dims` that the grid can determine."""
        sieves = _sieves(self.limit, self.count, max(dims), weights.tobytes())
        usable = sorted(dim for dim in dims if dim <= sieves.max_terms)
        if not usable or (all_needed and len(usable) < len(dims)):
            raise InfeasibleError(
                f"sieve_dim={max(dims)} is too large for a grid of {self.count} frequencies up to {self.limit:.3g}, "
                f"which determines {sieves.max_terms} coefficients at most. Lower sieve_dim, raise n_frequencies, or "
                "bring max_frequency nearer to 4."
            )
        return sieves, usable


@lru_cache(maxsize=32)
def _sieves(limit: float, count: int, dim: int, weights: bytes) -> NestedSieves:
    basis = hermite_transform(np.linspace(-limit, limit, count), dim)
    return NestedSieves(basis, hermite_transform(0.0, dim).real, np.frombuffer(weights))
