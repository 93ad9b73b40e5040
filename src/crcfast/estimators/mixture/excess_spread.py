"""How far constant slopes spread around their mean m, without step 2. In units of the typical noise, with X² a unit's
information and b its own slope:

    E[X² (b - m)²] - E[mean square across its x] = Var(slope - m) X²

The estimate regresses the left side on X². The test of equal slopes asks if it is positive around one common slope.
"""

from typing import NamedTuple

import numpy as np

from ...helpers.arrays import Floats, Indices
from ...kernels.reduction import Reduced, reduce_units
from ...kernels.summaries import median, upper_tail, weighted_gram
from ..error_covariance import improved_covariance
from ..influence import Term, sum_of_squares
from ..linear import pseudo_inverse
from .step_one import StepOneFit

SQUARE_CAP = 25.0  # times its expected size, past which a unit's residual counts less in the moment variance
TEST_FREEDOM = 6.0  # in the test, a unit's squares are scaled as by a Student t's, so that heavy tails do not rule it
NULL_TURNS = 3  # of the covariance under equal slopes; each leaves about a third of the gap
MOVE_BOUND = 4.0  # times the median information, where a unit's weight in the test levels off


class EqualSlopes(NamedTuple):
    """A statistic that is the sum of the units' terms."""

    terms: Floats
    z: float
    p: float

    @classmethod
    def of(cls, terms: Floats, weight: Floats, cluster: Indices | None) -> "EqualSlopes":
        variance = sum_of_squares(terms - weight * terms.sum() / weight.sum(), cluster)
        z = float(terms.sum() / np.sqrt(variance + 1e-300))
        return cls(terms, z, upper_tail(z))


def _from_covariance(first: StepOneFit, pull: Floats) -> float:
    """An error E in the covariance shifts the statistic by trace(M E), where M = Σ pull (along² - across² / f) in
    expectation. With R the units' total precision across their x, that has a variance near 2 n trace((M R⁺)²)."""
    reduced, step_one, units, weight = first.residuals.reduced, first.step_one, first.units, first.weight
    spread, waves = pull / np.maximum(units.freedom, 1), len(step_one.covariance)
    shift = weighted_gram((pull + spread) * reduced.information, reduced.along)[:waves, :waves]
    shift -= reduce_units(units.levels, step_one.covariance, step_one.common, spread, spread).precision
    relative = shift @ pseudo_inverse(reduced.precision_across(weight) + reduced.precision / weight.sum())
    return float(2 * units.per_wave(weight) * np.vdot(relative, relative.T))


def within_variance(first: StepOneFit) -> Term:
    """Var(slope - m). Without pure noise, the regression has an intercept in place of the squares across x."""
    residuals, f, changes = first.residuals, first.units.freedom, first.units.n_waves - 1
    x2, across = residuals.reduced.information / residuals.typical, residuals.reduced.squares / residuals.typical
    along, total = residuals.gap**2 * x2, 1 + first.step_one.slope_variance * x2
    trust = 1 / np.maximum(1, (along / total + across) / (SQUARE_CAP * changes) * (not first.units.has_atom))
    pull = first.weight / total**2
    if first.reduction.has_residuals:
        pull, target, x = pull * (f > 0), trust * (along - across / np.maximum(f, 1)), x2
    else:
        target, x = (
            values / changes - pull @ (values / changes) / pull.sum() for values in (trust * (along + across), x2)
        )
    information = pull @ (x * x) + 1e-300
    within = pull @ (x * target) / information
    extra = _from_covariance(first, pull * x / information) if first.reduction.has_free_covariance else 0.0
    return Term(float(within), pull * x * (target - within * x) / information, extra)


def _under_equal_slopes(first: StepOneFit, common: float) -> Reduced:
    """With the errors' covariance fitted to whole residuals. One from the pure noise alone would fit that part
    better than the part along x, which the test would take for slopes that vary."""
    covariance, reduced, units, weight = first.step_one.covariance, first.residuals.reduced, first.units, first.weight
    waves, changes = len(covariance), units.n_waves - 1
    for _ in range(NULL_TURNS if first.reduction.has_free_covariance else 0):
        gap = reduced.slope - common
        total = reduced.squares + gap * gap * reduced.information
        scaled = weight * (TEST_FREEDOM + changes) / (TEST_FREEDOM * first.residuals.typical + total)
        scaled *= (weight @ changes) / (scaled @ total)
        whole = reduced.across[:, :waves] + (gap * reduced.information)[:, None] * reduced.along[:, :waves]
        covariance = improved_covariance(
            covariance, weighted_gram(scaled, whole), reduced.precision, units.per_wave(weight)
        )
        reduced = reduce_units(units.levels, covariance, first.step_one.common, weight, weight)
    return reduced


def equal_slopes(first: StepOneFit) -> EqualSlopes:
    """If all slopes are equal, a unit's residual around the common one is as large along its x as across it."""
    units, weight, f, typical = first.units, first.weight, first.units.freedom, first.residuals.typical
    common = first.residuals.common_slope(weight)
    reduced = _under_equal_slopes(first, common)
    x2, across = reduced.information / typical, reduced.squares / typical
    along = (reduced.slope - common) ** 2 * x2
    bounded = x2 / (x2 + MOVE_BOUND * median(x2[units.moves], weight[units.moves]))
    scale = (TEST_FREEDOM + units.n_waves - 1) / (TEST_FREEDOM + along + across)
    if first.reduction.has_residuals:
        terms = weight * bounded * (f > 0) * scale * (along - across / np.maximum(f, 1))
    else:
        size = scale * (along + across) / (units.n_waves - 1)
        terms = weight * (bounded - np.average(bounded, weights=weight)) * (size - np.average(size, weights=weight))
    return EqualSlopes.of(terms, weight, units.cluster)
