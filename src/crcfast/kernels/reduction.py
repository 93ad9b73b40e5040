"""Each unit's GLS regression on its own intercept and slope, over whatever waves it has.

Q is the inverse covariance of a unit's observed waves with its intercept projected out, D = [I, controls] the
design of what all units share, and r = y - D common. `reference_units` has the NumPy twin.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._ext import core
from ..helpers.arrays import Floats, Indices, Mask
from ..helpers.coded import CodedColumns
from ..helpers.threads import thread_count
from .summaries import weighted_gram

Patterns = NDArray[np.uint64]  # for each unit, bit t says whether it is observed in wave t


class UnitLevels(NamedTuple):
    """A row for each observation. A unit has two or more, in a run and in order of time.

    It is fastest when units of one pattern are neighbors.
    """

    y: Floats
    x: Floats
    controls: CodedColumns
    first: Indices  # each unit's first row
    pattern: Patterns

    def at(self, units: Indices | slice) -> "UnitLevels":
        return self._replace(
            first=np.ascontiguousarray(self.first[units]), pattern=np.ascontiguousarray(self.pattern[units])
        )


class Halves(NamedTuple):
    """A unit's x is the sum of what it moves early and what it moves late."""

    gap: Floats  # e along the part of the early moves that is orthogonal to x, in units of the noise
    early_load: Floats  # what an extra slope on the early moves adds to the unit's own slope
    gap_load: Floats  # what it adds to the gap, over sqrt(information); zero if only one half moves


class Reduced(NamedTuple):
    information: Floats  # x'Q x
    slope: Floats  # x'Q r / information
    squares: Floats  # e'Q e, of the residual e = r - x slope
    side: Floats  # 1 if Q x mostly rises, and otherwise -1
    pure: Floats  # e along one direction that is orthogonal to x and to any gap, in units of the noise
    along: Floats  # D'Q x / information: how the slope falls with `common`
    across: Floats  # D'Q e
    design: Floats  # Σ design_weight D'Q D
    precision: Floats  # Σ precision_weight Q
    halves: Halves | None

    def precision_across(self, precision_weight: Floats) -> Floats:
        """That sum without each unit's own direction of x."""
        waves = len(self.precision)
        return self.precision - weighted_gram(precision_weight * self.information, self.along)[:waves, :waves]


def patterns_of(observed: Mask) -> Patterns:
    pattern = np.zeros(len(observed), np.uint64)
    for t, column in enumerate(observed.T):
        pattern |= column.astype(np.uint64) << np.uint64(t)
    return pattern


def mirrored(lower: Floats) -> Floats:
    """The symmetric matrix with this lower triangle."""
    return np.where(np.tri(len(lower), dtype=bool), lower, lower.T)


def reduce_units(
    levels: UnitLevels,
    covariance: Floats,
    common: Floats,
    design_weight: Floats,
    precision_weight: Floats,
    middle: Indices | None = None,
    passing: float = 0.0,
) -> Reduced:
    """With the `middle` row of each unit, it has the `halves` that meet there.

    `passing` times the square of a change in x adds to the variance of that change's error. That gives each unit a
    precision of its own, at a cost that grows as waves³.
    """
    scalars, along, across, design, precision = core.reduce_units(
        levels, covariance, common, design_weight, precision_weight, middle, passing, thread_count()
    )
    information, slope, squares, side, pure, *halves = scalars
    sums = mirrored(design), mirrored(precision)
    return Reduced(information, slope, squares, side, pure, along, across, *sums, Halves(*halves) if halves else None)
