"""Columns of text as numbers, with either decimal mark and any usual thousands separator."""

from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..helpers.arrays import Mask
from ..helpers.errors import DataError, warn
from ..helpers.extras import require
from ..helpers.labels import DASHES, MISSING_WORDS, NOT_A_NUMBER, STATA_MISSING, show

if TYPE_CHECKING:
    import pyarrow as pa

_SPACES = "[ '\u2019\u00a0\u202f\u2009]"
_OTHER_MARK = {".": ",", ",": "."}
EVIDENCE_ROWS = 2000  # of a column, to judge it without parsing it all
EXACT_INTEGERS = 10**15  # ids from here on stay text, since a float would round them
MOST_SPELLINGS = 1000  # a column with more distinct numbers is a measurement, whose spelling does not matter
Spellings = dict[float, str]


def _pattern(mark: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(([{_OTHER_MARK[mark]}]\d{{3}})+|({_SPACES}\d{{3}})+)"
    return rf"^[+\-−]?((\d+|{grouped})([{mark}]\d*)?|[{mark}]\d+)([eE][+\-]?\d+)?$"


class TextColumn:
    """The distinct cells of a column of Arrow strings, and which of them are numbers under each decimal mark."""

    def __init__(self, name: str, cells: "pa.ChunkedArray") -> None:
        self.arrow, self.compute = require("pyarrow", "Reading a file"), require("pyarrow.compute", "Reading a file")
        encoded = cells.dictionary_encode().chunks  # the last chunk's dictionary is the whole column's
        distinct = encoded[-1].dictionary
        self.name, self.rows = name, np.concatenate([np.asarray(chunk.indices) for chunk in encoded])
        self.cells, self.counts = self.compute.utf8_trim_whitespace(distinct), np.bincount(self.rows)
        self.missing = self._among(NOT_A_NUMBER)
        may_be_numbers = self._matches(r"^[+\-−\d.,]").any()
        self.fits = {mark: self._matches(_pattern(mark)) if may_be_numbers else self.counts < 0 for mark in _OTHER_MARK}

    def _matches(self, pattern: str) -> Mask:
        return np.asarray(self.compute.match_substring_regex(self.cells, pattern))

    def _among(self, words: Iterable[str]) -> Mask:
        return np.asarray(self.compute.is_in(self.compute.utf8_lower(self.cells), self.arrow.array(list(words))))

    @property
    def is_numeric(self) -> bool:
        numbers = self.counts @ (self.fits["."] | self.fits[","])
        return bool(2 * numbers >= self.counts @ ~self.missing and (numbers > 0 or self._among(MISSING_WORDS).all()))

    def marks(self) -> set[str]:
        """The decimal marks that some cell leaves no doubt about."""
        sure = {mark for mark, other in _OTHER_MARK.items() if (self.fits[mark] & ~self.fits[other]).any()}
        return sure if self.is_numeric else set()

    def choose_mark(self, elsewhere: Callable[[], set[str]], point_by_default: bool) -> str:
        own = self.marks()
        if len(own) == 1:
            return own.pop()
        doubtful = self.fits["."] & self.fits[","] & self._matches("[.,]")
        if not doubtful.any():
            return max(_OTHER_MARK, key=lambda mark: int(self.counts @ self.fits[mark]))
        if not own and len(elsewhere()) == 1:
            return next(iter(elsewhere()))
        if point_by_default and not (doubtful & self._matches(",")).any():
            return "."
        row = int(doubtful[self.rows].argmax())
        raise DataError(
            f"In column {self.name!r}, {self.cells[self.rows[row]].as_py()!r} (data row {row + 1}) is ambiguous: its "
            "mark could be a decimal mark or a thousands separator. Say which with decimal='.' or decimal=',' "
            "(--decimal)."
        )

    def labels(self, typed: bool) -> NDArray:
        """As text. Where the file has `typed` cells, only blank ones are missing."""
        missing = self._among([""] if typed else MISSING_WORDS | STATA_MISSING)
        code = self._matches("^[A-Z]{2}$")
        if (code & missing).any() and (code | missing).all() and (code & ~missing).any():
            warn(
                f"In column {self.name!r}, 'NA' is read as a code like the others, as for Namibia or North America. "
                "If it marks missing values, empty those cells."
            )
            missing &= ~code
        return np.where(missing, np.array(None), np.asarray(self.cells))[self.rows]

    def holds_codes(self, mark: str) -> bool:
        """Whether numbers would alter the cells: 007, 16 digits, 12E3, or 1.1 beside 1.10."""
        fits = self.fits[mark]
        if self._matches(r"^(0\d+|-?\d{16,}|\d{2,}E\d+)$").any() and (self._matches(r"^-?\d+(E\d+)?$") | ~fits).all():
            return True
        if (
            mark != "."
            or not (self._matches(r"^\d+(\.\d{1,4})?$") | ~fits).all()
            or not self._matches(r"\.\d+0$").any()
        ):
            return False
        # Programs write numbers with fixed decimals or without closing zeros. Codes count on after the dot.
        parts = [cell.partition(".") for cell in self.cells.filter(self.arrow.array(fits)).to_pylist() if "." in cell]
        collide = len({(whole, fraction.rstrip("0")) for whole, _, fraction in parts}) < len(parts)
        counts_on = not any(fraction.startswith("0") for *_, fraction in parts)
        return collide or (counts_on and len({len(fraction) for *_, fraction in parts}) > 1)

    def values(self, mark: str) -> tuple[NDArray, Spellings]:
        """Numbers, among which any other text stays for `Panel` to report; and the spellings with closing zeros."""
        compute, fits = self.compute, self.fits[mark]
        if dashes := self.counts @ self._among(DASHES):
            warn(f"In column {self.name!r}, {dashes:,} dashes are read as missing. If they stand for zero, write 0.")
        plain = compute.if_else(self.arrow.array(fits), self.cells, None)
        if mark == "," or self._matches(f"[,−]|{_SPACES}").any():
            plain = compute.replace_substring_regex(plain, f"[{_OTHER_MARK[mark]}]|{_SPACES}", "")
            plain = compute.replace_substring(compute.replace_substring(plain, ",", "."), "−", "-")
        numbers, spellings = np.asarray(compute.cast(plain, "float64")), {}
        if len(numbers) <= MOST_SPELLINGS:
            spelled = np.flatnonzero(fits & self._matches(r"\.\d*[1-9]0+$"))
            spellings = {
                float(numbers[k]): text for k in spelled if (text := self.cells[k].as_py()) != show(numbers[k])
            }
        if not (fits | self.missing).all():
            return np.where(fits | self.missing, numbers, np.asarray(self.cells))[self.rows], spellings
        whole = fits.all() and not self._matches(f"[{mark}eE]").any()
        return (numbers.astype(np.int64) if whole else numbers)[self.rows], spellings


def _is_measured(head: "pa.ChunkedArray") -> bool:
    """Whether these first cells show a decimal point, in numbers that cannot be codes."""
    compute = require("pyarrow.compute", "Reading a file")

    def some(pattern: str) -> bool:
        return bool(compute.any(compute.match_substring_regex(head, pattern)).as_py())

    is_varied = compute.count_distinct(head).as_py() > MOST_SPELLINGS
    return some(r"^-\d*\.(\d\d?|\d{4,})$|^-?0\.\d{3}|\.\d{5}") or (is_varied and some(r"^\d+\.0[1-9]$"))


def _plain_numbers(cells: "pa.ChunkedArray", decimal: str | None) -> NDArray | None:
    """The quick way, for a column as programs write it: plain integers, or measurements with a decimal point."""
    arrow, compute = require("pyarrow", "Reading a file"), require("pyarrow.compute", "Reading a file")
    head, blanks, parts = cells[:EVIDENCE_ROWS], arrow.array(["", "NA", ".", ".."]), []
    is_measured = decimal != "," and _is_measured(head)
    if not is_measured and not compute.any(compute.ascii_is_decimal(head)).as_py():
        return None
    for chunk in cells.chunks:
        is_blank = compute.is_in(chunk, blanks)
        if not is_measured and compute.and_(compute.starts_with(chunk, "0"), compute.not_equal(chunk, "0")).true_count:
            return None
        try:
            known = compute.if_else(is_blank, None, chunk) if is_blank.true_count else chunk
            parts.append(compute.cast(known, "float64" if is_measured else "int64").to_numpy(zero_copy_only=False))
        except arrow.ArrowInvalid:
            return None
    numbers = np.concatenate(parts)
    return numbers if is_measured or not (np.abs(numbers) >= EXACT_INTEGERS).any() else None


def parse_columns(
    columns: dict[str, "pa.ChunkedArray"],
    evidence: Callable[[], Mapping[str, "pa.ChunkedArray"]],
    decimal: str | None,
    *,
    point_by_default: bool,
    typed: bool = False,
) -> tuple[dict[str, NDArray], dict[str, Spellings]]:
    """Empties `columns` as it goes. One that does not settle its own decimal mark takes that of the others, whose
    first rows `evidence` gives."""

    @cache
    def elsewhere() -> set[str]:
        return set().union(*(TextColumn(name, cells[:EVIDENCE_ROWS]).marks() for name, cells in evidence().items()))

    parsed, spellings = {}, {}
    for name in list(columns):
        cells = columns.pop(name)
        if (numbers := _plain_numbers(cells, decimal)) is not None:
            parsed[name] = numbers
            continue
        column = TextColumn(name, cells)
        mark = column.is_numeric and (decimal or column.choose_mark(elsewhere, point_by_default))
        if not mark or column.holds_codes(mark):
            parsed[name] = column.labels(typed and not mark)
        else:
            parsed[name], spellings[name] = column.values(mark)
    return parsed, {name: spelled for name, spelled in spellings.items() if spelled}
