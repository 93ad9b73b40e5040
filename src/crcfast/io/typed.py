"""Files whose columns have types: Stata, SPSS, SAS, R, Parquet and Feather. Their text is never reinterpreted."""

import codecs
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from encodings.aliases import aliases
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

from ..helpers.errors import DataError
from ..helpers.extras import require
from .attributes import VALUE_LABELS
from .headers import select
from .r_files import read_r
from .request import Request
from .sources import decoded

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

STATA_CELLS = 5_000_000  # read at a time, so that unused columns never fill memory
EXACT_IN_A_FLOAT = 2**53


def _labelled(frame: "pd.DataFrame", labels: Mapping[str, Mapping[Any, str]]) -> "pd.DataFrame":
    """A labelled number stays a number, since it may be the regressor. Its labels go along in `attrs`."""
    kept = {
        name: {value: str(text) for value, text in labels[name].items()} for name in frame.columns if labels.get(name)
    }
    frame.attrs |= {VALUE_LABELS: kept} if kept else {}
    return frame


def _readstat_errors(readstat: ModuleType) -> tuple[type[Exception], ...]:
    parser = import_module(f"{readstat.__name__}._readstat_parser")  # older versions export them from there alone
    return parser.ReadstatError, parser.PyreadstatError


def _stata(request: Request) -> "pd.DataFrame":
    pandas, parts = require("pandas", "crcfast.read"), []
    with request.path.open("rb") as file, pandas.read_stata(file, iterator=True, convert_categoricals=False) as reader:
        names = list(reader.variable_labels())
        wanted = select(names, request.columns)
        with suppress(StopIteration):
            while len(part := reader.read(STATA_CELLS // len(names) + 1, columns=wanted)):
                parts.append(part)
        labels = reader.value_labels()  # by the name of the set, which is often the variable's
    if not parts:
        raise DataError(f"{request.path.name} has no rows of data.")
    if labels and find_spec("pyreadstat"):  # pandas does not say which set each variable uses
        readstat = require("pyreadstat", "Reading Stata's labels")
        with suppress(*_readstat_errors(readstat), UnicodeError):
            sets = readstat.read_dta(str(request.path), metadataonly=True)[1].variable_to_label
            labels = {name: labels.get(label_set, {}) for name, label_set in sets.items()}
    return _labelled(pandas.concat(parts, ignore_index=True), labels)


def _spellings(encoding: str) -> list[str]:
    """Every name that Python has for it. ReadStat hands the name to iconv, which knows only some of them."""
    codec = codecs.lookup(encoding).name
    module = codec.replace("-", "_")
    names = [codec, encoding, *(alias for alias, target in aliases.items() if target == module)]
    return list(dict.fromkeys(spelled for name in names for spelled in (name.replace("_", "-"), name)))


def _through_readstat(reader: str, request: Request) -> "pd.DataFrame":
    require("pandas", "crcfast.read")
    readstat = require("pyreadstat", "Reading SPSS and SAS files")

    def read_with(**options: str) -> "pd.DataFrame":
        try:
            load = partial(getattr(readstat, reader), str(request.path), **options)
            wanted = select(load(metadataonly=True)[1].column_names, request.columns)
            frame, about = load(usecols=wanted)
        except _readstat_errors(readstat) as error:
            raise UnicodeError(error) if re.search("encoding|character set", str(error)) else error from None
        return _labelled(frame[wanted], about.variable_value_labels)

    def read(encoding: str | None) -> "pd.DataFrame":
        if encoding is None or reader == "read_por":
            return read_with()
        first, *others = _spellings(encoding)
        try:
            return read_with(encoding=first)
        except UnicodeError:
            for spelling in others:
                with suppress(UnicodeError):
                    return read_with(encoding=spelling)
            raise

    return decoded(read, request.encoding)


def _as_frame(table: "pa.Table") -> "pd.DataFrame":
    """pandas would turn integers beside a null into floats, which round long ids."""
    require("pandas", "crcfast.read")
    arrow, compute = require("pyarrow", "Reading this file"), require("pyarrow.compute", "Reading this file")
    ends = (
        end or 0
        for column in table.columns
        if arrow.types.is_integer(column.type) and column.null_count
        for end in compute.min_max(column).as_py().values()
    )
    return table.to_pandas(integer_object_nulls=max(map(abs, ends), default=0) >= EXACT_IN_A_FLOAT)


def _parquet(request: Request) -> "pd.DataFrame":
    with require("pyarrow.parquet", "Reading Parquet").ParquetFile(request.path) as file:
        return _as_frame(file.read(select(file.schema_arrow.names, request.columns)))


def _feather(request: Request) -> "pd.DataFrame":
    feather, path = require("pyarrow.feather", "Reading Feather"), str(request.path)
    try:
        with require("pyarrow", "Reading Feather").OSFile(path) as file:
            names = require("pyarrow.ipc", "Reading Feather").open_file(file).schema.names
    except ValueError:  # version 1 has no separate schema
        names = feather.read_table(path).column_names
    wanted = select(names, request.columns)
    return _as_frame(feather.read_table(path, wanted).select(wanted))


class Format(NamedTuple):
    name: str
    signatures: tuple[bytes, ...]
    suffixes: tuple[str, ...]
    read: Callable[[Request], "pd.DataFrame"]


FORMATS = (
    Format("Stata", (b"<stata_dta>",), (".dta",), _stata),
    Format("Parquet", (b"PAR1",), (".parquet",), _parquet),
    Format("Feather", (b"ARROW1", b"FEA1"), (".feather", ".arrow"), _feather),
    Format("SPSS", (b"$FL2", b"$FL3"), (".sav", ".zsav"), partial(_through_readstat, "read_sav")),
    Format("SPSS", (), (".por",), partial(_through_readstat, "read_por")),
    Format("SAS", (bytes(12) + b"\xc2\xea\x81\x60",), (".sas7bdat",), partial(_through_readstat, "read_sas7bdat")),
    Format("SAS", (b"HEADER RECORD*******LIB",), (".xpt",), partial(_through_readstat, "read_xport")),
    Format("R", (b"RDX2\n", b"RDX3\n", b"X\n\0\0\0"), (".rds", ".rda", ".rdata"), read_r),
)
