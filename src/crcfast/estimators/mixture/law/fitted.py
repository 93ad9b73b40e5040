"""A fitted distribution, in the form that is saved."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ....helpers.arrays import Floats, Indices
from ....helpers.records import ShapeCheck
from ....kernels.likelihood import NOISE_PARTS, Transitory
from ..tuning import COMPONENT_RANGE
from ..unit_estimates import SlopeScale, UnitEstimates
from .coefficients import Coefficients
from .equations import EquationMap
from .posteriors import Evidence, SlopePosteriors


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

    def transitory_variance(self) -> float:
        """Of the slope in a half that is not outlying, in step 1's units."""
        transitory = self.coefficients.law(self.equations).transitory
        return 0.0 if transitory is None else transitory.usual_variance * self.equations.scale**2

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

    def evidence(self, estimates: UnitEstimates) -> Evidence:
        equations = self.equations.apply(estimates)
        features = equations.features
        found = self.coefficients
        return Evidence(
            x=equations.x,
            y=equations.y,
            level_error=equations.level_error,
            halves=equations.halves,
            location=features @ found.mean,
            spread_index=features[:, 1 : len(found.spread)] @ found.spread[1:],
            mean_variance=np.einsum("nf,nf->n", features @ self.mean_covariance, features).clip(0),
            common_load=np.zeros(len(features)) if self.common_loads is None else features @ self.common_loads,
        )

    def posteriors(self, evidence: Evidence, scale: SlopeScale, places: Indices, n_units: int) -> SlopePosteriors:
        """`scale` is that of the estimates. The evidence is of these among so many units."""
        law = self.coefficients.law(self.equations)
        return SlopePosteriors.of(evidence, law, self.equations.scale_of_e(scale), places, n_units)
