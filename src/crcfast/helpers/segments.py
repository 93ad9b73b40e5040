"""Arrays with a row for each observation, in which each unit's rows are neighbors."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, Indices, Mask


class Segments:
    """Where all units have as many rows, it works on them as a matrix, which is faster."""

    def __init__(self, counts: Indices) -> None:
        self.counts, self.first = counts, counts.cumsum() - counts
        self._shape = (len(counts), int(counts[0])) if len(counts) and 0 < counts.min() == counts.max() else None

    @cached_property
    def unit(self) -> Indices:
        """Of each row."""
        return self.repeated(np.arange(len(self.counts)))

    @cached_property
    def follows(self) -> Mask:
        """Whether each row follows another of its unit."""
        follows = np.ones(self.counts.sum(), bool)
        follows[self.first[self.counts > 0]] = False
        return follows

    @property
    def n_later(self) -> int:
        return int(self.counts.sum() - np.count_nonzero(self.counts))

    @cached_property
    def later(self) -> Indices:
        """Those rows."""
        return np.flatnonzero(self.follows)

    def positions(self) -> Indices:
        """Of each row among its unit's, from 0."""
        return np.arange(self.counts.sum()) - self.repeated(self.first)

    def rows_of(self, units: Indices) -> Indices:
        counts = self.counts[units]
        return np.arange(counts.sum()) + np.repeat(self.first[units] - counts.cumsum() + counts, counts)

    def repeated(self, by_unit: NDArray) -> NDArray:
        return by_unit.repeat(self._shape[1] if self._shape else self.counts, 0)

    def sums(self, values: NDArray) -> Floats:
        if self._shape:
            return np.einsum("nt->n", np.asarray(values, float).reshape(self._shape))
        sums = np.zeros(len(self.counts))
        if len(values):
            sums[self.counts > 0] = np.add.reduceat(values, self.first[self.counts > 0], dtype=float)
        return sums

    def dots(self, a: Floats, b: Floats) -> Floats:
        return (
            np.einsum("nt,nt->n", a.reshape(self._shape), b.reshape(self._shape)) if self._shape else self.sums(a * b)
        )

    def times(self, values: Floats, by_unit: Floats) -> Floats:
        return (
            (values.reshape(self._shape) * by_unit[:, None]).ravel() if self._shape else values * self.repeated(by_unit)
        )

    def scale(self, values: Floats, by_unit: Floats) -> None:
        """As `times`, in place."""
        if self._shape:
            values.reshape(self._shape)[:] *= by_unit[:, None]
        else:
            values *= self.repeated(by_unit)

    def centered(self, values: Floats) -> Floats:
        means = self.repeated(self.sums(values) / np.maximum(self.counts, 1))
        return np.subtract(values, means, out=means)

    def from_first(self, values: NDArray) -> NDArray:
        firsts = self.repeated(values[np.minimum(self.first, len(values) - 1)])
        return np.subtract(values, firsts, out=firsts)

    def changes(self, values: Floats) -> Floats:
        """Between each unit's neighboring rows."""
        if self._shape:
            return np.diff(values.reshape(*self._shape, *values.shape[1:]), axis=1).reshape(
                self.n_later, *values.shape[1:]
            )
        return np.diff(values, axis=0)[self.follows[1:]]
