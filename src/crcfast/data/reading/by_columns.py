"""Reads a later table for a panel with waves, whose columns have roles and no formula."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ...helpers.coded import CodedColumns
from ...helpers.errors import DataError
from ...helpers.notes import Note, announce, caution
from ..design.design import PERIOD, Design, Layout
from ..keys import Keys, listed
from ..layouts import Roles, design_of, read_units, read_variables
from ..long import Index, known_categories, read_long, units_and_times
from ..rows import Rows
from ..sample import Counts, Sample
from ..selection import counted
from ..table import Table
from ..time.wave_clock import WaveClock, WaveColumn, places_by_label
from ..unit_order import UnitOrder
from ..values import Values
from ..views import Levels
from .ordering import by_unit_and_time

WIDE_LAYOUT = Layout(("id",), ("wave",))  # of new rows, where the panel did not come from a long table


def _roles(fitted: Sample, table: Table, traits: list[str]) -> Roles:
    """The controls that the fit left out are read too if the table has them, as they were for the fit."""
    design = fitted.design
    left_out = [*design.controls.variables(fitted.findings.collinear_controls), *design.controls.bases]
    names = dict.fromkeys([*design.controls.variables(), *table.present(left_out)])
    controls = [name for name in names if name not in fitted.profile_names()]
    categorical = [name for name in (*controls, *traits) if name in design.controls.bases | design.traits.bases]
    return Roles(design.y, list(design.x), controls, None, None, None, None, traits, categorical)


def _missing(layout: Layout, table: Table) -> dict:
    return {name: list(layout.missing[name]) for name in table.present(layout.missing)}


def apply_columns(fitted: Sample, data: object) -> Levels:
    design = fitted.design
    layout = cast(Layout, design.layout)
    table = Table(data)
    roles = _roles(fitted, table, design.traits.variables())
    return read_long(data, roles, Index.of(layout), _missing(layout, table), design)[0]


def _clock(design: Design) -> WaveClock:
    return design.wave_clock or WaveClock.learn(WaveColumn.of_labels(design.waves), design.waves)


def in_fitted_waves(design: Design, given: Levels, kept: tuple[str, ...], with_later_waves: bool) -> Levels:
    """The fit's waves, of which only the `kept` have rows, and then any later ones."""
    labels = given.design.waves
    places = places_by_label(labels, design.waves)
    is_kept = np.isin(places, places_by_label(kept, design.waves))
    if is_kept.sum() < 2:
        raise DataError(
            f"The fit is in waves {', '.join(kept)}, but this panel has waves {', '.join(labels)}. Build it as for "
            "the fit."
        )
    clock = _clock(given.design)
    end = clock.times.get(design.waves[-1], clock.times[labels[np.flatnonzero(places >= 0)[-1]]])
    later = [k for k, label in enumerate(labels) if with_later_waves and places[k] < 0 and clock.times[label] > end]
    if others := [label for k, label in enumerate(labels) if not is_kept[k] and k not in later]:
        announce([unseen_waves(others)])
    waves = design.waves + tuple(labels[k] for k in later)
    sources = np.full(len(waves), -1)
    sources[places[is_kept]] = np.flatnonzero(is_kept)
    sources[len(design.waves) :] = later
    renamed = {
        design.waves[place]: clock.times[label] for label, place in zip(labels, places, strict=True) if place >= 0
    }
    about = given.about.with_design(
        waves=waves,
        period_effects=design.period_effects,
        layout=given.design.layout or design.layout,
        wave_clock=replace(clock, times=clock.times | renamed),
    )
    if np.array_equal(sources, np.arange(len(labels))):
        return replace(given, about=about)
    return given.in_waves(sources, about)


def unseen_waves(labels: Sequence[str]) -> Note:
    return caution(f"The fit knows nothing of the waves {', '.join(labels)}, so the units' slopes leave them out.")


def apply_columns_to_new(fitted: Sample, data: object, traits: list[str]) -> Rows:
    """A unit may have several rows in one wave."""
    design = fitted.design
    table = Table(data)
    layout = design.layout or WIDE_LAYOUT
    if not design.layout and not {*layout.unit, *layout.time} <= set(table.names):
        raise DataError("This panel names no columns for its units and waves, so call them id and wave.")
    roles = _roles(fitted, table, traits)
    table.load([*layout.unit, *layout.time, *roles.x, *roles.controls, *roles.unit_columns()])
    values = Values(table, _missing(layout, table), roles.categorical, known=known_categories(design))
    clock = _clock(design)
    unit, time = units_and_times(table, Index.of(layout), clock)
    placement = UnitOrder.of(unit, by_unit_and_time(unit.codes, None), layout.if_varying)
    specs = [[(name, [name]) for name in listed(names)] for names in (None, roles.x, roles.controls, None)]
    _, slopes, controls, _ = read_variables(values, specs, placement.place)
    by_unit = read_units(values, roles, unit._replace(codes=np.arange(len(unit.labels))), placement.per_unit)
    needed = [*slopes, *(each for each in controls if each.name in design.controls.variables())]
    complete, dropped = counted([(f"missing {each.name}", np.isnan(each.values)) for each in needed])
    source = placement.order[complete]

    steps, labels = clock.placed(time, design.waves)
    named = design_of([slopes[:1], slopes, controls, []], by_unit)
    factors = (PERIOD,) * design.period_effects
    return Rows(
        y=np.zeros(len(source)),
        x=np.column_stack([each.values[complete] for each in slopes]),
        random_controls=np.empty((len(source), 0)),
        units=by_unit.units,
        about=Sample(
            replace(design, controls=named.controls, traits=named.traits, factors=factors), Counts(dropped_rows=dropped)
        ),
        controls=CodedColumns.side_by_side([each.at(complete).columns() for each in controls], len(source)),
        counts=placement.rows.sums(complete).astype(np.intp),
        time=steps[time.waves.codes[source]],
        factors=(Keys(time.waves.codes[source], labels),) * design.period_effects,
        source=source,
    )
