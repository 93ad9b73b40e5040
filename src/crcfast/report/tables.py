"""The cells of a table, for one set of rows or several side by side."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import mode
from typing import TYPE_CHECKING, NamedTuple

from ..helpers.atomic import PathLike
from ..helpers.errors import CrcError
from ..helpers.extras import require
from ..inference.quantities import COLUMNS, Row
from .formats import Cell, Marked

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = {".txt": "text", ".md": "markdown", ".tex": "latex", ".html": "html", ".csv": "csv"}
BLANK = Row(math.nan)


ASSUMED_SHAPE, FLOORED = "†", "‡"
SHAPE_LEGEND = "Rests on an assumed shape, which the data cannot resolve."
INTERCEPT = "projection[intercept]"  # it is the mean in the base categories
SMALLEST_P = 0.001  # that is printed in full


class Mark(NamedTuple):
    symbol: str = ""
    legend: str = ""


class Column(NamedTuple):
    """All that a table shows of one result."""

    rows: dict[str, Row]
    title: str = ""
    marks: Mapping[str, Mark] = {}  # by row
    counts: Mapping[str, int] = {}
    p_values: Mapping[str, float] = {}
    warnings: Sequence[str] = ()
    contrasts: Mapping[str, tuple[str, str]] = {}  # for a dummy's row, its variable and its base category
    remarks: Sequence[str] = ()  # what a reader of the table has to know, though nothing is amiss


def format_of(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in SUFFIXES:
        raise CrcError(f"Cannot tell a table format from {path}. End the name with one of {', '.join(SUFFIXES)}.")
    return SUFFIXES[suffix]


def with_one_contrast(columns: Sequence[Column]) -> list[Column]:
    """A cell is emptied, with a note, if most columns measure its row against another base category."""

    def bases(column: Column, row: str) -> Mapping[str, str]:
        if row == INTERCEPT:
            return dict(pair for name, pair in column.contrasts.items() if name.startswith("projection"))
        return dict([column.contrasts[row]] if row in column.contrasts else [])

    def kept(column: Column) -> Column:
        rows, emptied = dict(column.rows), dict[tuple[str, str, str], list[str]]()
        for row in column.rows:
            for variable, base in bases(column, row).items():
                usual = mode(found for each in columns if (found := bases(each, row).get(variable)))
                if base != usual:
                    rows[row] = BLANK
                    emptied.setdefault((variable, base, usual), []).append(row)
        notes = [
            f"The base of {variable} is {base} here, and {usual} in other columns. "
            f"So these are left empty: {', '.join(names)}."
            for (variable, base, usual), names in emptied.items()
        ]
        return column._replace(rows=rows, warnings=[*column.warnings, *notes])

    return list(map(kept, columns))


def one_result(column: Column, *, marked: bool = True) -> list[list[Cell]]:
    body: list[list[Cell]] = [
        [Marked(name, column.marks.get(name, Mark()).symbol * marked), *row] for name, row in column.rows.items()
    ]
    return [["quantity", *COLUMNS], *body]


def side_by_side(columns: Sequence[Column], *, compact: bool = True) -> list[list[Cell]]:
    """Compact cells hold an estimate, its standard error and its mark; otherwise each result takes four columns."""
    names = dict.fromkeys(name for column in columns for name in column.rows)
    header: list[Cell] = ["quantity"]
    for column in columns:
        header += [column.title] if compact else [f"{column.title} {part}" for part in COLUMNS]
    body: list[list[Cell]] = [[name] for name in names]
    for line, name in zip(body, names, strict=True):
        for column in columns:
            row = column.rows.get(name, BLANK)
            line += [Marked((row[0], row[1]), column.marks.get(name, Mark()).symbol)] if compact else row
    return [header, *body]


def foot(columns: Sequence[Column], cells_each: int, *, exact: bool) -> list[list[Cell]]:
    """Rows for the sample's size and the tests."""

    def cell(column: Column, name: str) -> Cell:
        if name not in column.p_values:
            return column.counts.get(name, math.nan)
        p = column.p_values[name]
        return p if exact else f"< {SMALLEST_P}" if p < SMALLEST_P else f"{p:.3f}"

    names = dict.fromkeys(name for column in columns for name in column.counts)
    names |= dict.fromkeys(name for column in columns for name in column.p_values)
    padding = [math.nan] * (cells_each - 1)
    return [[name, *(each for column in columns for each in (cell(column, name), *padding))] for name in names]


def legends(columns: Sequence[Column]) -> list[str]:
    used = {column.marks[name] for column in columns for name in column.rows if name in column.marks}
    return [f"{symbol} {legend}" for symbol, legend in sorted(used)]


def caveats(columns: Sequence[Column], *, marked: bool) -> list[str]:
    """Each warning once, after the titles that it applies to. Where cells are not marked, the rows are named."""
    titles: dict[str, list[str]] = {}
    for column in columns:
        texts = [*column.warnings, *column.remarks]
        for mark in () if marked else sorted(set(column.marks.values())):
            if rows := [name for name in column.rows if column.marks.get(name) == mark]:
                texts.append(f"{', '.join(rows)}: {mark.legend}")
        for text in texts:
            titles.setdefault(text, []).append(column.title)
    notes = [f"{', '.join(which)}: {text}" if len(columns) > 1 else text for text, which in titles.items()]
    return legends(columns) * marked + notes


def from_records(records: Sequence[Mapping[str, Cell]]) -> list[list[Cell]]:
    return [list(records[0]), *(list(record.values()) for record in records)]


def tidy_frame(column: Column) -> "pd.DataFrame":
    pandas, rows = require("pandas", "tidy()"), column.rows
    frame = pandas.DataFrame(list(rows.values()), pandas.Index(list(rows), name="quantity"), list(COLUMNS))
    frame.attrs["notes"] = caveats([column], marked=False)
    return frame
