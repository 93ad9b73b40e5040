"""Columns of text as numbers, with either decimal mark and any usual thousands separator."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..helpers.arrays import Mask
from ..helpers.labels import MISSING_WORDS

if TYPE_CHECKING:
    import pyarrow as pa
from ..helpers.errors import DataError
from ..helpers.extras import require

_SPACES = "[ '\u2019\u00a0\u202f\u2009]"
_STATA_MISSING = [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]
_OTHER_MARK = {".": ",", ",": "."}
EVIDENCE_ROWS = 2000


def _pattern(mark: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(([{_OTHER_MARK[mark]}]\d{{3}})+|({_SPACES}\d{{3}})+)"
    return rf"^[+\-−]?((\d+|{grouped})([{mark}]\d*)?|[{mark}]\d+)([eE][+\-]?\d+)?$"


class TextColumn:
    """An Arrow array of strings, and which of its cells are numbers under each decimal mark."""

    def __init__(self, cells: "pa.Array") -> None:
        self.arrow, self.compute = (require("pyarrow", "Reading a file"), require("pyarrow.compute", "Reading a file"))
        self.cells = self.compute.utf8_trim_whitespace(cells)
        words = self.arrow.array([*MISSING_WORDS, *_STATA_MISSING])
        self.missing = np.asarray(self.compute.is_in(self.compute.ascii_lower(self.cells), words))
        self.fits = {mark: self._matches(_pattern(mark)) for mark in _OTHER_MARK}

    def _matches(self, pattern: str) -> Mask:
        return np.asarray(self.compute.match_substring_regex(self.cells, pattern))

    @property
    def is_numeric(self) -> bool:
        return 2 * (self.fits["."] | self.fits[","]).sum() >= (~self.missing).sum()

    def marks(self) -> set[str]:
        """The decimal marks that some cell leaves no doubt about."""
        sure = {mark for mark, other in _OTHER_MARK.items() if (self.fits[mark] & ~self.fits[other]).any()}
        return sure if self.is_numeric else set()

    def choose_mark(self, name: str, elsewhere: set[str], point_by_default: bool) -> str:
        own = self.marks()
        if len(own) == 1:
            return own.pop()
        doubtful = self.fits["."] & self.fits[","] & self._matches("[.,]")
        if not doubtful.any():
            return max(_OTHER_MARK, key=lambda mark: self.fits[mark].sum())
        if not own and len(elsewhere) == 1:
            return next(iter(elsewhere))
        if point_by_default and not (doubtful & self._matches(",")).any():
            return "."
        row = int(doubtful.argmax())
        raise DataError(
            f"In column {name!r}, {self.cells[row].as_py()!r} (data row {row + 1}) is ambiguous: its mark could be a "
            "decimal mark or a thousands separator. Say which with decimal='.' or decimal=',' (--decimal)."
        )

    def text(self) -> NDArray:
        return np.where(self.missing, np.array(None), np.asarray(self.cells))

    def values(self, mark: str) -> NDArray:
        """Numbers, among which any other text stays as it is for `Panel` to report."""
        compute, fits = self.compute, self.fits[mark]
        if self._matches(r"^(0\d+|-?\d{16,})$").any() and (self._matches(r"^-?\d+$") | ~fits).all():
            return self.text()  # codes such as 007, and ids that a float would round
        plain = compute.if_else(self.arrow.array(fits), self.cells, None)
        if mark == "," or self._matches(f"[,−]|{_SPACES}").any():
            plain = compute.replace_substring_regex(plain, f"[{_OTHER_MARK[mark]}]|{_SPACES}", "")
            plain = compute.replace_substring(compute.replace_substring(plain, ",", "."), "−", "-")
        numbers = np.asarray(compute.cast(plain, "float64"))
        if not (fits | self.missing).all():
            return np.where(fits, numbers, self.text())
        whole = fits.all() and not self._matches(f"[{mark}eE]").any()
        return numbers.astype(np.int64) if whole else numbers


def parse_columns(
    columns: dict[str, Any], wanted: Sequence[str], decimal: str | None, point_by_default: bool
) -> dict[str, Any]:
    """A column that does not settle its own decimal mark takes that of the others."""
    elsewhere = set().union(*(TextColumn(cells[:EVIDENCE_ROWS]).marks() for cells in columns.values()))
    parsed = {}
    for name in wanted:
        column = TextColumn(columns[name])
        if column.is_numeric:
            parsed[name] = column.values(decimal or column.choose_mark(name, elsewhere, point_by_default))
        else:
            parsed[name] = column.text()
    return parsed
