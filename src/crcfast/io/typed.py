"""Files whose columns have types: Stata, SPSS, SAS, R, Parquet and Feather. Their text is never reinterpreted."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..helpers.errors import DataError
from ..helpers.extras import require
from ..helpers.labels import match_name
from .attributes import VALUE_LABELS
from .headers import select

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

STATA_CELLS = 5_000_000  # read at a time, so that unused columns never fill memory
EXACT_IN_A_FLOAT = 2**53


class Request(NamedTuple):
    path: Path
    columns: Sequence[str] | None
    encoding: str | None
    table: str | None  # of several in one R file


def _labelled(frame: "pd.DataFrame", labels: Mapping[str, Mapping[Any, str]]) -> "pd.DataFrame":
    """A labelled number stays a number, since it may be the regressor. Its labels go along in `attrs`."""
    kept = {
        name: {value: str(text) for value, text in labels[name].items()} for name in frame.columns if labels.get(name)
    }
    frame.attrs |= {VALUE_LABELS: kept} if kept else {}
    return frame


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
        with suppress(readstat.ReadstatError, readstat.PyreadstatError, UnicodeError):
            sets = readstat.read_dta(str(request.path), metadataonly=True)[1].variable_to_label
            labels = {name: labels.get(label_set, {}) for name, label_set in sets.items()}
    return _labelled(pandas.concat(parts, ignore_index=True), labels)


def _through_readstat(reader: str, request: Request) -> "pd.DataFrame":
    require("pandas", "crcfast.read")
    options = {"encoding": request.encoding} if request.encoding and reader != "read_por" else {}
    read = partial(getattr(require("pyreadstat", "Reading SPSS and SAS files"), reader), str(request.path), **options)
    wanted = select(read(metadataonly=True)[1].column_names, request.columns)
    frame, about = read(usecols=wanted)
    return _labelled(frame[wanted], about.variable_value_labels)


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


def _r_time(unit: str, values: NDArray, attributes: Mapping[str, Any]) -> "pd.DatetimeIndex":
    times = require("pandas", "crcfast.read").to_datetime(np.ma.filled(np.ma.asarray(values, float), np.nan), unit=unit)
    zone = str(np.ravel(attributes.get("tzone", ""))[0])
    return times.tz_localize("UTC").tz_convert(zone) if zone else times


def _r_long_integers(values: NDArray, _: Mapping[str, Any]) -> NDArray:
    """bit64 keeps them in the bits of doubles."""
    integers = np.ascontiguousarray(np.ma.getdata(values), float).view(np.int64)
    return np.where(integers == np.iinfo(np.int64).min, np.array(None), integers)


def _r(request: Request) -> "pd.DataFrame":
    pandas, rdata = require("pandas", "crcfast.read"), require("rdata", "Reading an R file")
    classes = {"Date": partial(_r_time, "D"), "POSIXct": partial(_r_time, "s"), "integer64": _r_long_integers}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # one for each class that is read as its plain kind, such as a tibble
        parsed = rdata.parser.parse_file(request.path)
        constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, **classes}
        content = rdata.conversion.convert(parsed, constructors, default_encoding=request.encoding or "utf-8")
    objects = content if isinstance(content, dict) else {request.table or "data": content}
    frames = {str(name): each for name, each in objects.items() if isinstance(each, pandas.DataFrame)}
    if request.table is None and len(frames) != 1:
        raise DataError(f"The file holds {len(frames)} data frames, {list(frames)}. Pick one with sheet= (--sheet).")
    frame = frames[str(match_name(request.table or next(iter(frames)), list(frames), "data frame"))].rename(columns=str)
    if pandas.api.types.is_integer_dtype(frame.index):  # R's row numbers, as against names
        frame = frame.reset_index(drop=True)
    return frame[select(list(frame.columns), request.columns)]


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
    Format("R", (b"RDX2\n", b"RDX3\n", b"X\n\0\0\0"), (".rds", ".rda", ".rdata"), _r),
)
