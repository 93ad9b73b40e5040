"""How far permanent slopes spread, without step 2. With b1 and b2 a unit's own slopes in its two halves:

    E[(b1 - m) (b2 - m)] = Var(permanent slope - m) + the covariance of their noise

Transitory slopes drop out of the product. The halves share a wave, and errors may be correlated over time, so the
product is regressed on a constant and on what step 1 expects of that covariance. Weights depend on x alone. The test of
equal slopes asks if the constant is positive around one common slope. Where slopes are partly transitory it also
allows for a drift, which makes halves agree whose large moves are near each other.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from ....helpers.arrays import Floats
from ....helpers.stretches import by_chunks
from ....kernels.reduction import Reduced, reduce_units
from ...influence import Term, first_coefficient
from ..equal_slopes import EqualSlopes, bounded
from .arranged import Arranged
from .halves import split_levels
from .reduction import StepOne
from .step_one import StepOneFit

PRODUCT_CAP = 25.0  # times its usual size, past which a unit's product counts less in the estimate
DRIFT = 0.5  # the correlation of a drifting slope from one move to the next
DRIFT_SHARE = 0.08  # of transitory slopes, from which the test allows for it; that costs power with few waves
WITHOUT_DRIFT = slice(2)  # the design's columns: the constant and the overlap, before the drift


class HalfSlopes(NamedTuple):
    """In step 1's units. A unit whose x does not move in both halves has infinite sds."""

    slopes: Floats  # (2, units)
    sds: Floats  # likewise: around the mean slope, if nothing were transitory
    overlap: Floats  # the covariance of the two's noise
    drift: Floats  # the covariance that a drifting slope with a variance of 1 would give them


def _share_of_each_move(half: Reduced, units: Arranged) -> Floats:
    """(units, moves): what a slope on that move alone adds to the half's own slope."""
    up_to_each = np.tri(units.waves - 1).T  # a product is faster than sums along short rows
    return half.along[:, : units.waves - 1] @ -up_to_each * units.changes


def _half_slopes(units: Arranged, step_one: StepOne, typical: Floats) -> HalfSlopes:
    unused = np.zeros(len(units))
    early, late = (
        reduce_units(levels, step_one.covariance, step_one.common, unused, unused, passing=step_one.passing)
        for levels in split_levels(units)
    )
    information = np.array([early.information, late.information])
    noise = np.full(information.shape, np.inf)
    np.divide(typical, information, out=noise, where=information.min(0) > 0)

    # A half's slope is along'y, so the covariance of the two's noise is along1' covariance along2.
    periods = slice(units.waves)
    overlap = typical * np.einsum("nt,nt->n", early.along[:, periods] @ step_one.covariance, late.along[:, periods])
    correlations = toeplitz(DRIFT ** np.arange(units.waves - 1))
    drift = np.einsum("nt,nt->n", _share_of_each_move(early, units) @ correlations, _share_of_each_move(late, units))
    slopes = np.array([early.slope, late.slope])
    return HalfSlopes(slopes, np.sqrt(step_one.slope_variance + noise), overlap, drift)


def _test(first: StepOneFit, design: Floats, z: Floats) -> EqualSlopes:
    """`z` holds both halves' bounded slopes around a common one, in their sds."""
    weight = first.weight
    cluster = first.units.cluster
    constant = design[:, 0]
    pull = weight * constant
    early, late = (half - pull @ half / pull.sum() for half in z.T)
    products = np.where(constant > 0, early * late, 0)
    del early, late, pull  # a large panel's memory peaks here
    test = EqualSlopes.of_term(first_coefficient(products, design[:, WITHOUT_DRIFT], weight), weight, cluster)
    if first.transitory.p is None or first.transitory.share <= DRIFT_SHARE:
        return test
    with_drift = EqualSlopes.of_term(first_coefficient(products, design, weight), weight, cluster)
    return test._replace(p=max(test.p, with_drift.p))


def agreement(first: StepOneFit) -> tuple[Term, EqualSlopes]:
    """Var(permanent slope - m), and the test."""
    units = first.units
    common = first.residuals.common_slope(first.weight)

    def terms(part: slice) -> tuple[Floats, Floats, Floats]:
        halves = _half_slopes(units.at(part), first.step_one, first.residuals.typical[part])
        nuisance = np.array([halves.overlap, halves.drift])
        if units.shares_x:  # the overlap is zero, and a drift could not be told from the constant
            nuisance[:] = 0
        design = np.vstack([np.ones(nuisance.shape[1]), nuisance]) / halves.sds.prod(0)
        means = first.reduction.features.for_mean[part] @ first.step_one.mean
        products = ((halves.slopes - means) / halves.sds).prod(0)
        return design.T, products.clip(-PRODUCT_CAP, PRODUCT_CAP), bounded((halves.slopes - common) / halves.sds).T

    design, products, z = by_chunks(terms, len(units), 24 + 6 * units.n_common)
    return first_coefficient(products, design[:, WITHOUT_DRIFT], first.weight), _test(first, design, z)
