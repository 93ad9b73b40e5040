"""Excel workbooks."""

import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..helpers.errors import DataError
from ..helpers.extras import require
from ..helpers.labels import match_name, show
from .headers import SAMPLE_ROWS, column_names, find_header, holds, select
from .numerals import parse_columns

if TYPE_CHECKING:
    import pandas as pd


def _top_rows(sheet: "pd.DataFrame", count: int) -> list[list[str]]:
    return [[show(cell) for cell in row] for row in sheet.head(count).to_numpy()]


def _only_sheet(sheets: dict[str, Any], columns: Sequence[str] | None) -> "pd.DataFrame":
    filled = [name for name, sheet in sheets.items() if sheet.size]
    named = [
        name for name in filled if columns and any(holds(row, columns) for row in _top_rows(sheets[name], SAMPLE_ROWS))
    ]
    if len(candidates := named or filled) != 1:
        raise DataError(
            f"The workbook has data in {len(candidates)} sheets, {candidates}. Pick one with sheet= (--sheet)."
        )
    return sheets[candidates[0]]


def read_spreadsheet(
    content: bytes, columns: Sequence[str] | None, decimal: str | None, sheet: str | None, header_line: int | None
) -> "pd.DataFrame":
    pandas, arrow = require("pandas", "crcfast.read"), require("pyarrow", "Reading a workbook")
    engine = "openpyxl" if content.startswith(b"PK") else "xlrd"
    require(engine, "Reading a workbook")
    sheets = pandas.read_excel(io.BytesIO(content), None, header=None, dtype=object, na_filter=False, engine=engine)
    grid = _only_sheet(sheets, columns) if sheet is None else sheets[match_name(sheet, list(sheets), "sheet")]
    rows = _top_rows(grid, SAMPLE_ROWS + (header_line or 0))
    place = find_header(rows, columns, header_line)
    body = grid.to_numpy()[place + 1 :]
    body = body[[any(str(cell).strip() for cell in row) for row in body]]
    names = column_names(rows[place])
    cells = dict(zip(names, body.T, strict=True))

    # Cells that the workbook stores as numbers or dates are taken as they are; only text is parsed.
    is_text = {name: np.array([isinstance(cell, str) for cell in column], bool) for name, column in cells.items()}
    texts = {name: arrow.array(np.where(is_text[name], column, ""), arrow.string()) for name, column in cells.items()}
    parsed = parse_columns(texts, select(names, columns), decimal, point_by_default=True)
    return pandas.DataFrame(
        {name: np.where(is_text[name], values, cells[name]) for name, values in parsed.items()}
    ).infer_objects()
