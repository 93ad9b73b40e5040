"""From `UnitEstimates` to the equations that the likelihood reads:

    Y = X e + noise,   X = scale sqrt(precision),   Y = X (own slope - center) / scale

so that the slope, e = (β - center) / scale, and the noise are both of order 1. Where step 1 hands on halves, each unit
has a second equation: the gap between what they say.
"""

from dataclasses import dataclass, replace

import numpy as np

from ....helpers.arrays import Floats, Indices
from ....kernels.likelihood import Equations
from ...subsample import by_importance
from ..unit_estimates import EstimatedPanel, SlopeScale, UnitEstimates

OUTLIER_SHARE = 1e-4  # of units, whose equation the model need not explain
NO_OUTLIERS = 1e-80  # it only keeps the density above zero
EXACT_FREEDOM = 10_000  # degrees of freedom, from which a level of noise is as good as known
MOST_IMPORTANCE = 30.0  # in usual squares, so that a few wild units do not take over a sample


def level_error(freedom: Indices, prior_freedom: float | None) -> Floats:
    """The standard error of the log of a unit's noise sd: sqrt(trigamma((d + f) / 2)) / 2."""
    from scipy.special import polygamma

    if prior_freedom is None:
        return np.zeros(len(freedom))
    counts = np.arange(min(freedom.max(), EXACT_FREEDOM) + 1)
    return np.sqrt(polygamma(1, (prior_freedom + counts) / 2)).take(freedom, mode="clip") / 2


def _halves(estimates: UnitEstimates) -> Floats:
    """As `Equations` has them. What the late half adds is what is left of a slope on all moves."""
    if estimates.halves is None:
        return np.empty((len(estimates.slope), 0))
    gap, early_load, gap_load = estimates.halves
    return np.column_stack([estimates.side * gap, early_load, gap_load, 1 - early_load, -gap_load])


@dataclass(frozen=True)
class EquationMap:
    """Its fields have the names that saved files give them."""

    center: float  # step 1's mean slope
    scale: float  # the standard deviation of slopes around their own means
    total_variance: float  # of e
    stray_share: float  # the share of outliers
    usual_looseness: float  # the movers' mean `level_error`

    @classmethod
    def learn(cls, panel: EstimatedPanel) -> "EquationMap":
        estimates = panel.pilot_estimates
        share = panel.pilot_weight * estimates.moves / (panel.pilot_weight @ estimates.moves)
        center = share @ panel.pilot_means
        scale = np.sqrt(panel.slope_variance)
        return cls(
            center=float(center),
            scale=float(scale),
            total_variance=float(1 + share @ ((panel.pilot_means - center) / scale) ** 2),
            stray_share=NO_OUTLIERS if panel.outcome.is_linear else OUTLIER_SHARE,
            usual_looseness=float(level_error(estimates.freedom, estimates.prior_freedom)[estimates.moves].mean()),
        )

    def in_unit(self, ratio: float) -> "EquationMap":
        """For own slopes that are `ratio` times as large."""
        return replace(self, center=self.center * ratio, scale=self.scale * ratio)

    def scale_of_e(self, step_one: SlopeScale) -> SlopeScale:
        return SlopeScale(origin=step_one.origin + step_one.unit * self.center, unit=step_one.unit * self.scale)

    def sample(self, equations: Equations, weight: Floats, count: int) -> tuple[Equations, Floats]:
        """With weights that stand for all. Units in the tails are drawn more often, since their scores are largest."""
        importance = equations.y**2 / (1 + self.total_variance * equations.x**2)
        importance = 1 + np.minimum(importance / importance.mean(), MOST_IMPORTANCE)
        expansion = by_importance(importance, count)
        drawn = np.flatnonzero(expansion)
        return equations.at(drawn), weight[drawn] * expansion[drawn]

    def apply(self, estimates: UnitEstimates, stayer_scale: float = 1.0) -> Equations:
        """Each is signed by its x's direction, so that a skewed noise shows."""
        x = estimates.side * np.sqrt(estimates.precision)
        return Equations(
            features=estimates.features.values,
            x=x * self.scale,
            y=x * (estimates.slope - self.center),
            pure=estimates.pure_noise,
            pure_weight=np.where(estimates.has_pure_noise, stayer_scale, 0.0),
            level_error=level_error(estimates.freedom, estimates.prior_freedom) - self.usual_looseness,
            pure_level_error=level_error(estimates.pure_freedom, estimates.prior_freedom) - self.usual_looseness,
            halves=_halves(estimates),
        )
