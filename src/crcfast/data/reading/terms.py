"""From the formula's variables to the columns of its terms."""

import math
from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from ...helpers.coded import CodedColumns
from ...helpers.errors import DataError
from ...helpers.options import MAX_COLUMNS
from ..design.covariates import MAX_CATEGORIES, dummy_name
from ..formula.expansion import Term
from ..formula.syntax import Formula
from ..layouts import Variable

MAX_TERM_COLUMNS = 3 * MAX_CATEGORIES  # each is a row of the table


class TermColumns(NamedTuple):
    names: list[str]
    columns: CodedColumns


def term_columns(term: Term, variables: Mapping[str, list[Variable]], formula: Formula) -> TermColumns:
    """A variable's base category has no dummy if ref= names it or, as in R, the model has the term without it."""
    known = [set(), *map(set, formula.slopes + formula.controls)]
    n_rows = len(variables[term[0]][0].values)
    names: list[str] = []
    parts = []
    for chosen in product(*(variables[expression] for expression in term)):  # a polynomial has several
        if len(chosen) == 1 and chosen[0].categories is None:
            names.append(chosen[0].name)
            parts.append(chosen[0].columns())
            continue
        value = np.ones(n_rows)
        place = np.zeros(n_rows, np.intp)
        labels = []
        for expression, variable in zip(term, chosen, strict=True):
            if variable.categories is None:
                value = value * variable.values
                labels.append([variable.name])
                continue
            is_named = formula.expression(expression).reference is not None and not formula.has_older_meaning
            first = 1 if is_named or set(term) - {expression} in known else 0
            labels.append([dummy_name(variable.name, each) for each in variable.categories[first:]])
            value = value * (variable.values >= first)
            place = place * len(labels[-1]) + (variable.values.astype(np.intp) - first).clip(0)
        if len(names) + (width := math.prod(map(len, labels))) > MAX_TERM_COLUMNS:
            raise DataError(
                f"The term {':'.join(term)} makes over {MAX_TERM_COLUMNS} columns. Absorb its categories after the bar."
            )
        names += map(":".join, product(*labels))
        parts.append(CodedColumns(value[:, None], place.astype(np.int32)[:, None], width))
    return TermColumns(names, CodedColumns.side_by_side(parts, n_rows))


def control_columns(variables: Mapping[str, list[Variable]], formula: Formula) -> TermColumns:
    names: list[str] = []
    parts = []
    for term in formula.controls:
        own = term_columns(term, variables, formula)
        names += own.names
        parts.append(own.columns)
        if len(names) > MAX_COLUMNS:
            raise DataError(
                f"The controls make over {MAX_COLUMNS:,} columns, which is the limit. Absorb categories after the bar."
            )
    return TermColumns(names, CodedColumns.side_by_side(parts, len(variables[formula.y][0].values)))
