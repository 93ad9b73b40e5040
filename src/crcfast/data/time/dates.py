"""Times as dates, and dates as years, quarters or months."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ...helpers.arrays import Indices
from ...helpers.labels import show

MONTHS_IN = {"year": 12, "quarter": 3, "month": 1}
Dates = NDArray[np.datetime64]

# Each reading lists the formats that one column may mix, with a space for any separator.
_READINGS = (
    ("%Y %m %d", "%Y %m", "%Ym%m", "%Y m%m"),
    ("%d %m %Y",),
    ("%m %d %Y",),
    ("%m %Y",),
    ("%d %m %y",),
    ("%m %d %y",),
    ("%y %m %d",),
    *(
        tuple(format.replace("MONTH", month) for format, month in product(formats, ("%b", "%B")))
        for formats in (
            ("%d MONTH %Y", "%dMONTH%Y", "MONTH %d %Y", "%Y MONTH %d", "MONTH %Y", "MONTH%Y", "%Y MONTH", "%YMONTH"),
            ("%d MONTH %y", "%dMONTH%y", "MONTH %y", "MONTH%y"),
        )
    ),
)
_CLOCKS = ("%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p", "%H:%M%z", "%H:%M:%S%z", "%H:%M:%S %Z")
_DAY_AND_CLOCK = re.compile(r"(.*?)(?:[T ,]+(\d{1,2}:\d\d.*))?")
_PERIOD = re.compile(r"(?i)(\d{4})(?:[ -]?([hqm])(\d\d?))?|([hq])(\d)[ -/]?(\d{4})")
_PERIOD_MONTHS = {"h": 6, "q": 3, "m": 1, None: 12}


def _parse(text: str, formats: Sequence[str]) -> datetime:
    day, clock = _DAY_AND_CLOCK.fullmatch(text).groups()  # type: ignore[union-attr]
    day = re.sub(r"[-/., ]+", " ", re.sub(r"(?i)\bsept\b", "sep", day))
    for format, clock_format in product(formats, _CLOCKS if clock else [""]):
        with suppress(ValueError):
            return datetime.strptime(f"{day}|{clock or ''}", f"{format}|{clock_format}")
    raise ValueError(text)


def _in_one_century(times: list[datetime]) -> list[datetime]:
    """strptime puts a two-digit 68 in 2068, a century after 69. No panel reaches that far ahead."""
    horizon = date.today().year + 20
    return [time.replace(year=time.year - 100) if time.year > horizon else time for time in times]


def readings_by_formats(texts: Sequence[str]) -> dict[tuple[str, ...], list[datetime]]:
    """Every way in which all of the texts are dates: day first, month first, and so on. ISO's has no formats."""
    with suppress(ValueError):
        if all(re.match(r"\d{4}-\d\d-\d\d", text) for text in texts):
            return {(): list(map(datetime.fromisoformat, texts))}
    found = {}
    for formats in _READINGS:
        with suppress(ValueError):
            times = [_parse(text, formats) for text in texts]
            found[formats] = _in_one_century(times) if "%y" in formats[0] else times
    return found


def readings(texts: Sequence[str]) -> list[list[datetime]]:
    return list(readings_by_formats(texts).values())


def unpacked(text: str) -> str:
    """2001 03 31 for 20010331, and 2001 03 for 200103."""
    return re.sub(r"^([12]\d{3})(\d\d)(\d\d)?$", r"\1 \2 \3", text).strip()


def named_period(text: str) -> tuple[int, int] | None:
    """The first month of 2001, 2001h2, 2001q3 or 2001m7, counted from year 0, and the number of months."""
    if not (match := _PERIOD.fullmatch(text)):
        return None
    year, letter, number = match.group(1, 2, 3) if match[1] else match.group(6, 4, 5)
    length = _PERIOD_MONTHS[letter and letter.lower()]
    start = (int(number or 1) - 1) * length
    return (12 * int(year) + start, length) if 0 <= start < 12 else None


def months_of(labels: Sequence[object]) -> list[Indices]:
    """Under each reading, the labels' local months, counted from year 0. Empty if they are no dates."""
    if isinstance(labels, np.ndarray) and labels.dtype.kind == "M":
        return [labels.astype("M8[M]").astype(np.intp) + 12 * 1970]
    if all(hasattr(label, "month") for label in labels):
        found: list[Sequence[date]] = [labels]  # type: ignore[list-item]
    else:
        texts = list(map(show, labels))
        if all(periods := list(map(named_period, texts))):
            return [np.array([period[0] for period in periods if period])]
        found = [*readings(list(map(unpacked, texts)))]
    return [np.array([12 * each.year + each.month - 1 for each in dates]) for dates in found]


def period_name(period: int, unit: str) -> str:
    """As Stata writes it."""
    year, part = divmod(period, 12 // MONTHS_IN[unit])
    return str(year) if unit == "year" else f"{year}{unit[0]}{part + 1}"
