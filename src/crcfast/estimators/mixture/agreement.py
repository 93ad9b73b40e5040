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

from ...helpers.arrays import Floats, Indices, Mask, running_counts
from ...helpers.stretches import by_chunks
from ...kernels.reduction import Reduced, patterns_of, reduce_units
from ...kernels.summaries import weighted_gram
from ..influence import Term
from ..linear import pseudo_inverse
from .arranged import Arranged
from .excess_spread import EqualSlopes
from .reduction import StepOne
from .step_one import StepOneFit

PRODUCT_CAP = 25.0  # times its usual size, past which a unit's product counts less in the estimate
DRIFT = 0.5  # the correlation of a drifting slope from one move to the next
DRIFT_SIGNS = 0.08  # the share of passing slopes from which the test allows for it, which costs power with few waves
TEST_BOUND = (
    2.5  # standard deviations, at which a half's slope levels off in the test, so that wild ones do not rule it
)


class HalfSlopes(NamedTuple):
    """In step 1's units. A unit whose x does not move in both halves has infinite sds."""

    slopes: Floats  # (units, 2)
    sds: Floats  # (units, 2): around the mean slope, if nothing passed
    overlap: Floats  # the covariance of the two's noise
    drift: Floats  # the covariance that a drifting slope with a variance of 1 would give them


def _half_slopes(units: Arranged, step_one: StepOne, typical: Floats) -> HalfSlopes:
    observed, middle, unused = units.observed(), units.n_waves // 2, np.zeros(len(typical))
    place, waves = running_counts(observed) - 1, units.waves

    def half(first: Indices, inside: Mask) -> Reduced:
        levels = units.levels._replace(first=first, pattern=patterns_of(observed & inside))
        return reduce_units(levels, step_one.covariance, step_one.common, unused, unused, passing=step_one.passing)

    # If all units share x, their overlap is a constant too. So the halves share no wave, and then have none.
    early = half(units.levels.first, place <= (middle - units.shares_x)[:, None])
    late = half(units.levels.first + middle, place >= middle[:, None])
    information = np.column_stack([early.information, late.information])
    noise = np.divide(
        typical[:, None],
        information,
        out=np.full(information.shape, np.inf),
        where=information.min(1, keepdims=True) > 0,
    )
    overlap = typical * np.einsum("nt,nt->n", early.along[:, :waves] @ step_one.covariance, late.along[:, :waves])
    one, other = (-each.along[:, : waves - 1].cumsum(1) * units.changes for each in (early, late))  # each move's share
    drift = np.einsum("nt,nt->n", one @ toeplitz(DRIFT ** np.arange(waves - 1)), other)
    return HalfSlopes(
        np.column_stack([early.slope, late.slope]), np.sqrt(step_one.slope_variance + noise), overlap, drift
    )


def _constant(products: Floats, design: Floats, weight: Floats) -> Term:
    """The first coefficient in weighted least squares."""
    gram = weighted_gram(weight, design, products[:, None])
    inverse = pseudo_inverse(gram[:-1, :-1])
    coefficients = inverse @ gram[:-1, -1]
    return Term(float(coefficients[0]), weight * (design @ inverse[0]) * (products - design @ coefficients))


def _test(first: StepOneFit, products: Floats, design: Floats) -> EqualSlopes:
    value, influence, _ = _constant(products, design, first.weight)
    return EqualSlopes.of(influence + value / first.weight.sum() * first.weight, first.weight, first.units.cluster)


def agreement(first: StepOneFit) -> tuple[Term, EqualSlopes]:
    """Var(lasting slope - m), and the test."""
    units, common = first.units, first.residuals.common_slope(first.weight)

    def terms(part: slice) -> tuple[Floats, Floats, Floats]:
        slopes, sds, overlap, drift = _half_slopes(units.at(part), first.step_one, first.residuals.typical[part])
        design = np.column_stack([np.ones(len(sds)), overlap, drift]) / (sds[:, :1] * sds[:, 1:])
        design[:, 1:] *= not units.shares_x
        gaps = (slopes - (first.reduction.features.for_mean[part] @ first.step_one.mean)[:, None]) / sds
        z = (slopes - common) / sds
        return design, (gaps[:, 0] * gaps[:, 1]).clip(-PRODUCT_CAP, PRODUCT_CAP), z / np.sqrt(1 + (z / TEST_BOUND) ** 2)

    design, products, bounded = by_chunks(terms, len(first.weight), 24 + 6 * units.n_common)
    within, pull = _constant(products, design[:, :2], first.weight), first.weight * design[:, 0]
    early, late = (half - pull @ half / pull.sum() for half in bounded.T)
    products = early * late * (design[:, 0] > 0)
    del bounded, early, late, pull
    test = _test(first, products, design[:, :2])
    if first.signs.p is not None and first.signs.share > DRIFT_SIGNS:
        test = test._replace(p=max(test.p, _test(first, products, design).p))
    return within, test
