"""Step 2, which maximizes

    Σ weight log p(Y | X, features; θ) + Σ weight log p(pure noise; θ) - penalty(θ)

A large panel finds its way and its first penalties on the pilot, and then takes steps on all units.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ....helpers.arrays import Floats, Indices
from ....kernels.likelihood import Equations, Likelihood
from ....kernels.summaries import weighted_gram
from ...linear import inverse_of, with_floor
from .climbing import Approximation
from .geodesic import Geodesic
from .optimizer import CLOSE, FROM_PILOT, FROM_SCRATCH, WITH_BENT_STEPS, Evaluate, Optimum, Problem, maximize
from .parameters import Parameters
from .penalties import Prior
from .priors import HELD, starting_point

BENDING_UNITS = 8000  # with fewer, ridges are wide, and bending a step costs about as much as taking another
CURVATURE_UNITS = 25_000  # give the outer product, which costs twice the rest of a pass, to a few percent
DIFFERENCE = 1e-5  # in a parameter, for a derivative of the gradient
RIDGE = 1e-3  # of the units, in regressions on the features
# A block that tuning switched off is not known to be zero, so intervals cap its penalty. Without the caps, bands cover
# too seldom where the shape is only weakly resolved.
FEATURE_CAP = 400.0
SHAPE_CAP = 3.0  # for the curve and the skew
# The same where slopes are partly transitory, which hides even a second mode. With less than the first, a bootstrap
# replication would start too far off to converge.
TRANSITORY_BOOTSTRAP_CAP = 0.01
TRANSITORY_SANDWICH_CAP = 0.002


def feature_coefficients(features: Floats, values: Floats, weight: Floats) -> Floats:
    """They carry what step 1 has for each unit over to step 2's features."""
    gram = weighted_gram(weight, features) + RIDGE * weight.sum() * np.eye(features.shape[1])
    return np.linalg.solve(gram, (weight * values) @ features)


@dataclass(frozen=True, eq=False)
class Maximum:
    """Step 2's optimum, and the uncertainty about it."""

    found: Optimum
    prior: Prior
    transitory_chance: float

    def _capped(self, if_transitory: float) -> Approximation:
        caps = np.full(len(self.found.strengths), FEATURE_CAP)
        shape = [self.prior.curve_block, self.prior.skew_block]
        caps[shape] = SHAPE_CAP * (if_transitory / SHAPE_CAP) ** self.transitory_chance
        penalty = self.prior.precision(np.minimum(self.found.strengths, caps))
        return Approximation(penalty, inverse_of(self.found.outer + penalty))

    def for_units(self) -> Approximation:
        return self._capped(SHAPE_CAP)

    def for_bootstrap(self) -> Approximation:
        return self._capped(TRANSITORY_BOOTSTRAP_CAP)

    def for_sandwich(self) -> Approximation:
        return self._capped(TRANSITORY_SANDWICH_CAP)


@dataclass(frozen=True, eq=False)
class StepTwo:
    parameters: Parameters
    equations: Equations
    weight: Floats
    pilot: Indices | None

    def _on_all_units(self) -> Evaluate:
        """With the outer product of a sample, where the panel is several times that."""
        exactly = partial(self.parameters.evaluate, self.equations, self.weight)
        if len(self.weight) < 2 * CURVATURE_UNITS:
            return exactly
        sample = self.parameters.equations.sample(self.equations, self.weight, CURVATURE_UNITS)
        on_sample = partial(self.parameters.evaluate, *sample)

        def evaluate(theta: Floats, with_outer: bool) -> Likelihood:
            return exactly(theta, False)._replace(outer=on_sample(theta, with_outer).outer)

        return evaluate

    def with_true_curvature(self, theta: Floats, penalty: Floats) -> Approximation:
        """For a likelihood that is not meant to be right, whose scores' outer product is then not its Hessian."""
        evaluate = partial(self.parameters.evaluate, self.equations, self.weight, with_outer=False)
        gradient = evaluate(theta).gradient
        curvature = np.zeros_like(penalty)
        free = np.flatnonzero(penalty.diagonal() < HELD)
        for place, direction in zip(free, np.eye(len(theta))[free], strict=True):
            curvature[place, free] = (gradient - evaluate(theta + DIFFERENCE * direction).gradient)[free] / DIFFERENCE
        return Approximation(penalty, inverse_of(with_floor((curvature + curvature.T) / 2, 0) + penalty))

    def fit(self, prior: Prior, means: Floats, most_steps: int) -> Optimum:
        """`means` are step 1's of e, for each unit of the pilot, or of all if there is none."""
        equations = self.equations if self.pilot is None else self.equations.at(self.pilot)
        weight = self.weight if self.pilot is None else self.weight[self.pilot]
        mean = feature_coefficients(np.asarray(equations.features, float), means, np.where(equations.x != 0, weight, 0))
        start = starting_point(prior, self.parameters.places, mean, self.parameters.reach)
        geodesic = Geodesic.of(self.parameters, equations, weight) if len(weight) >= BENDING_UNITS else None
        first = Problem(partial(self.parameters.evaluate, equations, weight), prior, weight.sum(), geodesic)
        found = maximize(first, start, prior.first_strengths, most_steps, WITH_BENT_STEPS if geodesic else FROM_SCRATCH)
        if self.pilot is None:
            return found

        whole = first._replace(evaluate=self._on_all_units(), n=self.weight.sum())
        # Blocks that the pilot could not support get another chance.
        strengths = np.minimum(found.strengths, prior.first_strengths * whole.n / first.n)
        final = maximize(whole, found.theta, strengths, most_steps, FROM_PILOT)
        return final._replace(iterations=found.iterations + final.iterations)

    def refit(self, prior: Prior, found: Optimum, most_steps: int) -> Optimum:
        """From an optimum under another prior. No block starts stronger than this one's first strength."""
        problem = Problem(self._on_all_units(), prior, self.weight.sum(), None)
        strengths = np.minimum(found.strengths, prior.first_strengths)
        pace = FROM_PILOT._replace(finish=CLOSE) if self.pilot is None else FROM_PILOT
        return maximize(problem, found.theta, strengths, most_steps, pace)
