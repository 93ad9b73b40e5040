"""Units' slopes and predictions, as files that keep the ids as they are."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..data.keys import Keys
from ..helpers.atomic import PathLike, write_atomically
from ..helpers.errors import CrcError
from ..helpers.extras import require
from ..helpers.labels import show
from ..report.formats import inert

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = (".csv", ".xlsx", ".dta", ".parquet")
SHEET_ROWS = 1_048_575  # Excel's limit, less the header


def check_units_file(path: PathLike, n_units: int = 0) -> None:
    if (suffix := Path(path).suffix.lower()) not in SUFFIXES:
        raise CrcError(
            f"Cannot tell a format for units' slopes or predictions from {path}. End the name with one of "
            f"{', '.join(SUFFIXES)}."
        )
    if suffix == ".xlsx" and n_units > SHEET_ROWS:
        raise CrcError(f"A workbook cannot hold {n_units:,} units. Write a .csv, .dta or .parquet file.")


def as_bytes(table: "pd.DataFrame", suffix: str, sheet: str) -> bytes:
    """Text stays text, so that 007 stays as it is and no cell is run as a formula."""
    content = io.BytesIO()
    texts = [name for name in table if table[name].dtype.kind == "O"]
    if suffix == ".csv":
        safe = table.assign(**{name: table[name].map(_inert_text, na_action="ignore") for name in texts})
        safe.to_csv(content, index=False, lineterminator="\n")
    elif suffix == ".xlsx":
        require("openpyxl", "Writing a workbook")
        with require("pandas", "Writing a workbook").ExcelWriter(content, engine="openpyxl") as book:
            table.to_excel(book, sheet_name=sheet, index=False)
            for name, cells in zip(table, book.sheets[sheet].iter_cols(), strict=True):
                for cell in cells if name in texts else cells[:1]:
                    cell.data_type, cell.number_format = "s", "@"
    elif suffix == ".dta":
        table.to_stata(content, write_index=False, version=118)
    else:
        table.to_parquet(content, index=False)
    return content.getvalue()


def _inert_text(value: object) -> str:
    text = str(value)
    return text if text.lstrip("-").isdecimal() else inert(text)


def write_units(frame: "pd.DataFrame", ids: Keys, path: PathLike) -> None:
    """In a workbook ids are text, which long numbers need."""
    suffix = Path(path).suffix.lower()
    if frame.columns.nlevels > 1:  # a row for each unit and slope keeps the columns' names fit for any format
        frame = frame.stack(0, future_stack=True).reset_index(-1)
    table = frame.reset_index(
        names=[f"id{k + 1}" for k in range(frame.index.nlevels)] if frame.index.nlevels > 1 else "id"
    )
    for name in table.columns[: frame.index.nlevels]:
        if suffix in (".csv", ".xlsx") or table[name].dtype.kind not in "iuf" or table[name].abs().max() >= 2**31:
            spelled = {label: text for label, text in ids.captions.items() if text.replace(".", "").isdecimal()}
            table[name] = np.array([spelled.get(label) or show(label) for label in table[name]], object)
    write_atomically(path, as_bytes(table, suffix, "unit slopes"))
