"""Intervals and bands from bootstrap draws, which lie along the first axis."""

import numpy as np

from .. import options
from ..arrays import Floats

SMALLEST_ERROR = 0.05  # of the largest along a curve; far tails would otherwise set a uniform band


def pointwise(estimate: Floats, draws: Floats, level: float, reflect: bool) -> tuple[Floats, Floats]:
    """Percentile intervals, or with `reflect` the basic (reverse-percentile) ones."""
    tail = (1 - options.fraction("level", level)) / 2
    low, high = np.quantile(draws, [tail, 1 - tail], axis=0)
    if reflect:
        return 2 * estimate - high, 2 * estimate - low
    return np.minimum(low, estimate), np.maximum(high, estimate)


def uniform_margin(curve: Floats, curve_draws: Floats, draws: Floats, level: float) -> Floats:
    """The half-width, where `draws` were taken, of a band that holds a whole curve with this probability."""
    error = curve_draws.std(0, ddof=1)
    floor = max(SMALLEST_ERROR * error.max(), 1e-300)
    critical = np.quantile((np.abs(curve_draws - curve) / np.maximum(error, floor)).max(1), level)
    return critical * np.maximum(draws.std(0, ddof=1), floor)
