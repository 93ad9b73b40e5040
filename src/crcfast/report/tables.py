"""The cells of a table, for one set of rows or several side by side."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from statistics import mode
from typing import TYPE_CHECKING, NamedTuple

from ..helpers.atomic import PathLike
from ..helpers.errors import CrcError
from ..helpers.extras import require
from ..helpers.notes import Note
from ..inference.quantities import COLUMNS, Row
from .formats import Cell, Marked
from .labels import Labels, split_name

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = {".txt": "text", ".md": "markdown", ".tex": "latex", ".html": "html", ".csv": "csv"}
BLANK = Row(math.nan)


ASSUMED_SHAPE, FLOORED, UNTRUSTED_SYMBOL = "†", "‡", "§"
SHAPE_LEGEND = "Rests on an assumed shape, which the data cannot resolve."
INTERCEPT = "projection[intercept]"  # it is the mean in the base categories
COUNTS = ("n_rows", "n_units", "n_clusters")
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
    warnings: Sequence[Note] = ()
    contrasts: Mapping[str, tuple[str, str]] = {}  # for a dummy's row, its variable and its base category
    remarks: Sequence[str] = ()  # what a reader of the table has to know, though nothing is amiss
    design: Mapping[str, str] = {}  # the absorbed effects and the clustering, as rows
    source: str = ""  # of the standard errors, unless that is the usual sandwich formula
    variables: Sequence[str] = ()  # y, and then the regressors


def to_be_read(column: Column) -> Column:
    """Without the rows that a summary's notes say not to read."""
    hidden = {name for name, mark in column.marks.items() if mark.symbol in (ASSUMED_SHAPE, UNTRUSTED_SYMBOL)}
    return column._replace(rows={name: row for name, row in column.rows.items() if name not in hidden})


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
        return column._replace(rows=rows, warnings=[*column.warnings, *map(Note, notes)])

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


def foot(columns: Sequence[Column], cells_each: int, labels: Labels, *, exact: bool) -> list[list[Cell]]:
    """Rows for the design, the sample's size and the tests. `exact` cells are all numbers, so they lack the first."""

    def cell(column: Column, name: str) -> Cell:
        if name.startswith("absorbed["):
            word = column.design.get(name, "no" if column.design else "")
            return word.capitalize() if labels.is_readable else word
        if name in column.design:
            return labels.of_variable(column.design[name])
        if name not in column.p_values:
            return column.counts.get(name, math.nan)
        p = column.p_values[name]
        return p if exact else f"< {SMALLEST_P}" if p < SMALLEST_P else f"{p:.3f}"

    names = dict.fromkeys(() if exact else sorted((name for each in columns for name in each.design), key=_stem))
    names |= dict.fromkeys(sorted((name for column in columns for name in column.counts), key=COUNTS.index))
    names |= dict.fromkeys(name for column in columns for name in column.p_values)
    padding = [math.nan] * (cells_each - 1)
    return [
        [labels.of_row(name), *(each for column in columns for each in (cell(column, name), *padding))]
        for name in names
    ]


def _stem(name: str) -> str:
    return split_name(name)[0]


def labelled(columns: Sequence[Column], labels: Labels) -> list[Column]:
    """Rows with one label become one row. A result with several of them takes a column for each."""
    found = []
    for column in columns:
        names: dict[str, list[str]] = {}
        for name, row in column.rows.items():
            names.setdefault(labels.of_row(name), []).extend([] if row is BLANK else [name])
        most = max(names.values(), key=len, default=[])
        for place, name in enumerate(most or [""]):
            shown = {label: own[min(place, len(own) - 1)] for label, own in names.items() if own}
            estimator = Labels({}, labels.is_readable).of_row(_stem(name))
            found.append(
                column._replace(
                    title=f"{column.title} {estimator}".strip() if len(most) > 1 else column.title,
                    rows={label: column.rows.get(shown.get(label, ""), BLANK) for label in names},
                    marks={label: column.marks[own] for label, own in shown.items() if own in column.marks},
                )
            )
    return found


def legends(columns: Sequence[Column]) -> list[str]:
    used = {column.marks[name] for column in columns for name in column.rows if name in column.marks}
    return [f"{symbol} {legend}" for symbol, legend in sorted(used)]


def _each_once(columns: Sequence[Column], texts: Callable[[Column], Iterable[str]]) -> dict[str, list[str]]:
    """With the titles of the columns that it applies to."""
    titles: dict[str, list[str]] = {}
    for column in columns:
        for text in filter(None, texts(column)):
            titles.setdefault(text, []).append(column.title)
    return titles


def caveats(columns: Sequence[Column]) -> list[str]:
    """For an analyst, where cells have no marks: the warnings in full, and the names of the marked rows."""

    def texts(column: Column) -> Iterator[str]:
        yield from (*(note.text for note in column.warnings), *column.remarks)
        for mark in sorted(set(column.marks.values())):
            if rows := [name for name in column.rows if column.marks.get(name) == mark]:
                yield f"{', '.join(rows)}: {mark.legend}"

    found = _each_once(columns, texts)
    return [f"{', '.join(which)}: {text}" if len(columns) > 1 else text for text, which in found.items()]


def notes_for_readers(columns: Sequence[Column], labels: Labels) -> list[str]:
    """What the slopes are of, where the standard errors come from, and the findings without advice."""

    def texts(column: Column) -> Iterator[str]:
        if column.variables:
            y, *x = column.variables
            yield f"Slopes are of {y} on {' and '.join(x)}."
        yield from (column.source, *column.remarks, *(note.finding for note in column.warnings))

    n_described = sum(bool(column.variables) for column in columns)  # a difference between two has no notes
    return [
        labels.in_text(text) if len(which) >= n_described else f"{', '.join(which)}: {labels.in_text(text)}"
        for text, which in _each_once(columns, texts).items()
    ]


def from_records(records: Sequence[Mapping[str, Cell]]) -> list[list[Cell]]:
    return [list(records[0]), *(list(record.values()) for record in records)]


def tidy_frame(column: Column) -> "pd.DataFrame":
    pandas, rows = require("pandas", "tidy()"), column.rows
    frame = pandas.DataFrame(list(rows.values()), pandas.Index(list(rows), name="quantity"), list(COLUMNS))
    frame.attrs["notes"] = caveats([column])
    return frame
