"""Names and labels as people write them."""

import difflib
from collections.abc import Hashable, Sequence

import numpy as np

from .errors import DataError

MISSING_WORDS = frozenset({"", ".", "na", "n/a", "#n/a", "nan", "null", "<na>", "nat"})
NAMES_SHOWN = 20  # keeps the message about a very wide table readable


def is_missing(value: object) -> bool:
    if isinstance(value, str):
        return value.strip().lower() in MISSING_WORDS
    return value is None or (not isinstance(value, int) and str(value).lower() in MISSING_WORDS)


def show(label: object) -> str:
    """A label as people write it: 2001 for 2001.0, and a date without its midnight."""
    if isinstance(label, tuple):
        return ", ".join(map(show, label))
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, unit="auto"))
    return str(label).removesuffix(" 00:00:00")


def match_name(name: Hashable, available: Sequence[Hashable], noun: str = "column") -> Hashable:
    """The column meant by `name`, allowing for stray spaces and letter case."""
    matches = [column for column in available if column == name]
    folded = str(name).strip().casefold()
    matches = matches or [column for column in available if str(column).strip().casefold() == folded]
    if len(matches) > 1:
        raise DataError(f"{len(matches)} {noun}s could be {name!r}: {matches}. Rename all but one of them.")
    if not matches:
        by_folded = {str(column).casefold(): column for column in available}
        close = difflib.get_close_matches(folded, by_folded, n=1, cutoff=0.5)
        hint = f"Did you mean {by_folded[close[0]]!r}? " if close else ""
        listed = ", ".join(str(column)[:40] for column in available[:NAMES_SHOWN])
        more = ", ..." * (len(available) > NAMES_SHOWN)
        raise DataError(f"There is no {noun} {name!r}. {hint}The {noun}s are: {listed}{more}.")
    return matches[0]
