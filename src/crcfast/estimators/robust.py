"""The robust start: a few fits of one common slope, each with less weight on the last one's gross outliers."""

import numpy as np

from ..helpers.arrays import Floats
from ..helpers.errors import DataError
from ..kernels.summaries import quantiles

ROBUST_STARTS = 3  # each cuts a gross outlier's pull by orders of magnitude
START_QUANTILE = 0.97  # of the squared residuals; up to 3% of the units may be gross outliers
START_OUTLYING = 9.0  # times the square at that quantile, past which a unit's weight falls
EXACT = 1e-13  # of the largest y: residuals this small are rounding


def excess(squares: Floats, weight: Floats) -> Floats:
    """Each unit's squared residual, over the limit past which it counts as an outlier."""
    return squares / max(START_OUTLYING * float(quantiles(squares, START_QUANTILE, weight)), 1e-40 * squares.max())


def check_has_error(largest_residual: float | np.floating, largest_y: float | np.floating) -> None:
    if largest_residual <= max(EXACT * largest_y, 1e-60):
        raise DataError(
            "y is an exact linear function of x, or never changes: every unit has the same slope and there is no "
            "error, so there is no distribution to estimate. Check the columns."
        )
