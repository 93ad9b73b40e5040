"""The cells of a table, for one set of rows or several side by side."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..helpers.atomic import PathLike
from ..helpers.errors import CrcError
from ..helpers.extras import require
from ..inference.quantities import COLUMNS, Row
from .formats import Cell

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = {".txt": "text", ".md": "markdown", ".tex": "latex", ".html": "html", ".csv": "csv"}
BLANK = (math.nan, math.nan, math.nan, math.nan)


class Column(NamedTuple):
    """All that a table shows of one result."""

    rows: dict[str, Row]
    title: str = ""


def format_of(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in SUFFIXES:
        raise CrcError(f"Cannot tell a table format from {path}. End the name with one of {', '.join(SUFFIXES)}.")
    return SUFFIXES[suffix]


def one_result(column: Column) -> list[list[Cell]]:
    body: list[list[Cell]] = [[name, *row] for name, row in column.rows.items()]
    return [["quantity", *COLUMNS], *body]


def side_by_side(columns: Sequence[Column], *, compact: bool = True) -> list[list[Cell]]:
    """Compact cells hold an estimate and its standard error; otherwise each result takes four columns."""
    names = dict.fromkeys(name for column in columns for name in column.rows)
    header: list[Cell] = ["quantity"]
    for column in columns:
        header += [column.title] if compact else [f"{column.title} {part}" for part in COLUMNS]
    body: list[list[Cell]] = [[name] for name in names]
    for line, name in zip(body, names, strict=True):
        for column in columns:
            row = column.rows.get(name, BLANK)
            line += [(row[0], row[1])] if compact else row
    return [header, *body]


def from_records(records: Sequence[Mapping[str, Cell]]) -> list[list[Cell]]:
    return [list(records[0]), *(list(record.values()) for record in records)]


def tidy_frame(column: Column) -> "pd.DataFrame":
    pandas, rows = require("pandas", "tidy()"), column.rows
    return pandas.DataFrame(list(rows.values()), pandas.Index(list(rows), name="quantity"), list(COLUMNS))
