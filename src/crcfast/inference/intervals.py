"""Critical values, and intervals from bootstrap draws, which lie along the first axis."""

import math

import numpy as np

from ..helpers import options
from ..helpers.arrays import Floats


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
