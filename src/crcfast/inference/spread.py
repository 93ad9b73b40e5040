"""The two sources of an estimate's standard errors and intervals: bootstrap draws, and nudges of the estimate.

Both take the values of some quantity on other densities, which lie along the first axis.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..helpers.arrays import Floats
from .intervals import critical_value, expanded, pointwise

SMALLEST_ERROR = 0.05  # of the largest along a curve; far tails would otherwise set a uniform band
SIMULATED = 4000  # normal curves, for the critical value of a uniform band


class Spread(Protocol):
    def errors(self, estimate: Floats, others: Floats) -> Floats: ...

    def interval(self, estimate: Floats, others: Floats, level: float) -> tuple[Floats, Floats]: ...

    def largest_deviation(self, deviations: Floats, level: float) -> float:
        """The level's quantile of the largest, along a curve, of deviations that are in standard errors."""


@dataclass(frozen=True)
class FromDraws:
    freedom: float | None
    reflects: bool

    def errors(self, estimate: Floats, others: Floats) -> Floats:
        return others.std(0, ddof=1)

    def interval(self, estimate: Floats, others: Floats, level: float) -> tuple[Floats, Floats]:
        return pointwise(estimate, others, expanded(level, self.freedom), self.reflects)

    def largest_deviation(self, deviations: Floats, level: float) -> float:
        return float(np.quantile(np.abs(deviations).max(1), expanded(level, self.freedom)))


@dataclass(frozen=True)
class FromNudges:
    freedom: float | None
    step: float

    def errors(self, estimate: Floats, others: Floats) -> Floats:
        return np.linalg.norm(others - estimate, axis=0) / self.step

    def interval(self, estimate: Floats, others: Floats, level: float) -> tuple[Floats, Floats]:
        margin = critical_value(level, self.freedom) * self.errors(estimate, others)
        return estimate - margin, estimate + margin

    def largest_deviation(self, deviations: Floats, level: float) -> float:
        curves = np.random.default_rng(0).standard_normal((SIMULATED, len(deviations))) @ deviations / self.step
        return float(np.quantile(np.abs(curves).max(1), expanded(level, self.freedom)))


def band(
    curves: Callable[[Floats], tuple[Floats, Floats]],
    points: Floats,
    level: float,
    spread: Spread,
    whole: Floats | None,
) -> tuple[Floats, Floats]:
    """`curves` gives the estimate and the other curves at any points. With `whole`, the band is widened to
    hold the curve at all of those points at once."""
    estimate, others = curves(points)
    lower, upper = spread.interval(estimate, others, level)
    if whole is None:
        return lower, upper
    curve, other_curves = curves(whole)
    error = spread.errors(curve, other_curves)
    floor = max(SMALLEST_ERROR * error.max(), 1e-300)
    critical = spread.largest_deviation((other_curves - curve) / np.maximum(error, floor), level)
    margin = critical * np.maximum(spread.errors(estimate, others), floor)
    return np.minimum(lower, estimate - margin), np.maximum(upper, estimate + margin)
