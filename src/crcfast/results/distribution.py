"""The methods of a frozen `scipy.stats` distribution."""

import math
from collections.abc import Callable
from typing import Any, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from ..estimators.checks.wording import unidentified_notes
from ..helpers import options
from ..helpers.arrays import LARGEST_VALUE, Complexes, Floats
from ..helpers.errors import CrcError
from ..helpers.notes import announce
from .points import checked_shares, elementwise
from .record import Record

MAX_ORDER = 100  # of a moment; higher powers overflow


def _log(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(values)


class Distribution:
    """Functions of a point take a number, or an array of any shape."""

    record: Record

    @overload
    def pdf(self, b: float) -> float: ...
    @overload
    def pdf(self, b: ArrayLike) -> Floats: ...
    def pdf(self, b: ArrayLike) -> float | Floats:
        """The density."""
        return elementwise(lambda flat: self.record.density.pdf(flat)[0], b, "b")

    @overload
    def logpdf(self, b: float) -> float: ...
    @overload
    def logpdf(self, b: ArrayLike) -> Floats: ...
    def logpdf(self, b: ArrayLike) -> float | Floats:
        """The log of the density; -inf where that is zero."""
        return _log(self.pdf(b))

    @overload
    def cdf(self, b: float) -> float: ...
    @overload
    def cdf(self, b: ArrayLike) -> Floats: ...
    def cdf(self, b: ArrayLike) -> float | Floats:
        """The share of units with a slope up to b."""
        return elementwise(lambda flat: self.record.density.cdf(flat)[0], b, "b")

    @overload
    def logcdf(self, b: float) -> float: ...
    @overload
    def logcdf(self, b: ArrayLike) -> Floats: ...
    def logcdf(self, b: ArrayLike) -> float | Floats:
        """The log of `cdf`."""
        return _log(self.cdf(b))

    @overload
    def sf(self, b: float) -> float: ...
    @overload
    def sf(self, b: ArrayLike) -> Floats: ...
    def sf(self, b: ArrayLike) -> float | Floats:
        """The share of units with a slope above b."""
        return 1 - self.cdf(b)

    @overload
    def logsf(self, b: float) -> float: ...
    @overload
    def logsf(self, b: ArrayLike) -> Floats: ...
    def logsf(self, b: ArrayLike) -> float | Floats:
        """The log of `sf`."""
        return _log(self.sf(b))

    @overload
    def ppf(self, q: float) -> float: ...
    @overload
    def ppf(self, q: ArrayLike) -> Floats: ...
    def ppf(self, q: ArrayLike) -> float | Floats:
        """The quantile: the inverse of `cdf`."""
        return elementwise(lambda flat: self.record.density.ppf(flat)[0], checked_shares(q, "q"), "q")

    @overload
    def isf(self, q: float) -> float: ...
    @overload
    def isf(self, q: ArrayLike) -> Floats: ...
    def isf(self, q: ArrayLike) -> float | Floats:
        """The inverse of `sf`."""
        return self.ppf(1 - checked_shares(q, "q"))

    @overload
    def cf(self, u: float) -> complex: ...
    @overload
    def cf(self, u: ArrayLike) -> Complexes: ...
    def cf(self, u: ArrayLike) -> complex | Complexes:
        """The characteristic function of the fitted density."""
        return elementwise(self.record.density.cf, u, "u")

    @overload
    def interval(self, confidence: float) -> tuple[float, float]: ...
    @overload
    def interval(self, confidence: ArrayLike) -> tuple[Floats, Floats]: ...
    def interval(self, confidence: ArrayLike) -> tuple[float, float] | tuple[Floats, Floats]:
        """The central range that holds this share of the units' slopes. It is no confidence interval."""
        share = checked_shares(confidence, "confidence")
        return self.ppf((1 - share) / 2), self.ppf((1 + share) / 2)

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: options.Seed | np.random.RandomState = None,
        *,
        rng: options.Seed = None,
    ) -> Floats:
        """Random slopes. `rng` and `random_state` are two names for the seed."""
        seed = random_state if rng is None else rng
        source = seed if isinstance(seed, np.random.RandomState) else options.generator(seed)
        return self.ppf(np.asarray(source.random(size)))

    def mean(self) -> float:
        """The mean slope. If absorbed effects leave it unknown, it is NaN with a warning."""
        if self.record.is_centered:
            announce([next(unidentified_notes(self.record.sample))])
            return math.nan
        return float(self.record.density.mean_and_variance()[0][0])

    def var(self) -> float:
        """The variance of the slopes."""
        return float(self.record.density.mean_and_variance()[1][0])

    def std(self) -> float:
        """The standard deviation of the slopes."""
        return math.sqrt(self.var())

    def median(self) -> float:
        """The median slope."""
        return float(self.ppf(0.5))

    def moment(self, order: int) -> float:
        """E[slope^order]."""
        points, probabilities = self.record.density.atoms()
        return float(probabilities @ points ** options.whole("order", order, 0, MAX_ORDER))

    def support(self) -> tuple[float, float]:
        """The ends of the range outside which the density is zero."""
        low, high = self.ppf([0.0, 1.0])
        return float(low), float(high)

    def stats(self, moments: str = "mv") -> float | tuple[float, ...]:
        """Of the mean ("m"), variance ("v"), skewness ("s") and excess kurtosis ("k"), those named, in that order."""
        if not isinstance(moments, str) or not moments or set(moments) - set("mvsk"):
            raise CrcError(f"moments must be made of the letters m, v, s and k, not {moments!r}.")
        points, probabilities = self.record.density.atoms()
        z = (points - self.record.density.mean_and_variance()[0][0]) / self.std()
        values: dict[str, Any] = {
            "m": self.mean() if "m" in moments else None,
            "v": self.var(),
            "s": probabilities @ z**3,
            "k": probabilities @ z**4 - 3,
        }
        chosen = tuple(float(value) for letter, value in values.items() if letter in moments)
        return chosen[0] if len(chosen) == 1 else chosen

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
    ) -> float:
        """The integral of func(b) pdf(b) from lb to ub; with `conditional`, over the mass between them.

        `func` takes one slope, and defaults to the slope itself.
        """
        points, probabilities = self.record.density.atoms()
        if lb is not None or ub is not None:
            ends = -LARGEST_VALUE if lb is None else lb, LARGEST_VALUE if ub is None else ub
            low, high = options.interval("(lb, ub)", np.clip(ends, -LARGEST_VALUE, LARGEST_VALUE))
            edges = np.clip(points, low, high)
            points, probabilities = (edges[1:] + edges[:-1]) / 2, np.diff(self.cdf(edges))
        points, probabilities = points[probabilities > 0], probabilities[probabilities > 0]
        if conditional and not len(points):
            raise CrcError(f"The density has no mass between lb={lb} and ub={ub}. Widen the range.")
        values = points if func is None else np.array([func(cast(float, point)) for point in points], float)
        return float(probabilities @ values / (probabilities.sum() if conditional else 1))

    def entropy(self) -> float:
        """The differential entropy, in nats."""
        points, probabilities = self.record.density.atoms()
        heights = self.pdf(points)
        return float(-probabilities[heights > 0] @ np.log(heights[heights > 0]))
