"""The rows that step 1 gives by itself in a short panel, from its GLS for the common terms and the slope's mean."""

import numpy as np

from ....data.sample import Sample
from ....helpers.arrays import Floats
from ....kernels.summaries import weighted_gram
from ...estimate import Regression
from ...influence import Term, degrees_of_freedom, error_inflation
from ...linear import pseudo_inverse
from ..mean_rows import MeanModel, RowMaker, common_loads
from .step_one import StepOneFit


class MeanRegression:
    """That GLS, and the units' influence on functions of it."""

    def __init__(self, first: StepOneFit) -> None:
        self.first = first
        self.features = first.reduction.features.for_mean
        self.n_common = first.units.n_common
        self.inverse, _ = first.reduction.normal_equations(first.residuals)

    def _influence(self, direction: Floats) -> Floats:
        """On direction'(common, mean): each unit's term of the normal equations, times Gram⁻¹ direction."""
        residuals = self.first.residuals
        on_common, on_mean = np.split(self.inverse @ direction, [self.n_common])
        on_slope = residuals.reduced.along @ on_common + self.features @ on_mean
        across = residuals.reduced.across @ on_common
        return residuals.slope_weight * residuals.gap * on_slope + residuals.design_weight * across

    def on_mean(self, direction: Floats) -> Floats:
        return self._influence(np.concatenate([np.zeros(self.n_common), direction]))

    def common_loads(self) -> Floats:
        """As `EstimatedPanel.pilot_common_loads`, but as coefficients on the features."""
        residuals = self.first.residuals
        means = slice(self.n_common, None)
        average = self.first.mover_share @ self.features
        if_known = pseudo_inverse(weighted_gram(residuals.slope_weight, self.features)) @ average
        direct = residuals.slope_weight * residuals.gap * (self.features @ if_known)
        shift = Term(0.0, self.on_mean(average) - direct).std_error(self.first.units.cluster)
        return common_loads(self.inverse[means, means] @ average, if_known, average, shift)

    def controls(self) -> list[Term]:
        common = self.first.step_one.common
        directions = np.eye(len(self.inverse))
        return [Term(common[k], self._influence(directions[k])) for k in range(self.first.units.waves, self.n_common)]


def moment_rows(regression: MeanRegression, within: Term, about: Sample) -> tuple[Regression, float]:
    """In the user's units, with the mean's degrees of freedom. `within` is Var(slope - m)."""
    first = regression.first
    units = first.units
    scale = first.scales.of_slope
    model = MeanModel(regression.features, first.means, first.mover_share, regression.on_mean)
    mean = model.mean()
    explained = model.covariance(model, regression.inverse[regression.n_common :, regression.n_common :])
    maker = RowMaker(units.cluster, error_inflation(float(first.weight @ units.moves), regression.features.shape[1]))
    rows = maker.moments(mean, within.plus(explained), scale)
    rows |= maker.controls(about.design.controls.names, regression.controls(), first.scales.y_unit)
    rows |= maker.projection(
        about.design.traits.names, model.projection(units.traits) if about.design.traits.names else [], scale
    )
    return rows, degrees_of_freedom(mean.influence, units.cluster)
