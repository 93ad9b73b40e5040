"""Units' slopes as a file that keeps their ids as they are."""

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
            f"Cannot tell a format for units' slopes from {path}. End the name with one of {', '.join(SUFFIXES)}."
        )
    if suffix == ".xlsx" and n_units > SHEET_ROWS:
        raise CrcError(f"A workbook cannot hold {n_units:,} units. Write a .csv, .dta or .parquet file.")


def write_units(frame: "pd.DataFrame", ids: Keys, path: PathLike) -> None:
    """In a workbook ids are text, so that 007 and long numbers stay as they are, and none is run as a formula."""
    content, suffix = io.BytesIO(), Path(path).suffix.lower()
    if frame.columns.nlevels > 1:  # a row for each unit and slope keeps the columns' names fit for any format
        frame = frame.stack(0, future_stack=True).reset_index(-1)
    table = frame.reset_index(
        names=[f"id{k + 1}" for k in range(frame.index.nlevels)] if frame.index.nlevels > 1 else "id"
    )
    id_columns = list(table.columns[: frame.index.nlevels])
    for name in id_columns:
        if suffix in (".csv", ".xlsx") or table[name].dtype.kind not in "iuf" or table[name].abs().max() >= 2**31:
            spelled = {label: text for label, text in ids.captions.items() if text.replace(".", "").isdecimal()}
            table[name] = np.array([spelled.get(label) or show(label) for label in table[name]], object)
    if suffix == ".csv":
        table[id_columns] = table[id_columns].map(lambda text: text if text.lstrip("-").isdecimal() else inert(text))
        if "slope" in table:
            table["slope"] = table["slope"].map(inert)
        table.to_csv(content, index=False, lineterminator="\n")
    elif suffix == ".xlsx":
        require("openpyxl", "Writing a workbook")
        with require("pandas", "Writing a workbook").ExcelWriter(content, engine="openpyxl") as book:
            table.to_excel(book, sheet_name="unit slopes", index=False)
            for cell in (
                cell
                for row in book.sheets["unit slopes"].iter_rows(max_col=len(id_columns) + ("slope" in table))
                for cell in row
            ):
                cell.data_type, cell.number_format = "s", "@"
    elif suffix == ".dta":
        table.to_stata(content, write_index=False, version=118)
    else:
        table.to_parquet(content, index=False)
    write_atomically(path, content.getvalue())
