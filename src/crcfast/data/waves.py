"""The order of the waves, and which of them to use."""

import calendar
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..helpers import options
from ..helpers.arrays import Indices
from ..helpers.errors import DataError
from ..helpers.labels import show
from .keys import Keys

_MONTHS = {
    name.lower(): number
    for names in (calendar.month_abbr, calendar.month_name)
    for number, name in enumerate(names)
    if name
}
_DAY_AND_MONTH = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})")


def _text_order(texts: list[str]) -> list[Any] | None:
    """Sort keys for times written as text, or None where the text does not settle their order."""
    try:
        return [float(text) for text in texts]
    except ValueError:
        pass
    dates = [_DAY_AND_MONTH.fullmatch(text) for text in texts]
    if all(dates):
        parts = [tuple(map(int, match.groups())) for match in dates if match]
        if any(year < 100 for *_, year in parts):
            return None
        readings = [[(y, m, d) for d, m, y in parts], [(y, m, d) for m, d, y in parts]]
        possible = [keys for keys in readings if all(month <= 12 for _, month, _ in keys)]
        orders = {tuple(sorted(range(len(keys)), key=keys.__getitem__)) for keys in possible}
        return possible[0] if len(orders) == 1 else None

    keys, patterns = [], set()
    for text in texts:
        tokens = re.findall(r"\d+|[^\W\d]+", text.lower())
        years = [int(token) for token in tokens if token.isdecimal() and len(token) == 4]
        months = [_MONTHS[token] for token in tokens if token in _MONTHS]
        others = [int(token) for token in tokens if token.isdecimal() and len(token) != 4]
        if not years and (months or len(others) != 1):
            return None
        if re.search(r"(^|[^\d])-\d+$", text) and not years:  # "t-1" counts backwards, "wave-1" forwards
            return None
        keys.append((*years, *months, *others))
        patterns.add((len(keys[-1]), *(token for token in tokens if not token.isdecimal() and token not in _MONTHS)))
    return keys if len(patterns) == 1 else None


def _sort_keys(time: Keys) -> list[Any] | None:
    labels = list(time.labels)
    if time.ordered:
        return list(range(len(labels)))
    if any(isinstance(label, str) for label in labels):
        return _text_order([show(label) for label in labels])
    return labels


def _position(wave: object, labels: list[str]) -> int:
    text = show(wave).strip().casefold()
    matches = [place for place, label in enumerate(labels) if label.casefold() == text]
    # A year, or a day, also names the one date or time that starts with it.
    matches = matches or [place for place, label in enumerate(labels) if re.match(re.escape(text) + "[-T ]", label)]
    if len(matches) != 1:
        raise DataError(f"waves= names {wave!r}, which is not a wave. The waves are: {', '.join(labels[:70])}.")
    return matches[0]


def positions(waves: Sequence[Any], labels: list[str]) -> list[int]:
    listed = [] if isinstance(waves, str) or not np.iterable(waves) else list(waves)
    chosen = [_position(wave, labels) for wave in listed]
    if len(chosen) < 2 or len(set(chosen)) < len(chosen):
        raise DataError(f"waves= must list at least two waves, each once, not {waves!r}.")
    return chosen


def order_waves(time: Keys, waves: Sequence[Any] | None) -> tuple[Indices, list[str]]:
    """Each row's wave (-1 if it is not wanted), and the waves' labels in time order."""
    labels, keys = [show(label) for label in time.labels], _sort_keys(time)
    wanted = list(range(len(labels))) if waves is None else positions(waves, labels)
    if keys is None:
        if waves is None:
            raise DataError(
                f"The order of the times {', '.join(labels[:6])} is ambiguous. List them in order with "
                "waves= (--waves), or write them as numbers or as dates like 2001-03-31."
            )
        keys = [wanted.index(code) if code in wanted else -1 for code in range(len(labels))]
    label_of = {keys[code]: labels[code] for code in reversed(wanted)}  # "2001q3" and "2001Q3" are one wave
    if not 2 <= len(label_of) <= options.MAX_WAVES:
        raise DataError(
            f"The time column gives {len(label_of):,} waves, but crcfast takes 2 to {options.MAX_WAVES}. Check "
            "that it names the wave, or pick some with waves= (--waves)."
        )
    place = {key: wave for wave, key in enumerate(sorted(label_of))}
    return np.array([place.get(key, -1) for key in keys])[time.codes], [label_of[key] for key in place]
