"""The rows that step 1 gives by itself. With m = E[slope | X, traits], over the movers:

    moment_mean = E[m],   moment_variance = Var(slope - m) + Var(m),   projection = least squares of m on the traits

Standard errors come from each unit's influence, and so allow for clusters and for the common terms.
"""

import numpy as np

from ....data.sample import Sample
from ....helpers.arrays import Floats
from ....kernels.summaries import weighted_gram
from ...estimate import Regression
from ...influence import Term, degrees_of_freedom, error_inflation
from ...linear import pseudo_inverse
from .step_one import StepOneFit


class MeanRegression:
    """Step 1's GLS for (common, mean), and the units' influence on functions of it."""

    def __init__(self, first: StepOneFit) -> None:
        self.first = first
        self.features = first.reduction.features.for_mean
        self.share = first.mover_share
        self.means = first.means
        self.n_common = first.units.n_common
        gram, _ = first.reduction.normal_equations(first.residuals)
        self.inverse = pseudo_inverse(gram)

    def _influence(self, direction: Floats) -> Floats:
        """On direction'(common, mean): each unit's term of the normal equations, times Gram⁻¹ direction."""
        residuals = self.first.residuals
        on_common, on_mean = np.split(self.inverse @ direction, [self.n_common])
        on_slope = residuals.reduced.along @ on_common + self.features @ on_mean
        across = residuals.reduced.across @ on_common
        return residuals.slope_weight * residuals.gap * on_slope + residuals.design_weight * across

    def _mean_of(self, loading: Floats, residual: Floats) -> Term:
        """Σ loading m, where the units' sampling adds loading × residual."""
        direction = np.concatenate([np.zeros(self.n_common), loading @ self.features])
        return Term(float(loading @ self.means), self._influence(direction) + loading * residual)

    def mean(self) -> Term:
        return self._mean_of(self.share, self.means - self.share @ self.means)

    def explained_variance(self) -> Term:
        """Var(m) - trace(Var(features) Var(coefficients)), the second being what their noise adds to the first."""
        gap = self.means - self.share @ self.means
        twice = self._mean_of(2 * self.share * gap, gap / 2)
        center = self.share @ self.features
        covariance = weighted_gram(self.share, self.features) - np.outer(center, center)
        from_noise = np.vdot(covariance, self.inverse[self.n_common :, self.n_common :])
        return Term(float(twice.value / 2 - from_noise), twice.influence - self.share * twice.value / 2)

    def projection(self) -> tuple[Term, list[Term]]:
        """The intercept, and each trait's coefficient."""
        average = self.share @ self.first.units.traits
        traits = self.first.units.traits - average
        loadings = pseudo_inverse(weighted_gram(self.share, traits)) @ (traits.T * self.share)
        residual = self.means - self.share @ self.means - traits @ (loadings @ self.means)
        intercept = self._mean_of(self.share - average @ loadings, residual)
        return intercept, [self._mean_of(loading, residual) for loading in loadings]

    def controls(self) -> list[Term]:
        common = self.first.step_one.common
        directions = np.eye(len(self.inverse))
        return [Term(common[k], self._influence(directions[k])) for k in range(self.first.units.waves, self.n_common)]


def moment_rows(regression: MeanRegression, within: Term, about: Sample) -> tuple[Regression, float]:
    """In the user's units, with the mean's degrees of freedom. `within` is Var(slope - m)."""
    first = regression.first
    origin, unit = first.scales.of_slope
    inflation = error_inflation(float(first.weight @ first.units.moves), regression.features.shape[1])

    def row(term: Term, factor: float, offset: float = 0.0) -> tuple[float, float]:
        return float(offset + factor * term.value), float(inflation * factor * term.std_error(first.units.cluster))

    mean = regression.mean()
    rows = {
        "moment_mean": row(mean, unit, origin),
        "moment_variance": row(within.plus(regression.explained_variance()), unit**2),
    }
    for name, term in zip(about.controls, regression.controls(), strict=True):
        rows[f"coefficient[{name}]"] = row(term, first.scales.y_unit)
    if about.traits:
        intercept, coefficients = regression.projection()
        rows["projection[intercept]"] = row(intercept, unit, origin)
        for name, term in zip(about.traits, coefficients, strict=True):
            rows[f"projection[{name}]"] = row(term, unit)
    return rows, degrees_of_freedom(mean.influence, first.units.cluster)
