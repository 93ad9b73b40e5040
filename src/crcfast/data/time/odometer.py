"""A time that is written as several numbers, such as a year and a quarter, as one count."""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np

from ...helpers.arrays import Floats
from ...helpers.errors import DataError

WEEKS = 52
PARTS_OF_A_YEAR = {r"quart|qtr|(\b|\d)q(\b|\d)": 4, r"month|(\b|\d)m(\b|\d)": 12, r"week|wk|(\b|\d)w(\b|\d)": WEEKS}
YEARS_AHEAD = 100  # for which the calendar's long years are kept
DAYS_IN_MONTH = (28, 31)  # the least that a column of days reaches, and the most


def _are_years(numbers: Floats) -> bool:
    return bool(((numbers >= 1000) & (numbers < 3000) & (numbers % 1 == 0)).all())


def _per_year(years: Floats, parts: Floats, hint: str) -> int:
    """By their name; else by what whole years had; else as few as a calendar has."""
    most = int(parts.max() - min(parts.min(), 1)) + 1
    fitting = {words: count for words, count in PARTS_OF_A_YEAR.items() if most <= count + (count == WEEKS)}
    if named := [count for words, count in fitting.items() if re.search(words, hint.casefold())]:
        return named[0]
    has_whole_years = np.ptp(years) > 0 and parts.min() <= 1 and most != WEEKS + 1
    return most if has_whole_years else min(fitting.values(), default=most)


def _long_years(years: Floats, weeks: Floats) -> tuple[int, ...]:
    """Those that had a week 53, and from the last one on those that have one in ISO's calendar."""
    coming = range(int(years.max()), int(years.max()) + YEARS_AHEAD)
    by_iso = (year for year in coming if date(year, 12, 28).isocalendar().week > WEEKS)
    return tuple(sorted({*map(int, years[weeks >= WEEKS]), *by_iso}))


@dataclass(frozen=True)
class Wheel:
    first: float
    step: float
    count: float  # of its steps in one of the next coarser wheel's

    @classmethod
    def of(cls, numbers: Floats) -> "Wheel":
        distinct = np.unique(numbers)
        step = float(np.diff(distinct).min()) if len(distinct) > 1 else 1.0
        return cls(float(distinct[0]), step, float(np.ptp(distinct) / step + 1))

    def __post_init__(self) -> None:
        if not self.step > 0 or not self.count > 0:
            raise ValueError("needs a positive step and count")


@dataclass(frozen=True)
class Odometer:
    wheels: tuple[Wheel, ...]  # the coarsest first. A year, a month and a day need none
    long_years: tuple[int, ...] = ()

    @classmethod
    def learn(cls, numbers: Floats, hint: str) -> "Odometer":
        """From (labels, wheels). `hint` has the words that go with the finest."""
        years, *finer = numbers.T
        if _are_years(years) and finer and not (numbers % 1).any() and numbers.min() >= 0:
            if len(finer) == 1:
                count = _per_year(years, finer[0], hint)
                first = float(min(finer[0].min(), 1))
                long_years = _long_years(years, finer[0] - first) if count == WEEKS else ()
                return cls((Wheel(float(years.min()), 1.0, 1.0), Wheel(first, 1.0, float(count))), long_years)
            if len(finer) == 2 and finer[0].max() <= 12 and DAYS_IN_MONTH[0] <= finer[1].max() <= DAYS_IN_MONTH[1]:
                return cls(())
        return cls(tuple(map(Wheel.of, numbers.T)))

    def _counts(self, numbers: Floats) -> Floats:
        if not self.wheels:
            year, month, day = numbers.T.astype(np.intp)
            return (12 * (year - 1970) + month - 1).astype("M8[M]").astype("M8[D]").astype(float) + day
        counts = np.zeros(len(numbers))
        for wheel, column in zip(self.wheels, numbers.T, strict=True):
            counts = counts * wheel.count + (column - wheel.first) / wheel.step
        return counts + np.searchsorted(self.long_years, numbers[:, 0])

    def counts(self, numbers: Floats, name: str) -> Floats:
        """A wheel may run past the fit's last value, as long as no two times then change places."""
        counts = self._counts(numbers)
        order = np.lexsort(numbers.T[::-1])
        if ((np.diff(counts[order]) <= 0) & np.diff(numbers[order], axis=0).any(1)).any():
            raise DataError(
                f"The time {name} counts further within its coarser part than it did in the fit, so its rows cannot "
                "be placed. Fit with the time in one column, of numbers or dates."
            )
        return counts
