"""Intervals and bands from bootstrap draws, which lie along the first axis."""

import math
from collections.abc import Callable

import numpy as np

from ..helpers import options
from ..helpers.arrays import Floats

SMALLEST_ERROR = 0.05  # of the largest along a curve; far tails would otherwise set a uniform band


def critical_value(level: float, freedom: float | None) -> float:
    """Student's, or without degrees of freedom the normal's."""
    from scipy.special import ndtri, stdtrit

    share = (1 + options.fraction("level", level)) / 2
    return float(ndtri(share) if freedom is None else stdtrit(freedom, share))


def expanded(level: float, freedom: float | None) -> float:
    """The share of the draws to keep so that a percentile interval is as wide as Student's, t sqrt(ν / (ν - 1))."""
    if freedom is None:
        return level
    z = critical_value(level, freedom) * math.sqrt(freedom / (freedom - 1))
    return min(math.erf(z / math.sqrt(2)), math.nextafter(1, 0))


def pointwise(estimate: Floats, draws: Floats, level: float, reflect: bool) -> tuple[Floats, Floats]:
    """Percentile intervals, stretched to hold the estimate, or with `reflect` the basic (reverse-percentile) ones."""
    tail = (1 - options.fraction("level", level)) / 2
    low, high = np.quantile(draws, [tail, 1 - tail], axis=0)
    if reflect:
        return 2 * estimate - high, 2 * estimate - low
    return np.minimum(low, estimate), np.maximum(high, estimate)


def band(
    curves: Callable[[Floats], tuple[Floats, Floats]], points: Floats, level: float, reflect: bool, whole: Floats | None
) -> tuple[Floats, Floats]:
    """`curves` gives the estimate and the draws at any points. With `whole`, the band is widened to
    hold the curve at all of those points at once."""
    estimate, draws = curves(points)
    lower, upper = pointwise(estimate, draws, level, reflect)
    if whole is None:
        return lower, upper
    curve, curve_draws = curves(whole)
    error = curve_draws.std(0, ddof=1)
    floor = max(SMALLEST_ERROR * error.max(), 1e-300)
    critical = np.quantile((np.abs(curve_draws - curve) / np.maximum(error, floor)).max(1), level)
    margin = critical * np.maximum(draws.std(0, ddof=1), floor)
    return np.minimum(lower, estimate - margin), np.maximum(upper, estimate + margin)
