"""Rows to predict, for a fit to a panel with waves. They need no y, and a unit may have several in one wave."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..helpers.arrays import Floats
from ..helpers.coded import CodedColumns
from ..helpers.errors import DataError
from ..helpers.labels import canonical, folded
from .formula.ordering import by_unit_and_time
from .keys import Keys, listed
from .layouts import Roles, described, read_units, read_variables
from .long import Index, units_and_times
from .rows import Rows
from .sample import Sample
from .selection import counted
from .table import Table
from .times import sort_keys
from .unit_order import UnitOrder
from .values import Values

WIDE_INDEX = ("id", "wave")  # the columns of new rows, where the panel did not come from a long table


def roles_of(fitted: Sample, available: Sequence[object]) -> Roles:
    """The fit's own columns. Traits that a table lacks are left out."""
    controls = [name for name in fitted.variables(fitted.controls) if name not in fitted.profile_names()]
    traits = fitted.variables(fitted.traits)
    traits = traits if set(map(folded, traits)) <= set(map(folded, available)) else []
    categorical = [name for name in (*controls, *traits) if name in fitted.control_bases | fitted.trait_bases]
    return Roles(fitted.y, list(fitted.x), controls, None, None, None, None, traits, categorical)


def _steps(time: Keys, waves: tuple[str, ...]) -> Floats:
    """For each label. Those that are no wave come after the last, one step apart and in their own order."""
    place_of = {canonical(wave): place for place, wave in enumerate(waves)}
    steps = np.array([place_of.get(text, -1) for text in time.texts(np.arange(len(time.labels)))], float)
    keys = sort_keys(time) or range(len(steps))
    later = sorted(np.flatnonzero(steps < 0), key=lambda code: keys[code])
    steps[later] = len(waves) + np.arange(len(later))
    return steps


def read_new_rows(data: object, fitted: Sample, waves: tuple[str, ...]) -> Rows:
    """Every unit, with its complete rows. Their y is zero."""
    table = Table(data)
    index = Index(**fitted.layout["index"]) if fitted.layout else Index(*WIDE_INDEX, None, None, None)
    roles = roles_of(fitted, table.names)
    if not fitted.layout and not set(WIDE_INDEX) <= set(table.names):
        raise DataError(
            f"This panel names no columns for its units and waves, so call them {' and '.join(WIDE_INDEX)}."
        )
    table.load([*listed(index.id), *listed(index.time), *roles.x, *roles.controls, *roles.unit_columns()])
    values = Values(table, fitted.missing_codes(table.names), roles.categorical)
    unit, time = units_and_times(table, index)
    placement = UnitOrder.of(unit, by_unit_and_time(unit.codes, None), index.if_varying)
    specs = [[(name, [name]) for name in listed(names)] for names in (None, roles.x, roles.controls, None)]
    _, slopes, controls, _ = read_variables(values, specs, placement.place)
    by_unit = read_units(values, roles, unit._replace(codes=np.arange(len(unit.labels))), placement.per_unit)
    complete, dropped = counted([(f"missing {each.name}", np.isnan(each.values)) for each in (*slopes, *controls)])
    source = placement.order[complete]
    about = described([slopes[:1], slopes, controls, []], by_unit)
    return Rows(
        y=np.zeros(len(source)),
        x=np.column_stack([each.values[complete] for each in slopes]),
        random_controls=np.empty((len(source), 0)),
        units=by_unit.units,
        about=replace(about, y=fitted.y, dropped_rows=dropped, n_rows=len(complete)),
        controls=CodedColumns.side_by_side([each.at(complete).columns() for each in controls], len(source)),
        counts=placement.rows.sums(complete).astype(np.intp),
        time=_steps(time, waves)[time.codes[source]],
        factors=(time.at(source),),
        source=source,
    )
