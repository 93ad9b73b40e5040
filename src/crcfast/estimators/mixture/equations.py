"""From step 1's units to step 2's equations:

    Y = X e + noise,   X = scale sqrt(information / level),   Y = X (own slope - center) / scale

so that the slope, e = (β - center) / scale, and the noise are both of order 1.
"""

from dataclasses import dataclass

import numpy as np

from ...helpers.arrays import Floats
from ...kernels.likelihood import Equations
from .arranged import Arranged
from .noise import NoiseLaw, looseness
from .reduction import UnitResiduals
from .scales import Scales
from .step_one import StepOneFit


@dataclass(frozen=True)
class EquationMap:
    center: float  # step 1's mean slope
    scale: float  # the standard deviation of slopes around their own means
    total_variance: float  # of e
    usual_looseness: float  # of a mover's level of noise

    @classmethod
    def learn(cls, first: StepOneFit) -> "EquationMap":
        share, expected = first.mover_share, first.reduction.features.for_mean @ first.step_one.mean
        center, scale = share @ expected, np.sqrt(first.step_one.slope_variance)
        usual = looseness(first.step_one.noise, first.units.freedom)[first.units.moves].mean()
        return cls(float(center), float(scale), float(1 + share @ ((expected - center) / scale) ** 2), float(usual))

    def location_and_width(self, scales: Scales) -> tuple[float, float]:
        """A slope in the user's units is location + width e."""
        return scales.removed + scales.slope_unit * self.center, scales.slope_unit * self.scale

    def apply(
        self, units: Arranged, noise: NoiseLaw, residuals: UnitResiduals, features: Floats, stayer_scale: float = 1.0
    ) -> Equations:
        """Each is signed by its x's direction, so that a skewed noise shows.

        A unit's pure noise is divided by the level that its other directions show, and so is independent of it.
        """
        reduced, f = residuals.reduced, units.freedom
        x, others = reduced.side * np.sqrt(reduced.information / residuals.level), np.maximum(f - 1, 0)
        level_of_others = noise.own(residuals.typical, np.maximum(reduced.squares - reduced.pure**2, 0), others)
        return Equations(
            features,
            x * self.scale,
            x * (reduced.slope - self.center),
            reduced.pure / np.sqrt(level_of_others),
            stayer_scale * (f > 0),
            looseness(noise, f) - self.usual_looseness,
            looseness(noise, others) - self.usual_looseness,
        )
