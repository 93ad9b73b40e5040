"""Named columns of any table, as NumPy arrays. No other column is touched."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias, cast

import narwhals.stable.v2 as nw
import numpy as np

from ..helpers.arrays import LARGEST_VALUE, Floats
from ..helpers.errors import DataError
from ..helpers.labels import is_missing, match_name
from ..io.attributes import FIRST_LINE
from .keys import Keys, combine, encode

Column: TypeAlias = Any  # a series of any library, an array or a list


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

    def _column(self, name: Hashable) -> Column:
        name = match_name(name, self.names)
        if self.is_pandas:
            column = self.data[name] if name in self.data.columns else self.data.index.get_level_values(name)
        elif isinstance(self.data, Mapping):
            column = nw.from_native(self.data[name], series_only=True, pass_through=True)
        else:
            frame = self.data.select(nw.col(str(name)))
            column = (frame.collect() if isinstance(frame, nw.LazyFrame) else frame).get_column(str(name))
        shape = column.shape if hasattr(column, "shape") else np.asarray(column, object).shape
        if len(shape) != 1 or shape[0] == 0 or self.n_rows not in (None, shape[0]):
            expected = "at least one row" if self.n_rows is None else f"{self.n_rows} rows, as the others do"
            raise DataError(f"Column {name!r} has shape {shape}. It must be a single column with {expected}.")
        self.n_rows = shape[0]
        return column

    def row(self, position: int) -> str:
        """Where a row is, for messages."""
        index = self.data.index[position] if self.is_pandas else position
        first_line = self.data.attrs.get(FIRST_LINE) if self.is_pandas else None
        if first_line is not None and isinstance(index, int | np.integer):
            return f"data row {position + 1} (line {index + first_line} of the file)"
        return f"row {position + 1} (index {index})"

    def numbers(self, name: Hashable) -> Floats:
        """Widened to float64, with NaN where missing."""
        column = self._column(name)
        if isinstance(column, np.ma.MaskedArray):
            column = np.ma.filled(column.astype(object), np.nan)
        array = np.asarray(column, object if isinstance(column, list | tuple) else None)
        if array.dtype.kind in "cMm":
            raise DataError(f"Column {name!r} holds {array.dtype} values. Convert it to real numbers.")
        try:
            values = array.astype(np.float64)
        except (TypeError, ValueError):
            values = np.array([self._number(value, name, row) for row, value in enumerate(array.tolist())])
        if (too_large := np.abs(values) > LARGEST_VALUE).any():
            row = int(too_large.argmax())
            raise DataError(
                f"Column {name!r} is infinite or absurdly large ({values[row]:g}) in {self.row(row)}, as after "
                "the log of zero. Correct it, or set it to missing to drop that unit."
            )
        return values

    def _number(self, value: Column, name: Hashable, row: int) -> float:
        try:
            return float(value)
        except (TypeError, ValueError):
            if is_missing(value):
                return np.nan
            raise DataError(
                f"Column {name!r} must be numeric, but has the text {value!r} in {self.row(row)}. Correct it, "
                "or leave the cell empty to mark it missing."
            ) from None

    def keys(self, names: Sequence[Hashable]) -> Keys:
        return combine([self._keys(self._column(name)) for name in names])

    def index_level(self, level: int) -> Keys:
        return self._keys(self.data.index.get_level_values(level))

    @staticmethod
    def _keys(column: Column) -> Keys:
        if isinstance(column, nw.Series):
            if nw.dependencies.is_pandas_series(column.to_native()):
                return Table._keys(column.to_native())
            if nw.is_ordered_categorical(column):
                return encode(column.to_list(), column.cat.get_categories().to_list())
            exact = column.dtype.is_float() or not column.null_count()  # nulls would turn integers into floats
            return encode(column.to_numpy() if exact else column.to_list())
        if hasattr(column, "factorize"):  # pandas hashes its periods, categories and strings fastest itself
            codes, distinct = column.factorize()
            categories = list(column.dtype.categories) if getattr(column.dtype, "ordered", False) else None
            keys = encode(distinct, categories)
            return keys._replace(codes=np.append(keys.codes, -1)[codes])
        return encode(column)
