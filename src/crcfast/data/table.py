"""Named columns of any table. No other column is touched."""

from collections.abc import Hashable, Iterable, Mapping, Sequence, Sized
from typing import Any, TypeAlias, cast

import narwhals.stable.v2 as nw
import numpy as np

from ..helpers.errors import DataError
from ..helpers.labels import folded, match_name
from ..io.attributes import ERROR_CELL, FIRST_LINE, VALUE_LABELS
from .keys import Keys, combine, encode

Series: TypeAlias = Any  # a column of any library, an array or a list


class Table:
    def __init__(self, data: object) -> None:
        if isinstance(data, np.ndarray) and data.dtype.names:
            data = {name: data[name] for name in data.dtype.names}
        self.data = cast(Any, data)
        self.is_pandas = nw.dependencies.is_pandas_dataframe(data)
        self.index_names = list(self.data.index.names) if self.is_pandas else []
        self.n_rows: int | None = None
        if isinstance(self.data, Mapping) or self.is_pandas:
            self.names = list(self.data.keys())
            self.names += [name for name in self.index_names if name is not None and name not in self.names]
        else:
            try:
                self.data = nw.from_native(self.data)
            except TypeError:
                raise DataError(
                    f"The data must be a pandas, polars or pyarrow table or a dict of arrays, not "
                    f"{type(data).__name__}. Open a file with crcfast.read; give arrays to from_differences."
                ) from None
            self.names = self.data.collect_schema().names()

    def is_empty(self) -> bool:
        if isinstance(self.data, Mapping):
            return bool(self.names) and all(isinstance(each, Sized) and not len(each) for each in self.data.values())
        return not isinstance(self.data, nw.LazyFrame) and not len(self.data)

    def present(self, names: Iterable[str]) -> list[str]:
        """Those that it has."""
        available = set(map(folded, self.names))
        return [name for name in names if folded(name) in available]

    def load(self, names: Iterable[Hashable]) -> None:
        """Run a lazy frame's query, once for all the columns: each run may give its rows in another order."""
        if isinstance(self.data, nw.LazyFrame):
            self.data = self.data.select(*dict.fromkeys(str(match_name(name, self.names)) for name in names)).collect()

    def empty_column(self, name: Hashable) -> Series:
        """Of a table without rows."""
        column = self._unchecked(name)
        return column.array if self.is_pandas else np.asarray(column)

    def _unchecked(self, name: Hashable) -> Series:
        name = match_name(name, self.names)
        if self.is_pandas:
            column = self.data[name] if name in self.data.columns else self.data.index.get_level_values(name)
        elif isinstance(self.data, Mapping):
            column = nw.from_native(self.data[name], series_only=True, pass_through=True)
        else:
            column = self.data.get_column(str(name))
        if isinstance(column, nw.Series) and nw.dependencies.is_pandas_series(column.to_native()):
            column = column.to_native()
        return column

    def column(self, name: Hashable) -> Series:
        column = self._unchecked(name)
        shape = column.shape if hasattr(column, "shape") else np.asarray(column, object).shape
        if len(shape) != 1 or shape[0] == 0 or self.n_rows not in (None, shape[0]):
            expected = "at least one row" if self.n_rows is None else f"{self.n_rows} rows, as the others do"
            raise DataError(f"Column {name!r} has shape {shape}. It must be a single column with {expected}.")
        self.n_rows = shape[0]
        return column

    def captions(self, name: Hashable) -> Mapping[Any, str]:
        """The value labels that `read` found."""
        return self.data.attrs.get(VALUE_LABELS, {}).get(match_name(name, self.names), {}) if self.is_pandas else {}

    def is_categorical(self, name: Hashable) -> bool:
        column = self.column(name)
        if isinstance(column, nw.Series):
            return column.dtype in (nw.Categorical, nw.Enum)
        return hasattr(getattr(column, "dtype", None), "categories")

    def row(self, position: int) -> str:
        """Where a row is, for messages."""
        index = self.data.index[position] if self.is_pandas else position
        first_line = self.data.attrs.get(FIRST_LINE) if self.is_pandas else None
        if first_line is not None and isinstance(index, int | np.integer):
            return f"data row {position + 1} (line {index + first_line} of the file)"
        return f"row {position + 1} (index {index})"

    def keys(self, names: Sequence[Hashable]) -> Keys:
        parts = [_keys(self.column(name))._replace(captions=self.captions(name)) for name in names]
        for name, part in zip(names, parts, strict=True):
            texts = (label for label in part.labels if isinstance(label, str)) if isinstance(part.labels, list) else ()
            if error := next(filter(ERROR_CELL.fullmatch, texts), None):
                raise DataError(
                    f"Column {name!r} has the error {error} of the workbook. Correct that cell, or empty it."
                )
        return combine(parts)

    def index_level(self, level: int) -> Keys:
        return _keys(self.data.index.get_level_values(level))


def _is_ordered(column: "nw.Series[Any]") -> bool:
    """Polars orders only its enums; older narwhals fails when asked about its other categories."""
    return isinstance(column.dtype, nw.Enum) if column.implementation.is_polars() else nw.is_ordered_categorical(column)


def _zoned_keys(column: "nw.Series[Any]") -> Keys:
    """Labels are local times, since the year may differ in UTC. Codes tell the hour that summer time has twice."""
    keys = encode(column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy())
    some = column[keys.some_rows().tolist()]
    return keys._replace(labels=some.dt.replace_time_zone(None).to_numpy(), instants=some.to_list())


def _keys(column: Series) -> Keys:
    if isinstance(column, nw.Series):
        if _is_ordered(column):
            order = column.dtype.categories if isinstance(column.dtype, nw.Enum) else column.cat.get_categories()
            return encode(column.to_list(), list(order))
        if getattr(column.dtype, "time_zone", None):
            return _zoned_keys(column)
        exact = column.dtype.is_float() or not column.null_count()  # nulls would turn integers into floats
        return encode(column.to_numpy() if exact else column.to_list())
    if (
        isinstance(dtype := getattr(column, "dtype", None), np.dtype)
        and dtype.kind == "i"
        and hasattr(column, "factorize")
    ):
        return encode(np.asarray(column))
    if hasattr(column, "factorize"):  # pandas hashes its periods, categories and strings fastest itself
        codes, distinct = column.factorize()
        categories = list(column.dtype.categories) if getattr(column.dtype, "ordered", False) else None
        keys = encode(distinct if categories is None else list(distinct), categories)
        return keys._replace(codes=np.append(keys.codes, -1)[codes])
    return encode(column.tolist() if isinstance(column, np.ma.MaskedArray) else column)
