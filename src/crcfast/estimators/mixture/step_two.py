"""Step 2, which maximizes

    Σ weight log p(Y | X, features; θ) + Σ weight log p(pure noise; θ) - penalty(θ)

A large panel finds its way and its first penalties on the pilot, and then takes steps on all units.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from ...helpers.arrays import Floats, Indices
from ...kernels.likelihood import Equations, Likelihood
from ...kernels.summaries import weighted_gram
from ..linear import with_floor
from ..subsample import standing_for_all
from .optimizer import FROM_PILOT, FROM_SCRATCH, ON_PILOT, Evaluate, Optimum, inverse_of, maximize
from .parameters import HELD, Parameters
from .penalties import CURVE, SKEW, Prior
from .tuning import Mixture

CURVATURE_UNITS = 25_000  # give the outer product, which costs twice the rest of a pass, to a few percent
DIFFERENCE = 1e-5  # in a parameter, for a derivative of the gradient
START_RIDGE = 1e-3  # of the units, in the regression that starts the mean from step 1's
# A block that tuning switched off is not known to be zero, so intervals cap its penalty. Without the caps, bands cover
# too seldom where the shape is only weakly resolved.
DRAW_STRENGTH = 400.0
DRAW_CURVE = 3.0  # for the curve and the skew
# The same where slopes pass, which hides even a second mode: for draws, and for intervals from scores. With less, a
# draw would start too far off to converge.
PASSING_CURVES = (0.01, 0.002)


class Approximation(NamedTuple):
    """A normal law around the optimum."""

    penalty: Floats
    covariance: Floats


@dataclass(frozen=True, eq=False)
class Posterior:
    """Step 2's optimum, and the doubt about it."""

    theta: Floats
    center: Floats
    prior_root: Floats  # times standard normals, a draw from the draws' prior
    iterations: int
    converged: bool
    covariance: Floats  # for units' slopes
    for_draws: Approximation
    for_scores: Approximation

    @classmethod
    def of(cls, found: Optimum, prior: Prior, passing: float) -> "Posterior":
        def capped(curve: float) -> Approximation:
            caps = np.full(len(found.strengths), DRAW_STRENGTH)
            caps[[CURVE, SKEW]] = DRAW_CURVE * (curve / DRAW_CURVE) ** passing
            penalty = prior.precision(np.minimum(found.strengths, caps))
            return Approximation(penalty, inverse_of(found.outer + penalty))

        for_units, for_draws, for_scores = map(capped, (DRAW_CURVE, *PASSING_CURVES))
        root = np.linalg.inv(np.linalg.cholesky(for_draws.penalty)).T
        return cls(
            found.theta,
            prior.center,
            root,
            found.iterations,
            found.converged,
            for_units.covariance,
            for_draws,
            for_scores,
        )


@dataclass(frozen=True, eq=False)
class StepTwo:
    parameters: Parameters
    equations: Equations
    weight: Floats
    pilot: Indices | None

    def _on_all_units(self) -> Evaluate:
        """With the outer product of an even sample, where the panel is several times that."""
        exactly = partial(self.parameters.evaluate, self.equations, self.weight)
        if (stride := len(self.weight) // CURVATURE_UNITS) < 2:
            return exactly
        sample = np.arange(0, len(self.weight), stride)
        few, weight = self.equations.at(sample), standing_for_all(self.weight, sample)

        def evaluate(theta: Floats, with_outer: bool) -> Likelihood:
            return exactly(theta, False)._replace(outer=self.parameters.evaluate(few, weight, theta, with_outer).outer)

        return evaluate

    def with_true_curvature(self, posterior: Posterior) -> Approximation:
        """For a likelihood that is not meant to be right, whose scores' outer product is then not its Hessian."""
        penalty, theta = posterior.for_scores.penalty, posterior.theta
        evaluate = partial(self.parameters.evaluate, self.equations, self.weight, with_outer=False)
        gradient, curvature = evaluate(theta).gradient, np.zeros_like(penalty)
        free = np.flatnonzero(penalty.diagonal() < HELD)
        for place, direction in zip(free, np.eye(len(theta))[free], strict=True):
            curvature[place, free] = (gradient - evaluate(theta + DIFFERENCE * direction).gradient)[free] / DIFFERENCE
        return Approximation(penalty, inverse_of(with_floor((curvature + curvature.T) / 2, 0) + penalty))

    def fit(self, expected: Floats, tuning: Mixture, passing: float, as_normal: bool) -> Posterior:
        """`expected` is step 1's mean slope for each unit of the pilot, or of all if there is none."""
        parameters, weight, most = self.parameters, self.weight, cast(int, tuning.max_iterations)
        prior, strengths = parameters.prior(cast(float, tuning.smoothing), passing)
        prior = parameters.as_normal(prior) if as_normal else prior
        few, few_weight = (
            (self.equations, weight) if self.pilot is None else (self.equations.at(self.pilot), weight[self.pilot])
        )
        movers, features = few_weight * (few.x != 0), np.asarray(few.features, float)
        gram = weighted_gram(movers, features) + START_RIDGE * movers.sum() * np.eye(features.shape[1])
        start = parameters.start(prior, np.linalg.solve(gram, (movers * expected) @ features))
        evaluate, pace = partial(parameters.evaluate, few, few_weight), FROM_SCRATCH if self.pilot is None else ON_PILOT
        found = maximize(evaluate, prior, start, strengths, few_weight.sum(), most, pace)
        if self.pilot is not None:
            # Blocks that the pilot could not support get another chance.
            strengths = np.minimum(found.strengths, strengths * weight.sum() / few_weight.sum())
            final = maximize(self._on_all_units(), prior, found.theta, strengths, weight.sum(), most, FROM_PILOT)
            found = final._replace(iterations=found.iterations + final.iterations)
        return Posterior.of(found, prior, passing)
