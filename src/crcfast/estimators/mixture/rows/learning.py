"""Maximizes the likelihood of the variance components, and tests whether any slope has a transitory part."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....helpers.arrays import Floats, Indices, Mask
from ....kernels.summaries import upper_tail, weighted_gram
from ...influence import sum_of_squares
from ...linear import inverse_root, pseudo_inverse
from .likelihood import RowLikelihood
from .parameters import VarianceParameters

MOST_STEPS = 60
LEAST_CURVATURE = 1.0  # in any direction, so that a first step in one that the data barely inform stays short
LEAST_UNITS = 10  # for the test


class Learned(NamedTuple):
    theta: Floats
    converged: bool


def learn(
    likelihood: RowLikelihood, parameters: VarianceParameters, weight: Floats, theta: Floats, tolerance: float
) -> Learned:
    """By L-BFGS, in coordinates whose unit is about a standard error. The tolerance is in those."""
    from scipy.optimize import minimize

    def evaluate(theta: Floats) -> tuple[float, Floats]:
        scores = likelihood.evaluate(parameters.variances(theta))
        return float(weight @ scores.value), parameters.chained(theta, scores, likelihood.noise_features)

    first_value, first_scores = evaluate(theta)
    spread = first_scores - weight @ first_scores / weight.sum()
    curvature = weighted_gram(weight, spread) + np.diag(parameters.prior_precision + LEAST_CURVATURE)
    root = inverse_root(curvature)

    def loss(step: Floats) -> tuple[float, Floats]:
        moved = theta + root @ step
        value, scores = evaluate(moved) if step.any() else (first_value, first_scores)
        log_prior, on_prior = parameters.log_prior(moved)
        return first_value - value - log_prior, -(weight @ scores + on_prior) @ root

    options = {"maxiter": MOST_STEPS, "gtol": tolerance, "ftol": 0, "maxls": 8, "maxcor": 20}
    found = minimize(loss, np.zeros(len(theta)), jac=True, method="L-BFGS-B", options=options)
    return Learned(theta + root @ found.x, found.nit < MOST_STEPS)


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
