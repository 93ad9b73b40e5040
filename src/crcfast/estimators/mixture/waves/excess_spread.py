"""How far constant slopes spread around their mean m, without step 2. In units of the typical noise, with P a unit's
precision and b its own slope:

    E[P (b - m)²] - E[mean square across its x] = Var(slope - m) P

The estimate regresses the left side on P. The test of equal slopes asks if it is positive around one common slope.
"""

import numpy as np

from ....helpers.arrays import Floats
from ....kernels.reduction import Reduced, reduce_units
from ....kernels.summaries import median, weighted_gram
from ...error_covariance import improved_covariance
from ...influence import Term
from ...linear import pseudo_inverse
from ..equal_slopes import EqualSlopes
from .step_one import StepOneFit

RESIDUAL_CAP = 25.0  # times its expected square, past which a unit's residual counts less in the moment variance
TEST_FREEDOM = 6.0  # in the test, a unit's squares are scaled as by a Student t's, so that heavy tails do not rule it
NULL_TURNS = 3  # of the covariance under equal slopes; each leaves about a third of the gap
MOVE_BOUND = 4.0  # times the median precision, where a unit's weight in the test levels off


def _from_covariance(first: StepOneFit, pull: Floats) -> float:
    """An error E in the covariance shifts the statistic by trace(M E), where M = Σ pull (along² - across² / f) in
    expectation. With R the units' total precision across their x, that has a variance near 2 n trace((M R⁺)²)."""
    reduced = first.residuals.reduced
    units = first.units
    periods = slice(units.waves)
    per_freedom = pull / np.maximum(units.freedom, 1)
    whole = reduce_units(units.levels, first.step_one.covariance, first.step_one.common, per_freedom, per_freedom)
    shift = weighted_gram((pull + per_freedom) * reduced.information, reduced.along)[periods, periods] - whole.precision
    relative = shift @ pseudo_inverse(reduced.precision_across(first.weight) + reduced.precision / first.weight.sum())
    return float(2 * units.per_wave(first.weight) * np.vdot(relative, relative.T))


def within_variance(first: StepOneFit) -> Term:
    """Var(slope - m). Without pure noise, the regression has an intercept in place of the squares across x."""
    residuals = first.residuals
    freedom = first.units.freedom
    changes = first.units.n_waves - 1
    precision = residuals.reduced.information / residuals.typical
    across = residuals.reduced.squares / residuals.typical
    along = residuals.gap**2 * precision
    expected = 1 + first.step_one.slope_variance * precision  # of `along`
    limit = first.units.outcome.outlier_limit(RESIDUAL_CAP) * changes
    robust = 1 / np.maximum(1, (along / expected + across) / limit)
    pull = first.weight / expected**2

    def demeaned(values: Floats) -> Floats:
        return values - pull @ values / pull.sum()

    if first.reduction.has_pure_noise:
        pull = np.where(freedom > 0, pull, 0)
        excess: Floats = robust * (along - across / np.maximum(freedom, 1))
        regressor: Floats = precision
    else:
        excess = demeaned(robust * (along + across) / changes)
        regressor = demeaned(precision / changes)
    information = pull @ (regressor * regressor) + 1e-300
    within = pull @ (regressor * excess) / information
    influence = pull * regressor * (excess - within * regressor) / information
    extra = _from_covariance(first, pull * regressor / information) if first.reduction.has_free_covariance else 0.0
    return Term(float(within), influence, extra)


def _under_equal_slopes(first: StepOneFit, common: float) -> Reduced:
    """With the errors' covariance fitted to whole residuals. One from the pure noise alone would fit that part
    better than the part along x, which the test would take for slopes that vary."""
    units = first.units
    weight = first.weight
    periods = slice(units.waves)
    changes = units.n_waves - 1
    covariance = first.step_one.covariance
    reduced = first.residuals.reduced
    for _ in range(NULL_TURNS if first.reduction.has_free_covariance else 0):
        gap = reduced.slope - common
        squares = reduced.squares + gap * gap * reduced.information
        scaled = weight * (TEST_FREEDOM + changes) / (TEST_FREEDOM * first.residuals.typical + squares)
        scaled *= (weight @ changes) / (scaled @ squares)
        # Q (y - common x) = Q e + gap Q x
        whole = reduced.across[:, periods] + (gap * reduced.information)[:, None] * reduced.along[:, periods]
        outer = weighted_gram(scaled, whole)
        covariance = improved_covariance(covariance, outer, reduced.precision, units.per_wave(weight))
        reduced = reduce_units(units.levels, covariance, first.step_one.common, weight, weight)
    return reduced


def equal_slopes(first: StepOneFit) -> EqualSlopes:
    """If all slopes are equal, a unit's residual around the common one is as large along its x as across it."""
    units = first.units
    weight = first.weight
    common = first.residuals.common_slope(weight)
    reduced = _under_equal_slopes(first, common)
    precision = reduced.information / first.residuals.typical
    across = reduced.squares / first.residuals.typical
    along = (reduced.slope - common) ** 2 * precision
    movement = precision / (precision + MOVE_BOUND * median(precision[units.moves], weight[units.moves]))
    robust = (TEST_FREEDOM + units.n_waves - 1) / (TEST_FREEDOM + along + across)
    if first.reduction.has_pure_noise:
        excess = along - across / np.maximum(units.freedom, 1)
        terms = np.where(units.freedom > 0, weight * movement * robust * excess, 0)
    else:  # the residuals' size must then not grow with the movement
        size = robust * (along + across) / (units.n_waves - 1)
        terms = weight * (movement - np.average(movement, weights=weight)) * (size - np.average(size, weights=weight))
    return EqualSlopes.of(terms, weight, units.cluster)
