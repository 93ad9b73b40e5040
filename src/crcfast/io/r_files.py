"""R's .rds and .RData. Only the columns that are wanted are converted, so nothing else in the file can stop them."""

import codecs
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..helpers.errors import DataError, warn
from ..helpers.extras import require
from ..helpers.labels import match_name
from .headers import select
from .request import Request
from .sources import decoded

if TYPE_CHECKING:
    import pandas as pd

Node: TypeAlias = Any  # an object of R, as rdata parses it
Convert: TypeAlias = Callable[[Node], Any]
SECONDS = {"Date": 86_400, "POSIXct": 1}  # in one of each class's numbers
FARTHEST = 1e12  # seconds from 1970. Past it lies only R's infinite date, which marks a spell without an end


def _resolved(node: Node) -> Node:
    return node.referenced_object if node.info.type.name == "REF" else node


def _tagged(node: Node) -> Iterator[tuple[Node, Node]]:
    """The names and the values of a workspace, or of an object's attributes."""
    while node is not None and node.info.type.name == "LIST":
        if node.tag is not None:
            yield _resolved(node.tag).value, _resolved(node.value[0])
        node = node.value[1]


def _attribute(node: Node, name: str) -> Node | None:
    return next((value for tag, value in _tagged(node.attributes) if tag.value == name.encode()), None)


def _texts(node: Node, attribute: str, convert: Convert) -> list[str]:
    found = _attribute(node, attribute)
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


def _column(name: str, node: Node, convert: Convert) -> Any:  # noqa: ANN401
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


def _frames(name: str, node: Node, convert: Convert) -> Iterator[tuple[str, Node]]:
    """A data frame, or those inside a plain list, which are named as in R: study$visits, or study[[2]]."""
    classes = _texts(node, "class", convert)
    if "data.frame" in classes:
        yield name, node
    elif node.info.type.name == "VEC" and set(classes) <= {"list"}:  # a fitted model's own frames are not the data
        labels = _texts(node, "names", convert) or [""] * len(node.value)
        for place, (label, item) in enumerate(zip(labels, node.value, strict=True), 1):
            inner = f"{name}${label}" if label else f"{name}[[{place}]]"
            yield from _frames(inner.removeprefix("$"), _resolved(item), convert)


def _chosen_frame(root: Node, wanted: str | None, convert: Convert) -> Node:
    objects = [(str(convert(tag)), node) for tag, node in _tagged(root)]
    if not objects and "data.frame" in _texts(root, "class", convert):
        return root  # an .rds file gives its one object no name
    frames = dict(found for name, node in objects or [("", root)] for found in _frames(name, node, convert))
    if not frames:
        raise DataError("The file holds no data frame. In R, make one with as.data.frame() and save that.")
    if wanted is None:
        on_top = [name for name, _ in objects if name in frames] or list(frames)
        if len(on_top) > 1:
            raise DataError(
                f"The file holds {len(frames)} data frames, {list(frames)}. Pick one with sheet= (--sheet)."
            )
        return frames[on_top[0]]
    by_last_name = [name for name in frames if name.endswith(f"${wanted}")]
    if wanted not in frames and len(by_last_name) == 1:
        return frames[by_last_name[0]]
    return frames[str(match_name(wanted, list(frames), "data frame"))]


def _converter(encoding: str) -> Convert:
    """`encoding` is that of the strings which do not mark their own."""
    rdata = require("rdata", "Reading an R file")
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        **{name: partial(_times, each) for name, each in SECONDS.items()},
        "POSIXlt": _calendar_times,
        "integer64": _long_integers,
        "ts": lambda values, _: values,  # its own index would not match the frame's rows
    }

    def convert(node: Node) -> Any:  # noqa: ANN401
        with warnings.catch_warnings(record=True) as caught:  # one for each class that is read as its plain kind
            warnings.simplefilter("always")
            value = rdata.conversion.convert(node, classes, default_encoding=encoding)
        if any("decoding" in str(each.message) for each in caught):  # rdata would hand on the bytes
            raise UnicodeError(f"it is not all {encoding}")
        return value

    return convert


def _declared_encoding(name: str | None) -> str:
    """Files from R 3.6 on name the locale's. In the plain C locale, which says ASCII, text is mostly UTF-8."""
    with suppress(LookupError):
        if name and codecs.lookup(name).name != "ascii":
            return name
    return "utf-8"


def _as_frame(frame: Node, wanted: Sequence[str] | None, convert: Convert) -> "pd.DataFrame":
    names = _texts(frame, "names", convert)
    columns = {}
    for name in select(names, wanted):
        try:
            columns[name] = _column(name, frame.value[names.index(name)], convert)
        except UnicodeError:
            raise
        except (ValueError, TypeError, LookupError, NotImplementedError, AssertionError) as error:
            if wanted is not None:
                raise DataError(
                    f"Column {name!r} cannot be read as one value a row ({error}). Convert it in R."
                ) from None
            warn(f"Column {name!r} is left out, since it cannot be read as one value a row ({error}).")
    rows = _attribute(frame, "row.names")
    index = convert(rows) if rows is not None and rows.info.type.name == "STR" else None
    return require("pandas", "crcfast.read").DataFrame(columns, index=index)


def read_r(request: Request) -> "pd.DataFrame":
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the file's suffix
        parsed = require("rdata", "Reading an R file").parser.parse_file(request.path)

    def read(encoding: str | None) -> "pd.DataFrame":
        convert = _converter(encoding or _declared_encoding(parsed.extra.encoding))
        return _as_frame(_chosen_frame(parsed.object, request.table, convert), request.columns, convert)

    return decoded(read, request.encoding)
