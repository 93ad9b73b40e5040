"""A formula's time, and the step that lags and the errors' persistence count in."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...helpers.arrays import Floats
from ...helpers.errors import DataError
from ...helpers.labels import show
from ...helpers.notes import Note, caution
from ..keys import Keys
from .calendar import Calendar, has_dates, ways_to_read
from .order import sort_keys
from .readings import PlainNumbers, Reading, interpolated, learn_reading

DAYS_IN_YEAR = 365.25
REGULAR_SHARE = 1 / 3  # of the gaps between a unit's rows. If so many are alike, they are the step
STEP_TOLERANCE = 0.02  # of a step; months as decimal years are rounded
CENTURY_LABELS = 100  # more numbers than this are no two-digit years
UNITS = ("number", "day", "month", "place")


def in_years(values: Floats, unit: str) -> Floats:
    """From days or months."""
    return values / 12 if unit == "month" else 1970 + values / DAYS_IN_YEAR


def doubts(reading: Reading, time: Keys, name: str) -> Iterator[Note]:
    """Where the labels could be read in another way too."""
    if isinstance(reading, PlainNumbers) and len(time.labels) <= CENTURY_LABELS and sort_keys(time) is None:
        yield caution(
            f"The times in {name} count as plain numbers.",
            "If they are two-digit years or months, write them as dates.",
        )
    if isinstance(reading, Calendar) and reading.formats and len(ways := ways_to_read(time)) > 1:
        chosen = ways[reading.formats]
        differing = (code for way in ways.values() for code, moment in enumerate(way) if moment != chosen[code])
        if (code := next(differing, None)) is not None:
            yield caution(
                f"The day or the month could come first in {name}, and {show(time.labels[code])} is read as "
                f"{show(chosen[code])}.",
                "If that is wrong, write the dates like 2001-03-31.",
            )


@dataclass(frozen=True)
class Clock:
    reading: Reading | None  # None in a file of version 4, until it has met a table
    unit: str  # of the reading's values. A "place" is one in an order
    step: float  # in that unit
    is_regular: bool  # whether a unit's rows are often exactly one step apart
    origin: float  # from which steps are counted, so that fine ones keep their digits
    ranked: tuple[float, ...] = ()  # for such a file: the reading's values that count as 0, 1, 2 and so on

    def __post_init__(self) -> None:
        if self.unit not in UNITS or not self.step > 0:
            raise ValueError("is no clock")

    @classmethod
    def learn(cls, reading: Reading, name: str, gaps: Floats, earliest: float) -> "Clock":
        """From the gaps between each unit's neighboring rows."""
        gaps = gaps[gaps > 0]
        gaps = gaps if len(gaps) and gaps.min() == gaps.max() else np.sort(gaps)
        if not len(gaps):
            raise DataError(f"The time {name} never changes within a unit. Check it, or leave out time=.")
        candidates = gaps[:: len(gaps) // 100 + 1]
        first = np.searchsorted(gaps, candidates * (1 - STEP_TOLERANCE))
        last = np.searchsorted(gaps, candidates * (1 + STEP_TOLERANCE), side="right")
        best = (last - first).argmax()
        if last[best] - first[best] >= REGULAR_SHARE * len(gaps):
            return cls(reading, reading.unit, float(f"{gaps[(first[best] + last[best]) // 2]:.9g}"), True, earliest)
        step = float(f"{np.median(gaps):.2g}")  # rounded, as is the origin, it is no unit's own
        return cls(reading, reading.unit, step, False, step * float(np.floor(earliest / step)))

    def completed(self, time: Keys, name: str) -> "Clock":
        """Version 4 saved no reading, so the first table gives one. That version skipped places that no row had."""
        if self.reading is not None:
            return self
        reading = PlainNumbers() if self.unit == "number" else learn_reading(time, name)
        if isinstance(reading, Calendar):
            formats = () if has_dates(time) else next(iter(ways_to_read(time)))
            reading = Calendar(by_month=self.unit == "month", formats=formats)
        if reading.unit != self.unit:
            raise DataError(f"The time {name} is of another kind than in the fit. Give it as it was there.")
        ranked = np.unique(reading.values(time, name)).tolist() if self.unit == "place" else ()
        return replace(self, reading=reading, ranked=tuple(ranked))

    def values(self, time: Keys, name: str) -> Floats:
        """For each label."""
        assert self.reading is not None
        values = self.reading.values(time, name) if len(time.labels) else np.empty(0)
        if not self.ranked:
            return values
        gap = np.diff(self.ranked).min() if len(self.ranked) > 1 else 1
        return interpolated(values, np.array(self.ranked), np.arange(len(self.ranked), dtype=float), slope=1 / gap)

    def steps(self, values: Floats) -> Floats:
        return (values - self.origin) / self.step

    def is_like(self, other: "Clock") -> bool:
        """Whether its steps can be converted to the other's."""
        if self.unit != "place" or self.reading is None:
            return self.unit == other.unit
        return self.reading == other.reading

    def converted(self, steps: Floats, other: "Clock") -> Floats:
        """From the other's steps to its own."""
        if self.unit == "place" and self.reading is None:
            return steps
        return (steps * other.step + (other.origin - self.origin)) / self.step

    def lag_text(self, name: str) -> str:
        if not self.is_regular:
            return "a lag is the unit's previous row"
        unit = {"number": "", "place": " place"}.get(self.unit, f" {self.unit}")
        plural = "s" if unit and self.step != 1 else ""
        return f"a lag goes back by {self.step:g}{unit}{plural} in {name}"
