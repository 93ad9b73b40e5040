"""Any table or panel after the fitted one, as the fit's design reads it."""

from dataclasses import replace
from typing import cast

from ...helpers.errors import CrcError, DataError
from ...helpers.labels import folded
from ..design.design import Coding, Design
from ..rows import Rows
from ..sample import Sample
from ..table import Table
from ..time.readings import PlainNumbers
from ..views import Levels, View
from .by_columns import apply_columns, apply_columns_to_new, in_fitted_waves
from .by_formula import apply_formula, apply_formula_to_new


def _check_variables(design: Design, own: Design) -> None:
    if (own.y, own.x) != (design.y, design.x):
        raise DataError(
            f"The fit is of {design.y} on {', '.join(design.x)}, but this panel has {own.y} on {', '.join(own.x)}. "
            "Build it as for the fit."
        )


def _counts_time_alike(design: Design, own: Design) -> bool:
    """As a time, and as a variable."""
    if design.clock is None or own.clock is None:
        return design.clock is own.clock
    coding = cast(Coding, design.coding)
    columns = (name for text in coding.formula.variables() for name in coding.formula.expression(text).columns)
    if folded(design.time_name) not in map(folded, columns) or isinstance(own.clock.reading, PlainNumbers):
        return design.clock.is_like(own.clock)
    has_same_steps = (design.clock.origin, design.clock.step) == (own.clock.origin, own.clock.step)
    is_code = folded(own.time_name) not in (cast(Coding, own.coding).dates or ())
    is_read_otherwise = is_code and coding.formula.has_older_meaning
    return design.clock.is_like(own.clock) and (has_same_steps or own.clock.unit != "place") and not is_read_otherwise


def _in_fitted_clock(design: Design, given: View) -> Rows:
    """A formula's panel has made its columns already, so they have to be the fit's."""
    own = given.design
    coding = cast(Coding, design.coding)
    if not (own.coding and coding.makes_same_columns(own.coding) and _counts_time_alike(design, own)):
        raise DataError(
            "This panel's columns are not the fit's: it has another formula or time, or other categories or centers. "
            "Pass its table instead, which the result reads as it did its own."
        )
    if sorted(own.factor_names) != sorted(design.factor_names):
        raise DataError("This panel has other absorbed factors than the fit. Build it as for that.")
    rows = cast(Rows, given)
    rows = replace(rows, factors=tuple(rows.factors[own.factor_names.index(name)] for name in design.factor_names))
    clock = design.clock
    if clock and own.clock and rows.time is not None:
        rows = replace(rows, time=clock.converted(rows.time, own.clock))
        clock = (
            clock
            if clock.reading
            else own.clock
            if clock.unit == "place"
            else replace(clock, reading=own.clock.reading)
        )
    coding = replace(coding, dates=own.coding.dates) if coding.dates is None else coding
    return rows.with_design(factors=design.factors, layout=design.layout, coding=coding, clock=clock)


def apply(fitted: Sample, data: View | object, seen_waves: tuple[str, ...], with_later_waves: bool) -> Levels | Rows:
    """Every unit of a table, or of a panel's view, on the fit's clock. `in_columns` then matches its covariates.

    Of a panel's waves only those that the fit has seen count, and any later ones if they are asked for.
    """
    design = fitted.design
    if not isinstance(data, View):
        if data is None or design.layout is None:
            what = "the table" if design.layout else "the Panel"
            raise CrcError(f"Units' slopes need their data, which a result does not hold. Pass {what}.")
        if design.formula:
            return apply_formula(design, data)
        data = apply_columns(fitted, data)
    _check_variables(design, data.design)
    if design.formula:
        return _in_fitted_clock(design, data)
    return in_fitted_waves(design, data.in_levels(), seen_waves, with_later_waves)


def apply_to_new(fitted: Sample, data: object, past_table: object) -> Rows:
    """Rows to predict: every unit with its complete rows, whose y is zero. The table may lack the traits."""
    traits = fitted.design.trait_columns
    traits = traits if Table(data).present(traits) == traits else []
    if fitted.design.formula:
        return apply_formula_to_new(fitted.design, data, traits, past_table)
    return apply_columns_to_new(fitted, data, traits)
