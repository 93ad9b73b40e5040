"""A unit's early and late half, whose slopes agree only on what is permanent.

They meet at its middle row: the early half has the moves up to that row, and the late half those after it. Of an odd
number of moves, the early half has one more.
"""

from ....helpers.arrays import Indices, Mask, running_counts
from ....kernels.reduction import UnitLevels, patterns_of
from .arranged import Arranged


def middle_row(units: Arranged) -> Indices:
    """Counted from 0 among the unit's own rows."""
    return units.n_waves // 2


def _from_middle(units: Arranged) -> Indices:
    """(units, waves): how many rows each wave lies after the middle one."""
    return running_counts(units.observed()) - 1 - middle_row(units)[:, None]


def moves_in_both(units: Arranged) -> Mask:
    is_early = _from_middle(units)[:, 1:] <= 0
    moved = units.changes != 0
    # If all units share x, the halves share no row, and so take one more.
    least_waves = 4 if units.shares_x else 3
    return (moved & is_early).any(1) & (moved & ~is_early).any(1) & (units.n_waves >= least_waves)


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
