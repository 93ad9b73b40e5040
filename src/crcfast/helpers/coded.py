"""Columns that are mostly dummies, in memory that does not grow with the number of categories."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, Indices, Mask, sums_by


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

    @classmethod
    def one_hot(cls, codes: NDArray[np.integer], n_codes: int, values: Floats | float = 1.0) -> "CodedColumns":
        """A column for each code but 0."""
        return cls(((codes > 0) * values)[:, None], np.maximum(codes - 1, 0).astype(np.int32)[:, None], n_codes - 1)

    @classmethod
    def side_by_side(cls, parts: Sequence["CodedColumns"], n_rows: int) -> "CodedColumns":
        parts = [part for part in parts if part.width] or [cls.of(np.empty((n_rows, 0)))]
        if len(parts) == 1:
            return parts[0]
        offsets = np.cumsum([0, *(part.width for part in parts)], dtype=np.int32)
        places = np.hstack([part.places + offset for part, offset in zip(parts, offsets, strict=False)])
        return cls(np.hstack([part.values for part in parts]), places, int(offsets[-1]))

    @property
    def numeric(self) -> Indices:
        """The variables that have one column."""
        return np.flatnonzero((self.places == self.places[:1]).all(0))

    def at(self, rows: Indices) -> "CodedColumns":
        return CodedColumns(self.values.take(rows, 0), self.places.take(rows, 0), self.width)

    def plus(self, other: "CodedColumns") -> "CodedColumns":
        """The sum of two that have the same columns."""
        return CodedColumns(np.hstack([self.values, other.values]), np.hstack([self.places, other.places]), self.width)

    def only(self, kept: Mask) -> "CodedColumns":
        """These columns."""
        return self.moved(np.maximum(kept.cumsum() - 1, 0), kept, int(kept.sum()))

    def moved(self, new_places: Indices, kept: Mask, width: int) -> "CodedColumns":
        """The kept columns, at their new places among so many."""
        stays = kept[self.places]
        used = stays.any(0)
        places = new_places.astype(np.int32)[self.places]
        return CodedColumns(np.where(stays, self.values, 0).compress(used, 1), places.compress(used, 1), width)

    def times(self, coefficients: Floats) -> Floats:
        return np.einsum("rv,rv->r", self.values, coefficients[self.places])

    def dense(self) -> Floats:
        if not self.width:
            return self.values[:, :0]
        if self.values.shape[1] == self.width == 1:
            return self.values + 0.0
        cells = np.arange(len(self.values))[:, None] * self.width + self.places
        return sums_by(cells.ravel(), self.values.ravel(), len(cells) * self.width).reshape(len(cells), self.width)
