"""Columns that are mostly dummies, in memory that does not grow with the number of categories."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, Indices


class CodedColumns(NamedTuple):
    """Each row has one entry for each variable: a number in the variable's column, or a 1 in that of its category.

    A base category has the value 0.
    """

    values: Floats  # (rows, variables)
    places: NDArray[np.int32]  # the column of each
    width: int

    @classmethod
    def of(cls, dense: Floats) -> "CodedColumns":
        places = np.broadcast_to(np.arange(dense.shape[1], dtype=np.int32), dense.shape)
        return cls(np.ascontiguousarray(dense), np.ascontiguousarray(places), dense.shape[1])

    def at(self, rows: Indices) -> "CodedColumns":
        return CodedColumns(self.values.take(rows, 0), self.places.take(rows, 0), self.width)

    def after(self, column: Floats) -> "CodedColumns":
        """With this one first."""
        return CodedColumns(
            np.column_stack([column, self.values]), np.insert(self.places + 1, 0, 0, axis=1), self.width + 1
        )

    def times(self, coefficients: Floats) -> Floats:
        return np.einsum("rv,rv->r", self.values, coefficients[self.places])

    def dense(self) -> Floats:
        out = np.zeros((len(self.values), self.width))
        np.add.at(out, (np.arange(len(out))[:, None], self.places), self.values)
        return out
