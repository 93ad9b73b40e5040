"""A unit's early and late half, whose slopes agree only on what is permanent.

They meet at its middle row: the early half has the moves up to that row, and the late half those after it. Of an odd
number of moves, the early half has one more.
"""

from dataclasses import replace

from ....helpers.arrays import Indices, Mask, running_counts
from ....helpers.segments import Segments
from ....kernels.reduction import UnitLevels, patterns_of
from .arranged import Arranged


def middle_row(units: Arranged) -> Indices:
    """Counted from 0 among the unit's own rows."""
    return units.n_waves // 2


def _from_middle(units: Arranged) -> Indices:
    """(units, waves): how many rows each wave lies after the middle one."""
    return running_counts(units.observed()) - 1 - middle_row(units)[:, None]


def moves_in_both(units: Arranged) -> Mask:
    place = _from_middle(units)[:, 1:]
    moved = units.changes != 0
    is_early = place < 0 if units.shares_x else place <= 0  # as in `split_levels`
    return (moved & is_early).any(1) & (moved & (place > 0)).any(1)


def without_shift(units: Arranged, shift: float) -> Arranged:
    """Of compact units. It comes off late moves and is added to early ones, in parts that sum to zero over them."""
    if not shift:
        return units
    levels = units.levels
    rows = Segments(units.n_waves)
    from_middle = levels.x - rows.repeated(levels.x[levels.first + middle_row(units)])
    is_late = rows.positions() > rows.repeated(middle_row(units))
    part = is_late - rows.repeated(1 - middle_row(units) / (units.n_waves - 1))
    return replace(units, levels=levels._replace(y=levels.y - shift * rows.from_first(part * from_middle)))


def split_levels(units: Arranged) -> tuple[UnitLevels, UnitLevels]:
    """Each half as a panel of its own.

    The middle row's error is in both. If all units share x, the covariance that this gives the halves' slopes is the
    same for all, and would pass for a permanent variance. So there the early half goes without that row.
    """
    observed = units.observed()
    place = _from_middle(units)
    is_early = place < 0 if units.shares_x else place <= 0
    early = units.levels._replace(pattern=patterns_of(observed & is_early))
    late_first = units.levels.first + middle_row(units)
    late = units.levels._replace(first=late_first, pattern=patterns_of(observed & (place >= 0)))
    return early, late
