"""Reads a table by a formula. Every row is used, or is counted under the reason why not.

The fitted table and every later one pass through the same two stages, `_evaluated` and `_rows`. Between them a fit
learns its design, and a later table is given it.
"""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ...helpers import options
from ...helpers.arrays import Mask
from ...helpers.errors import DataError
from ...helpers.labels import match_name
from ...helpers.notes import Note, announce, caution
from ..cautions import named_totals
from ..design.design import Coding, Design, Layout
from ..formula.expressions import Expression
from ..formula.scanning import title
from ..formula.syntax import Formula
from ..keys import Keys, listed
from ..layouts import Names, Roles, UnitColumns, read_units
from ..long import known_categories
from ..rows import Rows
from ..selection import Gaps, Selection, counted, reasons, select, unit_gaps
from ..suspect_rows import copied_rows, nearly_collinear, slipped_points
from ..table import Table
from ..time.clock import Clock, doubts
from ..time.readings import learn_reading
from ..unit_order import UnitOrder
from ..values import Missing, Values
from .assembly import Complete, assemble
from .evaluation import Evaluator, Past, TimeColumn
from .factors import factor_of
from .ordering import by_unit_and_time
from .variables import Evaluated, coded, evaluate, learn_categories

MANY_DROPPED = 0.5  # of the rows. Past this share, the count in the summary is not enough
KEEPS_INTERCEPT = caution(
    "Each unit keeps its intercept, whatever its brackets say.", "No model here goes without one."
)


class TableOptions(NamedTuple):
    """What the user said, beside the formula."""

    time: Names | None = None
    weights: Hashable | None = None
    cluster: Names | None = None
    group: Names | None = None
    traits: Names | None = None
    categorical: Names | None = None
    missing: Missing = None
    if_varying: str | None = None

    def roles(self) -> Roles:
        return Roles(None, None, None, None, self.weights, self.cluster, self.group, self.traits, self.categorical)

    @classmethod
    def of(cls, design: Design, table: Table, traits: list[str]) -> "TableOptions":
        """As the user gave them for the fit."""
        layout = cast(Layout, design.layout)
        return cls(
            time=layout.time,
            traits=traits,
            categorical=[name for name in traits if name in design.traits.bases],
            missing={name: list(layout.missing[name]) for name in table.present(layout.missing)},
            if_varying=layout.if_varying,
        )


class _Read(NamedTuple):
    """A table's variables, on the rows that have a unit and a time."""

    evaluator: Evaluator
    found: Evaluated
    by_unit: UnitColumns
    complete: Mask
    dropped: dict[str, int]


def _unit(table: Table, formula: Formula) -> Keys:
    if any(Expression(text).columns != [title(text)] for text in formula.unit):
        raise DataError(f"The unit must be a column, or several as a^b, not {'^'.join(formula.unit)}. Make it one.")
    unit = table.keys(list(map(title, formula.unit)))
    if not len(unit.labels):
        raise DataError(f"The unit {title('^'.join(formula.unit))} is missing in every row. Check that column.")
    return unit


def _time_columns(table: Table, given: TableOptions) -> tuple[str, ...]:
    return tuple(str(match_name(name, table.names)) for name in listed(given.time))


def _evaluator(
    table: Table, formula: Formula, given: TableOptions, fitted: Design | None
) -> tuple[Evaluator, dict[str, int]]:
    """With the count of the rows that lack a unit or a time."""
    unit = _unit(table, formula)
    gaps: Gaps = [(f"missing {title('^'.join(formula.unit))}", unit.codes < 0)]
    cautions: list[Note] = []
    time = None
    if name := ", ".join(_time_columns(table, given)):
        keys = table.keys(listed(given.time))
        gaps.append((f"missing {name}", keys.codes < 0))
        if fitted and fitted.clock:
            clock = fitted.clock.completed(keys, name)
            times = clock.values(keys, name)
        else:
            reading = learn_reading(keys, name, unit.codes)
            times = reading.values(keys, name)
            cautions += doubts(reading, keys, name)
        ranks = np.append(np.unique(times, return_inverse=True)[1], -1)[keys.codes]
        placement = UnitOrder.of(unit, by_unit_and_time(unit.codes, ranks), given.if_varying)
        _check_some_left(np.ones(len(placement.order), bool), counted(gaps)[1])
        times = times[keys.codes[placement.order]]
        if not fitted:
            clock = Clock.learn(reading, name, placement.rows.changes(times), float(times.min()))
        time = TimeColumn(name, clock, clock.steps(times))
    else:
        placement = UnitOrder.of(unit, by_unit_and_time(unit.codes, None), given.if_varying)

    index = [*map(title, formula.unit), *listed(given.time)]
    values = Values(table, given.missing, given.categorical, index, known_categories(fitted))
    coding = fitted.coding if fitted else None
    states, dates = (dict(coding.states), coding.dates) if coding else ({}, None)
    evaluator = Evaluator(
        values, placement, time, states, dict(dates or {}), is_learning=dates is None, cautions=cautions
    )
    return evaluator, counted(gaps)[1]


def _ids(placement: UnitOrder) -> Keys:
    return placement.unit._replace(codes=np.arange(len(placement.rows.counts)))


def _check_faults(evaluator: Evaluator, complete: Mask) -> None:
    for fault in evaluator.faults:
        if len(rows := evaluator.order[fault.rows & complete]):
            where = f"in {len(rows):,} of the rows, first in {evaluator.values.table.row(int(rows.min()))}"
            raise DataError(fault.message.replace("{rows}", where))


def _check_some_left(complete: Mask, dropped: dict[str, int]) -> None:
    if not complete.any():
        raise DataError(f"No row has all that the formula needs ({reasons(dropped)}). Check those columns.")


def _lacking(by_unit: UnitColumns) -> Gaps:
    return [(f"missing {trait.name}", np.isnan(trait.values)) for trait in by_unit.traits] + unit_gaps(by_unit.units)


def _evaluated(
    evaluator: Evaluator, dropped: dict[str, int], formula: Formula, given: TableOptions, coding: Coding | None
) -> _Read:
    """A row to predict needs no y, and its unit no traits."""
    placement = evaluator.placement
    found = evaluate(formula, evaluator, coding.categories if coding else None, has_y=not evaluator.is_to_predict)
    by_unit = read_units(evaluator.values, given.roles(), _ids(placement), placement.per_unit)
    evaluator.values.check_categorical()
    lacking = [] if evaluator.is_to_predict else _lacking(by_unit)
    complete, more = counted(found.gaps + [(why, placement.rows.repeated(lacks)) for why, lacks in lacking])
    _check_faults(evaluator, complete)
    _check_some_left(complete, dropped | more)
    return _Read(evaluator, found, by_unit, complete, dropped | more)


def _suspect(rows: Rows) -> Iterator[Note]:
    yield from nearly_collinear(rows.design.x, rows.x, rows.rows)
    for name, x in zip(rows.design.x, rows.x.T, strict=True):
        yield from slipped_points(name, x, rows.y, rows.rows)
    times = [] if rows.time is None else [rows.time]
    controls = [*rows.controls.values.T, *rows.controls.places.T]
    yield from copied_rows(rows.y, [*times, *rows.x.T, *controls, *(each.codes for each in rows.factors)], rows.rows)


def _rows(read: _Read, design: Design) -> Rows:
    """All that `design` has but its columns' names is kept: a fit may have left some of those out."""
    evaluator, found, by_unit, complete, dropped = read
    coding = cast(Coding, design.coding)
    variables = dict(found.numbers)
    cautions = []
    for text, keys in found.labels.items():
        variables[text] = [coded(text, keys, coding.categories[text])]
        if count := int(np.count_nonzero(is_unknown := complete & np.isnan(variables[text][0].values))):
            cautions.append(caution(f"{count:,} rows are left out: the fit never saw their value of {title(text)}."))
            complete = complete & ~is_unknown
            dropped = dropped | {f"unknown {title(text)}": count}
            _check_some_left(complete, dropped)
    steps = evaluator.time.steps if evaluator.time else None
    given = Complete(evaluator.placement.rows, complete, steps, evaluator.order, evaluator.is_to_predict)
    rows = assemble(coding.formula, given, variables, found.factors, by_unit, design.interactions if design.x else None)

    cautions += [*evaluator.cautions, *by_unit.cautions, *(note for trait in by_unit.traits for note in trait.cautions)]
    if sum(dropped.values()) > MANY_DROPPED * len(evaluator.placement.unit.codes):
        cautions.append(caution(f"Most rows are dropped ({reasons(dropped)}).", "Check those columns."))
    cautions += [*named_totals(rows.units.ids), *rows.findings.cautions]
    cautions += () if evaluator.is_to_predict else _suspect(rows)
    about = rows.about.with_design(
        factors=design.factors,
        layout=design.layout,
        coding=replace(coding, dates=evaluator.dates),
        clock=evaluator.time.clock if evaluator.time else None,
    )
    codings = dict.fromkeys([*rows.findings.codings, *evaluator.codings])
    about = about.with_findings(cautions=tuple(dict.fromkeys(cautions)), codings=tuple(codings))
    return replace(rows, about=about.with_counts(dropped_rows=dropped))


def _learned(read: _Read, formula: Formula, given: TableOptions) -> Design:
    """Without its columns, which `assemble` names."""
    evaluator, found, _, complete, _ = read
    values = evaluator.values
    time = _time_columns(values.table, given)
    steps = evaluator.time.steps if evaluator.time else None
    factors = (
        factor_of(*each, formula, time, steps, complete) for each in zip(formula.factors, found.factors, strict=True)
    )
    categories = {
        text: learn_categories(formula.expression(text), keys, complete) for text, keys in found.labels.items()
    }
    missing = values.codes_as_text([*formula.columns(), *listed(given.traits)])
    return Design(
        y=title(formula.y),
        x=(),
        factors=tuple(factors),
        layout=Layout(time=time, missing=missing, if_varying=given.if_varying),
        coding=Coding(formula, categories, evaluator.states, evaluator.dates),
    )


def learn_formula(data: object, formula: Formula, given: TableOptions) -> tuple[Rows, Selection]:
    """Every unit, with its complete rows, and those that have any."""
    if given.if_varying is not None:
        options.one_of("if_varying", given.if_varying, ("first", "last", "mean"))
    if given.if_varying in ("first", "last") and given.time is None:
        raise DataError(f"if_varying={given.if_varying!r} needs the rows' time. Give time=, or if_varying='mean'.")
    table = Table(data)
    table.load([*formula.columns(), *listed(given.time), *given.roles().unit_columns()])
    read = _evaluated(*_evaluator(table, formula, given, None), formula, given, None)
    rows = _rows(read, _learned(read, formula, given))
    if formula.asks_for_no_intercept:
        rows = rows.with_findings(cautions=(*rows.findings.cautions, KEEPS_INTERCEPT))
    announce(rows.findings.cautions)
    lacking = [*_lacking(read.by_unit), ("no complete row", rows.counts == 0)]
    return rows, select(read.by_unit.units, lacking, slice(None))


def _later(data: object, design: Design, traits: list[str]) -> tuple[Evaluator, dict[str, int], TableOptions]:
    table = Table(data)
    formula = cast(Coding, design.coding).formula
    given = TableOptions.of(design, table, traits)
    table.load(table.present([*formula.columns(), *listed(given.time), *traits]))
    return *_evaluator(table, formula, given, design), given


def apply_formula(design: Design, data: object) -> Rows:
    coding = cast(Coding, design.coding)
    evaluator, dropped, given = _later(data, design, design.trait_columns)
    rows = _rows(_evaluated(evaluator, dropped, coding.formula, given, coding), design)
    announce(rows.findings.cautions)
    return rows


def apply_formula_to_new(design: Design, data: object, traits: list[str], past_table: object) -> Rows:
    """Lags reach back into the past table, unless that is None."""
    coding = cast(Coding, design.coding)
    evaluator, dropped, given = _later(data, design, traits)
    evaluator.is_to_predict = True
    if traits != design.trait_columns:  # a new unit is then an average one in all its traits
        design = replace(design, interactions=())
    if past_table is not None:
        past = _later(past_table, design, [])[0]
        places = _ids(evaluator.placement).places_in(_ids(past.placement))
        evaluator.past = Past(
            past, np.where(places < 0, len(past.placement.rows.counts) + np.arange(len(places)), places)
        )
    return _rows(_evaluated(evaluator, dropped, coding.formula, given, coding), design)
