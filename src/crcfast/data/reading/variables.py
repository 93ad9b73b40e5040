"""A formula's variables on all rows that have a unit and a time, and which of those rows are complete."""

import ast
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...helpers.arrays import Mask
from ...helpers.errors import DataError
from ...helpers.labels import as_number, match_name, show
from ..cautions import labelled_numbers
from ..design.covariates import MAX_CATEGORIES
from ..formula.expressions import Expression
from ..formula.scanning import title
from ..formula.syntax import Formula
from ..keys import Keys, combine
from ..layouts import Variable
from ..selection import Gaps
from .evaluation import Evaluator

Categories = Mapping[str, tuple[str, ...]]


class Evaluated(NamedTuple):
    numbers: dict[str, list[Variable]]  # by expression
    labels: dict[str, Keys]  # likewise, for those with categories
    factors: list[Keys]
    gaps: Gaps  # by row


def _numbers(evaluator: Evaluator, expression: Expression, is_control: bool, reads_codes: bool) -> list[Variable]:
    name = title(expression.text)
    columns = evaluator.columns(expression, reads_codes)
    is_single = any(map(evaluator.values.is_single, expression.columns))
    if is_control and isinstance(expression.tree, ast.Name):
        evaluator.cautions += labelled_numbers(name, columns[0], evaluator.values.table.captions(name))
    names = [name] if len(columns) == 1 else [f"{name}{degree + 1}" for degree in range(len(columns))]
    return [Variable(name, values, is_single=is_single) for name, values in zip(names, columns, strict=True)]


def evaluate(formula: Formula, evaluator: Evaluator, learned: Categories | None, *, has_y: bool = True) -> Evaluated:
    """With `learned`, the same variables have categories as in the fit. Rows that need no y get zeros."""
    found = Evaluated({}, {}, [], [])

    def note_gap(name: str, is_missing: Mask, first_fault: int) -> None:
        for fault in evaluator.faults[first_fault:]:  # those are errors, and no reason to drop a row
            is_missing = is_missing & ~fault.rows
        found.gaps.append((f"missing {title(name)}", is_missing))

    controls = {text for term in formula.controls for text in term}
    for text in formula.variables():
        expression = formula.expression(text)
        first_fault = len(evaluator.faults)
        if text == formula.y and not has_y:
            found.numbers[text] = [Variable(title(text), np.zeros(len(evaluator.order)))]
        elif evaluator.is_categorical(expression.tree) if learned is None else text in learned:
            found.labels[text] = evaluator.labels(expression.tree)
            note_gap(text, found.labels[text].codes < 0, first_fault)
        else:
            found.numbers[text] = _numbers(
                evaluator, expression, text in controls, reads_codes=not formula.has_older_meaning
            )
            note_gap(text, np.isnan(found.numbers[text][0].values), first_fault)
    for factor in formula.factors:
        first_fault = len(evaluator.faults)
        found.factors.append(combine([evaluator.levels(formula.expression(text)) for text in factor]))
        note_gap("^".join(factor), found.factors[-1].codes < 0, first_fault)
    return found


def learn_categories(expression: Expression, keys: Keys, complete: Mask) -> tuple[str, ...]:
    """Those of the complete rows."""
    codes = np.flatnonzero(np.bincount(keys.codes[complete]))
    if len(codes) > MAX_CATEGORIES:
        text = next((name for name in map(keys.name, codes.tolist()) if as_number(name) is None), None)
        raise DataError(
            f"{title(expression.text)} has {len(codes):,} categories, and crcfast makes dummies for up to "
            f"{MAX_CATEGORIES}. Absorb it after the bar, or if it should be numeric, convert it"
            + ("." if text is None else f": it has text such as {text!r}.")
        )
    names = list(dict.fromkeys(map(keys.name, codes.tolist())))
    if (given := expression.reference) is not None:
        names.insert(0, str(match_name(keys.captions.get(given) or show(given), names, "category")))
    return tuple(dict.fromkeys(names))


def coded(text: str, keys: Keys, categories: tuple[str, ...]) -> Variable:
    """NaN for any other category."""
    place = {category: code for code, category in enumerate(categories)}
    places = [place.get(keys.name(code), np.nan) for code in range(len(keys.labels))]
    return Variable(title(text), np.array([*places, np.nan], float)[keys.codes], list(categories))
