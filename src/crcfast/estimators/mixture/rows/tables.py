"""A view's rows as the filter takes them, in units near 1:

x → (x - the unit's mean) / x_unit,   y → (y - the unit's mean - x removed) / y_unit
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....data.rows import Rows
from ....helpers.arrays import Floats, Indices, Mask
from ....helpers.segments import Segments
from ....kernels.filter import ErrorLaw, RowTable, combined, unit_grams
from ....kernels.summaries import quantiles
from ....kernels.sweep import sweep
from ...own_regressions import OwnRegressions
from ...robust import check_has_error
from ..unit_estimates import SlopeScale
from .variances import less_effects


def white_errors(n_slopes: int) -> ErrorLaw:
    return ErrorLaw(persistence=0.5, shock=0.0, white=1.0, by_move=np.zeros(n_slopes), by_level=np.zeros(n_slopes))


def _middle(rows: Segments, gap: Floats | None) -> Indices:
    """The late half starts at the middle row. If that shares its time, it starts at the nearest change of time."""
    middle = (rows.counts + 1) // 2
    if gap is None or not (rows.follows & (gap == 0)).any():
        return middle
    position = rows.positions()
    distance = np.where((gap > 0) & (position > 0), np.abs(position - rows.repeated(middle) + 0.25), np.inf)
    nearest = np.flatnonzero(
        np.isfinite(distance) & (distance == rows.repeated(np.minimum.reduceat(distance, rows.first)))
    )
    middle[rows.unit[nearest]] = position[nearest]
    return middle


def without_bend(view: Rows) -> Rows:
    """A curve that all units share is no unit's noise. y loses what each unit's own lines leave of it, so they stay."""
    found = view.findings
    if not found.bend or view.time is None:
        return view
    bend = np.interp(view.time, found.bend_times, found.bend)
    for direction in OwnRegressions(view.rows, view.x).basis:
        bend -= view.rows.times(direction, view.rows.dots(direction, bend))
    return replace(view, y=view.y - bend)


class CenteredRows(NamedTuple):
    table: RowTable
    y: Floats
    moves: Mask  # (units, slopes)
    x_means: Floats  # likewise

    @classmethod
    def of(cls, view: Rows, by_time: bool) -> "CenteredRows":
        """In the user's units. Without `by_time`, the time only decides the halves."""
        rows = view.rows
        moves = view.moves()
        x_means = np.column_stack([rows.sums(x) for x in view.x.T]) / rows.counts[:, None]
        x = rows.repeated(x_means)
        np.subtract(view.x, x, out=x)
        if not moves.all():
            x *= rows.repeated(moves)
        gap = None if view.time is None else np.diff(view.time, prepend=0)
        noise = view.noise_ratios()
        table = RowTable(rows, x, _middle(rows, gap), gap if by_time else None, noise, noise)
        return cls(table, rows.centered(view.y), moves, x_means)

    def at(self, units: Indices) -> "CenteredRows":
        table, rows = units_of(self.table, units)
        return CenteredRows(table, self.y[rows], self.moves[units], self.x_means[units])

    def sizes(self) -> Floats:
        """(units, slopes): the root mean square of x."""
        rows = self.table.rows
        return np.sqrt(np.column_stack([rows.dots(x, x) for x in self.table.x.T]) / rows.counts[:, None])


def units_of(table: RowTable, units: Indices) -> tuple[RowTable, Indices]:
    """A table of these units alone, and their rows in the whole."""
    rows = table.rows.rows_of(units)
    part = RowTable(
        rows=Segments(table.rows.counts[units]),
        x=table.x.take(rows, 0),
        middle=table.middle[units],
        gap=None if table.gap is None else table.gap[rows],
        inflation=None if table.inflation is None else table.inflation[rows],
        usual_inflation=None if table.usual_inflation is None else table.usual_inflation[rows],
    )
    return part, rows


def own_slopes(table: RowTable, y: Floats) -> Floats:
    """(units, slopes), by least squares. One that a unit's rows do not determine is zero."""
    columns = table.columns
    grams = unit_grams(replace(table, gap=None), white_errors(columns.n_slopes), y).matrices
    swept = sweep(grams, np.vstack([columns.directions(columns.constant), columns.slopes]), with_covariance=True)
    return np.einsum("nab,nb->na", swept.covariance[:, columns.early], grams[:, :, columns.values])


def without_shifts(table: RowTable, y: Floats, shifts: Floats) -> Floats:
    """Less half of each shift times x in the late half, and plus as much in the early one."""
    if not shifts.any():
        return y
    return combined(table, y, less_effects(np.tile(shifts / 2 @ table.columns.shifts, (len(table.middle), 1))))


def _typical(sizes: Floats, weight: Floats) -> float:
    """The geometric mean of those above zero. No outlier moves it far, and it is no single unit's value."""
    return float(np.exp(np.average(np.log(sizes[sizes > 0]), weights=weight[sizes > 0])))


@dataclass(frozen=True, eq=False)
class RowScales:
    removed: Floats  # a robust common slope on each regressor
    y_unit: float
    x_unit: Floats
    shifts: Floats  # that all units' slopes share, from their early half to their late one. They are removed too

    @classmethod
    def learn(cls, given: CenteredRows, weight: Floats) -> "RowScales":
        slopes = own_slopes(given.table, given.y)
        removed = np.empty(slopes.shape[1])
        for k, moves in enumerate(given.moves.T):
            own = slopes[moves, k]
            removed[k] = np.average(own.clip(*quantiles(own, [0.25, 0.75], weight[moves])), weights=weight[moves])
        rest = given.y - given.table.x @ removed
        check_has_error(np.abs(rest).max(), np.abs(given.y).max())
        rows = given.table.rows
        y_sizes = np.sqrt(rows.dots(rest, rest) / rows.counts)
        x_unit = np.array([_typical(each, weight) for each in given.sizes().T])
        return cls(removed, _typical(y_sizes, weight), x_unit, shifts=np.zeros(len(removed)))

    def apply(self, given: CenteredRows) -> CenteredRows:
        y = without_shifts(given.table, given.y - given.table.x @ self.removed, self.shifts)
        y /= self.y_unit
        table = replace(given.table, x=given.table.x / self.x_unit)
        return CenteredRows(table, y, given.moves, given.x_means / self.x_unit)

    def of_slope(self, k: int) -> SlopeScale:
        return SlopeScale(origin=float(self.removed[k]), unit=float(self.y_unit / self.x_unit[k]))
