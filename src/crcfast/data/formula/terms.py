"""From the formula's variables to the columns of its terms."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ...helpers.coded import CodedColumns
from ...helpers.errors import DataError
from ..categories import MAX_CATEGORIES, dummy_name
from ..layouts import Variable
from .syntax import Term

MAX_TERM_COLUMNS = 3 * MAX_CATEGORIES  # each is a row of the table, and costs a solve of its own


class TermColumns(NamedTuple):
    names: list[str]
    columns: CodedColumns


def term_columns(term: Term, variables: Mapping[str, list[Variable]], terms: Sequence[Term]) -> TermColumns:
    """As in R, a variable's first category has no dummy if the model has the term without that variable."""
    known = [set(), *map(set, terms)]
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
            first = 1 if set(term) - {expression} in known else 0
            labels.append([dummy_name(variable.name, each) for each in variable.categories[first:]])
            value = value * (variable.values >= first)
            place = place * len(labels[-1]) + (variable.values.astype(np.intp) - first).clip(0)
        if len(names) + (width := int(np.prod(list(map(len, labels))))) > MAX_TERM_COLUMNS:
            raise DataError(
                f"The term {':'.join(term)} makes over {MAX_TERM_COLUMNS} columns. Absorb its categories after the bar."
            )
        names += map(":".join, product(*labels))
        parts.append(CodedColumns(value[:, None], place.astype(np.int32)[:, None], width))
    return TermColumns(names, CodedColumns.side_by_side(parts, n_rows))
