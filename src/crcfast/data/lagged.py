"""Regressors and controls that are an earlier y, under whatever name, origin or unit."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from ..helpers.arrays import Floats, Indices
from .rows import Rows
from .views import Block, Levels

Given = TypeVar("Given", bound=Block | Levels | Rows)
LAGS = (1, 2)
LOOKED_AT = 2000  # rows, about; an exact relation shows in far fewer
LEAST_PAIRS = 20
UNEXPLAINED = 1e-3  # of a column's variance, which allows for rounding...
CLOSER = 0.01  # ...and of what the same row's y leaves of it, which rules out smooth trends


def _unexplained(column: Floats, y: Floats) -> float:
    """1 - R²."""
    column = column - column.mean()
    y = y - y.mean()
    squares = float(column @ column) * float(y @ y)
    return max(1 - float(column @ y) ** 2 / squares, 0) if squares else 1.0


def _is_earlier_y(column: Floats, y: Floats, later: Indices, lag: int) -> bool:
    """Or it grows by that y, as a level does whose growth is the outcome."""
    forms = (column[later], column[later] - column[later - 1])
    return any(
        _unexplained(form, y[later - lag]) < min(UNEXPLAINED, CLOSER * _unexplained(form, y[later])) for form in forms
    )


def _in_rows(view: Levels | Rows) -> Iterator[str]:
    about = view.about
    time = view.wave if isinstance(view, Levels) else view.time
    if time is None:
        return
    columns = dict(zip((*about.x, *about.design.random_controls), (*view.x.T, *view.random_controls.T), strict=True))
    columns |= {
        about.design.controls.names[view.controls.places[0, k]]: view.controls.values[:, k]
        for k in view.controls.numeric
    }
    rows = np.arange(len(view.y))[:: len(view.y) // LOOKED_AT | 1]
    position = rows - view.rows.first[np.searchsorted(view.rows.first, rows, side="right") - 1]
    for lag in LAGS:
        later = rows[position >= lag]
        if view.design.has_regular_time:
            later = later[np.rint(time[later] - time[later - lag]) == lag]
        if len(later) >= LEAST_PAIRS:
            yield from (name for name, column in columns.items() if _is_earlier_y(column, view.y, later, lag))


def with_lagged_y(given: Given) -> Given:
    """With such columns named among its findings."""
    if isinstance(given, Block):  # where changes stand in for the levels
        some = given.subset(np.arange(min(given.n_units, LOOKED_AT))).in_levels()
        later = some.rows.later
        changes = replace(
            some,
            y=some.rows.changes(some.y),
            x=some.rows.changes(some.x),
            random_controls=some.rows.changes(some.random_controls),
            controls=some.controls.at(later)._replace(values=some.rows.changes(some.controls.values)),
            observed=some.observed[:, 1:],
        )
        names = _in_rows(changes)
    else:
        names = _in_rows(given)
    return cast(Given, given.with_findings(lagged_y=tuple(dict.fromkeys(names))))
