"""A fitted distribution, and from it any unit's empirical Bayes posterior:

p(β | the unit's data) ∝ p(β | its features) p(Y | X, β)
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ....helpers.arrays import Floats
from ....helpers.records import ShapeCheck
from ....kernels.likelihood import NOISE_PARTS, Transitory, posteriors
from ..tuning import COMPONENT_RANGE
from ..unit_estimates import SlopeScale, UnitEstimates
from .coefficients import Coefficients
from .equations import EquationMap


@dataclass(frozen=True, eq=False)
class FittedLaw:
    """Its fields, and theirs in turn, are its saved form."""

    equations: EquationMap
    coefficients: Coefficients
    mean_covariance: Floats  # of the mean's coefficients
    common_loads: Floats | None  # coefficients for how far a slope moves with a standard error in the common terms

    @property
    def takes_halves(self) -> bool:
        return self.coefficients.passing is not None

    def in_unit(self, ratio: float) -> "FittedLaw":
        """For own slopes that are `ratio` times as large."""
        return replace(self, equations=self.equations.in_unit(ratio))

    def shapes(self, n_mean: int, n_spread: int) -> Iterator[ShapeCheck]:
        """Given the numbers of features."""
        found = self.coefficients
        n_components = int(np.clip(found.curve.size, *COMPONENT_RANGE))
        yield "coefficients.mean", found.mean.shape, (n_mean,)
        yield "coefficients.spread", found.spread.shape, (n_spread,)
        yield "coefficients.curve", found.curve.shape, (n_components,)
        yield "coefficients.noise", found.noise.shape, (3, NOISE_PARTS)
        if found.passing is not None:
            yield "coefficients.passing", found.passing.shape, (len(Transitory._fields),)
        yield "mean_covariance", self.mean_covariance.shape, (n_mean, n_mean)
        if self.common_loads is not None:
            yield "common_loads", self.common_loads.shape, (n_mean,)

    def unit_slopes(self, estimates: UnitEstimates, scale: SlopeScale, level: float) -> Floats:
        """The values of `UnitSlopes`. `scale` is that of the estimates."""
        equations = self.equations.apply(estimates)
        of_e = self.equations.scale_of_e(scale)
        mean_variance = np.einsum("nf,nf->n", equations.features @ self.mean_covariance, equations.features)
        law = self.coefficients.law(self.equations)
        zero = -of_e.origin / of_e.unit
        loads = np.zeros(len(mean_variance)) if self.common_loads is None else equations.features @ self.common_loads
        found = posteriors(equations, law, mean_variance.clip(0), loads**2, (1 - level) / 2, zero)
        mean, sd, lower, upper, below_zero = found.T
        values = np.column_stack(
            [
                of_e.to_user(mean),
                of_e.unit * sd,
                of_e.to_user(lower),
                of_e.to_user(upper),
                below_zero,
                scale.to_user(estimates.slope),
            ]
        )
        return np.where(estimates.moves[:, None], values, np.nan)
