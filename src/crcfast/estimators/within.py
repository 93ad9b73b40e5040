"""Least squares on what all units share, W δ, after projecting out each unit's own regressors:

    δ = (Σ w W'M W)⁻¹ Σ w W'M y

W is held as codes, so memory follows the rows whatever the number of waves and categories.
"""

from typing import NamedTuple

import numpy as np

from ..data.rows import Rows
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


def evenly(rows: Segments, columns: Floats) -> Floats:
    """Weights for the units, with which one huge move in any of the centered columns does not hide the others."""
    sizes = np.ones(len(rows.counts))
    for column in columns.T:
        squares = rows.dots(column, column)
        sizes += squares / np.median(squares[squares > 0]) if squares.any() else 0
    return 1 / sizes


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
    def of(cls, view: Levels) -> "TwoWay":
        own = CodedColumns.of(np.hstack([view.x, view.random_controls]))
        periods = [period_dummies(view)] if view.about.period_effects else []
        numbers = centered(CodedColumns.side_by_side([view.controls, own], len(view.y)), view.rows)
        weight = view.shares() * evenly(view.rows, numbers.values[:, numbers.numeric])
        columns = CodedColumns.side_by_side([*periods, numbers], len(view.y))
        gram = projected_gram(columns, view.rows, intercepts(view.rows)[None], weight)
        first = columns.width - numbers.width
        return cls(columns, gram, slice(first, first + view.controls.width))


def anchored_columns(view: Levels | Rows) -> list[Floats]:
    """The period effects, or the factors, are held orthogonal to these: each common x, and each common control."""
    about = view.about
    anchored = about.unidentified if about.formula else about.common_x if about.period_effects else ()
    own = zip((*about.x, *about.random_controls), (*view.x.T, *view.random_controls.T), strict=True)
    columns = [column for name, column in own if name in anchored]
    columns += [view.controls.times(1.0 * (np.array(about.controls) == name)) for name in about.common_controls]
    return [view.rows.centered(column) for column in columns]
