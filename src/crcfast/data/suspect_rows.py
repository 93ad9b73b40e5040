"""Faults that many rows share: slipped decimal points, copies and collinear slopes.

Each gives a warning, and changes nothing. They are sought in an even sample of the units.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ..helpers.arrays import Floats, Indices, Mask
from ..helpers.notes import Note, caution
from ..helpers.segments import Segments

SAMPLED_ROWS = 20_000  # in which one slip in a thousand rows shows twenty times
LEAST_ROWS = 3  # with one fault. Single slips are left to `estimators/checks/mistyped`
TENFOLD = 0.75  # in powers of ten from the unit's median: past 5.6 times, a value is nearer to ten times than to three
VALLEY = 0.45  # from here to TENFOLD, a long tail has more rows than beyond it, and slips have almost none
STANDS_OUT = 2  # times as many rows beyond the valley as in it
OFF_CENTER = 0.15  # powers of ten, by which the slips' median may miss a whole one
MOST_SLIPS = 0.05  # of the rows. More are a feature of the data
FOLLOWS = 0.25  # of y's usual change for such a change in x; with more, the move counts as real
SOME_COPIES = 0.01  # of the rows; fewer move no estimate
NEARLY_ALL = 0.9  # leaves room for a few rows that were edited after they were copied
LEAST_UNITS = 5  # among fewer, all rows can come in pairs by chance
NEARLY_COLLINEAR = 1e-3  # one less the correlation. The slopes' own is then too near to -1 for the model to hold
EXACTLY_COLLINEAR = 1e-13  # which the fit refuses


def _sample(rows: Segments, least: int) -> tuple[Segments, Indices]:
    """Of the units that have the `least` rows, with the places of their rows."""
    units = np.flatnonzero(rows.counts >= least)
    step = max(int(rows.counts.sum()) // SAMPLED_ROWS, 1)
    return Segments(rows.counts[units[::step]]), rows.rows_of(units[::step])


def _unit_medians(rows: Segments, values: Floats) -> Floats:
    """For each row. Of two middle values, it is the lower."""
    ordered = values[np.lexsort([values, rows.unit])]
    return rows.repeated(ordered[rows.first + (rows.counts - 1) // 2])


def _tenfold(powers: Floats) -> Mask:
    """The rows that stand apart at a whole power of ten, above or below."""
    found = np.zeros(len(powers), bool)
    for side in (powers, -powers):
        is_far = side > TENFOLD
        n_far = int(is_far.sum())
        n_valley = int((side > VALLEY).sum()) - n_far
        if max(LEAST_ROWS, STANDS_OUT * n_valley) <= n_far <= MOST_SLIPS * len(side):
            center = np.median(side[is_far])
            if abs(center - round(center)) < OFF_CENTER:
                found |= is_far
    return found


def slipped_points(name: str, x: Floats, y: Floats, rows: Segments) -> Iterator[Note]:
    """Values of x, or of the number whose log it is, that are ten times the unit's usual, while y stays put."""
    some, places = _sample(rows, least=3)
    x, y = x[places], y[places]
    is_known = ~np.isnan(x + y)
    some, x, y = Segments(some.sums(is_known).astype(np.intp)), x[is_known], y[is_known]
    some = Segments(some.counts[some.counts > 0])
    if not len(x):
        return
    usual = _unit_medians(some, x)
    moves = np.abs(x - usual)
    is_positive = x * usual > 0
    as_level = np.log10(np.divide(x, usual, out=np.ones(len(x)), where=is_positive))
    is_slip = _tenfold(as_level) | _tenfold((x - usual) / math.log(10))
    is_move = (moves > 0) & ~is_slip
    if len(np.unique(x[is_slip])) < 2 or not is_move.any():  # one value alone is a code, or a dummy
        return
    responses = np.abs(y - _unit_medians(some, y))
    y_per_x = np.median(responses[is_move]) / np.median(moves[is_move])
    if np.median(responses[is_slip] / moves[is_slip]) < FOLLOWS * y_per_x:
        first = is_slip.argmax()
        yield caution(
            f"In {is_slip.mean():.2%} of the rows, {name} is far from the unit's other values, as if a decimal point "
            f"had slipped, and y does not follow: {x[first]:.4g} where {usual[first]:.4g} is usual, for one.",
            "Such rows pull every slope toward zero. Correct them or remove them.",
        )


def _run_lengths(columns: Sequence[NDArray]) -> tuple[Indices, Indices]:
    """For each set of rows that agree in all the columns: one of them, and how many they are."""
    order = np.lexsort(columns[::-1])
    starts = np.zeros(len(order), bool)
    starts[0] = True
    for column in columns:
        starts[1:] |= column[order[1:]] != column[order[:-1]]
    first = np.flatnonzero(starts)
    return order[first], np.diff(first, append=len(order))


def _is_stacked(unit: Indices, repeats: Indices) -> bool:
    """Whether nearly every unit has each of its distinct rows twice, or thrice. This needs no continuous y."""
    distinct = Segments(np.unique(unit, return_counts=True)[1])
    times = np.gcd.reduceat(repeats, distinct.first)[distinct.counts > 1]
    return len(times) >= LEAST_UNITS and bool(np.mean(times > 1) >= NEARLY_ALL)


def _has_telling_copies(unit: Indices, y: Floats, n_distinct_rows: int) -> bool:
    """Whether y repeats only where the whole row does, and not between units, as a rounded y would."""
    n_copies = len(y) - n_distinct_rows
    n_by_unit = len(_run_lengths([unit, y])[0])
    n_ties_within = len(y) - n_by_unit
    n_ties_between = n_by_unit - len(np.unique(y))
    is_common = n_copies >= max(LEAST_ROWS, SOME_COPIES * len(y))
    return is_common and n_copies >= NEARLY_ALL * n_ties_within and n_ties_between < NEARLY_ALL * n_by_unit


def copied_rows(y: Floats, others: Sequence[NDArray], rows: Segments) -> Iterator[Note]:
    """Rows of a unit that agree in y and in all the `others`, more often than chance allows."""
    some, places = _sample(rows, least=2)
    y = y[places]
    if len(np.unique(y)) == len(y):
        return
    one_of_each, repeats = _run_lengths([some.unit, y, *(column[places] for column in others)])
    if _is_stacked(some.unit[one_of_each], repeats) or _has_telling_copies(some.unit, y, len(repeats)):
        yield caution(
            f"{1 - len(repeats) / len(y):.0%} of the rows are copies of another row of their unit, in all that the "
            "formula uses, as after a merge or an append.",
            "Copies count as new evidence, so the noise looks too small and the slopes too spread. Unless they are "
            "separate observations, drop the duplicates.",
        )


def nearly_collinear(names: Sequence[str], x: Floats, rows: Segments) -> Iterator[Note]:
    """Slopes that move almost together within units, as a calendar year and its square do."""
    if len(names) < 2:
        return
    some, places = _sample(rows, least=2)
    moves = np.array([some.centered(column[places]) for column in x.T])
    lengths = np.linalg.norm(moves, axis=1, keepdims=True)
    if not lengths.all():
        return
    moves /= lengths
    left, directions = np.linalg.eigh(moves @ moves.T)
    if EXACTLY_COLLINEAR < left[0] < NEARLY_COLLINEAR:
        first, second = np.sort(np.argsort(-np.abs(directions[:, 0]))[:2])
        yield caution(
            f"Within units, {names[first]} and {names[second]} are nearly collinear, so their slopes' spreads and the "
            "units' intervals cannot be trusted.",
            "Center a variable before taking its powers, as in center(year)^2, or use poly(). For two similar "
            "variables, take one and their difference.",
        )
