"""CSV and TSV files as people save them."""

import codecs
import csv
import re
import threading
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..helpers.errors import DataError
from ..helpers.extras import require
from .attributes import FIRST_LINE, VALUE_LABELS
from .body import Body
from .headers import SAMPLE_ROWS, column_names, count_footer, find_header, select
from .numerals import EVIDENCE_ROWS, parse_columns
from .sources import WESTERN, as_utf8, start_of, undecodable, warn_of_western, wide_encoding

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

SEPARATORS = ("\t", ";", "|", ",")  # a tie goes to the earlier, because commas also occur inside numbers
NEARLY_AS_REGULAR = 0.8  # of the best separator's score, which counts as a tie
SAMPLE_CHARACTERS = 100_000  # past these, a very wide file's sample stops...
LEAST_FULL_LINES = 5  # ...once it has this many lines of over half the longest's length
TAIL_BYTES = 50_000  # notes below a table are shorter
_field_limit = threading.Lock()


class Dialect(NamedTuple):
    """What the user said of a text file. None means that it is detected."""

    sep: str | None
    decimal: str | None
    encoding: str | None
    header_line: int | None


def _first_lines(path: Path, at_least: int, enough: int, characters: float = SAMPLE_CHARACTERS) -> list[str]:
    lines, size = [], 0
    with path.open(encoding="utf-8", newline="") as file:
        for line in islice(file, at_least + enough):
            lines.append(line)
            size += len(line)
            if size > characters and len(lines) > at_least:
                longest = max(map(len, lines))
                if sum(2 * len(each) > longest for each in lines) >= LEAST_FULL_LINES:
                    break
    return lines


def _rows(lines: Iterable[str], sep: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and how many lines have been read by the end of each."""
    with _field_limit:  # the limit on a cell's length is the whole process's, so it is put back
        limit = csv.field_size_limit(2**31 - 1)
        try:
            reader = csv.reader((line.lstrip("\ufeff") for line in lines), delimiter=sep)
            pairs = [(row, reader.line_num) for row in reader]
        finally:
            csv.field_size_limit(limit)
    return [row for row, _ in pairs], [line for _, line in pairs]


def _find_separator(lines: list[str]) -> str:
    if lines and (declared := re.fullmatch(r'\ufeff?"?sep=(.)"?[\r\n]+', lines[0])):
        return declared[1]

    def regularity(sep: str) -> int:
        rows = _rows(lines, sep)[0] if any(sep in line for line in lines) else []
        return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)

    scores = {sep: regularity(sep) for sep in SEPARATORS}
    best = max(scores.values())
    if 2 * best < sum(bool(line.strip()) for line in lines) and regularity(" ") > best:
        spaced = max(Counter(len(line.split()) for line in lines).values())
        if best < 2 or 2 * spaced > len(lines):
            return " "
    return next((sep for sep in SEPARATORS if scores[sep] >= max(NEARLY_AS_REGULAR * best, 1)), ",")


def _end_of_data(path: Path, start: int, sep: str, width: int) -> int:
    """The byte at which the last row ends, before any notes."""
    size = path.stat().st_size
    with path.open("rb") as file:
        first = file.seek(max(start, size - TAIL_BYTES))
        tail = file.read().rstrip(b"\x1a\r\n")
    lines = tail.splitlines(keepends=True)[first > start :][-SAMPLE_ROWS:]
    rows = [_rows([line.decode(errors="replace")], sep)[0][0] for line in lines]
    notes = b"".join(lines[len(lines) - count_footer(rows, width) :])
    if notes.count(b'"') % 2:  # they are the end of a quoted cell
        notes = b""
    return first + len(tail[: len(tail) - len(notes)].rstrip(b"\r\n"))


def _header(rows: list[list[str]], place: int) -> list[str]:
    header, below = rows[place], [row for row in rows[place + 1 :] if any(map(str.strip, row))]
    if not below:
        raise DataError("The file has a header but no rows of data.")
    if not all(len(row) == len(header) + 1 for row in below):
        return header
    if any(row[-1].strip() for row in below):
        raise DataError(
            f"Every row has one field more than the header's {len(header)}. If the first is a row name, add a name "
            "for it to the header; if numbers contain the separator, save the file with another one."
        )
    return [*header, ""]


def _read_utf8(path: Path, scratch: Path, columns: Sequence[str] | None, dialect: Dialect) -> "pd.DataFrame":
    pandas, arrow = require("pandas", "crcfast.read"), require("pyarrow", "Reading a text file")
    lines = _first_lines(path, dialect.header_line or 0, SAMPLE_ROWS)
    sep = dialect.sep or _find_separator(lines)
    if sep == " ":
        path = as_utf8(path, "utf-8-sig", scratch / "squeezed", lambda line: re.sub(r"^ +| +$|(?<= ) +", "", line))
        lines = _first_lines(path, dialect.header_line or 0, SAMPLE_ROWS)
    rows, line_numbers = _rows(lines, sep)
    place = find_header(rows, columns, dialect.header_line)
    names, start = column_names(_header(rows, place)), len("".join(lines[: line_numbers[place]]).encode())
    wanted, width = select(names, columns), len(names)
    body = Body(path, start, _end_of_data(path, start, sep, width), sep, width, line_numbers[place] + 1)
    if body.stop == start:
        raise DataError("The file has a header but no rows of data.")

    def evidence() -> dict[str, "pa.ChunkedArray"]:
        below = _rows(_first_lines(path, 0, EVIDENCE_ROWS, 50 * SAMPLE_CHARACTERS), sep)[0][place + 1 :]
        cells = zip(*(row for row in below if len(row) == width), strict=True)
        return {name: arrow.chunked_array([column]) for name, column in zip(names, cells, strict=False)}

    places = {name: k for k, name in enumerate(names)}
    cells, line_by_line = body.read([places[name] for name in wanted])
    by_name = dict(zip(wanted, cells, strict=True))
    del cells
    parsed, spellings = parse_columns(by_name, evidence, dialect.decimal, point_by_default=sep in ", ")
    frame = pandas.DataFrame(parsed, copy=False)
    frame.attrs |= {FIRST_LINE: body.first_line} if line_by_line else {}
    frame.attrs |= {VALUE_LABELS: spellings} if spellings else {}
    return frame


def read_delimited(path: Path, scratch: Path, columns: Sequence[str] | None, dialect: Dialect) -> "pd.DataFrame":
    encoding = dialect.encoding or wide_encoding(start_of(path))
    try:
        if encoding and not codecs.lookup(encoding).name.startswith("utf-8"):
            path = as_utf8(path, encoding, scratch / "text")
        return _read_utf8(path, scratch, columns, dialect)
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise undecodable(error) from None
        if not isinstance(error, UnicodeError):
            raise
    path = as_utf8(path, WESTERN, scratch / "text")
    warn_of_western()
    return _read_utf8(path, scratch, columns, dialect)
