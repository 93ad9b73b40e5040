"""Functions of flat arrays, applied to a number or to an array of any shape."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..helpers.arrays import Floats, as_floats
from ..helpers.errors import CrcError


def elementwise(function: Callable[[Floats], NDArray], values: ArrayLike, name: str) -> NDArray:
    """A number gives a NumPy scalar."""
    array = as_floats(values, name)
    if np.isnan(array).any():
        raise CrcError(f"{name} contains NaN. Remove those entries.")
    out = function(array.ravel())
    return out.reshape((*out.shape[:-1], *array.shape))[()]


def at_points(function: Callable[[Floats], NDArray], points: ArrayLike, size: int = 2) -> NDArray:
    """Apply a function of (M, size) points to points of shape (..., size)."""
    array = as_floats(points, "points")
    if array.shape[-1:] != (size,) or np.isnan(array).any():
        raise CrcError(f"points must have shape (..., {size}) and no NaN, but have shape {array.shape}.")
    out = function(array.reshape(-1, size))
    return out.reshape((*out.shape[:-1], *array.shape[:-1]))[()]


def checked_shares(values: ArrayLike, name: str) -> Floats:
    shares = as_floats(values, name)
    if ((shares < 0) | (shares > 1)).any():
        raise CrcError(f"{name} must lie between 0 and 1: give 0.25 for 25%.")
    return shares
