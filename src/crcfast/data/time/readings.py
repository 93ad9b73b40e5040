"""The kinds of time. Each turns a label into a number, whatever other labels its table has."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from numbers import Real
from typing import ClassVar

import numpy as np

from ...helpers.arrays import Floats, Indices
from ...helpers.errors import DataError
from ...helpers.labels import as_number, canonical, show
from ...helpers.notes import announce, caution
from ..keys import Keys
from .calendar import DAY, Calendar, has_dates, ways_to_read
from .dates import named_period, unpacked
from .odometer import WEEKS, Odometer
from .order import is_year, named_months, sort_keys, words_of

WEEK_CODE = "0w0"  # the words of 2017-W05, which 201705 can stand for
CODED_YEARS = (1500, 2200)  # outside which a number such as 200103 is no date


def _other_kind(time: Keys, name: str) -> DataError:
    examples = ", ".join(show(time.labels[code]) for code in range(min(len(time.labels), 3)))
    return DataError(f"The time {name} is of another kind than in the fit: it has {examples}. Give it as it was there.")


def interpolated(points: Floats, known: Floats, values: Floats, slope: float) -> Floats:
    """Beyond the known points, the values go on at this slope."""
    return np.interp(points, known, values) + slope * (points - points.clip(known[0], known[-1]))


@dataclass(frozen=True)
class PlainNumbers:
    kind: ClassVar[str] = "numbers"
    unit: ClassVar[str] = "number"

    def values(self, time: Keys, name: str) -> Floats:
        is_numeric = isinstance(time.labels, np.ndarray) and time.labels.dtype.kind in "biuf"
        labels = time.labels if is_numeric else [None if has_dates(time) else as_number(each) for each in time.labels]
        numbers = np.array(labels, float)
        if np.isnan(numbers).any():
            raise _other_kind(time, name)
        if np.isinf(numbers).any():
            raise DataError(f"The time {name} is infinite in some rows. Correct them, or set them to missing.")
        return numbers


def has_durations(time: Keys) -> bool:
    return len(time.labels) > 0 and isinstance(time.labels[0], timedelta | np.timedelta64)


@dataclass(frozen=True)
class Durations:
    kind: ClassVar[str] = "durations"
    unit: ClassVar[str] = "day"

    def values(self, time: Keys, name: str) -> Floats:
        if not has_durations(time):
            raise _other_kind(time, name)
        return np.array(time.labels, "m8[us]") / DAY


@dataclass(frozen=True)
class MonthNames:
    """Beside a column of years."""

    kind: ClassVar[str] = "months"
    unit: ClassVar[str] = "place"

    def values(self, time: Keys, name: str) -> Floats:
        if (months := named_months(time._replace(labels=list(time.labels)))) is None:
            raise _other_kind(time, name)
        return np.array(months, float)


def _texts(labels: object) -> list[str]:
    return [canonical(show(label)) for label in labels]  # type: ignore[attr-defined]


@dataclass(frozen=True)
class OrderedLabels:
    """A label that the fit did not know is placed by its own table's order of categories, or else comes next."""

    kind: ClassVar[str] = "ordered"
    unit: ClassVar[str] = "place"
    labels: tuple[str, ...]  # in order, with any that no row had

    def values(self, time: Keys, name: str) -> Floats:
        places: dict[str, float] = {label: place for place, label in enumerate(self.labels)}
        declared = _texts(time.declared)
        if known := [rank for rank, label in enumerate(declared) if label in places]:
            anchors = np.array([places[declared[rank]] for rank in known])
            found = interpolated(np.arange(len(declared), dtype=float), np.array(known, float), anchors, slope=1)
            places = dict(zip(declared, found, strict=True)) | places
        texts = _texts(time.labels)
        if unknown := [text for text in texts if text not in places]:
            finding = (
                f"The fit does not know where {', '.join(unknown[:6])} in {name} falls, and takes it to come next."
            )
            announce([caution(finding, "To say otherwise, make that column an ordered categorical.")])
        return np.array([places.get(text, len(self.labels)) for text in texts], float)


@dataclass(frozen=True)
class NumberedLabels:
    """The same words around numbers: "wave 10", "FY01", "2017-W05"."""

    kind: ClassVar[str] = "numbered"
    unit: ClassVar[str] = "place"
    words: str
    order: tuple[int, ...]  # of the label's numbers that count, the coarsest first
    odometer: Odometer | None  # if those are several

    def __post_init__(self) -> None:
        count = 1 if self.odometer is None else len(self.odometer.wheels) or 3
        if len(self.order) != count or not set(self.order) <= set(range(self.words.count("0"))):
            raise ValueError("has an order that does not fit its words or its wheels")

    @classmethod
    def learn(cls, texts: list[str]) -> "NumberedLabels":
        digits = np.array([re.findall(r"\d+", text) for text in texts])
        order = np.argsort((np.char.str_len(digits) != len("2001")).any(0), kind="stable")
        numbers = digits.astype(float)[:, order]
        if len(order) == 2 and not ((numbers[:, 0] + 1 - numbers[:, 1]) % 100).any():  # 2001/02 is one year
            order = order[:1]
        words = words_of(texts[0])
        return cls(words, tuple(order.tolist()), Odometer.learn(numbers, words) if len(order) > 1 else None)

    def values(self, time: Keys, name: str) -> Floats:
        texts = _texts(time.labels)
        if self.words == WEEK_CODE:
            texts = [_as_week(text) for text in texts]
        if any(words_of(text) != self.words for text in texts):
            raise _other_kind(time, name)
        numbers = np.array([re.findall(r"\d+", text) for text in texts], float)[:, list(self.order)]
        return numbers[:, 0] if self.odometer is None else self.odometer.counts(numbers, name)


def _as_week(text: str) -> str:
    return unpacked(text).replace(" ", "w") if text.isdecimal() else text


ColumnReading = PlainNumbers | Durations | Calendar | MonthNames | OrderedLabels | NumberedLabels


@dataclass(frozen=True)
class SeveralColumns:
    """Such as a year and a quarter."""

    kind: ClassVar[str] = "columns"
    unit: ClassVar[str] = "place"
    order: tuple[int, ...]  # the coarsest first
    parts: tuple[ColumnReading, ...]  # in that order
    odometer: Odometer

    def __post_init__(self) -> None:
        count = len(self.odometer.wheels) or 3
        if sorted(self.order) != list(range(count)) or len(self.parts) != count:
            raise ValueError("has an order that does not fit its parts or its wheels")

    @classmethod
    def learn(cls, time: Keys, name: str) -> "SeveralColumns":
        columns = time.parts()
        order = tuple(sorted(range(len(columns)), key=lambda k: not is_year(columns[k])))
        parts = tuple(_of_part(columns[k], name) for k in order)
        finest = parts[-1]
        hint = "month" if isinstance(finest, MonthNames) else name.split(", ")[order[-1]]
        hint += f" {finest.words}" if isinstance(finest, NumberedLabels) else ""
        return cls(order, parts, Odometer.learn(_numbers(time, name, order, parts), hint))

    def values(self, time: Keys, name: str) -> Floats:
        return self.odometer.counts(_numbers(time, name, self.order, self.parts), name)


def _numbers(time: Keys, name: str, order: tuple[int, ...], parts: tuple[ColumnReading, ...]) -> Floats:
    """(joint labels, columns)."""
    columns = [time.parts()[k] for k in order]
    return np.column_stack([part.values(keys, name)[keys.codes] for part, keys in zip(parts, columns, strict=True)])


Reading = ColumnReading | SeveralColumns


def _of_part(time: Keys, name: str) -> ColumnReading:
    return MonthNames() if sort_keys(time) is None and named_months(time) else _of_column(time, name, None)


def _of_numbers(time: Keys, name: str, unit: Indices | None) -> ColumnReading:
    """200103 and 20010331 are dates, and 201752 is a week, if all the numbers can be."""
    numbers = PlainNumbers().values(time, name)
    for size in (100, 10_000):
        years, rest = np.divmod(numbers, size)
        if (numbers % 1).any() or years.min() < CODED_YEARS[0] or years.max() >= CODED_YEARS[1]:
            continue
        if size == 100 and rest.min() >= 1 and 12 < rest.max() <= WEEKS + 1:
            return NumberedLabels.learn([_as_week(show(number)) for number in numbers])
        if ways_to_read(time):
            return Calendar(by_month=True) if size == 100 else Calendar.learn(time, name, unit)
    return PlainNumbers()


def _of_column(time: Keys, name: str, unit: Indices | None) -> ColumnReading:
    if has_durations(time):
        return Durations()
    if has_dates(time):
        return Calendar.learn(time, name, unit)
    if isinstance(time.labels, np.ndarray) or all(isinstance(label, Real) for label in time.labels):
        return _of_numbers(time, name, unit)
    texts = list(map(show, time.labels))
    if all(named_period(text) and not text.isdecimal() for text in texts):
        return Calendar(by_month=True)
    if time.declared:
        return OrderedLabels(tuple(_texts(time.declared)))
    if (keys := sort_keys(time)) is None:
        raise DataError(
            f"The order of the times {', '.join(texts[:6])} in {name} is ambiguous. Give them as numbers, or as dates "
            "such as 2001-03-31 14:30."
        )
    if isinstance(keys[0], date):
        return Calendar.learn(time, name, unit)
    is_numeric = isinstance(keys[0], Real) and as_number(texts[0]) is not None
    return _of_numbers(time, name, unit) if is_numeric else NumberedLabels.learn(texts)


def learn_reading(time: Keys, name: str, unit: Indices | None = None) -> Reading:
    """`unit` is each row's. With it, dates may count in months though units have different days of the month."""
    if not len(time.labels):
        raise DataError(f"The time {name} is missing in every row. Check the column, or leave out time=.")
    return SeveralColumns.learn(time, name) if time.is_joint else _of_column(time, name, unit)
