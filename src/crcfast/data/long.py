"""Tables with one row for each unit and wave."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..helpers import options
from ..helpers.arrays import Floats, Indices, Mask
from ..helpers.errors import DataError
from .keys import Keys, listed
from .layouts import OFFENDERS_SHOWN, Names, Parts, Roles, assemble, read_units, read_variables
from .table import Table
from .times import joint_time
from .values import Missing, Values
from .waves import in_periods, order_waves, time_unit_hint


class Index(NamedTuple):
    """What the user said of units and waves."""

    id: Names | None
    time: Names | None
    waves: Sequence[Hashable] | None
    time_unit: str | None
    if_varying: str | None


class Placement:
    """Where each of the table's rows goes among (units, waves)."""

    def __init__(self, unit: Keys, wave: Indices, labels: list[str], if_varying: str | None) -> None:
        self.unit, self.if_varying = unit, if_varying
        self.shape = (int(unit.codes.max()) + 1, len(labels))
        self.rows = slice(None) if wave.min() >= 0 else np.flatnonzero(wave >= 0)
        self.cell = (unit.codes * len(labels) + wave)[self.rows]
        count = np.bincount(self.cell, minlength=self.shape[0] * self.shape[1])
        if len(repeated := np.flatnonzero(count > 1)):
            pairs = "; ".join(
                f"id {unit.name(code)} at time {labels[t]}"
                for code, t in zip(*np.divmod(repeated[:OFFENDERS_SHOWN], len(labels)), strict=True)
            )
            raise DataError(
                f"{len(repeated):,} (id, time) pairs have duplicate rows: {pairs}. Remove the extra rows, or add the "
                "column that tells them apart to the id or the time."
            )
        self.present: Mask = count.reshape(self.shape) > 0

    def place(self, values: NDArray) -> Floats:
        levels = np.full(self.present.size, np.nan)
        levels[self.cell] = values.ravel()[self.rows]
        return levels.reshape(self.shape)

    def per_unit(self, values: NDArray, role: str, columns: object) -> NDArray:
        """One value for each unit, from numbers or from codes, which are -1 where missing."""
        are_codes = values.dtype.kind == "i"
        levels = self.place(np.where(values < 0, np.nan, values) if are_codes else values)
        levels = levels[:, ::-1] if self.if_varying == "last" else levels
        known = ~np.isnan(levels)
        chosen = np.take_along_axis(levels, known.argmax(1)[:, None], 1)[:, 0]
        varying = np.flatnonzero((known & (levels != chosen[:, None])).any(1))
        if len(varying) and self.if_varying is None:
            raise DataError(
                f"The {role} column {columns!r} changes within {len(varying):,} units, first for id "
                f"{'; '.join(map(self.unit.name, varying[:OFFENDERS_SHOWN]))}. Say which value each unit should take "
                "with if_varying='first', 'last' or 'mean' (--if-varying)."
            )
        if self.if_varying == "mean":
            chosen[varying] = _commonest(levels[varying]) if are_codes else np.nanmean(levels[varying], axis=1)
        return np.nan_to_num(chosen, nan=-1).astype(np.intp) if are_codes else chosen


def _commonest(levels: Floats) -> Floats:
    """In each row; of equals, the first."""
    counts = np.column_stack([(levels == column[:, None]).sum(1) for column in levels.T])
    return np.take_along_axis(levels, counts.argmax(1)[:, None], 1)[:, 0]


def _units_and_times(table: Table, index: Index) -> tuple[Keys, Keys]:
    if (index.id is None or index.time is None) and len(table.index_names) != 2:
        raise DataError("Name the unit and the wave with id= and time=, or index a pandas frame by the two.")
    unit = table.index_level(0) if index.id is None else table.keys(listed(index.id))
    times = (
        [table.index_level(1)] if index.time is None else [table.keys([name]) for name in _time_columns(table, index)]
    )
    time = times[0] if len(times) == 1 else joint_time(times)
    for role, keys in (("id", unit), ("time", time)):
        if len(missing := np.flatnonzero(keys.codes < 0)):
            rows = "; ".join(table.row(row) for row in missing[:OFFENDERS_SHOWN])
            raise DataError(f"The {role} is missing in {len(missing):,} rows: {rows}. Fill it in or remove them.")
    return unit, time if index.time_unit is None else in_periods(time, index.time_unit)


def _time_columns(table: Table, index: Index) -> list[Hashable]:
    return [index.time] if isinstance(index.time, tuple) and index.time in table.names else listed(index.time)


def read_long(data: object, roles: Roles, index: Index, missing: Missing) -> Parts:
    if len(listed(roles.y)) != 1 or not listed(roles.x):
        raise DataError("Long data take one column for y and at least one for x. For wide data use from_wide.")
    if index.if_varying is not None:
        options.one_of("if_varying", index.if_varying, ("first", "last", "mean"))
    table, specs = Table(data), [[(str(name), [name]) for name in listed(names)] for names in roles[:4]]
    table.load(
        [
            *listed(index.id),
            *listed(index.time),
            *roles.unit_columns(),
            *(each[0] for role in specs for _, each in role),
        ]
    )
    values, (unit, time) = Values(table, missing), _units_and_times(table, index)
    hint = None if index.time_unit else time_unit_hint(time, unit.codes)
    wave, labels = order_waves(time, index.waves, hint)
    placement = Placement(unit, wave, labels, index.if_varying)
    variables = read_variables(values, specs, placement.place)
    units = read_units(values, roles, unit._replace(codes=np.arange(placement.shape[0])), placement.per_unit)
    cautions = [hint] if hint and index.waves is None else []
    return assemble(variables, placement.present, labels, units, cautions, choose=index.waves is None)
