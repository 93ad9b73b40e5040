"""The rows that follow from step 1's m = E[slope | features], over the movers:

    moment_mean = E[m],   moment_variance = Var(slope - m) + Var(m),   projection = least squares of m on the traits

Standard errors come from each unit's influence, and so allow for clusters and for the common terms.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...helpers.arrays import Floats, Indices
from ...kernels.summaries import weighted_gram
from ..estimate import Regression
from ..influence import Term
from ..linear import pseudo_inverse
from .unit_estimates import SlopeScale

NOTHING_ADDED = 0.01  # of the mean slope's variance; less than this would not show in any unit's interval


@dataclass(frozen=True, eq=False)
class MeanModel:
    features: Floats
    means: Floats
    share: Floats  # each unit's, among the movers
    influence: Callable[[Floats], Floats]  # the units', on a combination of the features' coefficients

    def average(self, loading: Floats, residual: Floats) -> Term:
        """Σ loading m, where the units' sampling adds loading × residual."""
        return Term(float(loading @ self.means), self.influence(loading @ self.features) + loading * residual)

    @cached_property
    def deviations(self) -> Floats:
        return self.means - self.share @ self.means

    def mean(self) -> Term:
        return self.average(self.share, self.deviations)

    def covariance(self, other: "MeanModel", of_coefficients: Floats | float) -> Term:
        """Cov(m, the other's m) - trace(Var(features) Cov(coefficients)), which is what their noise adds to that."""
        one_way = self.average(self.share * other.deviations, self.deviations / 2)
        other_way = one_way if other is self else other.average(self.share * self.deviations, other.deviations / 2)
        center = self.share @ self.features
        of_features = weighted_gram(self.share, self.features) - center[:, None] * center
        influence = one_way.influence + other_way.influence - self.share * one_way.value
        return Term(float(one_way.value - (of_features * of_coefficients).sum()), influence)

    def projection(self, traits: Floats) -> list[Term]:
        """The intercept, and then each trait's coefficient."""
        average = self.share @ traits
        centered = traits - average
        loadings = pseudo_inverse(weighted_gram(self.share, centered)) @ (centered.T * self.share)
        residual = self.deviations - centered @ (loadings @ self.means)
        return [self.average(loading, residual) for loading in (self.share - average @ loadings, *loadings)]


class RowMaker(NamedTuple):
    """From terms in step 1's units to estimates and standard errors in the user's."""

    cluster: Indices | None
    inflation: float  # of standard errors, for the coefficients that were fitted

    def row(self, term: Term, factor: float, offset: float = 0.0) -> tuple[float, float]:
        return float(offset + factor * term.value), float(self.inflation * factor * term.std_error(self.cluster))

    def moments(self, mean: Term, variance: Term, scale: SlopeScale) -> Regression:
        return {
            "moment_mean": self.row(mean, scale.unit, scale.origin),
            "moment_variance": self.row(variance, scale.unit**2),
        }

    def controls(self, names: tuple[str, ...], terms: list[Term], y_unit: float) -> Regression:
        return {f"coefficient[{name}]": self.row(term, y_unit) for name, term in zip(names, terms, strict=True)}

    def projection(self, names: tuple[str, ...], terms: list[Term], scale: SlopeScale) -> Regression:
        if not names:
            return {}
        intercept, *others = terms
        rows = {f"projection[{name}]": self.row(term, scale.unit) for name, term in zip(names, others, strict=True)}
        return {"projection[intercept]": self.row(intercept, scale.unit, scale.origin)} | rows


def common_loads(exact: Floats, if_known: Floats, average: Floats, shift: float) -> Floats:
    """Coefficients for how far m moves with the one error in the common terms that moves the mean slope by `shift`.

    `exact` is the covariance of m's coefficients with the mean slope, and `if_known` what it would be if the common
    terms were known. `average` is that of the features.
    """
    added = exact - if_known
    if not average @ added > NOTHING_ADDED * (average @ exact):
        return np.zeros(len(added))
    return added * (shift / (average @ added))
