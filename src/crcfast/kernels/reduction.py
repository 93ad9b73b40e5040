"""Each unit's GLS regression on its own intercept and slope, over whatever waves it has.

Q is the inverse covariance of a unit's observed waves with its intercept projected out, D = [I, controls] the
design of what all units share, and r = y - D common. `reference_units` has the NumPy twin.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._ext import core
from ..helpers.arrays import Floats, Indices, Mask
from ..helpers.threads import thread_count
from .summaries import weighted_gram


class UnitLevels(NamedTuple):
    """(units, waves) levels, of two or more observed waves each. An exact stayer's x is all zero.

    It is fastest when units of one pattern are neighbors.
    """

    y: Floats
    x: Floats
    controls: Floats
    pattern: NDArray[np.uint64]  # bit t says whether wave t is observed

    def at(self, rows: Indices) -> "UnitLevels":
        return UnitLevels(self.y.take(rows, 0), self.x.take(rows, 0), self.controls.take(rows, 0), self.pattern[rows])


class Reduced(NamedTuple):
    information: Floats  # x'Q x
    slope: Floats  # x'Q r / information
    squares: Floats  # e'Q e, of the residual e = r - x slope
    side: Floats  # 1 if Q x mostly rises, and otherwise -1
    pure: Floats  # e along one direction that is orthogonal to x, in units of the noise
    along: Floats  # D'Q x / information: how the slope falls with `common`
    across: Floats  # D'Q e
    design: Floats  # Σ design_weight D'Q D
    precision: Floats  # Σ precision_weight Q

    def precision_across(self, precision_weight: Floats) -> Floats:
        """That sum without each unit's own direction of x."""
        waves = len(self.precision)
        return self.precision - weighted_gram(precision_weight * self.information, self.along)[:waves, :waves]


def patterns_of(observed: Mask) -> NDArray[np.uint64]:
    pattern = np.zeros(len(observed), np.uint64)
    for t, column in enumerate(observed.T):
        pattern |= column.astype(np.uint64) << np.uint64(t)
    return pattern


def reduce_units(
    levels: UnitLevels, covariance: Floats, common: Floats, design_weight: Floats, precision_weight: Floats
) -> Reduced:
    reduced = Reduced(*core.reduce_units(*levels, covariance, common, design_weight, precision_weight, thread_count()))
    waves = len(covariance)
    if len(common) > waves:
        reduced.design[:] = np.tril(reduced.design) + np.tril(reduced.design, -1).T
    return reduced
