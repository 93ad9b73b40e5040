"""Checks of the public kernels' array arguments."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..helpers import options
from ..helpers.arrays import LARGEST_VALUE, Complexes, Floats, as_finite
from ..helpers.errors import CrcError, DataError
from .grid import Grid
from .plan import Smoothing


def shaped(values: ArrayLike, name: str, *shapes: tuple[int | None, ...]) -> Floats:
    """A finite, nonempty array of one of these shapes, where None is any length."""
    array = as_finite(values, name)
    for shape in shapes:
        if (
            len(shape) == array.ndim
            and array.size
            and all(want in (None, got) for want, got in zip(shape, array.shape, strict=True))
        ):
            return array
    wanted = " or ".join(str(shape).replace("None", "N") for shape in shapes)
    raise DataError(f"{name} must be a nonempty array of shape {wanted}, but has shape {array.shape}.")


def weights_of(weights: ArrayLike | None, n: int, *, stacked: bool = False) -> Floats:
    if weights is None:
        return np.ones(n)
    array = shaped(weights, "weights", (n,), *[(None, n)] * stacked)
    if array.min() < 0 or array.max(-1).min() < 1 / LARGEST_VALUE:
        raise DataError("weights must be nonnegative, and not all zero.")
    return np.where(array < 1e-30 * array.max(-1, keepdims=True), 0, array)


def nonzero_rows(vectors: Floats, name: str) -> Floats:
    length = np.hypot(*vectors.T)
    if length.min() < 1 / LARGEST_VALUE:
        raise DataError(f"{name} is zero at index {length.argmin()}, so it has no direction. Drop that row.")
    return length


def complex_rows(values: ArrayLike, name: str) -> Complexes:
    try:
        array = np.asarray(values, complex)
    except (TypeError, ValueError, OverflowError):
        raise DataError(f"{name} must be an array of complex numbers.") from None
    return shaped(array.real, name, (None, None)) + 1j * shaped(array.imag, name, (None, None))


def smoothing_of(bandwidth: float | None, neighbors: int | None, x: Floats) -> Smoothing:
    if (bandwidth is None) == (neighbors is None) or (neighbors is not None and x.ndim > 1):
        raise CrcError("Give either bandwidth or, for one-dimensional x, neighbors.")
    if neighbors is None:
        return Smoothing(options.positive("bandwidth", bandwidth))
    return Smoothing(options.whole("neighbors", neighbors, 1, options.MAX_NEIGHBORS), True)


class AnyFrequencies:
    """Any frequencies, as grids of their distinct magnitudes."""

    def __init__(self, u: ArrayLike) -> None:
        self.u = shaped(u, "u", (None,)).copy()
        if len(self.u) > options.MAX_FREQUENCIES:
            raise CrcError(f"u has {len(self.u):,} frequencies; the limit is {options.MAX_FREQUENCIES:,}. Split it.")
        rounding, sizes = 4 * np.spacing(np.abs(self.u).max()), np.sort(np.abs(self.u))
        sizes = sizes[np.diff(sizes, prepend=0) > rounding]
        self.column = np.where(np.abs(self.u) > rounding, np.searchsorted(sizes, np.abs(self.u), "right"), 0)
        step = float(sizes[-1] - sizes[0]) / (len(sizes) - 1) if len(sizes) > 1 else 0.0
        if step and np.abs(sizes[0] + step * np.arange(len(sizes)) - sizes).max() <= rounding:
            self.grids = [Grid(float(sizes[0]) - step, step, len(sizes))]
        else:
            self.grids = [Grid(0.0, float(size), 1) for size in sizes] or [Grid(0.0, 1.0, 1)]

    def gather(self, evaluate: Callable[[Grid], Complexes | tuple[Complexes, Complexes]]) -> Complexes:
        """`evaluate` gives the values at a grid, and those at its negative unless they are the conjugates."""
        parts = [evaluate(grid) for grid in self.grids]
        pairs = [part if isinstance(part, tuple) else (part, part.conj()) for part in parts]
        one = np.ones((*pairs[0][0].shape[:-1], 1))
        positive, negative = (
            np.concatenate([one, *side], axis=-1)[..., self.column] for side in zip(*pairs, strict=True)
        )
        return np.where(self.u < 0, negative, positive)
