"""Arrays of changes between waves."""

import numpy as np
from numpy.typing import ArrayLike

from ..helpers.arrays import Floats, as_finite
from ..helpers.errors import DataError
from .design.covariates import Covariates
from .design.design import Design
from .keys import Keys, encode
from .precision import SINGLE_ROUNDING
from .sample import Sample
from .views import Block, Units


def read_differences(
    dy: ArrayLike,
    dx: ArrayLike,
    controls: ArrayLike | None,
    random_controls: ArrayLike | None,
    weights: ArrayLike | None,
    cluster: ArrayLike | None,
    group: ArrayLike | None,
) -> Block:
    y = as_finite(dy, "dy")
    if y.ndim not in (1, 2) or y.size == 0:
        raise DataError(f"dy must have shape (N,) or (N, T) and not be empty, but has shape {y.shape}.")
    n, x = len(y), _stacked(dx, "dx", y.shape, "dx")
    if np.asarray(dx).dtype == np.float32:
        x[np.abs(x) <= SINGLE_ROUNDING * np.abs(x).mean((0, 1))] = 0
    fixed, random = (
        np.empty((*x.shape[:2], 0)) if values is None else _stacked(values, name, y.shape, "control")
        for values, name in ((controls, "controls"), (random_controls, "random_controls"))
    )
    units = Units(
        Keys(codes := np.arange(n), codes),
        None if weights is None else np.array(as_finite(_per_unit(weights, "weights", n), "weights")),
        _labels(cluster, "cluster", n),
        _labels(group, "group", n),
        np.empty((n, 0)),
    )
    design = Design(
        y="y",
        x=_numbered("x", x.shape[2]),
        waves=tuple(map(str, range(x.shape[1] + 1))),
        controls=Covariates(_numbered("control", fixed.shape[2])),
        random_controls=_numbered("random_control", random.shape[2]),
    )
    return Block(np.array(y.reshape(x.shape[:2])), x, random, units, Sample(design), fixed)


def _numbered(stem: str, count: int) -> tuple[str, ...]:
    return (stem,) if count == 1 else tuple(f"{stem}{k + 1}" for k in range(count))


def _stacked(values: ArrayLike, name: str, shape: tuple[int, ...], kind: str) -> Floats:
    array = as_finite(values, name)
    n, periods = shape[0], shape[1] if len(shape) == 2 else 1
    columns_are_controls = kind == "control" and periods == 1 and array.ndim == 2 and len(array) == n
    if columns_are_controls or (array.shape == (n,) and periods == 1):
        array = array.reshape(n, 1, -1)
    if array.shape[:2] != (n, periods) or array.ndim > 3 or (kind == "dx" and array.size == 0):
        raise DataError(
            f"{name} has shape {array.shape}, but dy has shape {shape}. Give it the shape of dy, or "
            f"({n}, {periods}, k) for k variables."
        )
    return np.array(array.reshape(n, periods, -1))


def _per_unit(values: ArrayLike, name: str, n: int) -> ArrayLike:
    if np.shape(values) != (n,):
        raise DataError(f"{name} has shape {np.shape(values)}. Give one value per unit: shape ({n},).")
    return values


def _labels(values: ArrayLike | None, name: str, n: int) -> Keys | None:
    if values is None:
        return None
    keys = encode(_per_unit(values, name, n))
    if keys.codes.min() < 0:
        raise DataError(f"{name} is missing at index {keys.codes.argmin()}. Fill it in or drop that unit.")
    return keys
