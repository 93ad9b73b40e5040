"""Evenly spaced frequencies, laid out as the compiled kernels want them."""

from typing import NamedTuple

import numpy as np

from ..helpers.arrays import Complexes, Floats


class Grid(NamedTuple):
    """Column 0 of a row is frequency zero; column l = 1..size is offset + l * step; the rest is padding."""

    offset: float
    step: float
    size: int

    @property
    def columns(self) -> int:
        return (self.size + 4) // 4 * 4

    @property
    def used(self) -> slice:
        return slice(1, self.size + 1)

    @property
    def frequencies(self) -> Floats:
        return self.offset + self.step * np.arange(1.0, self.size + 1)

    @property
    def highest(self) -> float:
        return max(abs(self.offset + self.step), abs(self.offset + self.size * self.step))

    @property
    def block_rows(self) -> int:
        """Rows that fit in about 14 MB."""
        return max(256, 16384 * 52 // max(self.columns, 52))

    def zeros(self, n_rows: int) -> Complexes:
        return np.zeros((n_rows, self.columns), complex)

    def normalized(self, rows: Complexes) -> Complexes:
        return rows[:, self.used] / rows[:, :1].real


def positive_half(limit: float, count: int) -> Grid:
    """The positive ones among `count` even points on [-limit, limit]."""
    step = 2 * limit / (count - 1)
    return Grid(0.0 if count % 2 else -step / 2, step, count // 2)
