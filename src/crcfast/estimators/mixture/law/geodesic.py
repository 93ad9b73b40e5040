"""Bends a step so that it follows the likelihood's ridges: geodesic acceleration (Transtrum and Sethna, 2012).

A change in the slope's location, spread, skew or tail can be undone by the curve, but not along a straight line. With
many units such a ridge is narrow, and straight steps have to be tiny. A step δ changes a unit's log likelihood by

    score'δ + r,   r ≈ (score at θ + δ - score at θ)'δ / 2

The ridge regression of r on the scores is the part of that which the parameters can take back.
"""

from dataclasses import dataclass, replace

from ....helpers.arrays import Floats
from ....kernels.likelihood import Equations, unit_scores
from ....kernels.summaries import weighted_gram
from ...linear import solve_positive
from .parameters import Parameters

SAMPLE_UNITS = 1000  # about ten for each parameter; r is a smooth function of a unit's data, with no noise


@dataclass(frozen=True, eq=False)
class Geodesic:
    parameters: Parameters  # with exact sums, since a table's scores are too rough
    sample: Equations
    shares: Floats

    @classmethod
    def of(cls, parameters: Parameters, equations: Equations, weight: Floats) -> "Geodesic":
        sample, shares = parameters.equations.sample(equations, weight, SAMPLE_UNITS)
        return cls(replace(parameters, table=None), sample, shares / shares.sum())

    def _scores(self, theta: Floats) -> Floats:
        return self.parameters.chained(unit_scores(self.sample, self.parameters.law(theta)), theta)

    def bent(self, theta: Floats, step: Floats, stiffness: Floats) -> Floats:
        """`stiffness` is the penalty and the damping, for each unit."""
        scores = self._scores(theta + step)
        remainder = (scores - self._scores(theta)) @ step / 2
        return step - solve_positive(weighted_gram(self.shares, scores) + stiffness, (self.shares * remainder) @ scores)
