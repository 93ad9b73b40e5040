"""From step 1's units to step 2's equations:

    Y = X e + noise,   X = scale sqrt(information / level),   Y = X (own slope - center) / scale

so that the slope, e = (β - center) / scale, and the noise are both of order 1. Where slopes have a passing part, each
unit has a second equation: the gap between what the early and the late half of its moves say.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...helpers.arrays import Floats, Indices
from ...kernels.likelihood import Equations
from ...kernels.reduction import Reduced
from .arranged import Arranged
from .noise import NoiseLaw, looseness
from .reduction import UnitResiduals
from .scales import Scales
from .step_one import StepOneFit

STRAY_SHARE, NO_STRAYS = 1e-4, 1e-80  # the second only keeps the density above zero


class PureNoise(NamedTuple):
    """What each unit shows in the directions that no slope reaches."""

    squares: Floats
    freedom: Indices
    level: Floats

    @classmethod
    def of(cls, units: Arranged, noise: NoiseLaw, residuals: UnitResiduals) -> "PureNoise":
        """The gap between the halves is not among them: it is what shows passing slopes."""
        if (halves := residuals.reduced.halves) is None:
            return cls(residuals.reduced.squares, units.freedom, residuals.level)
        squares, freedom = (
            np.maximum(residuals.reduced.squares - halves.gap**2, 0),
            units.freedom - (halves.gap_load > 0),
        )
        return cls(squares, freedom, noise.own(residuals.typical, squares, freedom))


def _halves(reduced: Reduced, level: Floats) -> Floats:
    if reduced.halves is None:
        return np.empty((len(level), 0))
    gap, early, across = reduced.halves
    return np.column_stack([reduced.side * gap / np.sqrt(level), early, across, 1 - early, -across])


@dataclass(frozen=True)
class EquationMap:
    center: float  # step 1's mean slope
    scale: float  # the standard deviation of slopes around their own means
    total_variance: float  # of e
    stray_share: float  # of units whose equation the model need not explain
    usual_looseness: float  # of a mover's level of noise

    @classmethod
    def learn(cls, first: StepOneFit, pure: PureNoise) -> "EquationMap":
        share, expected = first.mover_share, first.reduction.features.for_mean @ first.step_one.mean
        center, scale = share @ expected, np.sqrt(first.step_one.slope_variance)
        usual = looseness(first.step_one.noise, pure.freedom)[first.units.moves].mean()
        total, stray = (
            1 + share @ ((expected - center) / scale) ** 2,
            NO_STRAYS if first.units.has_atom else STRAY_SHARE,
        )
        return cls(float(center), float(scale), float(total), stray, float(usual))

    def in_unit(self, ratio: float) -> "EquationMap":
        """For own slopes that are `ratio` times as large."""
        return replace(self, center=self.center * ratio, scale=self.scale * ratio)

    def location_and_width(self, scales: Scales) -> tuple[float, float]:
        """A slope in the user's units is location + width e."""
        return scales.removed + scales.slope_unit * self.center, scales.slope_unit * self.scale

    def apply(
        self, noise: NoiseLaw, residuals: UnitResiduals, pure: PureNoise, features: Floats, stayer_scale: float = 1.0
    ) -> Equations:
        """Each is signed by its x's direction, so that a skewed noise shows.

        A unit's pure noise is divided by the level that its other directions show, and so is independent of it.
        """
        reduced, f = residuals.reduced, pure.freedom
        x, others = reduced.side * np.sqrt(reduced.information / pure.level), np.maximum(f - 1, 0)
        level_of_others = noise.own(residuals.typical, np.maximum(pure.squares - reduced.pure**2, 0), others)
        return Equations(
            features,
            x * self.scale,
            x * (reduced.slope - self.center),
            reduced.pure / np.sqrt(level_of_others),
            stayer_scale * (f > 0),
            looseness(noise, f) - self.usual_looseness,
            looseness(noise, others) - self.usual_looseness,
            _halves(reduced, pure.level),
        )
