"""Reads a table by a formula. Every row is used, or is counted under the reason why not."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ..helpers import options
from ..helpers.arrays import Floats, Mask
from ..helpers.errors import DataError, warn
from ..helpers.labels import folded, match_name
from .assembly import Complete, Variables, assemble
from .cautions import named_totals
from .formula.clock import Clock, times_of
from .formula.evaluation import Evaluator, Past
from .formula.expressions import Expression
from .formula.ordering import by_unit_and_time
from .formula.recipe import Recipe
from .formula.scanning import title
from .formula.syntax import Formula
from .formula.variables import Evaluated, coded, evaluate, learn_categories
from .keys import Keys, listed
from .layouts import Names, Roles, read_units
from .rows import Rows
from .selection import Gaps, Selection, counted, reasons, select, unit_gaps
from .table import Table
from .times import joint_time
from .unit_order import UnitOrder
from .values import Missing, Values

MANY_DROPPED = 0.5  # of the rows. Past this share, the count in the summary is not enough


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


class Timed(NamedTuple):
    """The table's rows that have a unit and a time."""

    placement: UnitOrder
    time: Floats | None  # in steps
    clock: Clock | None
    dropped: dict[str, int]


def _unit(table: Table, formula: Formula) -> Keys:
    if any(Expression(text).columns != [title(text)] for text in formula.unit):
        raise DataError(f"The unit must be a column, or several as a^b, not {'^'.join(formula.unit)}. Make it one.")
    return table.keys(list(map(title, formula.unit)))


def _in_order(table: Table, formula: Formula, given: TableOptions, clock: Clock | None) -> Timed:
    unit = _unit(table, formula)
    gaps: Gaps = [(f"missing {title('^'.join(formula.unit))}", unit.codes < 0)]
    columns = tuple(str(match_name(name, table.names)) for name in listed(given.time))
    if not columns:
        order = by_unit_and_time(unit.codes, None)
        return Timed(UnitOrder.of(unit, order, given.if_varying), None, None, counted(gaps)[1])
    parts = [table.keys([name]) for name in listed(given.time)]
    keys = parts[0] if len(parts) == 1 else joint_time(parts)
    times = times_of(keys, ", ".join(columns), by_month=clock.unit == "month" if clock else None)
    if clock and clock.unit != times.unit:
        raise DataError(f"The time {', '.join(columns)} is of another kind than in the fit. Give it as it was there.")
    gaps.append((f"missing {', '.join(columns)}", keys.codes < 0))
    ranks = np.unique(times.values, return_inverse=True)[1]
    placement = UnitOrder.of(unit, by_unit_and_time(unit.codes, np.append(ranks, -1)[keys.codes]), given.if_varying)
    time = times.values[keys.codes[placement.order]]
    clock = clock or Clock.learn(columns, times.unit, placement.rows.changes(time), float(time.min()))
    return Timed(placement, (time - clock.origin) / clock.step, clock, counted(gaps)[1])


def _check_faults(evaluator: Evaluator, complete: Mask) -> None:
    for fault in evaluator.faults:
        if len(rows := evaluator.order[fault.rows & complete]):
            where = f"in {len(rows):,} of the rows, first in {evaluator.values.table.row(int(rows.min()))}"
            raise DataError(fault.message.replace("{rows}", where))


def _check_some_left(complete: Mask, dropped: dict[str, int]) -> None:
    if not complete.any():
        raise DataError(f"No row has all that the formula needs ({reasons(dropped)}). Check those columns.")


def _variables(found: Evaluated, recipe: Recipe, complete: Mask) -> tuple[Variables, Mask, list[str]]:
    """With the rows that are left where the recipe does not know every category, and cautions about those."""
    variables = dict(found.numbers)
    cautions = []
    for text, keys in found.labels.items():
        variables[text] = [coded(text, keys, recipe.categories[text])]
        if (is_unknown := complete & np.isnan(variables[text][0].values)).any():
            cautions.append(f"{is_unknown.sum():,} rows are left out: the fit never saw their value of {title(text)}.")
            complete = complete & ~is_unknown
            _check_some_left(complete, {f"unknown {title(text)}": int(is_unknown.sum())})
    return variables, complete, cautions


def read_formula(
    data: object, formula: Formula, given: TableOptions, fitted: Recipe | None = None
) -> tuple[Rows, Selection]:
    """Every unit, with its complete rows, and those that have any. With `fitted`, nothing is learned anew."""
    if given.if_varying is not None:
        options.one_of("if_varying", given.if_varying, ("first", "last", "mean"))
    if given.if_varying in ("first", "last") and given.time is None:
        raise DataError(f"if_varying={given.if_varying!r} needs the rows' time. Give time=, or if_varying='mean'.")
    table = Table(data)
    table.load([*formula.columns(), *listed(given.time), *given.roles().unit_columns()])
    values = Values(table, given.missing, given.categorical)
    timed = _in_order(table, formula, given, fitted.clock if fitted else None)
    placement = timed.placement
    _check_some_left(np.ones(len(placement.order), bool), timed.dropped)
    states = dict(fitted.states) if fitted else {}
    evaluator = Evaluator(values, placement.order, placement.rows, timed.time, timed.clock, states)
    found = evaluate(formula, evaluator, fitted.categories if fitted else None)
    ids = _ids(placement)
    by_unit = read_units(values, given.roles(), ids, placement.per_unit)
    values.check_categorical()

    lacking = [(f"missing {trait.name}", np.isnan(trait.values)) for trait in by_unit.traits]
    gaps = found.gaps + [(why, placement.rows.repeated(lacks)) for why, lacks in lacking + unit_gaps(by_unit.units)]
    complete, dropped = counted(gaps)
    _check_faults(evaluator, complete)
    _check_some_left(complete, timed.dropped | dropped)
    recipe = fitted or Recipe(
        formula=formula,
        clock=timed.clock,
        categories={
            text: learn_categories(formula.expression(text), keys, complete) for text, keys in found.labels.items()
        },
        states=states,
        traits=tuple(trait.name for trait in by_unit.traits),
        categorical=tuple(trait.name for trait in by_unit.traits if trait.categories),
        missing=values.codes_as_text([*formula.columns(), *listed(given.traits)]),
        if_varying=given.if_varying,
    )
    variables, complete, cautions = _variables(found, recipe, complete)
    cautions += [*evaluator.cautions, *by_unit.cautions, *(text for trait in by_unit.traits for text in trait.cautions)]
    rows = assemble(
        recipe, Complete(placement.rows, complete, timed.time, placement.order), variables, found.factors, by_unit
    )
    dropped = timed.dropped | dropped
    if sum(dropped.values()) > MANY_DROPPED * len(placement.unit.codes):
        cautions.append(f"Most rows are dropped ({reasons(dropped)}). Check those columns.")
    if formula.asks_for_no_intercept and not fitted:
        cautions.append("Each unit keeps its intercept, whatever its brackets say. No model here goes without one.")
    cautions = list(dict.fromkeys([*cautions, *named_totals(ids), *rows.about.cautions]))
    for text in cautions:
        warn(text)
    codings = dict.fromkeys([*rows.about.codings, *evaluator.codings])
    about = replace(rows.about, cautions=tuple(cautions), dropped_rows=dropped, codings=tuple(codings))
    lacking += [*unit_gaps(by_unit.units), ("no complete row", rows.counts == 0)]
    return replace(rows, about=about), select(by_unit.units, lacking, slice(None))


def _options_of(recipe: Recipe, table: Table) -> TableOptions:
    available = set(map(folded, table.names))
    return TableOptions(
        time=recipe.clock and recipe.clock.columns,
        traits=recipe.traits,
        categorical=recipe.categorical,
        missing={name: list(codes) for name, codes in recipe.missing.items() if folded(name) in available},
        if_varying=recipe.if_varying,
    )


def read_by_recipe(data: object, recipe: Recipe) -> Rows:
    return read_formula(data, recipe.formula, _options_of(recipe, Table(data)), recipe)[0]


def _evaluator(data: object, recipe: Recipe, traits: tuple[str, ...]) -> tuple[Evaluator, Timed]:
    table = Table(data)
    given = _options_of(recipe, table)
    wanted = set(map(folded, [*recipe.formula.columns(), *listed(given.time), *traits]))
    table.load(name for name in table.names if folded(name) in wanted)
    values = Values(table, given.missing, recipe.categorical if traits else None)
    timed = _in_order(table, recipe.formula, given, recipe.clock)
    placement = timed.placement
    return Evaluator(values, placement.order, placement.rows, timed.time, timed.clock, dict(recipe.states)), timed


def _ids(placement: UnitOrder) -> Keys:
    return placement.unit._replace(codes=np.arange(len(placement.rows.counts)))


def read_new_by_recipe(data: object, recipe: Recipe, past_table: object, past: Rows) -> Rows:
    """Rows to predict: every unit with its complete rows, whose y is zero. It needs no traits.

    Lags reach back into the past table, unless that is None.
    """
    formula = recipe.formula
    has_traits = set(map(folded, recipe.traits)) <= set(map(folded, Table(data).names))
    given = TableOptions(traits=recipe.traits if has_traits else ())
    evaluator, timed = _evaluator(data, recipe, tuple(listed(given.traits)))
    placement = timed.placement
    _check_some_left(np.ones(len(placement.order), bool), timed.dropped)
    if timed.time is not None and past.time is not None and cast(Clock, timed.clock).unit == "place":
        evaluator.time = timed.time - timed.time.min() + past.time.max() + 1  # labels do not say how far on they are
    if past_table is not None:
        past_evaluator, past_timed = _evaluator(past_table, recipe, ())
        evaluator.past = Past(past_evaluator, _ids(placement).places_in(_ids(past_timed.placement)))
    found = evaluate(formula, evaluator, recipe.categories, has_y=False)
    by_unit = read_units(evaluator.values, given.roles(), _ids(placement), placement.per_unit)
    variables = found.numbers | {
        text: [coded(text, keys, recipe.categories[text])] for text, keys in found.labels.items()
    }
    unknown = [(f"unknown {title(text)}", np.isnan(variables[text][0].values)) for text in found.labels]
    complete, dropped = counted(found.gaps + unknown)
    _check_faults(evaluator, complete)
    _check_some_left(complete, timed.dropped | dropped)
    rows = assemble(
        recipe, Complete(placement.rows, complete, evaluator.time, placement.order), variables, found.factors, by_unit
    )
    about = replace(rows.about, dropped_rows=timed.dropped | dropped, n_rows=len(placement.unit.codes))
    return replace(rows, about=about)
