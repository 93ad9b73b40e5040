"""Plain NumPy twins of the kernels: the formulas as written, in quadratic time.

Tests hold the kernels to these, and the benchmarks use them as the dense baseline.
"""

import numpy as np

from ..helpers.arrays import Complexes, Floats


def _weights(n: int, weights: Floats | None) -> Floats:
    return np.ones(n) if weights is None else weights


def _normalized(log_kernel: Floats, weights: Floats) -> Floats:
    log_kernel = np.where(weights > 0, log_kernel, -np.inf)
    kernel = np.exp(log_kernel - log_kernel.max(-1, keepdims=True)) * weights
    return kernel / kernel.sum(-1, keepdims=True)


def _real_product(real: Floats, other: Complexes) -> Complexes:
    return (real @ np.ascontiguousarray(other).view(np.float64)).view(np.complex128)


def empirical_cf(z: Floats, u: Floats, *, weights: Floats | None = None) -> Complexes:
    weights = _weights(len(z), weights)
    return np.exp(1j * np.outer(u, z)) @ weights / weights.sum()


def neighbor_distances(x: Floats, k: int, weights: Floats) -> Floats:
    distance = np.abs(x[:, None] - x)
    order = np.argsort(distance, axis=1)
    others = np.cumsum(weights[order], axis=1) - 1
    place = np.minimum((others < k - 1e-9).sum(1), len(x) - 1)
    return np.take_along_axis(distance, order, 1)[np.arange(len(x)), place]


def regression_cf(
    z: Floats,
    x: Floats,
    u: Floats,
    *,
    bandwidth: float | None = None,
    neighbors: int | None = None,
    weights: Floats | None = None,
) -> Complexes:
    weights = _weights(len(z), weights)
    squares = sum((column[:, None] - column) ** 2 for column in x.reshape(len(x), -1).T)
    width = bandwidth if neighbors is None else neighbor_distances(x, neighbors, weights)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        log_kernel = np.where(squares == 0, 0.0, -0.5 * squares / np.square(np.asarray(width)))
    return _real_product(_normalized(log_kernel, weights), np.exp(1j * np.outer(z, u)))


def directional_cf(
    z: Floats, directions: Floats, points: Floats, u: Floats, *, bandwidth: float, weights: Floats | None = None
) -> Complexes:
    radius = np.hypot(*points.T)
    sources, targets = directions / np.hypot(*directions.T)[:, None], points / radius[:, None]
    phase, out = np.outer(radius, z), np.ones((len(points), len(u)), complex)
    for sign in (1, -1):
        squares = sum((sign * targets[:, k, None] - sources[:, k]) ** 2 for k in range(2))
        kernel = _normalized(-0.5 * np.asarray(squares) / bandwidth**2, _weights(len(z), weights))
        for column in np.flatnonzero(sign * u > 0):
            out[:, column] = np.einsum("ij,ij->i", kernel, np.exp(1j * abs(u[column]) * phase))
    return out


def trimmed_ratio(
    numerator: Complexes, denominator: Complexes, *, trim: float = 1e-4, weights: Floats | None = None
) -> Complexes:
    weights = _weights(len(numerator), weights)
    ratio = np.divide(numerator, denominator, out=np.zeros_like(numerator), where=np.abs(denominator) > trim)
    return weights @ ratio / weights.sum()


def first_stage(
    y: Floats,
    x: Floats,
    u: Floats,
    *,
    bandwidth: float | None = None,
    neighbors: int | None = None,
    stayer_threshold: float = 0.0,
    stayer_bandwidth: float | None = None,
    direction_bandwidth: float = 0.0,
    trim: float = 1e-4,
    weights: Floats | None = None,
) -> Complexes:
    """The paper's algorithm 1 for x of shape (N,), and its algorithm 2 for (N, 2)."""
    weights = _weights(len(x), weights)
    y, x, weights = y[weights > 0], x[weights > 0], weights[weights > 0]
    if x.ndim == 1:
        stays = np.abs(x) < stayer_threshold
        kernel = _normalized(-0.5 * (x[stays] / (stayer_bandwidth or stayer_threshold)) ** 2, weights[stays])
        phase = np.outer(1 / x[~stays], y[stays])
        denominator = np.stack([np.exp(1j * frequency * phase) @ kernel for frequency in u], axis=1)
        z, x, weights = y[~stays] / x[~stays], x[~stays], weights[~stays]
    else:
        square, normal = (x * x).sum(1), x[:, ::-1] * [1, -1]
        z, errors = (x * y).sum(1) / square, (normal * y).sum(1) / np.sqrt(square)
        points = x / square[:, None]
        denominator = directional_cf(errors, normal, points, u, bandwidth=direction_bandwidth, weights=weights)
    numerator = regression_cf(z, x, u, bandwidth=bandwidth, neighbors=neighbors, weights=weights)
    return trimmed_ratio(numerator, denominator, trim=trim, weights=weights)
