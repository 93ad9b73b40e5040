"""From each unit's Gram matrix to one slope's `UnitEstimates`.

The other slopes are integrated out, as normal given this one:

    β - means = loads (β_k - mean_k) + rest,   loads = Cov(β, β_k) / Var(β_k)

So the unit's own estimate is its GLS coefficient on x loads, unless it is one of `own_lines`. Its draw of pure noise is
the gap between its halves' own slopes. That has the tails of the estimate's noise, and shows step 2 whether the
precision is right.
"""

import numpy as np

from ....helpers.arrays import Floats
from ....kernels.sweep import sweep
from ..unit_estimates import UnitEstimates
from .own_lines import OwnSlopes, gaps_between_halves, least_squares_slopes
from .reduction import UnitGrams
from .variances import Pulls

DEGENERATE = 1e-8  # of a contrast's own square, that must be left once the intercept and the slope are projected out


def slope_estimates(units: UnitGrams, k: int, by_least_squares: bool) -> UnitEstimates:
    variances = units.variances
    columns = variances.columns
    covariance = variances.covariance
    loads = covariance[k] / covariance[k, k]
    others = variances.effects_with(covariance - np.outer(loads, covariance[k]))
    level = units.level
    moves = units.description.moves[k]
    left = sweep(units.centered, variances.intercept, others, level).left

    slope = (loads @ columns.slopes)[None]
    own = Pulls.of(left, slope, level)
    precision = np.where(moves, own.precision[:, 0].clip(0), 0)
    deviation = np.divide(own.score[:, 0], precision, out=np.zeros(len(level)), where=precision > 0)
    # The robust weights were set around a shrunk slope, and hold the estimate near it. A Newton step from there goes
    # 1 / response times as far, and is that much noisier.
    response = units.shared.response
    unshrunk = 1 / (1 + precision * covariance[k, k] * units.looseness)
    deviation *= 1 + unshrunk * (1 / response - 1)
    estimate = OwnSlopes(units.means[:, k] + deviation, precision * response**2)
    if by_least_squares:  # a unit with fewer rows than slopes has none, and keeps the model's
        plain = least_squares_slopes(units, k)
        estimate = OwnSlopes(*np.where(plain.precision > 0, plain, estimate))

    gap = -columns.shifts[k]
    # Stayers have no gap. They matter only where no unit has a level of its own, and there a step serves as well.
    contrasts = np.vstack([gap, columns.directions(columns.step)])
    whole = Pulls.of(units.centered, contrasts, level)
    draws = _standardized(Pulls.of(sweep(left, slope).left, contrasts, level), whole)
    from_stayers = draws[:, 1] if variances.noise.freedom is None else np.nan
    draw = np.where(moves, draws[:, 0], from_stayers)
    if (
        by_least_squares and variances.errors.by_level[k]
    ):  # the robust fit understates what is transitory in such slopes
        draw = gaps_between_halves(units, k)
    return UnitEstimates(
        slope=estimate.slope,
        precision=estimate.precision,
        side=np.ones(len(level)),
        freedom=units.freedom,
        prior_freedom=variances.noise.freedom,
        pure_noise=np.nan_to_num(draw),
        has_pure_noise=~np.isnan(draw),
        pure_freedom=units.freedom,
        features=units.shared.features.for_law(k, units.description, units.log_noisiness),
    )


def _standardized(contrasts: Pulls, whole: Pulls) -> Floats:
    """score / its sd, or NaN where nothing is left of the contrast."""
    is_left = contrasts.precision > DEGENERATE * whole.precision + 1e-300
    return contrasts.score / np.sqrt(np.where(is_left, contrasts.precision, np.nan))
