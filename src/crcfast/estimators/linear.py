"""Small linear algebra that the estimators share."""

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf, dpotri

from ..helpers.arrays import Floats, Mask

RANK_TOLERANCE = 1e-9  # on the eigenvalues of a Gram matrix with a unit diagonal


def inverse_root(gram: Floats) -> Floats:
    """A square S with S S' = the pseudo-inverse. It is continuous in the Gram matrix, its columns' signs too."""
    scale = 1 / np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    values, vectors = np.linalg.eigh(gram * (scale[:, None] * scale))
    kept = vectors[:, values > RANK_TOLERANCE]
    return scale[:, None] * ((kept / np.sqrt(values[values > RANK_TOLERANCE])) @ kept.T)


def pseudo_inverse(gram: Floats) -> Floats:
    """Ignores combinations that the data do not determine, whatever the columns' units."""
    scale = 1 / np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    values, vectors = np.linalg.eigh(gram * (scale[:, None] * scale))
    kept = vectors[:, values > RANK_TOLERANCE] * scale[:, None]
    return (kept / values[values > RANK_TOLERANCE]) @ kept.T


def held_inverse(gram: Floats, anchors: Floats) -> Floats:
    """The same, for coefficients that are held orthogonal to each row A of the anchors. With G = (gram + A'A)⁺:

    G - G A' (A G A')⁺ A G
    """
    if not len(anchors):
        return pseudo_inverse(gram)
    stiffness = gram.diagonal()[anchors.any(0)].max() or 1.0  # any would do, but for rounding
    inverse = pseudo_inverse(gram + stiffness * anchors.T @ anchors)
    across = inverse @ anchors.T
    return inverse - across @ pseudo_inverse(anchors @ across) @ across.T


def inverse_of(matrix: Floats) -> Floats:
    """Of a symmetric positive definite matrix."""
    factor, failed = dpotrf(matrix)
    if failed:
        return np.linalg.pinv(matrix, hermitian=True)
    upper = dpotri(factor)[0]
    return upper + np.triu(upper, 1).T


def solve_positive(matrix: Floats, vector: Floats) -> Floats:
    """Likewise."""
    _, solution, failed = dposv(matrix, vector)
    return inverse_of(matrix) @ vector if failed else solution


def first_collinear(gram: Floats, start: int, sizes: Floats | None = None) -> int | None:
    """The first column from `start` on that those before it explain, measured against its size or its own square."""
    for j in range(start, len(gram)):
        unexplained = gram[j, j] - gram[j, :j] @ pseudo_inverse(gram[:j, :j]) @ gram[j, :j]
        if unexplained <= RANK_TOLERANCE * (gram[j, j] if sizes is None else sizes[j]):
            return j
    return None


def independent_columns(gram: Floats, tolerance: float = RANK_TOLERANCE) -> Mask:
    """Those that the ones before them do not explain, by a Cholesky factorization that skips the others."""
    left, kept = gram.copy(), np.zeros(len(gram), bool)
    for j in range(len(gram)):
        if left[j, j] > tolerance * gram[j, j] > 0:
            kept[j] = True
            left[j:, j:] -= np.outer(left[j:, j], left[j, j:] / left[j, j])
    return kept


def with_floor(covariance: Floats, floor: float) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.maximum(values, floor)) @ vectors.T


def default_shrinkage(n_waves: int, n: float) -> float:
    """The stationary covariance's share in the errors': a weight of waves² / units, against 1 for the free one.

    The free one has about waves² / 2 entries, and from few units it fits their noise as well.
    """
    return n_waves**2 / (n_waves**2 + n)


def in_levels(of_changes: Floats) -> Floats:
    """A covariance of the levels. Any constant can be added, since each unit has its own intercept; one makes it
    positive definite."""
    return np.pad(of_changes.cumsum(0).cumsum(1), (1, 0)) + np.trace(of_changes)


def adjacent_covariance(waves: int, correlation: float) -> Floats:
    """In levels, of changes that are correlated with their neighbors alone."""
    lags = lag_matrices(waves - 1)
    return in_levels(lags[0] + correlation * lags[1:2].sum(0))


def nearest_in_span(covariance: Floats, basis: Floats) -> Floats:
    """The least-squares combination of a stack of matrices. If all are whitened, it is a scoring step of the
    normal likelihood."""
    rows = basis.reshape(len(basis), -1)
    return (pseudo_inverse(rows @ rows.T) @ (rows @ covariance.ravel()) @ rows).reshape(covariance.shape)


def lag_matrices(size: int) -> Floats:
    """(lags, size, size) indicators of |s - t| = lag."""
    index = np.arange(size)
    return (np.abs(index[:, None] - index) == index[:, None, None]).astype(float)
