"""Excel workbooks."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..helpers.errors import DataError
from ..helpers.extras import require
from ..helpers.labels import match_name, show
from .attributes import VALUE_LABELS
from .headers import SAMPLE_ROWS, column_names, count_footer, find_header, holds, select
from .numerals import parse_columns
from .sources import ZIP, start_of

if TYPE_CHECKING:
    import pandas as pd


def _texts(cells: NDArray) -> list[list[str]]:
    return [[show(cell) for cell in row] for row in cells]


def _only_sheet(sheets: dict[str, NDArray], columns: Sequence[str] | None) -> str:
    filled = [name for name, sheet in sheets.items() if sheet.size]
    named = [
        name for name in filled if columns and any(holds(row, columns) for row in _texts(sheets[name][:SAMPLE_ROWS]))
    ]
    if len(candidates := named or filled) != 1:
        raise DataError(
            f"The workbook has data in {len(candidates)} sheets, {candidates}. Pick one with sheet= (--sheet)."
        )
    return candidates[0]


def _name_errors(grid: NDArray, book: "pd.ExcelFile", sheet: str) -> None:
    """pandas reads every error cell as NaN, but only #N/A stands for a missing value."""
    places = np.argwhere(grid != grid)
    if not len(places):
        return
    if book.engine == "xlrd":
        table, names = book.book.sheet_by_name(sheet), require("xlrd", "Reading a workbook").error_text_from_code
        errors = [names.get(table.cell_value(row, column), "#N/A") for row, column in places]
    else:
        rows = list(book.book[sheet].iter_rows(min_row=1, min_col=1, values_only=True))
        errors = [rows[row][column] for row, column in places]
    letters = require("openpyxl.utils", "Reading a workbook").get_column_letter
    for (row, column), error in zip(places, errors, strict=True):
        grid[row, column] = "" if error == "#N/A" else f"{error} in cell {letters(column + 1)}{row + 1}"


def _grid(path: Path, columns: Sequence[str] | None, sheet: str | None) -> NDArray:
    engine = "openpyxl" if start_of(path).startswith(ZIP) else "xlrd"
    require(engine, "Reading a workbook")
    pandas = require("pandas", "crcfast.read")
    with path.open("rb") as file, pandas.ExcelFile(file, engine=engine) as book:
        names = book.sheet_names if sheet is None else [str(match_name(sheet, book.sheet_names, "sheet"))]
        sheets = pandas.read_excel(book, names, header=None, dtype=object, na_filter=False)
        grids = {name: np.array(cells, object) for name, cells in sheets.items()}
        name = _only_sheet(grids, columns) if sheet is None else names[0]
        _name_errors(grids[name], book, name)
    return grids[name]


def read_spreadsheet(
    path: Path, columns: Sequence[str] | None, decimal: str | None, sheet: str | None, header_line: int | None
) -> "pd.DataFrame":
    pandas, arrow = require("pandas", "crcfast.read"), require("pyarrow", "Reading a workbook")
    grid = _grid(path, columns, sheet)
    rows = _texts(grid[: SAMPLE_ROWS + (header_line or 0)])
    place = find_header(rows, columns, header_line)
    names, body = column_names(rows[place]), grid[place + 1 :]
    body = body[: len(body) - count_footer(_texts(body[-SAMPLE_ROWS:]), len(names))]
    body = body[[any(str(cell).strip() for cell in row) for row in body]]
    if not len(body):
        raise DataError("The sheet has a header but no rows of data.")
    cells = dict(zip(names, body.T, strict=True))

    # Cells that the workbook stores as numbers or dates are taken as they are; only text is parsed.
    is_text = {name: np.array([isinstance(cell, str) for cell in column], bool) for name, column in cells.items()}
    texts = {
        name: arrow.chunked_array([np.where(is_text[name], column, "")], "string") for name, column in cells.items()
    }
    wanted = {name: texts[name] for name in select(names, columns)}
    parsed, spellings = parse_columns(wanted, lambda: texts, decimal, point_by_default=True, typed=True)
    frame = pandas.DataFrame({name: np.where(is_text[name], values, cells[name]) for name, values in parsed.items()})
    frame = frame.infer_objects()
    frame.attrs |= {VALUE_LABELS: spellings} if spellings else {}
    return frame
