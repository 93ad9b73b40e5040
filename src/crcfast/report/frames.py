"""A frame as the bytes of a file. A column that the format has no type for becomes text, and loses nothing."""

import io
import re
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..helpers.errors import CrcError
from ..helpers.extras import require
from .formats import inert

if TYPE_CHECKING:
    import pandas as pd

EXACT_IN_DOUBLE = 2**53  # whole numbers up to this one
EXACT_IN_WORKBOOK = 10**15 - 1  # Excel keeps fifteen digits
LARGEST_STATA_LONG = 2_147_483_620  # those above it stand for missing values
LARGEST_STATA_DOUBLE = 8.9e307  # likewise
LONGEST_CELL = 32_767  # characters, in Excel
STATA_LABEL = 80  # characters
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")  # which XML cannot hold


def _as_text(column: "pd.Series") -> "pd.Series":
    return column.astype(object).map(str).astype(object).where(column.notna(), None)


def _plain(column: "pd.Series", largest_whole: int) -> "pd.Series":
    """As NumPy's numbers, as local times, or as text."""
    pandas = require("pandas", "Writing a file")
    if isinstance(column.dtype, pandas.CategoricalDtype):
        column = column.astype(object)
    kind = pandas.api.types.infer_dtype(column, skipna=True)
    known = column.dropna()
    if kind == "integer" and len(known) and max(abs(int(known.min())), int(known.max())) > largest_whole:
        return _as_text(column)
    if kind in ("integer", "boolean") and len(known) == len(column):
        return column.astype(np.int64 if kind == "integer" else bool)
    if kind in ("integer", "boolean", "floating", "mixed-integer-float"):
        return column.where(column.notna(), np.nan).astype(float) if column.dtype == object else column.astype(float)
    if column.dtype.kind == "M" or (kind == "date" and column.dtype == object):
        return pandas.to_datetime(column).dt.tz_localize(None).astype("M8[us]")
    return _as_text(column)


def _for_stata(column: "pd.Series") -> "pd.Series":
    column = _plain(column, EXACT_IN_DOUBLE)
    if column.dtype.kind == "i" and column.abs().max() > LARGEST_STATA_LONG:
        return column.astype(float)
    if column.dtype.kind == "f" and column.abs().max() > LARGEST_STATA_DOUBLE:
        column = _as_text(column)
    return column.fillna("") if column.dtype.kind == "O" else column


def _cell_text(text: str) -> str:
    if len(text) > LONGEST_CELL:
        raise CrcError(f"A workbook cannot hold text of {len(text):,} characters. Write a .csv, .dta or .parquet file.")
    return _CONTROL.sub(lambda found: f"_x{ord(found[0]):04X}_", text)  # Excel's own escape


def _for_workbook(column: "pd.Series") -> "pd.Series":
    column = _plain(column, EXACT_IN_WORKBOOK)
    return column.map(_cell_text, na_action="ignore").astype(object) if column.dtype.kind == "O" else column


def _inert_text(text: str) -> str:
    return text if text.lstrip("-").isdecimal() else inert(text)


def _for_csv(column: "pd.Series") -> "pd.Series":
    if column.dtype.kind != "O":
        return column
    texts = _as_text(column)
    is_text = column.astype(object).map(lambda value: isinstance(value, str)).astype(bool)
    return texts.mask(is_text, texts[is_text].map(_inert_text))


def _for_parquet(column: "pd.Series") -> "pd.Series":
    pyarrow = require("pyarrow", "Writing a Parquet file")
    try:
        pyarrow.array(column, from_pandas=True)
    except (pyarrow.ArrowException, OverflowError):  # such as numbers mixed with text
        return _as_text(column)
    return column


def _converted(table: "pd.DataFrame", convert: Callable, header: Callable[[str], str] = str) -> "pd.DataFrame":
    columns = {header(str(name)): convert(column) for name, column in table.items()}
    return require("pandas", "Writing a file").DataFrame(columns)


def _write_workbook(table: "pd.DataFrame", content: io.BytesIO, sheet: str) -> None:
    require("openpyxl", "Writing a workbook")
    with require("pandas", "Writing a workbook").ExcelWriter(content, engine="openpyxl") as book:
        table.to_excel(book, sheet_name=sheet, index=False)
        for dtype, cells in zip(table.dtypes, book.sheets[sheet].iter_cols(), strict=True):
            for cell in cells if dtype.kind == "O" else cells[:1]:
                cell.data_type, cell.number_format = "s", "@"


def _write_stata(table: "pd.DataFrame", content: io.BytesIO) -> None:
    """A header that is no name to Stata stays as its variable's label."""
    labels = {name: name[:STATA_LABEL] for name in table if not name.isidentifier()}
    names = {name: "".join(each if f"_{each}".isidentifier() else "_" for each in name) for name in labels}
    names = {name: new for name, new in names.items() if new not in table and [*names.values()].count(new) == 1}
    labels = {names.get(name, name): label for name, label in labels.items()}
    table.rename(columns=names).to_stata(content, write_index=False, version=118, variable_labels=labels)


def as_bytes(table: "pd.DataFrame", suffix: str, sheet: str) -> bytes:
    """Text stays text, so that 007 stays as it is, and no cell or header is run as a formula."""
    content = io.BytesIO()
    if suffix == ".csv":
        _converted(table, _for_csv, _inert_text).to_csv(content, index=False, lineterminator="\n")
    elif suffix == ".xlsx":
        _write_workbook(_converted(table, _for_workbook, _cell_text), content, sheet)
    elif suffix == ".dta":
        _write_stata(_converted(table, _for_stata), content)
    else:
        _converted(table, _for_parquet).to_parquet(content, index=False)
    return content.getvalue()
