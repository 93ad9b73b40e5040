"""Least squares on what all units share, W δ, after projecting out each unit's own regressors:

    δ = (Σ w W'M W)⁻¹ Σ w W'M y

W is held as codes, so memory follows the rows whatever the number of waves and categories.
"""

from typing import NamedTuple

import numpy as np

from ..data.views import Levels
from ..helpers.arrays import Floats
from ..helpers.coded import CodedColumns
from ..helpers.segments import Segments
from ..kernels.coded import coded_gram
from .linear import RANK_TOLERANCE


def period_dummies(view: Levels, times: Floats | float = 1.0) -> CodedColumns:
    """For every wave but the first."""
    return CodedColumns.one_hot(view.wave, len(view.about.waves), times)


def centered(columns: CodedColumns, rows: Segments) -> CodedColumns:
    """Numbers lose their units' first values, so that large offsets cost no digits."""
    values = columns.values.copy()
    for variable in columns.numeric:
        values[:, variable] = rows.from_first(values[:, variable])
    return columns._replace(values=values)


def intercepts(rows: Segments) -> Floats:
    """As a direction of unit length."""
    return rows.repeated(rows.counts**-0.5)


def projected_gram(columns: CodedColumns, rows: Segments, basis: Floats, weight: Floats) -> Floats:
    """Σ w W'M W. A column with next to nothing left of its size is rounding alone, and counts as zero."""
    whole, gram = coded_gram(columns, rows.first, basis, weight)
    kept = np.diag(gram) > RANK_TOLERANCE * np.diag(whole)
    return gram * kept * kept[:, None]


class TwoWay(NamedTuple):
    """The period effects, the controls and then the regressors, around the units' intercepts."""

    columns: CodedColumns
    gram: Floats
    controls: slice

    @classmethod
    def of(cls, view: Levels, period_effects: bool = True) -> "TwoWay":
        own = CodedColumns.of(np.hstack([view.x, view.random_controls]))
        periods = [period_dummies(view)] * period_effects
        numbers = centered(CodedColumns.side_by_side([view.controls, own], len(view.y)), view.rows)
        largeness = np.ones(view.n_units)  # so that one huge move does not hide the others
        for column in numbers.values.T[numbers.numeric]:
            squares = view.rows.dots(column, column)
            largeness += squares / np.median(squares[squares > 0]) if squares.any() else 0
        columns = CodedColumns.side_by_side([*periods, numbers], len(view.y))
        gram = projected_gram(columns, view.rows, intercepts(view.rows)[None], view.shares() / largeness)
        first = columns.width - numbers.width
        return cls(columns, gram, slice(first, first + view.controls.width))
