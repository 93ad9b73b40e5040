"""The paper's two stages on its symmetric grid of frequencies."""

from functools import lru_cache

import numpy as np

from ..arrays import Complexes, Floats
from ..errors import InfeasibleError
from ..kernels.grid import positive_half
from ..kernels.plan import Ratios
from ..sieve.hermite import hermite_transform
from ..sieve.solve import UnitMassFit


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

    def sieves(self, dims: tuple[int, ...], weights: Floats, *, all_needed: bool) -> dict[int, UnitMassFit]:
        fits = {dim: _sieve(self.limit, self.count, dim, weights.tobytes()) for dim in sorted(dims)}
        too_large = [dim for dim, fit in fits.items() if not fit.is_determined]
        if too_large and (all_needed or len(too_large) == len(fits)):
            raise InfeasibleError(
                f"sieve_dim={too_large[0]} is too large for a grid of {self.count} frequencies up to "
                f"{self.limit:.3g}: they do not determine its coefficients. Lower sieve_dim, raise "
                "n_frequencies, or bring max_frequency nearer to 4."
            )
        return {dim: fit for dim, fit in fits.items() if dim not in too_large}


@lru_cache(maxsize=32)
def _sieve(limit: float, count: int, dim: int, weights: bytes) -> UnitMassFit:
    basis = hermite_transform(np.linspace(-limit, limit, count), dim)
    return UnitMassFit(basis, hermite_transform(0.0, dim).real, np.frombuffer(weights))
