"""Tables of one result, or of several side by side."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..data.table import match_name
from ..helpers import options
from ..helpers.atomic import PathLike, write_atomically
from ..helpers.errors import CrcError
from ..results.base import COLUMNS, Row
from .formats import FORMATS, Cell

SUFFIXES = {".txt": "text", ".md": "markdown", ".tex": "latex", ".html": "html", ".csv": "csv"}
BLANK = (math.nan, math.nan, math.nan, math.nan)


def format_of(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in SUFFIXES:
        raise CrcError(f"Cannot tell a table format from {path}. End the name with one of {', '.join(SUFFIXES)}.")
    return SUFFIXES[suffix]


def one_result(rows: dict[str, Row]) -> list[list[Cell]]:
    body: list[list[Cell]] = [[name, *row] for name, row in rows.items()]
    return [["quantity", *COLUMNS], *body]


def side_by_side(columns: Sequence[tuple[str, dict[str, Row]]], *, compact: bool = True) -> list[list[Cell]]:
    """Compact cells hold an estimate and its standard error; otherwise each result takes four columns."""
    names = dict.fromkeys(name for _, rows in columns for name in rows)
    header: list[Cell] = ["quantity"]
    for title, _ in columns:
        header += [title] if compact else [f"{title} {part}" for part in COLUMNS]
    body: list[list[Cell]] = [[name] for name in names]
    for line, name in zip(body, names, strict=True):
        for _, rows in columns:
            row = rows.get(name, BLANK)
            line += [(row[0], row[1])] if compact else row
    return [header, *body]


def _columns(results: Any, level: float) -> list[tuple[str, dict[str, Row]]]:
    if hasattr(results, "_table_columns"):
        return list(results._table_columns(level))
    if isinstance(results, Mapping):
        named = [(str(name), result) for name, result in results.items()]
    else:
        listed = results if isinstance(results, list | tuple) else [results]
        named = [(f"({k + 1})", result) for k, result in enumerate(listed)]
    if not named or not all(hasattr(result, "_rows") for _, result in named):
        raise CrcError("table() takes a result, a comparison, or a list or dict of results.")
    return [(name, result._rows(level)) for name, result in named]


def table(
    results: Any,
    format: str | None = None,
    *,
    path: PathLike | None = None,
    rows: Sequence[str] | None = None,
    level: float = 0.9,
) -> str:
    """The rows of `tidy()` as "text", "markdown", "latex" (booktabs), "html" or "csv".

    `results` is a result, a comparison, or a list or dict of results to set side by side, with standard
    errors in parentheses. With `path` the table is also written there, by default in the format that
    its suffix names. `rows` picks and orders the quantities.
    """
    format = options.one_of("format", format or ("text" if path is None else format_of(path)), FORMATS)
    columns = _columns(results, level)
    if rows is not None:
        known = list(dict.fromkeys(name for _, column in columns for name in column))
        wanted = [str(match_name(name, known, "row")) for name in ([rows] if isinstance(rows, str) else rows)]
        columns = [(title, {name: column.get(name, BLANK) for name in wanted}) for title, column in columns]
    alone = hasattr(results, "_rows")
    text = FORMATS[format](one_result(columns[0][1]) if alone else side_by_side(columns, compact=format != "csv"))
    if path is not None:
        write_atomically(path, text.encode() + b"\n")
    return text
