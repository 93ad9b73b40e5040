"""`read`: any supported file as a pandas frame."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..helpers import options
from ..helpers.atomic import PathLike
from ..helpers.errors import CrcError, DataError
from ..helpers.extras import require
from .delimited import read_delimited
from .headers import select
from .spreadsheet import read_spreadsheet

if TYPE_CHECKING:
    import pandas as pd

_DECOMPRESSORS = {b"\x1f\x8b": gzip.decompress, b"BZh": bz2.decompress, b"\xfd7zXZ": lzma.decompress}
_OLD_EXCEL, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"


def _unpacked(content: bytes, name: str) -> tuple[bytes, str]:
    for magic, decompress in _DECOMPRESSORS.items():
        if content.startswith(magic):
            return decompress(content), name.rpartition(".")[0]
    if content.startswith(_ZIP):
        archive = zipfile.ZipFile(io.BytesIO(content))
        members = [each for each in archive.namelist() if not each.endswith("/") and not each.startswith("__MACOSX")]
        if "[Content_Types].xml" not in members:
            if len(members) != 1:
                raise DataError(f"The archive holds {len(members)} files, not one. Unpack it and name the data file.")
            return archive.read(members[0]), members[0]
    return content, name


def _read_stata(content: bytes, columns: Sequence[str] | None) -> "pd.DataFrame":
    # A labelled number stays a number: it may be the regressor.
    with require("pandas", "crcfast.read").read_stata(io.BytesIO(content), iterator=True) as reader:
        return reader.read(columns=select(list(reader.variable_labels()), columns), convert_categoricals=False)


def _read_parquet(content: bytes, columns: Sequence[str] | None) -> "pd.DataFrame":
    require("pandas", "crcfast.read")
    file = require("pyarrow.parquet", "Reading Parquet").ParquetFile(io.BytesIO(content))
    return file.read(select(file.schema_arrow.names, columns)).to_pandas()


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
    """Read CSV or TSV text, Stata, Parquet or Excel, compressed or not, into a pandas frame.

    The layout is detected. Where a file leaves something in doubt, the error names the option that settles it.

    Parameters
    ----------
    path
        The file.
    columns
        Read only these.
    sep, decimal, encoding
        Of a text file: the separator (or "tab"), the decimal mark, and the encoding.
    sheet
        Of a workbook.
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
        content, name = _unpacked(Path(path).expanduser().read_bytes(), str(path))
        if content.startswith(b"<stata_dta>") or name.lower().endswith(".dta"):
            return _read_stata(content, columns)
        if content.startswith(b"PAR1") or name.lower().endswith(".parquet"):
            return _read_parquet(content, columns)
        if content.startswith((_ZIP, _OLD_EXCEL)):
            return read_spreadsheet(content, columns, decimal, sheet, header_line)
        return read_delimited(content, columns, sep, decimal, encoding, header_line)
    except (CrcError, MemoryError):
        raise
    except Exception as error:  # each reader has its own errors for a damaged file
        reason = getattr(error, "strerror", None) or f"it seems damaged ({error})"
        raise DataError(f"Cannot read {path}: {reason}. Check the path, or save the file again.") from error
