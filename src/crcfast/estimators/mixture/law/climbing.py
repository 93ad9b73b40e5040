"""A bootstrap replication's short way to its optimum: BFGS from the fit's, with the penalty held."""

from typing import NamedTuple

import numpy as np

from ....helpers.arrays import Floats
from .optimizer import Evaluate

MOST_STEPS = 12
TOLERANCE = 1.0  # on gradient'step, which starts near the number of parameters
BACKTRACKING = 0.3
LONGEST_STEP = 3.0  # in any one parameter, all of which are of order 1
FLATTEST = 0.2  # of the expected curvature; a flatter secant would send the next step far off


class Approximation(NamedTuple):
    """A normal law around the optimum."""

    penalty: Floats
    covariance: Floats  # (curvature + penalty)⁻¹


def _updated(inverse: Floats, step: Floats, fall: Floats) -> Floats:
    """BFGS, from a step s and the gradient's fall y:

    H + s v' + v s',   v = ((1 + y'H y / s'y) s / 2 - H y) / s'y
    """
    curvature = step @ fall
    pulled = inverse @ fall
    pair = np.array([step, ((1 + fall @ pulled / curvature) / 2 * step - pulled) / curvature])
    return inverse + pair.T @ pair[::-1].copy()


def climb(evaluate: Evaluate, center: Floats, near: Approximation, theta: Floats) -> Floats:
    """`center` is the prior's."""

    def objective(theta: Floats) -> tuple[float, Floats]:
        found = evaluate(theta, False)
        pull = near.penalty @ (theta - center)
        return found.value - float(pull @ (theta - center)) / 2, found.gradient - pull

    value, gradient = objective(theta)
    inverse = near.covariance
    length = 1.0
    for _ in range(MOST_STEPS):
        step = length * (inverse @ gradient)
        if length == 1 and gradient @ step < TOLERANCE:
            return theta + step
        step /= max(1, np.abs(step).max() / LONGEST_STEP)
        new_value, new_gradient = objective(theta + step)
        fall = gradient - new_gradient
        if step @ fall > FLATTEST * (step @ gradient):
            inverse = _updated(inverse, step, fall)
        if new_value > value:
            theta = theta + step
            value = new_value
            gradient = new_gradient
            length = 1.0
        else:
            length *= BACKTRACKING
    return theta
