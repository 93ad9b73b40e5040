"""Orthonormal Hermite functions, which the Fourier transform maps to themselves."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..helpers.arrays import Complexes, Floats, Indices


def hermite(v: ArrayLike, dim: int) -> Floats:
    """q_0 to q_{dim - 1} at v, along a new last axis."""
    v = np.clip(v, -100.0, 100.0)
    values = np.empty((dim, *v.shape))
    previous, current = np.zeros(v.shape), np.pi**-0.25 * np.exp(-0.5 * v * v)
    for s in range(dim):
        values[s] = current
        previous, current = current, (2 / (s + 1)) ** 0.5 * v * current - (s / (s + 1)) ** 0.5 * previous
    return np.moveaxis(values, 0, -1)


def hermite_transform(u: ArrayLike, dim: int) -> Complexes:
    """The integrals of exp(i u v) q_s(v)."""
    return hermite(u, dim) * (np.sqrt(2 * np.pi) * np.array([1, 1j, -1, -1j])[np.arange(dim) % 4])


def extent(dim: int) -> float:
    """Past this, the first `dim` functions are all below 1e-6."""
    return float(np.ceil(np.sqrt(2 * dim + 1) + 4))


def degrees(dim: int, n_slopes: int) -> Indices:
    """The (terms, slopes) degrees whose total is below `dim`. A smaller sieve is a prefix of a larger."""
    if n_slopes == 1:
        return np.arange(dim)[:, None]
    return np.array([(total - k, k) for total in range(dim) for k in range(total + 1)])


def products(values: NDArray) -> NDArray:
    """Tensor-product terms from one-dimensional ones of shape (..., slopes, dim)."""
    n_slopes, dim = values.shape[-2:]
    return values[..., np.arange(n_slopes), degrees(dim, n_slopes)].prod(-1)
