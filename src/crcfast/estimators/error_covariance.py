"""Scoring steps for the errors' covariance in levels, from residuals of units with any pattern of waves."""

import numpy as np

from ..helpers.arrays import Floats
from .linear import default_shrinkage, in_levels, lag_matrices, nearest_in_span, with_floor

START_CORRELATION = -0.3  # of adjacent changes in the error: between a random walk's 0 and white noise's -0.5
LEAST_SHRINKING = 0.3  # of the covariance in one turn, which keeps it positive definite
STRETCH = 1.4  # of a safe step in the covariance; from 2 on it could diverge
STEADYING = 5.0  # units that resist a step in a direction that few others show


def improved_covariance(covariance: Floats, outer: Floats, precision: Floats, n: float) -> Floats:
    """In whitened changes, the likelihood's score is E = outer - R, where outer is Σ Q e e'Q / level and R is the
    total precision in the directions of e. Its information is at most R, so (R⁻¹E + E R⁻¹) / 2 is a safe step. The
    result is shrunk toward a stationary covariance."""
    waves, spread = len(covariance), np.diff(covariance, axis=0)
    root = np.linalg.cholesky(np.diff(spread, axis=1))
    inverse, identity = np.linalg.inv(root), np.eye(waves - 1)
    observed, expected = inverse @ spread @ np.array([outer, precision]) @ spread.T @ inverse.T
    step = np.linalg.solve(expected + STEADYING * identity, observed - expected)
    white = identity + STRETCH * (step + step.T) / 2
    stationary = nearest_in_span(white, inverse @ lag_matrices(waves - 1) @ inverse.T)
    white += default_shrinkage(waves, n) * (stationary - white)
    return in_levels(root @ with_floor(white, LEAST_SHRINKING) @ root.T)
