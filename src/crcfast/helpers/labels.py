"""Names and labels as people write them."""

import difflib
import hashlib
import unicodedata
from collections.abc import Hashable, Sequence

import numpy as np

from .errors import DataError

MISSING_WORDS = frozenset({"", ".", "na", "n/a", "#n/a", "nan", "null", "<na>", "nat"})
STATA_MISSING = frozenset(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz")
DASHES = frozenset({"-", "--", "–", "—"})
# What statistics offices print for a value that is unknown or suppressed. Eurostat adds a flag after its colon.
OFFICE_MARKERS = frozenset(
    {"..", "...", "…", ":", "x", "/", "*", "n.a.", "n.a", "n.d.", "n/d"}
    | {f"({flag})" for flag in ("d", "l", "na", "nm", "s", "x", "z")}
    | {f"[{flag}]" for flag in "cuwxz"}
    | {f": {flag}" for flag in ("b", "bc", "bu", "c", "d", "m", "n", "u", "z")}
)
NOT_A_NUMBER = MISSING_WORDS | STATA_MISSING | DASHES | OFFICE_MARKERS  # in lower case; missing among numbers only
DIGEST_BYTES = 8  # with which a million labels collide once in 37 million fits
NAMES_SHOWN = 20  # keeps the message about a very wide table readable


def is_missing(value: object) -> bool:
    """A null of any library, or blank text. Other text is a label, even "NA"."""
    if isinstance(value, str):
        return not value.strip()
    return value is None or (not isinstance(value, int) and str(value).lower() in MISSING_WORDS)


def as_number(label: object) -> float | None:
    """None for a label that is no number. Python's `float` alone would take 33_1991 for 331991."""
    if isinstance(label, str | bytes) and "_" in str(label):
        return None
    try:
        return float(label)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None


def canonical(text: str) -> str:
    """The same for spellings that differ only in spaces, or in how accents are composed."""
    return " ".join(unicodedata.normalize("NFC", text).split())


def folded(name: object) -> str:
    return canonical(str(name)).casefold()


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
    matches = matches or [column for column in available if folded(column) == folded(name)]
    if len(matches) > 1:
        raise DataError(f"{len(matches)} {noun}s could be {name!r}: {matches}. Rename all but one of them.")
    if not matches:
        by_folded = {folded(column): column for column in available}
        close = difflib.get_close_matches(folded(name), by_folded, n=1, cutoff=0.5)
        hint = f"Did you mean {by_folded[close[0]]!r}? " if close else ""
        listed = ", ".join(str(column)[:40] for column in available[:NAMES_SHOWN])
        more = ", ..." * (len(available) > NAMES_SHOWN)
        raise DataError(f"There is no {noun} {name!r}. {hint}The {noun}s are: {listed}{more}.")
    return matches[0]


def digest(text: str) -> str:
    """It stands for a label in a saved file. The label can be matched with it, but not read from it."""
    return hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=DIGEST_BYTES).hexdigest()
