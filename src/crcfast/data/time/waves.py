"""From times to waves: which there are, in what order, and which of them the user wants."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from ...helpers import options
from ...helpers.arrays import Indices
from ...helpers.errors import DataError
from ...helpers.labels import folded, show
from ...helpers.notes import Note, caution
from ..keys import Keys, listed
from .calendar import has_dates, ways_to_read
from .dates import MONTHS_IN, months_of, named_period, period_name
from .order import sort_keys

WAVES_SHOWN = 70
SPARSE = 0.75  # the share of (unit, wave) cells with a row, below which dates may be scattering the waves
LEAST_FILLED = 0.02  # likewise, below which many times are no common waves at all
TOLERATED_REPEATS = 0.05  # of the rows; a few units change their fiscal year, or are interviewed early


def _position(wave: object, labels: list[str]) -> int:
    text = folded("-".join(map(show, wave)) if isinstance(wave, tuple) else show(wave))
    matches = [place for place, label in enumerate(labels) if folded(label) == text]
    # A year, or a day, also names the one date or time that starts with it; a quarter or a month, the one within it.
    matches = matches or [place for place, label in enumerate(labels) if re.match(re.escape(text) + "[-T ]", label)]
    if not matches and (period := named_period(text)) and len(candidates := months_of(labels)) == 1:
        matches = np.flatnonzero((candidates[0] - period[0]) // period[1] == 0).tolist()
    if len(matches) != 1:
        raise DataError(
            f"waves= names {wave!r}, which is not one wave. The waves are: {', '.join(labels[:WAVES_SHOWN])}."
        )
    return matches[0]


def positions(waves: Sequence[Hashable], labels: list[str]) -> list[int]:
    chosen = [_position(wave, labels) for wave in listed(waves)]
    if len(chosen) < 2 or len(set(chosen)) < len(chosen):
        raise DataError(f"waves= must list at least two waves, each once, not {waves!r}.")
    return chosen


def in_periods(time: Keys, unit: str, formats: tuple[str, ...] = ()) -> Keys:
    """Dates grouped into years, quarters or months. Text has these formats, if it can."""
    months = MONTHS_IN[options.one_of("time_unit", unit, MONTHS_IN)]
    as_in_fit = formats and not has_dates(time) and ways_to_read(time).get(formats)
    candidates = [each // months for each in months_of(as_in_fit or time.labels)]
    if not candidates or any((each != candidates[0]).any() for each in candidates):
        why = "are ambiguous: the day or the month could come first" if candidates else "are not dates"
        examples = ", ".join(show(label) for label in time.labels[:3])
        raise DataError(f"time_unit= needs dates, but times such as {examples} {why}. Write them like 2001-03-31.")
    periods, codes = np.unique(candidates[0], return_inverse=True)
    names = [period_name(int(period), unit) for period in periods]
    return Keys(codes[time.codes], names, declared=names)


def time_unit_hint(time: Keys, unit: Indices) -> Note | None:
    """Where most units lack most dates, but nearly all have one date in each year, quarter or month."""
    n_units = int(unit.max()) + 1
    if len(unit) >= SPARSE * n_units * len(time.labels):
        return None
    for months in months_of(time.labels):
        for name, length in MONTHS_IN.items():
            periods, codes = np.unique(months // length, return_inverse=True)
            if 1 < len(periods) <= SPARSE * len(time.labels):
                repeats = len(unit) - len(np.unique(unit * len(periods) + codes[time.codes]))
                if repeats <= TOLERATED_REPEATS * len(unit):
                    return caution(
                        f"The {len(time.labels):,} different dates each count as a wave, and few units share them.",
                        f"To group them into {len(periods)} waves, give time_unit={name!r} (--time-unit {name}).",
                    )
    return None


def order_waves(
    time: Keys, waves: Sequence[Hashable] | None, hint: str | None, rows_a_unit: float
) -> tuple[Indices, list[str]]:
    """Each row's wave (-1 if it is not wanted), and the waves' labels in time order."""
    count = len(time.labels)
    if waves is None and count > options.MAX_WAVES and (hint or rows_a_unit < LEAST_FILLED * count):
        scattered = f"The time column has {count:,} values, and a unit has few of them. Check that it names the wave."
        raise DataError(f"{hint or scattered} To keep each unit's own times, use crcfast.regress.")
    labels, keys = [show(label) for label in time.labels], sort_keys(time)
    wanted = list(range(len(labels))) if waves is None else positions(waves, labels)
    if keys is None:
        if waves is None:
            raise DataError(
                f"The order of the times {', '.join(labels[:6])} is ambiguous. List them in order with "
                f"waves= (--waves), or write them with four-digit years, as in 2001 or 2001-03-31. {hint or ''}".strip()
            )
        keys = [wanted.index(code) if code in wanted else -1 for code in range(len(labels))]
    label_of = {keys[code]: labels[code] for code in reversed(wanted)}  # "2001q3" and "2001Q3" are one wave
    if len(label_of) < 2:
        raise DataError("The time column gives 1 wave, but crcfast takes 2 or more. Check that it names the wave.")
    place = {key: wave for wave, key in enumerate(sorted(label_of))}
    return np.array([place.get(key, -1) for key in keys])[time.codes], [label_of[key] for key in place]
