"""Dates and timestamps, however a table has them, as days or months."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Any, ClassVar
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from ...helpers.arrays import Floats, Indices
from ...helpers.errors import DataError
from ...helpers.labels import show
from ..keys import Keys
from .dates import Dates, named_period, readings_by_formats, unpacked

SAME_DAY_OF_MONTH = 6  # days, within which dates count as monthly: the last trading day varies by so much
UNEVEN_MONTHS = 6  # a gap of fewer has too different numbers of days to count in those
LOOKED_AT = 1000  # units, that show whether each has its own day of the month
DAY = np.timedelta64(1, "D")
HOUR = timedelta(hours=1)


def _is_moment(label: object) -> bool:
    return isinstance(label, date | np.datetime64) or hasattr(label, "to_timestamp")


def has_dates(time: Keys) -> bool:
    """By the labels' type."""
    return len(time.labels) > 0 and all(map(_is_moment, time.labels[:: len(time.labels) // 10 + 1]))


def _typed(time: Keys) -> list[Any]:
    labels = time.labels if time.instants is None else time.instants
    moments = (each.to_timestamp() if hasattr(each, "to_timestamp") else each for each in labels)
    return [each.astype("M8[us]").item() if isinstance(each, np.datetime64) else each for each in moments]


def ways_to_read(time: Keys) -> dict[tuple[str, ...], Sequence[date]]:
    """Labels that are text or numbers, as dates under each set of formats that fits them all."""
    texts = list(map(show, time.labels))
    periods = [period for text in texts if not text.isdecimal() and (period := named_period(text))]
    if len(periods) == len(texts):
        return {(): [date(month // 12, month % 12 + 1, 1) for month, _ in periods]}
    return dict(readings_by_formats(list(map(unpacked, texts))))


def _starts_with_day_or_month(formats: tuple[str, ...]) -> bool:
    return bool(formats and re.match("%[dmy] %[dm] ", formats[0]))


def _zone(name: str | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (ZoneInfoNotFoundError, ValueError, OSError):  # times then count as their own clocks show them
        return None


def _zone_name(moment: datetime) -> str | None:
    name = str(moment.tzinfo)
    return name if _zone(name) else None


def _kinds_of_gap(stamps: Dates) -> int:
    return len(np.unique(np.diff(np.sort(stamps))))


def _is_monthly(stamps: Dates) -> bool:
    months = stamps.astype("M8[M]")
    return bool(np.ptp(stamps - months) <= SAME_DAY_OF_MONTH * DAY and len(np.unique(months)) == len(stamps))


def _is_monthly_by_unit(stamps: Dates, codes: Indices, unit: Indices) -> bool:
    """Whether most gaps between a unit's rows are a few whole months, and none is within a month."""
    some = np.flatnonzero((unit % (unit.max() // LOOKED_AT + 1) == 0) & (codes >= 0) & (unit >= 0))
    some = some[np.lexsort([stamps[codes[some]], unit[some]])]
    own = stamps[codes[some]]
    is_gap = (np.diff(unit[some]) == 0) & (own[1:] > own[:-1])
    months = own.astype("M8[M]")
    is_month_end = (own + DAY).astype("M8[M]") > months
    day = np.where(is_month_end, -1, (own - months) // DAY)
    gaps = np.diff(months.astype(np.intp))[is_gap]
    is_whole = (np.diff(day)[is_gap] == 0) & (gaps < UNEVEN_MONTHS)
    return bool(gaps.all() and 2 * is_whole.sum() > len(gaps))


@dataclass(frozen=True)
class Calendar:
    kind: ClassVar[str] = "dates"
    by_month: bool = False
    formats: tuple[str, ...] = ()  # that the fit's text had
    zone: str | None = None  # the fit's
    # Where the time that passed counts, and not the local clock with its summer time: the hours that are added to UTC.
    offset: float | None = None

    @property
    def unit(self) -> str:
        return "month" if self.by_month else "day"

    @classmethod
    def learn(cls, time: Keys, name: str, unit: Indices | None) -> "Calendar":
        """Of several ways to read text, it takes the one with the most even gaps. `unit` is each row's."""
        ways = [()] if has_dates(time) else ways_to_read(time)
        candidates = [cls(formats=formats)._with_zone(time, name) for formats in ways]  # noqa: SLF001

        def unevenness(calendar: Calendar) -> int:
            stamps = calendar.stamps(time, name)
            return _kinds_of_gap(stamps.astype("M8[M]") if _is_monthly(stamps) else stamps)

        calendar = min(candidates, key=unevenness) if len(candidates) > 1 else candidates[0]
        stamps = calendar.stamps(time, name)
        by_month = _is_monthly(stamps) or (unit is not None and _is_monthly_by_unit(stamps, time.codes, unit))
        return replace(calendar, by_month=by_month)

    def _with_zone(self, time: Keys, name: str) -> "Calendar":
        """Daily rows keep to the local clock, and hourly ones to UTC. The one with more even gaps counts."""
        if isinstance(time.labels, np.ndarray) and time.instants is None:
            return self
        moments = self._moments(time, name)
        if not all(isinstance(each, datetime) and each.tzinfo for each in moments):
            return self
        first = min(moments)
        local = replace(self, zone=_zone_name(first) if has_dates(time) else None)
        elapsed = replace(local, offset=first.utcoffset() / HOUR)
        by_clock, by_utc = local.stamps(time, name), elapsed.stamps(time, name)
        gaps = np.diff(by_clock[np.argsort(by_utc)])
        is_hourly = len(gaps) > 0 and (gaps.min() <= 0 * DAY or np.median(gaps) <= np.timedelta64(HOUR))
        return elapsed if is_hourly or _kinds_of_gap(by_utc) < _kinds_of_gap(by_clock) else local

    def _moments(self, time: Keys, name: str) -> Sequence[Any]:
        if has_dates(time):
            return _typed(time)
        ways = ways_to_read(time)
        if self.formats in ways:
            return ways[self.formats]
        examples = ", ".join(map(show, time.labels[:3]))
        if not ways or (_starts_with_day_or_month(self.formats) and any(map(_starts_with_day_or_month, ways))):
            raise DataError(
                f"The fit had dates in {name}, and {examples} are not written as those were. Write them as it had "
                "them, or like 2001-03-31."
            )
        first, *others = ways.values()
        if any(other != first for other in others):
            raise DataError(
                f"The dates {examples} in {name} are ambiguous: the day or the month could come first. Write them "
                "like 2001-03-31."
            )
        return first

    def _on_its_clock(self, moment: date, zone: ZoneInfo | None) -> date:
        if not isinstance(moment, datetime):
            return moment
        if zone:
            moment = moment.astimezone(zone) if moment.tzinfo else moment.replace(tzinfo=zone)
        if self.offset is None or (ahead := moment.utcoffset()) is None:
            return moment.replace(tzinfo=None)
        return moment.replace(tzinfo=None) - ahead + self.offset * HOUR

    def stamps(self, time: Keys, name: str) -> Dates:
        """For each label."""
        if isinstance(time.labels, np.ndarray) and has_dates(time) and time.instants is None and not self.zone:
            return time.labels
        zone = _zone(self.zone)
        return np.array([self._on_its_clock(moment, zone) for moment in self._moments(time, name)], "M8[us]")

    def values(self, time: Keys, name: str) -> Floats:
        """Months from year 0, or days from 1970."""
        stamps = self.stamps(time, name)
        if self.by_month:
            return stamps.astype("M8[M]").astype(float) + 12 * 1970
        return (stamps.astype("M8[us]") - np.datetime64("1970-01-01")) / DAY
