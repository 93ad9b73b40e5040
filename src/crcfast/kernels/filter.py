"""Each unit's errors, whitened by a Kalman filter in one pass over its rows:

    error_j = r_j + e_j,   r_j = φ^gap_j r_(j-1) + shock_j

    Var(shock_j) = shock (1 - φ^(2 gap_j)) / (1 - φ²) + Σ by_move_k (x_jk - x_(j-1)k)²
    Var(e_j) = white + Σ by_level_k x_jk²

Both variances are multiplied by the row's `inflation`. r starts from its stationary law, and rows of one time share it.
R is the covariance that this gives a unit's rows. Beside any given values, the filter whitens the unit's own design Z:
a constant, a step at its late half, x in its early half, and x in its late half. `reference_rows` has the NumPy twins.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._ext import core
from ..helpers.arrays import Floats, Indices
from ..helpers.segments import Segments
from ..helpers.threads import thread_count

BLOCK_ROWS = 4096  # that a thread takes at a time, in whole units


class Columns(NamedTuple):
    """The places in a unit's Gram matrix: those of Z, and then the values."""

    n_slopes: int
    constant: int = 0
    step: int = 1

    @property
    def early(self) -> slice:
        return slice(2, 2 + self.n_slopes)

    @property
    def late(self) -> slice:
        return slice(2 + self.n_slopes, self.values)

    @property
    def halves(self) -> slice:
        return slice(2, self.values)

    @property
    def values(self) -> int:
        return 2 + 2 * self.n_slopes

    @property
    def size(self) -> int:
        return self.values + 1

    def directions(self, places: int | slice) -> Floats:
        """A row for each of these columns."""
        return np.atleast_2d(np.eye(self.size)[places])

    @property
    def slopes(self) -> Floats:
        """The direction of each slope over both halves."""
        return self.directions(self.early) + self.directions(self.late)

    @property
    def shifts(self) -> Floats:
        """Likewise of its late half against its early one."""
        return self.directions(self.late) - self.directions(self.early)


@dataclass(frozen=True, eq=False)
class RowTable:
    """A unit's rows are neighbors, in order of time. Each unit has at least one."""

    rows: Segments
    x: Floats  # (rows, slopes)
    middle: Indices  # how many rows each unit's early half has
    gap: Floats | None  # in time since the row before. Without it, r is independent from row to row
    inflation: Floats | None = None
    usual_inflation: Floats | None = None  # its part that comes from the row's time, and not from its being outlying

    def without_weights(self) -> "RowTable":
        """With outlying rows counting in full."""
        return replace(self, inflation=self.usual_inflation)

    def outlying(self) -> Floats | None:
        """The rest of the inflation."""
        if self.inflation is None or self.usual_inflation is None:
            return self.inflation
        return self.inflation / self.usual_inflation

    @property
    def columns(self) -> Columns:
        return Columns(self.x.shape[1])

    def halves(self) -> Segments:
        """Each unit's early rows, and then its late ones."""
        return Segments(np.c_[self.middle, self.rows.counts - self.middle].ravel())

    @cached_property
    def first(self) -> Indices:
        """Each unit's first row, and then the number of rows."""
        return np.append(self.rows.first, len(self.x))

    @cached_property
    def blocks(self) -> Indices:
        """Likewise each block's first unit."""
        starts = np.searchsorted(self.first, np.arange(0, len(self.x), BLOCK_ROWS))
        return np.unique(np.append(starts, len(self.middle)))

    @cached_property
    def longest(self) -> int:
        return int(self.rows.counts.max())


@dataclass(frozen=True, eq=False)
class ErrorLaw:
    persistence: float  # φ, over one unit of time. It lies strictly between 0 and 1
    shock: float
    white: float
    by_move: Floats
    by_level: Floats


class ErrorScores(NamedTuple):
    """Derivatives in the fields of `ErrorLaw`, with units along the first axis."""

    persistence: Floats
    shock: Floats
    white: Floats
    by_move: Floats
    by_level: Floats

    @classmethod
    def of(cls, scores: Floats) -> "ErrorScores":
        """From a column for each number, in the fields' order."""
        persistence, shock, white = scores[:, :3].T
        return cls(persistence, shock, white, *np.hsplit(scores[:, 3:], 2))


class Grams(NamedTuple):
    matrices: Floats  # (units, columns, columns): [Z, values]' R⁻¹ [Z, values]
    log_determinant: Floats  # of R


class Solved(NamedTuple):
    by_row: Floats
    on_slopes: Floats  # (units, slopes): x' times that


class States(NamedTuple):
    means: Floats  # (rows, columns): E[r | the unit's rows up to this one], were each column the errors
    variances: Floats


def unit_grams(table: RowTable, errors: ErrorLaw, values: Floats) -> Grams:
    n, size = len(table.middle), table.columns.size
    found = Grams(np.empty((n, size, size)), np.empty(n))
    core.filter_grams(table, errors, values, *found, thread_count())
    return found


def error_scores(table: RowTable, errors: ErrorLaw, values: Floats, on_grams: Floats) -> ErrorScores:
    """The derivatives of each unit's trace(on_gram × Gram) - log det(R) / 2, where `on_grams` are symmetric."""
    scores = np.empty((len(table.middle), 3 + 2 * table.x.shape[1]))
    core.filter_scores(table, errors, values, on_grams, scores, thread_count())
    return ErrorScores.of(scores)


def precision_times(
    table: RowTable, errors: ErrorLaw, values: Floats, covariance: Floats, weight: Floats, out: Floats | None = None
) -> Solved:
    """weight (R⁻¹ - R⁻¹Z C Z'R⁻¹) values. With C the posterior covariance of Z's effects, that is the precision of rows
    from which those are integrated out. Each C is like a Gram matrix, whose last row and column do not count.
    `out` may be the values themselves, here as in `combined`.
    """
    found = Solved(np.empty(len(values)) if out is None else out, np.empty((len(weight), table.x.shape[1])))
    core.filter_precision_times(
        table, errors, values, covariance, weight, found.on_slopes, found.by_row, thread_count()
    )
    return found


def innovations(table: RowTable, errors: ErrorLaw, values: Floats) -> Floats:
    """L⁻¹ values, where R = L L' and L is lower triangular."""
    out = np.empty(len(values))
    core.filter_innovations(table, errors, values, out, thread_count())
    return out


def filtered_states(table: RowTable, errors: ErrorLaw, values: Floats, rows: Indices) -> States:
    """At these distinct rows."""
    slot = np.full(len(values), -1, np.intp)
    slot[rows] = np.arange(len(rows))
    found = States(np.empty((len(rows), table.columns.size)), np.empty(len(rows)))
    core.filter_states(table, errors, values, slot, *found, thread_count())
    return found


def combined(table: RowTable, values: Floats, coefficients: Floats, out: Floats | None = None) -> Floats:
    """[Z, values] times each unit's own (units, columns) coefficients."""
    out = np.empty(len(values)) if out is None else out
    core.combine_columns(table, values, np.ascontiguousarray(coefficients), out, thread_count())
    return out
