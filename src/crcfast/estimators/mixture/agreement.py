"""How far lasting slopes spread, without step 2. With b1 and b2 a unit's own slopes in its early and its late waves:

    E[(b1 - m) (b2 - m)] = Var(lasting slope - m) + the covariance of their noise

Passing slopes drop out of the product. The halves share a wave, and errors may be correlated over time, so the product
is regressed on a constant and on what step 1 expects of that covariance. Weights depend on x alone. The test of equal
slopes asks if the constant is positive around one common slope. Where slopes pass it also allows for a drift, which
makes halves agree whose large moves are near each other.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from ...helpers.arrays import Floats, Indices, sums_by
from ...kernels.reduction import patterns_of, reduce_units
from ..influence import Term
from ..linear import pseudo_inverse
from .excess_spread import EqualSlopes
from .step_one import StepOneFit

PRODUCT_CAP = 25.0  # times its usual size, past which a unit's product counts less in the estimate
DRIFT = 0.5  # the correlation of a drifting slope from one move to the next
DRIFT_SIGNS = 0.08  # the share of passing slopes from which the test allows for it, which costs power with few waves
TEST_BOUND = (
    2.5  # standard deviations, at which a half's slope levels off in the test, so that wild ones do not rule it
)


class HalfSlopes(NamedTuple):
    """Of the units whose x moves in both halves, in step 1's units."""

    units: Indices
    slopes: Floats  # (2, units)
    sds: Floats  # (2, units): around the mean slope, if nothing passed
    overlap: Floats  # the covariance of the two's noise
    drift: Floats  # the covariance that a drifting slope with a variance of 1 would give them


def _half_slopes(first: StepOneFit) -> HalfSlopes:
    step_one, units = (
        first.step_one,
        np.flatnonzero(first.units.moves & (first.units.n_waves > 2 + first.units.shares_x)),
    )
    levels, observed, middle = (
        first.units.levels.at(units),
        first.units.observed()[units],
        first.units.n_waves[units] // 2,
    )
    place, unused = observed.cumsum(1, dtype=np.int8) - 1, np.zeros(len(units))
    # If all units share x, their overlap is a constant too. So the halves share no wave, and then have none.
    last_early = middle - first.units.shares_x
    early, late = (
        reduce_units(
            levels._replace(first=start, pattern=patterns_of(observed & waves)),
            step_one.covariance,
            step_one.common,
            unused,
            unused,
            passing=step_one.passing,
        )
        for start, waves in (
            (levels.first, place <= last_early[:, None]),
            (levels.first + middle, place >= middle[:, None]),
        )
    )
    both, waves = (early.information > 0) & (late.information > 0), first.units.waves
    typical = first.residuals.typical[units[both]]
    overlap = typical * np.einsum("nt,nt->n", early.along[both, :waves] @ step_one.covariance, late.along[both, :waves])
    # Each move's share in its half's slope.
    one, other = (-half.along[both, : waves - 1].cumsum(1) * first.units.changes[units[both]] for half in (early, late))
    drift = np.einsum("nt,nt->n", one @ toeplitz(DRIFT ** np.arange(waves - 1)), other)
    sds = np.sqrt(step_one.slope_variance + typical / np.array([early.information[both], late.information[both]]))
    return HalfSlopes(units[both], np.array([early.slope[both], late.slope[both]]), sds, overlap, drift)


def _constant(products: Floats, design: Floats, weight: Floats) -> tuple[float, Floats, Floats]:
    """The first coefficient in weighted least squares, each unit's loading in it, and the residuals."""
    loadings = pseudo_inverse((design * weight) @ design.T) @ (design * weight)
    coefficients = loadings @ products
    return float(coefficients[0]), loadings[0], products - coefficients @ design


def _test(first: StepOneFit, units: Indices, products: Floats, design: Floats) -> EqualSlopes:
    value, loading, residual = _constant(products, design, first.weight[units])
    terms = sums_by(units, loading * residual, len(first.weight)) + value * first.weight / first.weight.sum()
    return EqualSlopes.of(terms, first.weight, first.units.cluster)


def agreement(first: StepOneFit) -> tuple[Term, EqualSlopes]:
    """Var(lasting slope - m), and the test."""
    halves = _half_slopes(first)
    weight, size = first.weight[halves.units], halves.sds.prod(0)
    design = np.array([np.ones(len(size)), halves.overlap, halves.drift]) / size
    design[1:] *= not first.units.shares_x

    expected = first.reduction.features.for_mean[halves.units] @ first.step_one.mean
    products = ((halves.slopes - expected) / halves.sds).prod(0).clip(-PRODUCT_CAP, PRODUCT_CAP)
    value, loading, residual = _constant(products, design[:2], weight)
    within = Term(value, sums_by(halves.units, loading * residual, len(first.weight)))

    z = (halves.slopes - first.residuals.common_slope(first.weight)) / halves.sds
    bounded = z / np.sqrt(1 + (z / TEST_BOUND) ** 2)
    products = (bounded - np.average(bounded, 1, weight / size)[:, None]).prod(0)
    test = _test(first, halves.units, products, design[:2])
    if first.signs.p is not None and first.signs.share > DRIFT_SIGNS:
        test = test._replace(p=max(test.p, _test(first, halves.units, products, design).p))
    return within, test
