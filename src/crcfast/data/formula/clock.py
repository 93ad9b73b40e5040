"""A time column as numbers, and the step that lags and the errors' persistence count in."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ...helpers.arrays import Floats
from ...helpers.errors import DataError, warn
from ...helpers.labels import show
from ..dates import Dates, months_of, named_period, readings
from ..keys import Keys
from ..times import sort_keys

DAYS_IN_YEAR = 365.25
SAME_DAY_OF_MONTH = 6  # days, within which dates count as monthly: the last trading day varies by so much
REGULAR_SHARE = 1 / 3  # of the gaps between a unit's rows. If so many are alike, they are the step
STEP_TOLERANCE = 0.02  # of a step; months as decimal years are rounded
CENTURY_LABELS = 100  # more numbers than this are no two-digit years
UNITS = ("number", "day", "month", "place")


class Times(NamedTuple):
    """A value for each label."""

    values: Floats
    unit: str  # one of UNITS. A "place" is the label's among all, in their order

    def as_regressor(self) -> tuple[Floats, str | None]:
        """And what that counts, if the column does not say."""
        if self.unit == "month":
            return self.values / 12, "years"
        if self.unit == "day":
            return 1970 + self.values / DAYS_IN_YEAR, "years"
        return self.values, "its values in their order" if self.unit == "place" else None


def _of_dates(dates: Dates, by_month: bool | None) -> Times:
    months = dates.astype("M8[M]")
    if by_month is None:
        by_month = np.ptp(dates - months) <= np.timedelta64(SAME_DAY_OF_MONTH, "D") and len(np.unique(months)) == len(
            dates
        )
    if by_month:
        return Times(months.astype(float) + 12 * 1970, "month")
    return Times((dates - np.datetime64("1970-01-01")) / np.timedelta64(1, "D"), "day")


def _as_dates(labels: list[Any]) -> Dates:
    """Those with a time zone keep their local time."""
    stamps = (each.to_timestamp() if hasattr(each, "to_timestamp") else each for each in labels)
    return np.array([each.replace(tzinfo=None) if isinstance(each, datetime) else each for each in stamps], "M8[us]")


def _of_numbers(time: Keys, name: str, by_month: bool | None) -> Times:
    """200103 and 20010331 are dates, if all the numbers can be."""
    numbers = np.array(time.labels, float)
    if not np.isfinite(numbers).all():
        raise DataError(f"The time {name} is infinite in some rows. Correct them, or set them to missing.")
    is_whole = not (numbers % 1).any()
    if is_whole and numbers.min() > 150_000 and numbers.max() < 220_000 and np.isin(numbers % 100, range(1, 13)).all():
        return Times(12 * (numbers // 100) + numbers % 100 - 1, "month")
    if is_whole and numbers.min() > 15e6 and numbers.max() < 22e6:
        packed = [f"{number // 10_000:.0f} {number // 100 % 100:.0f} {number % 100:.0f}" for number in numbers]
        if found := readings(packed):
            return _of_dates(_as_dates(found[0]), by_month)
    if len(numbers) <= CENTURY_LABELS and sort_keys(time) is None:
        warn(f"The times in {name} count as plain numbers. If they are two-digit years or months, write them as dates.")
    return Times(numbers, "number")


def _of_text(time: Keys, name: str, by_month: bool | None) -> Times:
    texts = list(map(show, time.labels))
    if all(map(named_period, texts)) and not all(map(str.isdecimal, texts)):
        return Times(months_of(texts)[0].astype(float), "month")
    if (keys := sort_keys(time)) is None:
        raise DataError(
            f"The order of the times {', '.join(texts[:6])} in {name} is ambiguous. Give them as numbers, or as dates "
            "such as 2001-03-31 14:30."
        )
    if isinstance(keys[0], date):
        return _of_dates(_as_dates(keys), by_month)
    if isinstance(keys[0], Real) and not time.ordered:
        return _of_numbers(time._replace(labels=keys), name, by_month)
    place = {key: number for number, key in enumerate(sorted(set(keys)))}
    return Times(np.array([place[key] for key in keys], float), "place")


def is_dated(time: Keys) -> bool:
    """Whether the labels have the type of dates or of durations."""
    return len(time.labels) > 0 and all(
        isinstance(label, date | timedelta | np.datetime64 | np.timedelta64) or hasattr(label, "to_timestamp")
        for label in time.labels[:: len(time.labels) // 10 + 1]
    )


def times_of(time: Keys, name: str, by_month: bool | None = None) -> Times:
    """`by_month` says whether dates count in whole months. By default they do if they are monthly."""
    labels = time.labels
    if not len(labels):
        raise DataError(f"The time {name} is missing in every row. Check the column, or leave out time=.")
    is_array = isinstance(labels, np.ndarray)
    if is_dated(time):
        if isinstance(labels[0], timedelta | np.timedelta64):
            return Times(np.array(labels, "m8[us]") / np.timedelta64(1, "D"), "day")
        return _of_dates(labels if is_array else _as_dates(labels), by_month)
    if is_array or all(isinstance(label, Real) for label in labels):
        return _of_numbers(time, name, by_month)
    return _of_text(time, name, by_month)


@dataclass(frozen=True)
class Clock:
    columns: tuple[str, ...]
    unit: str
    step: float  # in that unit
    is_regular: bool  # whether a unit's rows are often exactly one step apart
    origin: float  # from which steps are counted, so that fine ones keep their digits

    def __post_init__(self) -> None:
        if self.unit not in UNITS or not self.step > 0 or not self.columns:
            raise ValueError("is no clock")

    @classmethod
    def learn(cls, columns: tuple[str, ...], unit: str, gaps: Floats, earliest: float) -> "Clock":
        """From the gaps between each unit's neighboring rows."""
        gaps = gaps[gaps > 0]
        gaps = gaps if len(gaps) and gaps.min() == gaps.max() else np.sort(gaps)
        if not len(gaps):
            raise DataError(f"The time {', '.join(columns)} never changes within a unit. Check it, or leave out time=.")
        candidates = gaps[:: len(gaps) // 100 + 1]
        first = np.searchsorted(gaps, candidates * (1 - STEP_TOLERANCE))
        last = np.searchsorted(gaps, candidates * (1 + STEP_TOLERANCE), side="right")
        best = (last - first).argmax()
        if last[best] - first[best] >= REGULAR_SHARE * len(gaps):
            return cls(columns, unit, float(f"{gaps[(first[best] + last[best]) // 2]:.9g}"), True, earliest)
        step = float(f"{np.median(gaps):.2g}")  # rounded, as is the origin, it is no unit's own
        return cls(columns, unit, step, False, step * float(np.floor(earliest / step)))

    def converted(self, steps: Floats, other: "Clock") -> Floats:
        """From the other's steps to its own."""
        return (steps * other.step + (other.origin - self.origin)) / self.step

    def lag_text(self) -> str:
        if not self.is_regular:
            return "a lag is the unit's previous row"
        unit = {"number": "", "place": " place"}.get(self.unit, f" {self.unit}")
        plural = "s" if unit and self.step != 1 else ""
        return f"a lag goes back by {self.step:g}{unit}{plural} in {', '.join(self.columns)}"
