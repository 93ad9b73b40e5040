"""Maximizes the likelihood of the variance components, and tests whether any slope has a transitory part."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....helpers.arrays import Floats, Indices, Mask
from ....kernels.summaries import upper_tail, weighted_gram
from ...influence import sum_of_squares
from ...linear import inverse_root, pseudo_inverse, solve_positive
from .likelihood import RowLikelihood
from .parameters import VarianceParameters

MOST_STEPS = 60
FLATTEST = 0.1  # of the slope at a step's start: the least that it counts as having fallen by
LONGEST_STEP = 1.5  # in any one parameter, all of which are logs or of order 1
BACKTRACKING = (1.0, 0.3, 0.1, 0.01)
LEAST_CURVATURE = 1.0  # in any direction, so that a first step in one that the data barely inform stays short
LEAST_UNITS = 10  # for the test


class Learned(NamedTuple):
    theta: Floats
    converged: bool


class _Point(NamedTuple):
    theta: Floats
    value: float  # the log posterior
    gradient: Floats
    outer: Floats  # of the units' scores, with the prior's precision


class _Secant(NamedTuple):
    step: Floats
    fall: Floats  # in the gradient

    @classmethod
    def between(cls, start: _Point, end: _Point) -> "_Secant":
        """A flat or convex stretch counts as slightly concave, which keeps the curvature positive definite."""
        step = end.theta - start.theta
        fall = start.gradient - end.gradient
        lacking = max(FLATTEST - float(step @ fall) / float(step @ start.gradient), 0.0)
        return cls(step, fall + lacking * start.gradient)

    def corrected(self, curvature: Floats) -> Floats:
        """BFGS: H - H s s'H / s'H s + y y' / s'y."""
        foreseen = curvature @ self.step
        without = curvature - np.outer(foreseen, foreseen) / (self.step @ foreseen)
        return without + np.outer(self.fall, self.fall) / (self.step @ self.fall)


def _step(curvature: Floats, gradient: Floats) -> Floats:
    """Newton's, damped until it is short enough. That holds back the parameters that the data barely inform, where
    cutting the whole step would hold back all."""
    step = solve_positive(curvature, gradient)
    damping = LEAST_CURVATURE / 2
    while np.abs(step).max() > LONGEST_STEP:
        step = solve_positive(curvature + damping * np.eye(len(step)), gradient)
        damping *= 2
    return step


def learn(
    likelihood: RowLikelihood, parameters: VarianceParameters, weight: Floats, theta: Floats, tolerance: float
) -> Learned:
    """By Newton's steps on the scores' outer product, as the last step corrects it. L-BFGS could not use the product.
    The tolerance is in standard errors."""

    def point(theta: Floats) -> _Point:
        found = likelihood.evaluate(parameters.variances(theta))
        scores = parameters.chained(theta, found, likelihood.noise_features)
        log_prior, on_prior = parameters.log_prior(theta)
        outer = weighted_gram(weight, scores - weight @ scores / weight.sum())
        outer += np.diag(parameters.prior_precision + LEAST_CURVATURE)
        return _Point(theta, float(weight @ found.value) + log_prior, weight @ scores + on_prior, outer)

    here = point(theta)
    secant: _Secant | None = None  # earlier ones tell of a curvature that no longer holds
    for _ in range(MOST_STEPS):
        if np.abs(here.gradient @ inverse_root(here.outer)).max() < tolerance:
            return Learned(here.theta, converged=True)
        step = _step(secant.corrected(here.outer) if secant else here.outer, here.gradient)
        trials = (point(here.theta + share * step) for share in BACKTRACKING)
        if there := next((trial for trial in trials if trial.value > here.value), None):
            secant = _Secant.between(here, there)
            here = there
        elif secant:
            secant = None
        else:  # the gradient holds the levels at their modes, and is no more exact than this
            return Learned(here.theta, converged=True)
    return Learned(here.theta, converged=False)


def stable_slopes_p(
    likelihood: RowLikelihood,
    parameters: VarianceParameters,
    theta: Floats,
    can_tell: Mask,
    weight: Floats,
    cluster: Indices | None,
) -> float | None:
    """A score test at the fit with its transitory variances set to zero.

    The scores in those variances lose their regression on the other parameters' (Neyman's C(α)), and are summed in
    units of their standard deviations, since each can only be positive.
    """
    if not can_tell.any() or len(weight) < LEAST_UNITS:
        return None
    fitted = parameters.variances(theta)
    zeros = np.zeros(len(can_tell))
    null = replace(fitted, errors=replace(fitted.errors, by_move=zeros, by_level=zeros), by_half=zeros)
    scores = likelihood.evaluate(null)
    on = parameters.parts(parameters.chained(theta, scores, likelihood.noise_features))
    others = np.hstack([on.persistence, on.shock, on.log_sds, on.links, on.noise, on.freedom])
    tested = [scores.errors.by_level]
    if parameters.structure.is_serial:
        tested.append(scores.errors.by_move)
    if parameters.structure.has_halves:
        tested.append(scores.by_half)
    own = np.hstack([each[:, can_tell] for each in tested])
    left = own - others @ (pseudo_inverse(weighted_gram(weight, others)) @ ((others.T * weight) @ own))
    sds = np.sqrt(weight @ left**2)
    informative = sds > 1e-4 * np.sqrt(weight @ own**2)
    if not informative.any():
        return None
    terms = weight * (left[:, informative] / sds[informative]).sum(1)
    return upper_tail(float(terms.sum() / np.sqrt(sum_of_squares(terms, cluster))))
