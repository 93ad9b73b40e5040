"""Array types, and the one conversion from whatever the user passed to clean float64."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import DataError

Floats = NDArray[np.floating]  # always float64
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

LARGEST_VALUE = 1e60  # products of four such numbers stay finite


def as_floats(values: ArrayLike, name: str) -> Floats:
    """Contiguous float64, with masked entries as NaN. It may share memory with the input."""
    try:
        if np.iscomplexobj(values) or np.asarray(values).dtype.kind in "Mm":
            raise TypeError("found complex numbers or dates")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        return np.asarray(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{name} must be an array of real numbers ({error}).") from None


def as_finite(values: ArrayLike, name: str) -> Floats:
    array = as_floats(values, name)
    if array.size and not -LARGEST_VALUE <= array.min() <= array.max() <= LARGEST_VALUE:
        flat = np.atleast_1d(array)
        bad = ~(np.abs(flat) <= LARGEST_VALUE)
        first = flat[bad][0]
        kind = "NaN" if np.isnan(first) else "infinite" if np.isinf(first) else f"beyond ±{LARGEST_VALUE:g}"
        raise DataError(
            f"{name} has {bad.sum()} values that are not usable finite numbers; the first, at index "
            f"{np.argwhere(bad)[0, 0]}, is {kind}. Drop those units or correct the values."
        )
    return array


def sums_by(codes: NDArray[np.integer], values: Floats, count: int = 0) -> Floats:
    """The sum of the values that have each code, for at least `count` codes."""
    return np.asarray(np.bincount(codes, values, count), float)


def counting_type(most: int) -> np.dtype:
    """The narrowest signed integer that holds any count up to `most`."""
    return np.min_scalar_type(-most - 1)


def running_counts(observed: Mask) -> NDArray[np.signedinteger]:
    """For each entry of a (units, waves) mask, how many of its row are set up to and including it."""
    return observed.cumsum(1, dtype=counting_type(observed.shape[1]))


def frozen(array: NDArray) -> NDArray:
    view = array.view()
    view.flags.writeable = False
    return view
