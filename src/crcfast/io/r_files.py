"""R's .rds and .RData. Only the columns that are wanted are converted, so nothing else in the file can stop them."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..helpers.errors import DataError, warn
from ..helpers.extras import require
from ..helpers.labels import match_name
from .headers import select
from .request import Request

if TYPE_CHECKING:
    import pandas as pd

Node: TypeAlias = Any  # an object of R, as rdata parses it
SECONDS = {"Date": 86_400, "POSIXct": 1}  # in one of each class's numbers
FARTHEST = 1e12  # seconds from 1970. Past it lies only R's infinite date, which marks a spell without an end


def _resolved(node: Node) -> Node:
    return node.referenced_object if node.info.type.name == "REF" else node


def _pairs(node: Node) -> Iterator[tuple[str, Node]]:
    """Of a workspace, or of an object's attributes."""
    while node is not None and node.info.type.name == "LIST":
        if node.tag is not None:
            yield _resolved(node.tag).value.value.decode(errors="replace"), _resolved(node.value[0])
        node = node.value[1]


def _texts(node: Node, attribute: str, convert: Callable[[Node], Any]) -> list[str]:
    found = dict(_pairs(node.attributes)).get(attribute)
    return [] if found is None else list(map(str, np.ravel(convert(found))))


def _floats(values: NDArray) -> NDArray:
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


def _times(seconds_each: int, values: NDArray, attributes: Mapping[str, Any]) -> "pd.DatetimeIndex":
    seconds = _floats(values) * seconds_each
    known = np.abs(seconds) < FARTHEST
    stamps = np.where(
        known, (np.where(known, seconds, 0) * 1e6).round().astype("datetime64[us]"), np.datetime64("NaT", "us")
    )
    times, zone = require("pandas", "crcfast.read").DatetimeIndex(stamps), str(np.ravel(attributes.get("tzone", ""))[0])
    return times.tz_localize("UTC").tz_convert(zone) if zone else times


def _calendar_times(parts: Mapping[str, NDArray], _: Mapping[str, Any]) -> "pd.DatetimeIndex":
    """What strptime gives: the local date and time, field by field."""
    year, month, day, hour, minute, second = (
        _floats(parts[name]) for name in ("year", "mon", "mday", "hour", "min", "sec")
    )
    months = np.nan_to_num(12 * (year - 70) + month).astype("datetime64[M]").astype("datetime64[s]").astype(float)
    return _times(1, months + 86_400 * (day - 1) + 3600 * hour + 60 * minute + second, {})


def _long_integers(values: NDArray, _: Mapping[str, Any]) -> NDArray:
    """bit64 keeps them in the bits of doubles."""
    integers = np.ascontiguousarray(np.ma.getdata(values), float).view(np.int64)
    return np.where(integers == np.iinfo(np.int64).min, np.array(None), integers)


def _column(name: str, node: Node, convert: Callable[[Node], Any]) -> Any:  # noqa: ANN401
    """A matrix of one column, as scale() makes, is that column."""
    values = convert(node)
    if isinstance(values, np.ndarray) or hasattr(values, "dims"):
        values = values if isinstance(values, np.ndarray) else np.asarray(values)
        if values.size != len(values):
            raise ValueError("it is a matrix")
        values = values.ravel()
    elif not hasattr(values, "dtype"):
        raise ValueError("it is a list or a table")
    if np.ma.isMaskedArray(values):
        kind = {"i": "Int64", "b": "boolean"}.get(values.dtype.kind)
        plain = np.where(np.ma.getmaskarray(values), np.array(None), values.data) if kind else _floats(values)
        return require("pandas", "crcfast.read").array(plain, dtype=kind) if kind else plain
    if values.dtype.kind == "M" and node.info.type.name == "REAL" and (count := int(np.isinf(node.value).sum())):
        warn(f"In column {name!r}, {count:,} infinite dates are read as missing.")
    return values


def read_r(request: Request) -> "pd.DataFrame":
    pandas, rdata = require("pandas", "crcfast.read"), require("rdata", "Reading an R file")
    classes: dict[str, Callable[..., Any]] = {name: partial(_times, each) for name, each in SECONDS.items()}
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, **classes, "POSIXlt": _calendar_times, "integer64": _long_integers}

    def convert(node: Node) -> Any:  # noqa: ANN401
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # one for each class that is read as its plain kind
            return rdata.conversion.convert(node, classes, default_encoding=request.encoding or "utf-8")

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the file's suffix
        root = rdata.parser.parse_file(request.path).object
    objects = dict(_pairs(root)) or {request.table or "data": root}
    if root.info.type.name == "VEC" and "data.frame" not in _texts(root, "class", convert):
        objects = dict(zip(_texts(root, "names", convert), root.value, strict=False))
    frames = {name: node for name, node in objects.items() if "data.frame" in _texts(node, "class", convert)}
    if request.table is None and len(frames) != 1:
        raise DataError(f"The file holds {len(frames)} data frames, {list(frames)}. Pick one with sheet= (--sheet).")
    frame = frames[str(match_name(request.table or next(iter(frames)), list(frames), "data frame"))]
    nodes, columns = dict(zip(_texts(frame, "names", convert), frame.value, strict=True)), {}
    for name in select(list(nodes), request.columns):
        try:
            columns[name] = _column(name, nodes[name], convert)
        except (ValueError, TypeError, LookupError, NotImplementedError, AssertionError) as error:
            if request.columns is not None:
                raise DataError(
                    f"Column {name!r} cannot be read as one value a row ({error}). Convert it in R."
                ) from None
            warn(f"Column {name!r} is left out, since it cannot be read as one value a row ({error}).")
    names = dict(_pairs(frame.attributes)).get("row.names")
    return pandas.DataFrame(
        columns, index=convert(names) if names is not None and names.info.type.name == "STR" else None
    )
