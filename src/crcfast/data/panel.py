"""The differenced panel that every estimator reads."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..helpers import options
from ..helpers.arrays import Floats, Indices, as_finite, frozen
from ..helpers.errors import DataError
from .keys import Keys, encode

Names = Hashable | Sequence[Hashable]


@dataclass(frozen=True)
class Description:
    """What a result says about its sample. It holds no unit-level data."""

    y: str
    x: tuple[str, ...]
    waves: tuple[str, ...]
    controls: tuple[str, ...] = ()
    random_controls: tuple[str, ...] = ()
    dropped: dict[str, int] = field(default_factory=dict)
    waves_chosen: bool = False  # picked from more waves, to keep the most data
    n_units: int = 0
    n_clusters: int | None = None
    weighted: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """A balanced panel in first differences. Build it with `from_long`, `from_wide` or `from_differences`.

    `dy` has shape (N, T), and `dx` has shape (N, T) for one slope or (N, T, p) for several.
    """

    dy: Floats
    _x: Floats  # (N, T, p)
    _controls: Floats
    _random_controls: Floats
    weights: Floats | None
    _cluster: Indices | None
    _group: Keys | None
    _description: Description

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                object.__setattr__(self, name, frozen(value))

    @property
    def dx(self) -> Floats:
        return self._x[..., 0] if self._x.shape[2] == 1 else self._x

    @property
    def n_units(self) -> int:
        return len(self.dy)

    @property
    def n_differences(self) -> int:
        return self.dy.shape[1]

    @property
    def waves(self) -> tuple[str, ...]:
        """The labels of the waves in use."""
        return self._description.waves

    @property
    def dropped(self) -> dict[str, int]:
        """The number of units left out, by reason."""
        return dict(self._description.dropped)

    def __repr__(self) -> str:
        about = self._description
        return (
            f"<Panel of {about.y} on {', '.join(about.x)}: {self.n_units:,} units, waves "
            f"{', '.join(about.waves)}; {sum(about.dropped.values()):,} units dropped>"
        )

    @classmethod
    def from_differences(
        cls,
        dy: ArrayLike,
        dx: ArrayLike,
        *,
        controls: ArrayLike | None = None,
        random_controls: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
        group: ArrayLike | None = None,
    ) -> Self:
        """From changes between waves.

        `dy` is (N,) or (N, T). `dx` and both kinds of controls have that shape, or one more axis for
        several variables. `weights`, `cluster` and `group` have one entry per unit. The arrays are copied.
        """
        y = as_finite(dy, "dy")
        if y.ndim not in (1, 2) or y.size == 0:
            raise DataError(f"dy must have shape (N,) or (N, T) and not be empty, but has shape {y.shape}.")
        x = _stacked(dx, "dx", y.shape, "dx")
        fixed, random = (
            np.empty((*x.shape[:2], 0)) if values is None else _stacked(values, name, y.shape, "control")
            for values, name in ((controls, "controls"), (random_controls, "random_controls"))
        )
        description = Description(
            y="y",
            x=_numbered("x", x.shape[2]),
            waves=tuple(map(str, range(x.shape[1] + 1))),
            controls=_numbered("control", fixed.shape[2]),
            random_controls=_numbered("random_control", random.shape[2]),
        )
        return cls._build(
            np.array(y.reshape(x.shape[:2])),
            x,
            fixed,
            random,
            None if weights is None else as_finite(_per_unit(weights, "weights", len(y)), "weights"),
            _labels(cluster, "cluster", len(y)),
            _labels(group, "group", len(y)),
            description,
        )

    @classmethod
    def from_long(
        cls,
        data: Any,
        *,
        y: Hashable,
        x: Names,
        id: Names | None = None,
        time: Hashable | None = None,
        waves: Sequence[Any] | None = None,
        controls: Names | None = None,
        random_controls: Names | None = None,
        weights: Hashable | None = None,
        cluster: Names | None = None,
        group: Names | None = None,
    ) -> Self:
        """From a table of levels with one row per unit and wave, in any order.

        `data` is a pandas, polars or pyarrow table, or a dict of arrays. `id` and `time` default to a
        pandas frame's two index levels. `waves` lists the values of `time` to use; by default, the run
        of consecutive waves that keeps the most differences. Units that lack a value there are dropped,
        and counted in `dropped`.
        """
        from .layouts import Roles, read_long

        roles = Roles(y, x, controls, random_controls, weights, cluster, group)
        return cls._build(*read_long(data, roles, id, time, waves))

    @classmethod
    def from_wide(
        cls,
        data: Any,
        *,
        y: Sequence[Hashable],
        x: Sequence[Any],
        waves: Sequence[Any] | None = None,
        controls: Any = None,
        random_controls: Any = None,
        weights: Hashable | None = None,
        cluster: Names | None = None,
        group: Names | None = None,
    ) -> Self:
        """From a table of levels with one row per unit.

        `y` and `x` list one column per wave, in time order. For several regressors or controls, give a
        list of such lists, or a dict of them by name. `waves` holds positions from 0, or names from `y`.
        """
        from .layouts import Roles, read_wide

        return cls._build(*read_wide(data, Roles(y, x, controls, random_controls, weights, cluster, group), waves))

    @classmethod
    def _build(
        cls,
        y: Floats,
        x: Floats,
        controls: Floats,
        random_controls: Floats,
        weights: Floats | None,
        cluster: Keys | None,
        group: Keys | None,
        description: Description,
    ) -> Self:
        if y.shape[1] >= options.MAX_WAVES:
            raise DataError(
                f"The panel has {y.shape[1] + 1} waves; the limit is {options.MAX_WAVES}. Units go in rows and "
                "differences in columns. Pick fewer with waves=."
            )
        if weights is not None and (weights.min() < 0 or not weights.any()):
            raise DataError(
                f"Weights must be nonnegative and not all zero, but the smallest is {weights.min():g}. "
                "Correct them or leave out weights=."
            )
        codes = None if cluster is None else cluster.codes
        weights = None if weights is None else np.array(weights)
        panel = cls(y, x, controls, random_controls, weights, codes, group, description)
        if weights is not None and not weights.all():
            return panel._units(np.flatnonzero(weights), "zero weight")
        return panel

    def _units(self, rows: Indices, reason: str | None = None) -> Self:
        """These units alone. With a reason, the others count as dropped."""
        dropped = {**self._description.dropped, reason: self.n_units - len(rows)} if reason else {}
        arrays: Any = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        group = None if self._group is None else self._group.at(rows)
        return replace(self, **arrays, _group=group, _description=replace(self._description, dropped=dropped))

    def _period(self, t: int) -> Self:
        arrays: Any = {
            name: np.ascontiguousarray(getattr(self, name)[:, t : t + 1])
            for name in ("dy", "_x", "_controls", "_random_controls")
        }
        waves = self.waves[t : t + 2]
        return replace(self, **arrays, _description=replace(self._description, waves=waves, waves_chosen=False))

    def _describe(self) -> Description:
        n_clusters = None if self._cluster is None else int(np.count_nonzero(np.bincount(self._cluster)))
        weighted = self.weights is not None
        return replace(self._description, n_units=self.n_units, n_clusters=n_clusters, weighted=weighted)

    def _shares(self) -> Floats:
        """Weights that sum to one."""
        return np.full(self.n_units, 1 / self.n_units) if self.weights is None else self.weights / self.weights.sum()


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
