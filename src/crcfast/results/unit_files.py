"""Units' slopes and predictions, as files that keep the ids as they are."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..data.keys import Keys
from ..helpers.atomic import PathLike, write_atomically
from ..helpers.errors import CrcError
from ..helpers.labels import show
from ..report.frames import as_bytes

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


def write_units(frame: "pd.DataFrame", ids: Keys, path: PathLike) -> None:
    """In a workbook ids are text, which long numbers need."""
    suffix = Path(path).suffix.lower()
    if frame.columns.nlevels > 1:  # a row for each unit and slope keeps the columns' names fit for any format
        frame = frame.stack(0, future_stack=True).reset_index(-1)
    table = frame.reset_index(
        names=[f"id{k + 1}" for k in range(frame.index.nlevels)] if frame.index.nlevels > 1 else "id"
    )
    for name in table.columns[: frame.index.nlevels]:
        if suffix in (".csv", ".xlsx") or table[name].dtype.kind not in "iuf":
            spelled = {label: text for label, text in ids.captions.items() if text.replace(".", "").isdecimal()}
            table[name] = np.array([spelled.get(label) or show(label) for label in table[name]], object)
    write_atomically(path, as_bytes(table, suffix, "unit slopes"))
