"""CSV and TSV files as people save them."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from ..helpers.errors import DataError, warn
from ..helpers.extras import require
from .attributes import FIRST_LINE
from .headers import SAMPLE_ROWS, column_names, find_header, select
from .numerals import parse_columns

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

SEPARATORS = ("\t", ";", "|", ",")  # a tie goes to the earlier, because commas also occur inside numbers
SAMPLE_CHARACTERS = 4_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, encoding: str | None) -> str:
    start = content[:400]
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if marked is None and start.count(0) > len(start) // 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        try:
            text = content.decode(encoding or marked or "utf-8")
        except UnicodeDecodeError:
            if encoding or marked:
                raise
            text = content.decode("cp1252")
            if "\0" not in text:
                warn("The file is not UTF-8 and was read as Windows-1252. If names look wrong, name its encoding.")
    except (UnicodeDecodeError, LookupError) as error:
        raise DataError(
            f"The file's text cannot be decoded ({error}). Name its encoding with encoding= (--encoding)."
        ) from None
    if "\0" in text:
        raise DataError(
            "The file is not text, nor Stata, Parquet or Excel. If it is text, give encoding= (--encoding)."
        )
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _sample(text: str, sep: str, count: int) -> tuple[list[list[str]], list[int]]:
    """The first rows, and how many lines have been read by the end of each."""
    reader = csv.reader(io.StringIO(text[:SAMPLE_CHARACTERS]), delimiter=sep)
    pairs = [(row, reader.line_num) for row in islice(reader, count)]
    return [row for row, _ in pairs], [line for _, line in pairs]


def _find_separator(text: str) -> str:
    def regularity(sep: str) -> int:
        counts = Counter(len(row) for row in _sample(text, sep, SAMPLE_ROWS)[0] if len(row) > 1)
        return max(counts.values(), default=0)

    scores = {sep: regularity(sep) for sep in SEPARATORS}
    best = max(scores.values())
    if 2 * best < sum(map(bool, _sample(text, "\t", SAMPLE_ROWS)[0])) and regularity(" ") > best:
        return " "
    return next((sep for sep in SEPARATORS if scores[sep] >= max(0.8 * best, 1)), ",")


def _cells(body: str, sep: str, n_columns: int, first_line: int) -> list[Any]:
    arrow, arrow_csv = (require("pyarrow", "Reading a text file"), require("pyarrow.csv", "Reading a text file"))
    names, ragged = list(map(str, range(n_columns))), []

    def on_ragged(row: "pa.csv.InvalidRow") -> str:
        ragged.append(row)
        return "error" if row.text.replace(sep, "").strip() else "skip"

    try:
        table = arrow_csv.read_csv(
            io.BytesIO(body.encode() + b"\n"),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
            arrow_csv.ParseOptions(
                delimiter=sep, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=on_ragged
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, arrow.string())),
        )
    except arrow.ArrowInvalid as error:
        if not ragged:
            raise DataError(f"The file cannot be parsed: {error}") from None
        row = ragged[-1]
        raise DataError(
            f"Line {first_line + row.number - 1} has {row.actual_columns} fields where the header has {n_columns}: "
            f"{row.text[:60]!r}. Correct or remove that line; if the separator is not {sep!r} or the header is "
            "elsewhere, give sep= (--sep) or header_line= (--header-line)."
        ) from None
    if body.count('"') % 2 and any("\n" in column[-1].as_py() for column in table.columns):
        raise DataError(
            "A quotation mark is never closed, so the rest of the file falls into one cell. Close or remove it."
        )
    return list(table.columns)


def read_delimited(
    content: bytes,
    columns: Sequence[str] | None,
    sep: str | None,
    decimal: str | None,
    encoding: str | None,
    header_line: int | None,
) -> "pd.DataFrame":
    pandas, compute = require("pandas", "crcfast.read"), require("pyarrow.compute", "Reading a text file")
    text = decode(content, encoding)
    declared = re.match(r'"?sep=(.)"?\n', text)
    try:
        sep = sep or (declared[1] if declared else _find_separator(text))
        if sep == " ":
            text = re.sub(r"(?m)^ +| +$|(?<= ) +", "", text)
        rows, lines = _sample(text, sep, SAMPLE_ROWS + (header_line or 0))
    except csv.Error as error:
        raise DataError(
            f"The file cannot be parsed ({error}). Look for a quotation mark that is never closed."
        ) from None
    place = find_header(rows, columns, header_line)
    header, below = rows[place], [row for row in rows[place + 1 :] if any(map(str.strip, row))]
    if not below:
        raise DataError("The file has a header but no rows of data.")
    if all(len(row) == len(header) + 1 for row in below):
        if any(row[-1].strip() for row in below):
            raise DataError(
                f"Every row has one field more than the header's {len(header)}. If the first is a row name, add a name "
                "for it to the header; if numbers contain the separator, save the file with another one."
            )
        header = [*header, ""]

    first_line = lines[place] + 1
    cells = _cells(text.split("\n", lines[place])[-1].rstrip("\n"), sep, len(header), first_line)
    used = np.any([np.asarray(compute.not_equal(compute.utf8_trim_whitespace(column), "")) for column in cells], axis=0)
    names = column_names(header)
    by_name = {name: column if used.all() else column.filter(used) for name, column in zip(names, cells, strict=True)}
    frame = pandas.DataFrame(parse_columns(by_name, select(names, columns), decimal, point_by_default=sep in ", "))
    if used.all() and text.rstrip("\n").count("\n") + 1 == lines[place] + len(frame):
        frame.attrs[FIRST_LINE] = first_line
    return frame
