"""The paper's rules of thumb."""

from collections.abc import Callable, Sequence

import numpy as np

from ...helpers.arrays import Floats, as_floats
from ...helpers.errors import CrcError
from ...kernels.grid import Grid
from ...kernels.plan import Ratios
from ...kernels.summaries import effective_count, interpolated_quantiles, spread

BANDWIDTH_MULTIPLES = (0.5, 0.75, 1.0, 1.5, 2.0)
SIEVE_DIMS = (3, 5, 7, 9, 11, 13, 15)
PILOT_RATE = 7
SCAN = 200  # frequencies per pass of the search for U_N


def _count(x: Floats, weight: Floats | None) -> float:
    return len(x) if weight is None else effective_count(weight)


def stayer_threshold(x: Floats, weight: Floats | None, scale: float) -> float:
    return scale * _count(x, weight) ** (-1 / 3) * spread(x, weight)


def stayer_bandwidth(choice: float | str | None, threshold: float, n: int) -> float:
    if choice == "rate":
        return n ** (-2 / 9)
    return threshold if choice in (None, "threshold") else float(choice)


def silverman(x: Floats, weight: Floats | None, rate: int = 5) -> float:
    """For two columns, with the geometric mean of their spreads. Where x is constant, any value serves."""
    spreads = [value for column in x.reshape(len(x), -1).T if (value := spread(column, weight)) > 0]
    typical = np.prod(spreads) ** (1 / len(spreads)) if spreads else np.abs(x).max()
    return float(0.9 * typical * _count(x, weight) ** (-1 / rate))


def direction_bandwidth(x: Floats, weight: Floats | None) -> float:
    angle = np.arctan2(np.abs(x[:, 0]), np.abs(x[:, 1]))
    width = 0.9 * (spread(angle, weight) if np.ptp(angle) > 1e-6 else 1.0) * _count(x, weight) ** (-1 / 5)
    return max(width, 1e-6)


def informative_up_to(ratios: Ratios, grid: Grid) -> float | None:
    """The frequency at which half of the denominators are first trimmed or noise, if there is one."""
    lost = np.maximum(ratios.noisy, ratios.trimmed).mean(0) >= 0.5
    return float(grid.frequencies[lost.argmax()]) if lost.any() else None


def max_frequency(evaluate: Callable[[Grid], Ratios], guess: float) -> float:
    """Raise U_N until the denominator is too small to divide by for half of the units."""
    for _ in range(8):
        grid = Grid(0.0, guess / SCAN, SCAN)
        found = informative_up_to(evaluate(grid), grid)
        if found is not None and found > guess / 10:
            return found
        guess = 4 * (found or guess)
    raise CrcError(
        "max_frequency='auto' found no frequency at which the denominator fades, as happens with very few "
        "stayers or no noise. Give max_frequency as a number."
    )


def frequency_weights(weight: str | Callable[[Floats], Floats] | Sequence[float], u: Floats) -> Floats:
    """ν(u) on the grid."""
    if weight == "normal":
        return np.exp(-0.5 * u * u) / np.sqrt(2 * np.pi)
    if weight == "t3":
        return 6 * np.sqrt(3) / (np.pi * (3 + u * u) ** 2)
    values = as_floats(weight(u.copy()) if callable(weight) else weight, "weight")
    if values.shape not in (u.shape, ()) or not np.isfinite(values).all() or values.min() < 0 or not values.any():
        raise CrcError(f"weight must give {len(u)} finite, nonnegative values, one per frequency, not all zero.")
    return np.broadcast_to(values, u.shape)


def support_range(stayer_y: Floats, z: Floats, x: Floats) -> tuple[float, float]:
    """The last appendix's "typical range" of the slope, from movers' z = y / x."""
    low, high = interpolated_quantiles(stayer_y, [0.05, 0.95])
    first, second = z - high / x, z - low / x
    lower = interpolated_quantiles(np.minimum(first, second), 0.25)
    return float(lower), float(interpolated_quantiles(np.maximum(first, second), 0.75))
