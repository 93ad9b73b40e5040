"""Which row a lag reaches: the unit's own so many steps earlier or, at irregular times, so many rows earlier."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...helpers.arrays import LARGEST_VALUE, Complexes, Floats, Indices, Mask
from ..time.clock import STEP_TOLERANCE


class Timeline(NamedTuple):
    """Rows by unit and then by time."""

    unit: Indices
    time: Floats  # in steps

    def points(self) -> Complexes:
        """NumPy orders complex numbers by their real part first."""
        return self.unit + 1j * self.time

    def rows_at(self, wanted: "Timeline", tolerance: float) -> Indices:
        """For each wanted unit and time, the first such row, or -1."""
        if not len(self.unit):
            return np.full(len(wanted.unit), -1)
        found = np.searchsorted(self.points(), wanted.points() - 1j * tolerance).clip(max=len(self.unit) - 1)
        is_there = (self.unit[found] == wanted.unit) & (np.abs(self.time[found] - wanted.time) <= tolerance)
        return np.where(is_there, found, -1)

    def repeats(self) -> Mask:
        """Whether each row has the unit and the time of the one before."""
        return np.append(False, (np.diff(self.unit) == 0) & (np.diff(self.time) == 0))

    def disputed(self, values: NDArray) -> Indices:
        """The first row of each unit and time whose rows differ in these values."""
        first = np.maximum.accumulate(np.where(self.repeats(), 0, np.arange(len(values))))
        return first[~np.isclose(values, values[first], rtol=0, atol=0, equal_nan=True)]


class Reached(NamedTuple):
    """For each row, the one that its lag reaches, or -1: among its own table's, and among the past's."""

    own: Indices
    past: Indices | None


def reached(own: Timeline, past: Timeline | None, steps: int, is_regular: bool) -> Reached:
    """`past` numbers its units as `own` does. At irregular times, the rows of both count."""
    if is_regular:
        wanted = own._replace(time=own.time - max(min(steps, LARGEST_VALUE), -LARGEST_VALUE))
    else:
        points = np.unique(own.points() if past is None else np.r_[own.points(), past.points()])
        places = np.searchsorted(points, own.points()) - max(min(steps, len(points)), -len(points))
        earlier = points[places.clip(0, len(points) - 1)]
        is_there = (places >= 0) & (places < len(points)) & (earlier.real == own.unit)
        wanted = Timeline(np.where(is_there, own.unit, -1), earlier.imag)
    tolerance = STEP_TOLERANCE if is_regular else 0.0
    return Reached(own.rows_at(wanted, tolerance), None if past is None else past.rows_at(wanted, tolerance))
