"""The slope's shape convolved with a normal, as a bicubic spline. It depends on two numbers:

    Σ share_k N(rest; load center_k, variance + load² variance_k) = G(t, ρ) / D

where D = sqrt(variance + load² least_sd²) + offset |load|, t = ±rest / D and ρ = |load| / D. So ρ is bounded, and G is
smooth all the way from pure noise to none. Columns are even in t / sqrt(1 + t² / reach²), which is bounded too.

G is linear in the shares. Each evaluation of the likelihood takes one product to make it, and one more for the exact
gradient of what it interpolates. A unit's log likelihood is within TOLERANCE of the exact sum's, far tails included.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..helpers.arrays import Floats

TOLERANCE = 2e-3  # at worst; a typical unit's is a hundred times smaller
OFFSET, REACH = 0.6, 7.0  # they even out the curvature over the table
STEP = 0.3  # between columns, in sds of the narrowest component
ROW_STEP = 0.035
LEAST_HEIGHT = 1e-30  # keeps slow subnormal numbers out of the table
MARGIN = 8  # rows beyond either end while the spline is fitted, which keep its own edge away
# With fewer, the outermost are too wide for TOLERANCE, and exact sums are cheap. With more, it would not fit the cache.
TABULATED_COMPONENTS = range(32, 65)


class TableGrid(NamedTuple):
    least_sd: float
    offset: float
    reach: float
    row_step: float
    column_step: float


class ShapeTable(NamedTuple):
    grid: TableGrid
    components: NDArray[np.float32]  # (rows, columns, components): each one's own G
    splines: NDArray[np.float32]  # (rows, components, padded columns): the coefficients of those at t >= 0

    @classmethod
    def of(cls, centers: Floats, variances: Floats) -> "ShapeTable":
        """The components lie symmetrically around zero."""
        from scipy.ndimage import spline_filter1d

        least = float(np.sqrt(variances.min()))
        top = 1 / (least + OFFSET)
        row_step, column_step = min(ROW_STEP, STEP * least * top**2 / 3), STEP * least * top
        rho = row_step * np.arange(-MARGIN, np.ceil(top / row_step) + MARGIN)[:, None, None]
        u = column_step * np.arange(-(half := np.ceil(REACH / column_step)), half + 1)[:, None]
        t = u / np.sqrt(np.maximum(1 - (u / REACH) ** 2, 1e-12))
        total = (variances - least**2) * rho**2 + (1 - OFFSET * rho) ** 2
        exponent = -0.5 * (t - centers * rho) ** 2 / total
        heights = np.maximum(np.exp(exponent.clip(-100)), LEAST_HEIGHT) / np.sqrt(2 * np.pi * total)
        kept = slice(MARGIN - 1, 3 - MARGIN)
        splines = spline_filter1d(spline_filter1d(heights, axis=0), axis=1)[kept, len(u) // 2 :].transpose(0, 2, 1)
        splines = np.pad(splines * (np.abs(splines) > LEAST_HEIGHT), ((0, 0), (0, 0), (0, -splines.shape[2] % 8)))
        grid = TableGrid(least, OFFSET, REACH, row_step, column_step)
        return cls(grid, *(np.ascontiguousarray(each, np.float32) for each in (heights[kept], splines)))
