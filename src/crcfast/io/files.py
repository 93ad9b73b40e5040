"""`read`: any supported file as a pandas frame."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..helpers import options
from ..helpers.atomic import PathLike
from ..helpers.errors import CrcError, DataError, explaining_memory
from .delimited import Dialect, read_delimited
from .request import Request
from .sources import ZIP, is_binary, start_of, undecodable, unpacked
from .spreadsheet import read_spreadsheet
from .typed import FORMATS

if TYPE_CHECKING:
    import pandas as pd

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
# What the readers raise for bytes that break the format, by name since most of them are optional.
_DAMAGE = {"EOFError", "BadZipFile", "BadGzipFile", "LZMAError", "error", "ArrowInvalid", "XLRDError", "CompDocError"}
_DAMAGE_WORDS = re.compile(r"(?i)invalid (file|data)|unable to read|corrupt|truncated|buffer|version of|unexpected")


def _fault(error: Exception) -> str:
    if reason := getattr(error, "strerror", None):
        return f"{reason}. Check the path."
    if type(error).__name__ in _DAMAGE or _DAMAGE_WORDS.search(str(error)):
        return f"it seems damaged ({error}). Save the file again."
    return (
        f"its reader stopped at something that it does not know ({type(error).__name__}: {error}). The file may be "
        "sound. Save the columns that you need as CSV or Parquet."
    )


def _read(
    path: Path, scratch: Path, columns: Sequence[str] | None, sheet: str | None, dialect: Dialect
) -> "pd.DataFrame":
    file = unpacked(path, scratch)
    start = start_of(file)
    if start.startswith((ZIP, _OLD_EXCEL)):
        return read_spreadsheet(file, columns, dialect.decimal, sheet, dialect.header_line)
    by_content = [format for format in FORMATS if start.startswith(format.signatures)]
    if formats := by_content or [format for format in FORMATS if file.suffix.lower() in format.suffixes]:
        return formats[0].read(Request(file, columns, dialect.encoding, sheet))
    if is_binary(start) and not dialect.encoding:
        known = ", ".join(dict.fromkeys(format.name for format in FORMATS))
        raise DataError(
            f"{path} is a binary file that is damaged, or of a kind that crcfast does not know. Save the data as "
            f"{known}, Excel or CSV."
        )
    return read_delimited(file, scratch, columns, dialect)


def read(
    path: PathLike,
    *,
    columns: Sequence[str] | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_line: int | None = None,
) -> "pd.DataFrame":
    """Read CSV or TSV text, Stata, SPSS, SAS, R, Parquet, Feather or Excel, compressed or not, into a pandas frame.

    The layout is detected. Where a file leaves something in doubt, the error names the option that settles it.

    Parameters
    ----------
    path
        The file.
    columns
        Read only these. The others then cost almost nothing.
    sep, decimal, encoding
        Of a text file: the separator (or "tab"), the decimal mark, and the encoding.
    sheet
        Of a workbook, or the data frame in an R file that has several.
    header_line
        The line with the columns' names, counting from 1.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> _ = pathlib.Path("sales.csv").write_text("Sales by shop\\n\\nshop;sales\\na;1.234,5\\nb;80,25\\n")
    >>> crcfast.read("sales.csv").sales.tolist()
    [1234.5, 80.25]
    """
    columns = [columns] if isinstance(columns, str) else columns
    sep = "\t" if sep in ("tab", r"\t") else sep
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or not sep.isascii() or sep in '"\r\n'):
        raise CrcError(f"sep must be one character, or 'tab', not {sep!r}.")
    if decimal is not None:
        options.one_of("decimal", decimal, (".", ","))
    if header_line is not None:
        options.whole("header_line", header_line, 1, 10_000)
    try:
        with explaining_memory(), tempfile.TemporaryDirectory() as scratch:
            dialect = Dialect(sep, decimal, encoding, header_line)
            return _read(Path(path).expanduser(), Path(scratch), columns, sheet, dialect)
    except CrcError:
        raise
    except UnicodeError as error:
        raise undecodable(error) from error
    except Exception as error:  # each reader has its own errors
        raise DataError(f"Cannot read {path}: {_fault(error)}") from error
