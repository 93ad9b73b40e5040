"""Tables with one row for each unit and wave."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..helpers import options
from ..helpers.arrays import Floats, Indices, running_counts
from ..helpers.errors import DataError
from ..helpers.segments import Segments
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
    """Puts the table's rows in order: by unit, and then by wave."""

    def __init__(self, unit: Keys, wave: Indices, labels: list[str], if_varying: str | None) -> None:
        self.unit, self.if_varying = unit, if_varying
        wanted = np.flatnonzero(wave >= 0)
        cell = (unit.codes * len(labels) + wave)[wanted]
        self.present = np.zeros((int(unit.codes.max()) + 1, len(labels)), bool)
        self.present.ravel()[cell] = True
        self.rows = Segments(np.count_nonzero(self.present, 1))
        if self.rows.counts.sum() < len(cell):
            raise self._duplicates(cell, labels)
        self.order = np.empty_like(wanted)
        ranks = running_counts(self.present).ravel()[cell]
        self.order[self.rows.first[unit.codes[wanted]] + ranks - 1] = wanted

    def _duplicates(self, cell: Indices, labels: list[str]) -> DataError:
        cells, counts = np.unique(cell, return_counts=True)
        repeated = cells[counts > 1]
        pairs = "; ".join(
            f"id {self.unit.name(code)} at time {labels[t]}"
            for code, t in zip(*np.divmod(repeated[:OFFENDERS_SHOWN], len(labels)), strict=True)
        )
        return DataError(
            f"{len(repeated):,} (id, time) pairs have duplicate rows: {pairs}. Remove the extra rows, or add the "
            "column that tells them apart to the id or the time."
        )

    def place(self, values: NDArray) -> NDArray:
        return values.ravel()[self.order]

    def per_unit(self, values: NDArray, role: str, columns: object) -> NDArray:
        """One value for each unit, from numbers or from codes, which are -1 where missing."""
        are_codes = values.dtype.kind == "i"
        placed = self.place(np.where(values < 0, np.nan, values) if are_codes else values)
        known = ~np.isnan(placed)
        own, unit, chosen = placed[known], self.rows.unit[known], np.full(len(self.present), np.nan)
        at_end = np.diff(unit, append=-1) != 0 if self.if_varying == "last" else np.diff(unit, prepend=-1) != 0
        chosen[unit[at_end]] = own[at_end]
        varying = np.unique(unit[own != chosen[unit]])
        if len(varying) and self.if_varying is None:
            raise DataError(
                f"The {role} column {columns!r} changes within {len(varying):,} units, first for id "
                f"{'; '.join(map(self.unit.name, varying[:OFFENDERS_SHOWN]))}. Say which value each unit should take "
                "with if_varying='first', 'last' or 'mean' (--if-varying)."
            )
        if self.if_varying == "mean":
            levels = np.full((len(varying), self.present.shape[1]), np.nan)
            levels[self.present[varying]] = placed[self.rows.rows_of(varying)]
            chosen[varying] = _commonest(levels) if are_codes else np.nanmean(levels, axis=1)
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
    values, (unit, time) = Values(table, missing, roles.categorical), _units_and_times(table, index)
    hint = None if index.time_unit else time_unit_hint(time, unit.codes)
    wave, labels = order_waves(time, index.waves, hint)
    placement = Placement(unit, wave, labels, index.if_varying)
    variables = read_variables(values, specs, placement.place)
    units = read_units(values, roles, unit._replace(codes=np.arange(len(placement.present))), placement.per_unit)
    values.check_categorical()
    cautions = [hint] if hint and index.waves is None else []
    return assemble(variables, placement.present, labels, units, cautions, choose=index.waves is None)
