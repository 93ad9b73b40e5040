"""From a formula's variables to `Rows`."""

from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from ...helpers.arrays import Floats, Indices, Mask, counting_type
from ...helpers.errors import DataError
from ...helpers.options import MAX_SLOPES
from ...helpers.segments import Segments
from ..design.design import Interaction
from ..findings import Findings
from ..formula.scanning import title
from ..formula.syntax import Formula
from ..keys import Keys
from ..layouts import UnitColumns, Variable, design_of
from ..rows import Rows
from ..sample import Sample
from .interactions import candidates, learn_interactions, with_interactions
from .ordering import shuffled_ties
from .terms import control_columns, term_columns

Variables = dict[str, list[Variable]]  # by expression. A polynomial has several


class Complete(NamedTuple):
    """Of the rows that have a unit and a time."""

    rows: Segments
    is_complete: Mask
    time: Floats | None
    source: Indices  # in the table
    is_to_predict: bool  # each then stands by itself


def _order(formula: Formula, given: Complete, rows: Segments, variables: Variables, factors: list[Keys]) -> Indices:
    """Of the complete rows, with those shuffled that the time does not order."""
    kept = np.flatnonzero(given.is_complete)
    is_tied = rows.follows.copy()
    if given.time is not None:
        time = given.time if len(kept) == len(given.time) else given.time[kept]
        is_tied[1:] &= time[1:] == time[:-1]
    if not is_tied.any():
        return kept
    own = dict.fromkeys([formula.y, *(text for term in formula.slopes for text in term)])
    numbers = [variables[text][0].values[kept] for text in own]
    controls = [each[0].values[kept] for text, each in variables.items() if text not in own]
    return kept[shuffled_ties(rows, is_tied, numbers, [*controls, *(factor.codes[kept] for factor in factors)])]


def _with_two_values(formula: Formula, variables: Variables) -> list[Variable]:
    """y and the slopes that are such text. Each keeps its own name, so the summary says which value is 1."""
    alone = [formula.y, *(term[0] for term in formula.slopes if len(term) == 1)]
    return [variables[text][0] for text in alone if len(variables[text][0].categories or ()) == 2]


def _coding(variable: Variable) -> str:
    zero, one = cast(list[str], variable.categories)
    return f"{variable.name} is 1 for {one} and 0 for {zero}"


def _outcome(formula: Formula, variables: Variables) -> Variable:
    y, *more = variables[formula.y]
    if more or (y.categories is not None and len(y.categories) != 2):
        raise DataError(f"y must be one number, or text with two values, but {title(formula.y)} is neither.")
    return y._replace(categories=None)


def _slopes(formula: Formula, variables: Variables) -> dict[str, Variable]:
    """By the name of their column."""
    own_names = {each.column_names()[0]: each.name for each in _with_two_values(formula, variables)}
    slopes: dict[str, Variable] = {}
    for term in formula.slopes:
        names, columns = term_columns(term, variables, formula)
        if not names:
            raise DataError(f"{title(':'.join(term))} has only one value, so it has no slope. Leave it out.")
        if len(slopes) + len(names) > MAX_SLOPES:
            raise DataError(
                f"With {title(':'.join(term))}, each unit would have over {MAX_SLOPES} slopes, which is the limit; "
                "text has one for each value but the first. Move some terms before the bar."
            )
        is_single = any(variables[text][0].is_single for text in term)
        for name, values in zip(names, columns.dense().T, strict=True):
            slopes[name] = Variable(own_names.get(name, name), np.ascontiguousarray(values), is_single=is_single)
    return slopes


def assemble(
    formula: Formula,
    given: Complete,
    variables: Variables,
    factors: list[Keys],
    by_unit: UnitColumns,
    interactions: tuple[Interaction, ...] | None,
) -> Rows:
    """Every unit, even one without a complete row. Its design has only the columns' names, and the interactions, which
    are learned if they are None.
    """
    rows = Segments(given.rows.sums(given.is_complete).astype(np.intp))
    order = _order(formula, given, rows, variables, factors)
    is_unmoved = len(order) == len(given.is_complete) and bool((order[1:] > order[:-1]).all())
    kept: Any = slice(None) if is_unmoved else order  # a slice copies nothing
    variables = {text: [each._replace(values=each.values[kept]) for each in own] for text, own in variables.items()}
    y = _outcome(formula, variables)
    by_column = _slopes(formula, variables)
    slopes = list(by_column.values())
    if not given.is_to_predict:
        slopes = [slope.without_rounding(rows) for slope in slopes]
    controls = control_columns(variables, formula)
    plain_controls = [variables[term[0]][0] for term in formula.controls if len(term) == 1]
    design = design_of([[y], slopes, plain_controls, []], by_unit)
    design = replace(design, controls=replace(design.controls, names=tuple(controls.names)), formula=formula.text)
    findings = Findings(
        codings=tuple(map(_coding, _with_two_values(formula, variables))),
        cautions=tuple(note for slope in slopes for note in slope.cautions),
    )
    assembled = Rows(
        y=y.values,
        x=np.column_stack([slope.values for slope in slopes]),
        random_controls=np.empty((len(order), 0)),
        units=by_unit.units,
        about=Sample(design, findings=findings),
        controls=controls.columns,
        counts=rows.counts,
        time=None if given.time is None else given.time[kept],
        factors=tuple(factor._replace(codes=factor.codes[kept].astype(np.int32)) for factor in factors),
        source=given.source[kept].astype(counting_type(int(given.source.max()))),
    )
    if interactions == ():
        return assembled
    found = list(candidates(formula, variables, rows, {name: slope.name for name, slope in by_column.items()}))
    return with_interactions(assembled, found, interactions or learn_interactions(assembled, found))
