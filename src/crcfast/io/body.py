"""The rows of a delimited file, streamed so that unused columns cost little."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..helpers.arrays import Mask
from ..helpers.errors import DataError, warn
from ..helpers.extras import require

if TYPE_CHECKING:
    import pyarrow as pa

BLOCK = 1 << 19  # bytes at a time; a row must fit in one, so it grows when one does not
LARGEST_BLOCK = (1 << 31) - 1


class _Span(io.RawIOBase):
    """Part of a file. It counts lines, separators and quotation marks as they pass."""

    def __init__(self, body: "Body") -> None:
        self.file, self.left, self.sep = body.path.open("rb"), body.stop - body.start, ord(body.sep)
        self.file.seek(body.start)
        self.newlines = self.separators = self.quotes = 0

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1, /) -> bytes:
        content = self.file.read(self.left if size < 0 else min(size, self.left))
        self.left -= len(content)
        codes = np.frombuffer(content, np.uint8)
        self.newlines += int(np.count_nonzero(codes == ord("\n")))
        self.separators += int(np.count_nonzero(codes == self.sep))
        self.quotes += int(np.count_nonzero(codes == ord('"')))
        return content

    def close(self) -> None:
        self.file.close()
        super().close()


class TextColumns(NamedTuple):
    columns: list["pa.ChunkedArray"]
    line_by_line: bool  # each row is one line, and none was skipped


@dataclass
class Body:
    """Bytes start:stop of a UTF-8 file. Invalid UTF-8 in a column that is read raises UnicodeError."""

    path: Path
    start: int
    stop: int
    sep: str
    width: int
    first_line: int
    block: int = BLOCK

    def _batches(self, span: _Span, places: Sequence[int], kind: str) -> Iterator["pa.RecordBatch"]:
        arrow, csv = require("pyarrow", "Reading a text file"), require("pyarrow.csv", "Reading a text file")
        names, ragged = list(map(str, range(self.width))), []

        def on_ragged(row: "pa.csv.InvalidRow") -> str:
            if not row.text.replace(self.sep, "").strip():
                return "skip"
            ragged.append(row)
            return "error"

        wanted = [names[place] for place in places]
        try:
            yield from csv.open_csv(
                span,
                csv.ReadOptions(column_names=names, use_threads=False, block_size=self.block),
                csv.ParseOptions(delimiter=self.sep, newlines_in_values=True, invalid_row_handler=on_ragged),
                csv.ConvertOptions(column_types=dict.fromkeys(wanted, kind), include_columns=wanted),
            )
        except arrow.ArrowInvalid as error:
            if ragged:
                raise self._ragged(ragged[-1]) from None
            if "invalid UTF8" in str(error):
                raise UnicodeError(str(error)) from None
            if self.block >= min(self.stop - self.start, LARGEST_BLOCK):
                raise DataError(f"The file cannot be parsed: {error}") from None
            raise BufferError from None

    def _ragged(self, row: "pa.csv.InvalidRow") -> DataError:
        """Arrow numbers rows, not lines, so the line is looked up by its text."""
        text = row.text.splitlines()[0]
        with self.path.open(encoding="utf-8", errors="replace") as file:
            earliest = self.first_line + row.number - 1
            line = next((k for k, each in enumerate(file, 1) if k >= earliest and each.rstrip("\n") == text), earliest)
        hint = "A quotation mark in it is never closed. " * (len(text) < len(row.text) and row.text.count('"') % 2)
        return DataError(
            f"Line {line} has {row.actual_columns} fields where the header has {self.width}: {text[:60]!r}. {hint}"
            f"Correct or remove that line; if the separator is not {self.sep!r} or the header is elsewhere, give "
            "sep= (--sep) or header_line= (--header-line)."
        )

    def read(self, places: Sequence[int]) -> TextColumns:
        """These columns, without the rows that are wholly empty."""
        arrow, compute = require("pyarrow", "Reading a text file"), require("pyarrow.compute", "Reading a text file")
        included = list(
            dict.fromkeys([0, *places])
        )  # the first is seldom empty, and so spares most files a second pass
        while True:
            try:
                with _Span(self) as span:
                    table = arrow.Table.from_batches(list(self._batches(span, included, "string")))
                break
            except BufferError:
                self.block = min(8 * self.block, LARGEST_BLOCK)
        empty = np.ones(len(table), bool)
        for column in table.columns:
            if empty.any():
                empty &= np.asarray(compute.equal(compute.utf8_trim_whitespace(column), ""))
        may_swallow = span.quotes and span.newlines >= len(table) and span.separators > len(table) * (self.width - 1)
        if may_swallow or (empty.any() and len(included) < self.width):
            empty = self._inspect(empty, unclosed=bool(span.quotes % 2))
        table = table.filter(~empty) if empty.any() else table
        return TextColumns([table.column(str(place)) for place in places], span.newlines + 1 == len(table))

    def _inspect(self, empty: Mask, unclosed: bool) -> Mask:
        """A pass over all columns, to confirm which rows are empty and to find quoted cells that hold whole rows."""
        compute = require("pyarrow.compute", "Reading a text file")
        empty, first, swallowing = empty.copy(), 0, []
        with _Span(self) as span:
            for batch in self._batches(span, range(self.width), "binary"):
                rows = first + np.flatnonzero(empty[first : first + len(batch)])
                empty[rows] = [not any(map(bytes.strip, row.values())) for row in batch.take(rows - first).to_pylist()]
                for column in batch.columns if span.quotes else ():
                    for row in np.flatnonzero(compute.match_substring(column, "\n")):
                        cell = column[row].as_py()
                        if cell.count(self.sep.encode()) >= cell.rstrip().count(b"\n") * (self.width - 1) > 0:
                            swallowing.append((first + row, cell))
                first += len(batch)
        if swallowing and unclosed and max(swallowing)[0] == first - 1:
            raise DataError(
                "A quotation mark is never closed, so the rest of the file falls into one cell. Close or remove it."
            )
        if swallowing:
            (row, cell), count = min(swallowing), sum(cell.count(b"\n") for _, cell in swallowing)
            warn(
                f"A quoted cell in data row {row + 1} seems to swallow whole rows, {count:,} in all, which are then "
                f"missing from the data. It starts {cell[:40].decode(errors='replace')!r}. Remove any stray "
                "quotation marks."
            )
        return empty
