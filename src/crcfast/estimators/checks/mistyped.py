"""Values of x that look mistyped: far from the unit's others, as no other unit's are, while y stays put.

One such row has more leverage than all others together, so it would decide its unit's slope and much else.
"""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple, TypeVar, cast

import numpy as np

from ...data.findings import Slip
from ...data.rows import Rows
from ...data.sample import MISTYPED
from ...data.suspect_rows import FOLLOWS
from ...data.views import Levels
from ...helpers.arrays import Floats
from ...helpers.segments import Segments
from ..estimate import POOL
from ..subsample import thinned

Table = TypeVar("Table", bound=Levels | Rows)
SHORT = 8  # rows a unit, under which a loop over them is faster than one over the units
FAR = 3.0  # times the next largest ranges of x within a unit
MOST_UNITS = 0.01  # of the movers. If more have such a range, it is a feature of the data
ALONE = 0.75  # of the unit's range, that lies between the value and its next


class Limit(NamedTuple):
    range: float  # of x within a unit
    y_per_x: float  # the median range of y over that of x


def _ranges(rows: Segments, values: Floats) -> Floats:
    ranges = np.zeros(len(rows.counts))
    if 0 < (count := rows.counts.min()) == rows.counts.max() < SHORT:
        by_position = [values[position::count] for position in range(count)]
        return reduce(np.maximum, by_position) - reduce(np.minimum, by_position)
    first = rows.first[rows.counts > 0]
    ranges[rows.counts > 0] = np.maximum.reduceat(values, first) - np.minimum.reduceat(values, first)
    return ranges


def _limit(view: Levels | Rows, x_ranges: Floats) -> Limit | None:
    moves = x_ranges > 0
    count = int(MOST_UNITS * moves.sum()) + 1 + POOL
    if moves.sum() < 2 * count:
        return None
    largest = -np.sort(np.partition(-x_ranges, count)[:count])
    limits = FAR * np.convolve(largest, np.ones(POOL) / POOL, "valid")  # from the ranges that follow the first k
    beyond = np.flatnonzero(largest[: len(limits) - 1] > limits[1:])
    some = thinned(np.flatnonzero(moves))
    y_ranges = _ranges(Segments(view.rows.counts[some]), view.y[view.rows.rows_of(some)])
    y_per_x = np.median(y_ranges) / np.median(x_ranges[some])
    return Limit(float(f"{limits[beyond[-1] + 1 if len(beyond) else 0]:.3g}"), float(f"{y_per_x:.3g}"))


def _slips(view: Table, name: str, ranges: Floats, limit: Limit) -> Iterator[tuple[int, Slip]]:
    """With their rows."""
    column = view.x[:, view.about.x.index(name)]
    for unit in np.flatnonzero(ranges > limit.range):
        own = view.rows.rows_of(np.array([unit]))
        x, y = column[own], view.y[own]
        place = np.abs(x - np.median(x if len(x) > 2 else thinned(column))).argmax()
        distance = np.abs(np.delete(x, place) - x[place]).min()
        change_in_y = abs(y[place] - np.median(np.delete(y, place)))
        if distance >= ALONE * ranges[unit] and change_in_y < FOLLOWS * limit.y_per_x * distance:
            unit_name = view.units.ids.name(view.units.ids.codes[unit])
            yield own[place], Slip(name, unit_name, _where(view, own[place]), round(FAR * distance / limit.range))


def _where(view: Table, row: int) -> str:
    if isinstance(view, Levels):
        return f"wave {view.design.waves[view.wave[row]]}"
    return "one row" if view.source is None else f"row {view.source[row] + 1} of the table"


def found_slips(view: Table, limits: dict[str, Limit] | None = None) -> tuple[Table, list[int]]:
    """And their rows. Its findings then name them, and have the limits, which by default are learned from the view."""
    slips: list[tuple[int, Slip]] = []
    learned = {}
    for name, x in zip(view.about.x, view.x.T, strict=True):
        ranges = _ranges(view.rows, x)
        if limit := (_limit(view, ranges) if limits is None else limits.get(name)):
            learned[name] = Limit(*limit)
            slips += _slips(view, name, ranges, learned[name])
    view = cast(Table, view.with_findings(move_limits=dict(learned), mistyped=tuple(slip for _, slip in slips)))
    return view, [row for row, _ in slips]


def without_slips(view: Table, limits: dict[str, Limit] | None = None, least: int = 2) -> Table:
    """Units that are left with fewer rows than the `least` go too."""
    view, slips = found_slips(view, limits)
    if not slips:
        return view
    is_slip = np.zeros(len(view.y), bool)
    is_slip[slips] = True
    return cast(Table, view.without(is_slip, MISTYPED, least))
