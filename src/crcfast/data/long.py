"""Tables with one row for each unit and wave."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ..helpers import options
from ..helpers.arrays import Indices, Mask, running_counts
from ..helpers.errors import DataError
from ..helpers.segments import Segments
from .keys import Keys, listed
from .layouts import OFFENDERS_SHOWN, Names, Parts, Roles, assemble, read_units, read_variables
from .table import Table
from .times import joint_time
from .unit_order import UnitOrder
from .values import Missing, Values
from .waves import in_periods, order_waves, time_unit_hint


class Index(NamedTuple):
    """What the user said of units and waves."""

    id: Names | None
    time: Names | None
    waves: Sequence[Hashable] | None
    time_unit: str | None
    if_varying: str | None


def _duplicates(unit: Keys, cell: Indices, labels: list[str]) -> DataError:
    cells, counts = np.unique(cell, return_counts=True)
    repeated = cells[counts > 1]
    pairs = "; ".join(
        f"id {unit.name(code)} at time {labels[t]}"
        for code, t in zip(*np.divmod(repeated[:OFFENDERS_SHOWN], len(labels)), strict=True)
    )
    return DataError(
        f"{len(repeated):,} (id, time) pairs have duplicate rows: {pairs}. Remove the extra rows, or add the "
        "column that tells them apart to the id or the time. If they are real, use crcfast.regress."
    )


def _placed(unit: Keys, wave: Indices, labels: list[str], if_varying: str | None) -> tuple[UnitOrder, Mask]:
    """The table's rows by unit and then by wave, and which (units, waves) they are."""
    wanted = np.flatnonzero(wave >= 0)
    cell = unit.codes * len(labels) + wave
    cell = cell if len(wanted) == len(cell) else cell[wanted]
    present = np.zeros((int(unit.codes.max()) + 1, len(labels)), bool)
    present.ravel()[cell] = True
    rows = Segments(np.count_nonzero(present, 1))
    if rows.counts.sum() < len(cell):
        raise _duplicates(unit, cell, labels)
    if (cell[1:] > cell[:-1]).all():
        return UnitOrder(unit, wanted, rows, if_varying), present
    order = np.empty_like(wanted)
    ranks = running_counts(present).ravel()[cell]
    order[rows.first[unit.codes[wanted]] + ranks - 1] = wanted
    return UnitOrder(unit, order, rows, if_varying), present


def units_and_times(table: Table, index: Index) -> tuple[Keys, Keys]:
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


def _saved(table: Table, index: Index) -> dict[str, object]:
    """As it would be given for a later table, with all its waves."""
    names = {"id": listed(index.id), "time": _time_columns(table, index)}
    return index._asdict() | {role: list(map(str, own)) or None for role, own in names.items()} | {"waves": None}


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
    values, (unit, time) = Values(table, missing, roles.categorical), units_and_times(table, index)
    hint = None if index.time_unit else time_unit_hint(time, unit.codes)
    wave, labels = order_waves(time, index.waves, hint, rows_a_unit=len(unit.codes) / len(unit.labels))
    placement, present = _placed(unit, wave, labels, index.if_varying)
    variables = read_variables(values, specs, placement.place)
    units = read_units(values, roles, unit._replace(codes=np.arange(len(present))), placement.per_unit)
    values.check_categorical()
    cautions = [hint] if hint and index.waves is None else []
    levels, *selections = assemble(variables, present, labels, units, cautions, choose=index.waves is None)
    columns = [*(each[0] for role in specs for _, each in role), *listed(roles.traits)]
    layout = {"index": _saved(table, index), "missing": values.codes_as_text(columns)}
    return cast(Parts, (replace(levels, about=replace(levels.about, layout=layout)), *selections))
