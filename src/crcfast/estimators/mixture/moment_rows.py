"""The rows that step 1 gives by itself. With m = E[slope | X, traits], over the movers:

    moment_mean = E[m],   moment_variance = Var(slope - m) + Var(m),   projection = least squares of m on the traits

Standard errors come from each unit's influence, and so allow for clusters and for the common terms.
"""

import numpy as np

from ...data.sample import Sample
from ...helpers.arrays import Floats
from ...kernels.summaries import weighted_gram
from ..estimate import Regression
from ..influence import Term, degrees_of_freedom, error_inflation, sum_of_squares
from ..linear import pseudo_inverse
from .reduction import normal_equations
from .step_one import StepOneFit


class MeanRegression:
    """Step 1's GLS for (common, mean), and the units' influence on functions of it."""

    def __init__(self, first: StepOneFit) -> None:
        self.first, self.features, self.share = first, first.reduction.features.for_mean, first.mover_share
        self.expected, residuals = self.features @ first.step_one.mean, first.residuals
        gram, _ = normal_equations(
            residuals.reduced,
            residuals.design_weight,
            residuals.slope_weight,
            self.features,
            residuals.gap,
            first.units.anchor,
        )
        self.inverse, self.n_common = pseudo_inverse(gram), len(first.step_one.common)

    def _influence(self, direction: Floats) -> Floats:
        """On direction'(common, mean)."""
        residuals, (on_common, on_mean) = self.first.residuals, np.split(self.inverse @ direction, [self.n_common])
        on_slope = residuals.reduced.along @ on_common + self.features @ on_mean
        across = residuals.reduced.across @ on_common
        return residuals.slope_weight * residuals.gap * on_slope + residuals.design_weight * across

    def _mean_of(self, loading: Floats, residual: Floats) -> Term:
        """Σ loading m, where the units' sampling adds loading × residual."""
        direction = np.concatenate([np.zeros(self.n_common), loading @ self.features])
        return Term(float(loading @ self.expected), self._influence(direction) + loading * residual)

    def mean(self) -> Term:
        return self._mean_of(self.share, self.expected - self.share @ self.expected)

    def explained_variance(self) -> Term:
        """Var(m), less what the noise in its coefficients adds."""
        gap = self.expected - self.share @ self.expected
        twice = self._mean_of(2 * self.share * gap, gap / 2)
        center = self.share @ self.features
        covariance = weighted_gram(self.share, self.features) - np.outer(center, center)
        from_noise = np.vdot(covariance, self.inverse[self.n_common :, self.n_common :])
        return Term(float(twice.value / 2 - from_noise), twice.influence - self.share * twice.value / 2)

    def projection(self) -> list[Term]:
        """The intercept, and then each trait's coefficient."""
        average = self.share @ self.first.units.traits
        traits = self.first.units.traits - average
        loadings = pseudo_inverse(weighted_gram(self.share, traits)) @ (traits.T * self.share)
        residual = self.expected - self.share @ self.expected - traits @ (loadings @ self.expected)
        return [self._mean_of(loading, residual) for loading in (self.share - average @ loadings, *loadings)]

    def controls(self) -> list[Term]:
        step_one = self.first.step_one
        places = range(len(step_one.covariance), self.n_common)
        return [Term(step_one.common[k], self._influence(np.eye(len(self.inverse))[k])) for k in places]


def moment_rows(regression: MeanRegression, within: Term, about: Sample) -> tuple[Regression, float]:
    """In the user's units, with the mean's degrees of freedom. `within` is Var(slope - m)."""
    first, mean, explained = regression.first, regression.mean(), regression.explained_variance()
    removed, unit, cluster = first.scales.removed, first.scales.slope_unit, first.units.cluster
    variance = Term(within.value + explained.value, within.influence + explained.influence, within.extra_variance)
    terms = {"moment_mean": (mean, removed, unit), "moment_variance": (variance, 0.0, unit**2)}
    for name, term in zip(about.controls, regression.controls(), strict=True):
        terms[f"coefficient[{name}]"] = (term, 0.0, first.scales.y_unit)
    for k, term in enumerate(regression.projection() if about.traits else ()):
        terms[f"projection[{about.traits[k - 1] if k else 'intercept'}]"] = (term, 0.0 if k else removed, unit)
    inflation = error_inflation(float(first.weight @ first.units.moves), regression.features.shape[1])
    rows = {
        name: (
            float(offset + size * term.value),
            float(inflation * size * np.sqrt(sum_of_squares(term.influence, cluster) + term.extra_variance)),
        )
        for name, (term, offset, size) in terms.items()
    }
    return rows, degrees_of_freedom(mean.influence, cluster)
