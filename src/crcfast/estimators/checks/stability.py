"""Whether slopes stay the same from wave to wave.

If a slope has a passing part, residuals around the unit's own slope are larger where its own x moves. With r the
residual, P its precision and A the covariance that passing slopes add, the score of each unit is

    r'A r - (its mean square) trace(A P)

That has mean zero whatever the unit's level of noise. It takes two directions across x, and so four waves.
"""

from typing import NamedTuple

import numpy as np

from ...helpers.arrays import Floats, Indices
from ...kernels.reduction import patterns_of
from ...kernels.stability import UnitRows, residuals_on_moves
from ...kernels.summaries import effective_count, median, upper_tail
from ..error_covariance import START_CORRELATION, improved_covariance
from ..influence import sum_of_squares
from ..linear import adjacent_covariance

ADJACENT = 0.4  # the correlation of passing slopes in neighboring moves, which share a wave
SOFTENING = 4.0  # median levels of noise, past which a unit counts less; sooner, and spiky noise would seem to pass
MOVE_BOUND = 2.0  # times the median move's square, where a unit's weight levels off
TURNS = 3  # of the errors' covariance
SPIKES = 0.008  # the mean score, in standard deviations of one, that the spiky noise of real panels gives by itself
NOTHING_ACROSS = 1e-8  # of what a typical move would add, were none of it taken up by the unit's own slope
LEAST_UNITS = 10  # with four waves and a moving x; fewer give no standard error to speak of


def rows_of_changes(y: Floats, x: Floats) -> UnitRows:
    """From a balanced block's (units, periods), where x has a third axis."""
    y, x = (np.insert(changes.cumsum(1), 0, 0, axis=1) for changes in (y, x))
    return UnitRows(
        y.ravel(), x.reshape(y.size, -1), np.arange(0, y.size, y.shape[1]), patterns_of(np.ones(y.shape, bool))
    )


class Stability(NamedTuple):
    p: float | None = None  # None where the waves or the movers are too few
    passing: float = 0.0  # a rough variance of the passing slopes: one scoring step from zero


def _typical_move(rows: UnitRows) -> float:
    """Its square, over the changes that are not zero."""
    squares = np.square(np.diff(rows.x, axis=0)).sum(1)
    squares[rows.first[rows.first > 0] - 1] = 0
    return float(np.median(squares[squares > 0])) if squares.any() else np.inf


def check_stability(
    rows: UnitRows, weight: Floats, cluster: Indices | None, variances: Floats | None = None
) -> Stability:
    """y has lost its period effects and controls, and the regressors' moves are of like size.

    Where x is the same for all units, passing slopes can be told only from errors that are taken as uncorrelated,
    and as having these `variances` by wave.
    """
    waves, counts = int(rows.pattern.max()).bit_length(), np.bitwise_count(rows.pattern)
    if (counts >= rows.x.shape[1] + 3).sum() < LEAST_UNITS:
        return Stability()
    weight = weight * (effective_count(weight) / weight.sum())
    covariance = adjacent_covariance(waves, START_CORRELATION) if variances is None else np.diag(variances[:waves])
    softening = np.inf
    turns = TURNS if variances is None else 0
    moves = _typical_move(rows) * np.linalg.norm(np.linalg.pinv(np.diff(np.diff(covariance, axis=0))), 2)
    for turn in range(turns + 2):  # the first only finds the level of the noise
        found = residuals_on_moves(rows, covariance, weight, softening, ADJACENT)
        # Where x moves only once, the unit's own slope takes up all that a passing one could add.
        used = (found.freedom > 1) & (found.expected > NOTHING_ACROSS * moves)
        if (found.level[used] > 0).sum() < LEAST_UNITS:
            return Stability()
        softening = SOFTENING * (median(found.level[used], weight[used]) or found.level[used].mean())
        if 0 < turn <= turns:
            scale = (weight @ found.freedom) / np.vdot(found.precision, covariance)
            covariance = improved_covariance(
                covariance, scale * found.outer, scale * found.precision, weight @ counts / waves
            )
    bound = np.abs(found.expected) + MOVE_BOUND * median(found.expected[used], weight[used])
    weight = weight * used
    excess, damping = found.seen - found.level * found.expected, 1 / (bound * (found.level + softening))
    scores, weight = excess * damping, weight / weight.sum()
    deviations = scores - weight @ scores
    mean = weight @ scores - SPIKES * np.sqrt(weight @ deviations**2)
    f, level = found.freedom[used], found.level[used]
    sensitivity = weight[used] @ (damping[used] * (excess[used] / level) ** 2 * (f + 2) / (2 * f))
    error = np.sqrt(sum_of_squares(weight * deviations, cluster))
    return Stability(upper_tail(float(mean / (error + 1e-300))), float(max(mean, 0) / (sensitivity + 1e-300)))
