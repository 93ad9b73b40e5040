"""The estimated distribution of one slope."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..distributions.sieve import Densities
from ..helpers import options
from ..helpers.arrays import Floats, as_floats
from ..helpers.errors import CrcError
from ..inference.intervals import band
from .base import Fitted, Quantity

QUANTILES = {"q10": 0.1, "q25": 0.25, "median": 0.5, "q75": 0.75, "q90": 0.9}
CURVE_POINTS = 301


def elementwise(function: Any, values: ArrayLike, name: str) -> Any:
    """Apply a function of flat arrays to a number or an array of any shape."""
    array = as_floats(values, name)
    if np.isnan(array).any():
        raise CrcError(f"{name} contains NaN. Remove those entries.")
    out = function(array.ravel())
    return out.reshape((*out.shape[:-1], *array.shape))[()]


def summary_quantities(densities: Densities) -> dict[str, Floats]:
    mean, variance = densities.mean_and_variance()
    quantiles = dict(zip(QUANTILES, densities.ppf(np.array(list(QUANTILES.values()))).T, strict=True))
    first = {"mean": mean, "variance": variance, "sd": np.sqrt(variance), "median": quantiles.pop("median")}
    return {**first, "share_negative": densities.cdf(np.zeros(1))[:, 0], **quantiles}


class Result(Fitted):
    """What `fit` returns for one slope. It behaves like a frozen `scipy.stats` distribution."""

    @property
    def _density(self) -> Densities:
        return self._estimate.density

    def pdf(self, b: ArrayLike) -> Any:
        return elementwise(lambda flat: self._density.pdf(flat)[0], b, "b")

    def cdf(self, b: ArrayLike) -> Any:
        return elementwise(lambda flat: self._density.cdf(flat)[0], b, "b")

    def sf(self, b: ArrayLike) -> Any:
        return 1 - self.cdf(b)

    def ppf(self, q: ArrayLike) -> Any:
        shares = as_floats(q, "q")
        if ((shares < 0) | (shares > 1)).any():
            raise CrcError("q must lie between 0 and 1: give 0.25 for the 25th percentile.")
        return elementwise(lambda flat: self._density.ppf(flat)[0], shares, "q")

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None, *, rng: Any = None) -> Any:
        """Random slopes. `rng` and `random_state` are two names for the seed."""
        seed = random_state if rng is None else rng
        source = seed if isinstance(seed, np.random.RandomState) else options.generator(seed)
        return self.ppf(source.random(size))

    def mean(self) -> float:
        return float(self._density.mean_and_variance()[0][0])

    def var(self) -> float:
        return float(self._density.mean_and_variance()[1][0])

    def std(self) -> float:
        return math.sqrt(self.var())

    def median(self) -> float:
        return float(self.ppf(0.5))

    def moment(self, order: int) -> float:
        """E[slope^order]."""
        points, probabilities = self._density.atoms()
        return float(probabilities @ points ** options.whole("order", order, 0, 100))

    def support(self) -> tuple[float, float]:
        low, high = self.ppf([0.0, 1.0])
        return float(low), float(high)

    def cf(self, u: ArrayLike) -> Any:
        """The characteristic function of the fitted density."""
        return elementwise(self._density.cf, u, "u")

    def band(self, b: ArrayLike, level: float = 0.9, uniform: bool = False) -> tuple[Any, Any]:
        """(lower, upper) for the density at b. A uniform band holds the whole curve at once."""
        lower, upper = elementwise(lambda flat: self._band("pdf", flat, level, uniform), b, "b")
        return lower, upper

    def _curves(self, curve: str, b: Floats) -> tuple[Floats, Floats]:
        return getattr(self._density, curve)(b)[0], getattr(self._required_draws(), curve)(b)

    def _band(self, curve: str, b: Floats, level: float, uniform: bool) -> Floats:
        whole = self._curve_points() if uniform else None
        bounds = band(partial(self._curves, curve), b, level, self._reflects, whole)
        return np.clip(bounds, 0, 1 if curve == "cdf" else None)

    def _curve_points(self) -> Floats:
        """Points across nearly all of the mass."""
        low, high = self.ppf([0.002, 0.998])
        margin, (least, most) = 0.1 * (high - low), self.support()
        return np.linspace(max(low - margin, least), min(high + margin, most), CURVE_POINTS)

    @cached_property
    def _quantities(self) -> dict[str, Quantity]:
        draws = {} if self._draws is None else summary_quantities(self._draws)
        ranges = {"variance": (0.0, math.inf), "sd": (0.0, math.inf), "share_negative": (0.0, 1.0)}
        return {
            name: Quantity(float(values[0]), draws.get(name), ranges.get(name, (-math.inf, math.inf)))
            for name, values in summary_quantities(self._density).items()
        }

    def plot(
        self,
        kind: str = "density",
        *,
        ax: Any = None,
        level: float = 0.9,
        uniform: bool = False,
        label: str | None = None,
        placebo: Any = None,
    ) -> Any:
        """Draw on `ax` or a new figure, and return the axes.

        `kind` is "density", "cdf", "first_stage", "cv" or "changes". `placebo` is the outcome of
        `crcfast.placebo`, to lay over the density.
        """
        from ..report.plots import plot_result

        return plot_result(self, kind, ax, level, uniform, label, placebo)
