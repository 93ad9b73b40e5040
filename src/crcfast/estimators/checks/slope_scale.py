"""A quick, robust guess at the slope's location and spread, to hold against the paper's fixed basis."""

import numpy as np

from ...helpers.arrays import Floats
from ...kernels.summaries import interpolated_quantiles, spread


def rough_location_and_sd(y: Floats, x: Floats) -> tuple[float, float]:
    """From the own slopes of the third of the units that move most, less the noise that the fifth
    that move least show. y and x are (N, T)."""
    square = np.einsum("nt,nt->n", x, x)
    small, large = interpolated_quantiles(square, [0.2, 2 / 3])
    still, moving = square <= small, (square >= large) & (square > 0)
    if not moving.any():
        return 0.0, 0.0
    effects = np.array([interpolated_quantiles(column, 0.5) for column in y[still].T])
    slopes = np.einsum("nt,nt->n", x[moving], y[moving] - effects) / square[moving]
    location = float(interpolated_quantiles(slopes, 0.5))
    noise = spread((y[still] - effects - location * x[still]).ravel())
    return location, float(np.sqrt(max(spread(slopes) ** 2 - noise**2 * np.mean(1 / square[moving]), 0)))
