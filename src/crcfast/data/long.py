"""Tables with one row for each unit and wave."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple, cast

import numpy as np

from ..helpers import options
from ..helpers.arrays import Indices, Mask, running_counts
from ..helpers.errors import DataError
from ..helpers.notes import Note
from ..helpers.segments import Segments
from .design.covariates import UNNAMED
from .design.design import Design, Layout
from .keys import Keys, combine, listed
from .layouts import OFFENDERS_SHOWN, Names, Parts, Roles, assemble, read_units, read_variables
from .table import Table
from .time.order import joint_time
from .time.wave_clock import WaveClock, WaveColumn
from .time.waves import in_periods, order_waves, time_unit_hint
from .unit_order import UnitOrder
from .values import Missing, Values


class Index(NamedTuple):
    """What the user said of units and waves."""

    id: Names | None
    time: Names | None
    waves: Sequence[Hashable] | None
    time_unit: str | None
    if_varying: str | None

    @classmethod
    def of(cls, layout: Layout) -> "Index":
        """For a later table, with all its waves."""
        return cls(list(layout.unit) or None, list(layout.time) or None, None, layout.time_unit, layout.if_varying)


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


def units_and_times(table: Table, index: Index, fitted: WaveClock | None) -> tuple[Keys, WaveColumn]:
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
    waves = time if index.time_unit is None else in_periods(time, index.time_unit, fitted.formats if fitted else ())
    name = ", ".join(map(str, _time_columns(table, index))) or "the index"
    return unit, WaveColumn(waves, time if index.time_unit else combine(times), name, index.time_unit)


def _time_columns(table: Table, index: Index) -> list[Hashable]:
    return [index.time] if isinstance(index.time, tuple) and index.time in table.names else listed(index.time)


def known_categories(fitted: Design | None) -> dict[str, dict[str, str]]:
    """None where an older file does not name them all."""
    bases = fitted.controls.bases | fitted.traits.bases if fitted else {}
    return {name: own for name, own in bases.items() if UNNAMED not in own.values()}


class _Waves(NamedTuple):
    of_rows: Indices  # -1 for one that is not wanted
    labels: list[str]
    clock: WaveClock
    cautions: list[Note]


def _waves(unit: Keys, time: WaveColumn, index: Index, fitted: WaveClock | None) -> _Waves:
    if fitted:
        return _Waves(*fitted.waves_of(time), cautions=[])
    hint = None if index.time_unit else time_unit_hint(time.waves, unit.codes)
    rows_a_unit = len(unit.codes) / len(unit.labels)
    wave, labels = order_waves(time.waves, index.waves, hint.text if hint else None, rows_a_unit)
    return _Waves(wave, labels, WaveClock.learn(time, labels), [hint] if hint and index.waves is None else [])


def read_long(data: object, roles: Roles, index: Index, missing: Missing, fitted: Design | None = None) -> Parts:
    """With `fitted`, its clock orders the waves, and its categories are known."""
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
    clock = fitted.wave_clock if fitted else None
    unit, time = units_and_times(table, index, clock)
    ids, times = (tuple(map(str, names)) for names in (listed(index.id), _time_columns(table, index)))
    values = Values(table, missing, roles.categorical, ids + times, known_categories(fitted))
    waves = _waves(unit, time, index, clock)
    placement, present = _placed(unit, waves.of_rows, waves.labels, index.if_varying)
    variables = read_variables(values, specs, placement.place)
    units = read_units(values, roles, unit._replace(codes=np.arange(len(present))), placement.per_unit)
    values.check_categorical()
    levels, *selections = assemble(variables, present, waves.labels, units, waves.cautions, choose=index.waves is None)
    columns = [*(each[0] for role in specs for _, each in role), *listed(roles.traits)]
    layout = Layout(ids, times, index.time_unit, values.codes_as_text(columns), index.if_varying)
    return cast(Parts, (levels.with_design(layout=layout, wave_clock=waves.clock), *selections))
