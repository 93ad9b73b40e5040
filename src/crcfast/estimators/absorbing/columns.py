"""Columns and weights for a regression within units."""

import numpy as np

from ...data.rows import Rows
from ...data.views import Levels
from ...helpers.arrays import Floats
from ...helpers.coded import CodedColumns
from ...helpers.segments import Segments


def period_dummies(view: Levels, times: Floats | float = 1.0) -> CodedColumns:
    """For every wave but the first."""
    return CodedColumns.one_hot(view.wave, len(view.design.waves), times)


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


def anchored_columns(view: Levels | Rows) -> list[Floats]:
    """The period effects, or the factors, are held orthogonal to these: each common x, and each common control."""
    about = view.about
    anchored = (
        about.findings.unidentified
        if about.design.formula
        else about.findings.common_x
        if about.design.period_effects
        else ()
    )
    own = zip((*about.x, *about.design.random_controls), (*view.x.T, *view.random_controls.T), strict=True)
    columns = [column for name, column in own if name in anchored]
    columns += [
        view.controls.times(1.0 * (np.array(about.design.controls.names) == name))
        for name in about.findings.common_controls
    ]
    return [view.rows.centered(column) for column in columns]
