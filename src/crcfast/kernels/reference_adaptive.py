"""Plain twins of the adaptive estimator's kernels."""

import numpy as np
from scipy.optimize import nnls

from ..helpers.arrays import Floats


def nearest_feasible(normals: Floats, offsets: Floats, s: Floats) -> Floats:
    """Lawson and Hanson's least-distance problem, as nonnegative least squares."""
    system, goal = np.vstack([normals.T, -(offsets + normals @ s)]), np.append(np.zeros_like(s), 1.0)
    system /= np.linalg.norm(system, axis=0)
    residual = system @ nnls(system, goal, maxiter=100 * len(s) + 1000)[0] - goal
    return s - residual[:-1] / residual[-1]


def inverse_root_powers(values: Floats, scale: float, power: int) -> Floats:
    return (1 + scale * values) ** (-power / 2)
