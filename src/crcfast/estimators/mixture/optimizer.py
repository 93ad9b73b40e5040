"""Penalized maximum likelihood, with the penalties estimated along the way:

    step = (Σ score score' + penalty + damping)⁻¹ (Σ score - penalty (θ - center))

Steps are Newton's on the outer product of the units' scores. That is a poor Hessian in directions that the data
barely inform, so it is damped as Levenberg and Marquardt do, and the curvature that recent steps showed it to lack
is added to it.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf, dpotri

from ...helpers.arrays import Floats
from ...kernels.likelihood import Likelihood
from .penalties import CURVE, Prior, Strengths

LEAST_DAMPING = 0.05  # about the weakest prior's precision
DAMPING_STEP = 4.0
POOR_STEP, GOOD_STEP = 0.1, 0.6  # shares of the promised gain, below and above which the damping changes
FADING = 0.5  # of the added curvature, at each step
LACKING = 0.1  # of a step's gain: less missed curvature than this is noise
NEARLY = 3.0  # the gain from which blocks pay their entry; before, the fit cannot yet tell which it needs
PLAIN_CURVE = 20.0  # the curve's strength, from which it hardly bends the shape
CLIMB_STEPS, CLIMB_TOLERANCE = 12, 1.0  # a draw's gain starts near the number of parameters
BACKTRACKING = 0.3
LONGEST_STEP = 3.0  # in any one parameter, all of which are of order 1
FLATTEST = 0.2  # of the expected curvature; a flatter secant would send the next step far off

Evaluate = Callable[[Floats, bool], Likelihood]  # at some parameters, with or without the outer product


class Finish(NamedTuple):
    """How near to the optimum a search has to come."""

    gain: float  # twice the log likelihood that is left
    freedom: float  # the most that a block's degrees of freedom still move
    least_damping: float = 0.0  # per unit


class Pace(NamedTuple):
    first_damping: float  # per unit
    free_steps: int  # before the strengths start to move
    updates: int  # of the strengths, for each evaluation
    if_bent: Finish  # such a shape gains its detail in many small steps
    if_plain: Finish


CLOSE = Finish(0.1, 0.1)  # within a third of a standard error, in the worst direction
FROM_SCRATCH = Pace(1e-2, 2, 1, CLOSE, CLOSE)
ON_PILOT = Pace(1e-2, 2, 1, CLOSE, Finish(2.0, 0.5))  # all units move the optimum by more
# Evaluations are dear here. The outer product comes from a sample, which cannot see what one unit in 40,000 decides, so
# damping stands in for that.
FROM_PILOT = Pace(1e-4, 0, 6, Finish(0.3, 0.5), Finish(3.0, 0.5, 2.5e-5))


class Optimum(NamedTuple):
    theta: Floats
    strengths: Floats
    outer: Floats
    iterations: int
    converged: bool


def inverse_of(matrix: Floats) -> Floats:
    """Of a symmetric positive definite matrix."""
    factor, failed = dpotrf(matrix)
    if failed:
        return np.linalg.pinv(matrix, hermitian=True)
    upper = dpotri(factor)[0]
    return upper + np.triu(upper, 1).T


def _solve(matrix: Floats, vector: Floats) -> Floats:
    _, solution, failed = dposv(matrix, vector)
    return inverse_of(matrix) @ vector if failed else solution


def maximize(
    evaluate: Evaluate, prior: Prior, theta: Floats, strengths: Floats, n: float, most: int, pace: Pace
) -> Optimum:
    identity, current, at = np.eye(len(theta)), Strengths(prior, strengths), evaluate(theta, True)
    outer, added, damping = cast(Floats, at.outer), 0 * identity, n * pace.first_damping
    moved, converged, iteration = np.inf, False, 0

    def propose(curvature: Floats) -> tuple[Floats, Floats, float]:
        penalty = prior.precision(current.values)
        gradient = at.gradient - penalty @ (theta - prior.center)
        step = _solve(curvature + penalty + damping * identity, gradient)
        return penalty, step, float(gradient @ step)

    while iteration < most:
        iteration, outer = iteration + 1, cast(Floats, at.outer)
        penalty, step, gain = propose(outer + added)
        finish = pace.if_plain if current.values[CURVE] > PLAIN_CURVE else pace.if_bent
        least = max(n * finish.least_damping, LEAST_DAMPING)
        for _ in range(pace.updates if iteration > pace.free_steps else 0):
            moved = current.update(inverse_of(outer + penalty), theta + step)
            penalty, step, gain = propose(outer + added)
            if not current.strict and (gain < NEARLY or (pace.updates > 1 and moved < finish.freedom)):
                current.become_strict()
                moved = np.inf
        is_undamped = damping <= least or 2 * damping * float(step @ step) <= gain
        if converged := current.strict and is_undamped and gain < finish.gain and moved < finish.freedom:
            break

        there = evaluate(theta + step, True)
        achieved = there.value - at.value - step @ penalty @ (theta - prior.center + step / 2)
        share = float(achieved / ((gain + damping * step @ step) / 2 + 1e-300))
        added *= FADING
        missed = at.gradient - there.gradient - (outer + added) @ step
        if missed @ step > LACKING * gain:
            added += np.outer(missed, missed / (missed @ step))
        factor = 1 / DAMPING_STEP if share > GOOD_STEP or gain < 1e-6 else 1 if share > POOR_STEP else DAMPING_STEP
        damping = max(damping * factor, least)
        if share > 0:
            theta, at = theta + step, there
    return Optimum(theta, current.values, outer, iteration, bool(converged))


def climb(evaluate: Evaluate, center: Floats, penalty: Floats, covariance: Floats, theta: Floats) -> Floats:
    """By BFGS from near the optimum, with the penalty held, and `covariance` as the first inverse Hessian."""

    def objective(theta: Floats) -> tuple[float, Floats]:
        at, pull = evaluate(theta, False), penalty @ (theta - center)
        return at.value - float(pull @ (theta - center)) / 2, at.gradient - pull

    (value, gradient), length = objective(theta), 1.0
    for _ in range(CLIMB_STEPS):
        step = length * (covariance @ gradient)
        if length == 1 and gradient @ step < CLIMB_TOLERANCE:
            return theta + step
        step /= max(1, np.abs(step).max() / LONGEST_STEP)
        new_value, new_gradient = objective(theta + step)
        change = gradient - new_gradient
        if (curvature := step @ change) > FLATTEST * (step @ gradient):
            pulled = covariance @ change
            pair = np.array([step, ((1 + change @ pulled / curvature) / 2 * step - pulled) / curvature])
            covariance = covariance + pair.T @ pair[::-1].copy()
        if new_value > value:
            theta, value, gradient, length = theta + step, new_value, new_gradient, 1.0
        else:
            length *= BACKTRACKING
    return theta
