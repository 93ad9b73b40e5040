"""Each unit's least squares on its own intercept and regressors."""

from functools import cached_property

import numpy as np

from ..data.views import ROUNDING
from ..helpers.arrays import Floats
from ..helpers.segments import Segments
from .absorbing.columns import intercepts

DEPENDENT = 1e-7  # the share of a regressor's movement that the others leave, below which it has none of its own


class OwnRegressions:
    """Each unit's regressors, made orthonormal by Gram-Schmidt: x - its mean = basis × triangle."""

    def __init__(self, rows: Segments, x: Floats) -> None:
        self.rows, n, p = rows, len(rows.counts), x.shape[1]
        self.within = np.array([rows.centered(column) for column in x.T])
        self.basis, self.triangle = np.empty((p + 1, len(x))), np.zeros((n, p, p))
        self.basis[0] = intercepts(rows)
        for j, column in enumerate(self.within):
            least = np.maximum(DEPENDENT**2 * rows.dots(column, column), ROUNDING**2 * rows.dots(x[:, j], x[:, j]))
            for k, direction in enumerate(self.basis[1 : j + 1]):
                self.triangle[:, k, j] = rows.dots(direction, column)
                column = column - rows.times(direction, self.triangle[:, k, j])
            square = rows.dots(column, column)
            self.triangle[:, j, j] = np.sqrt(square) * (square > least)
            self.basis[j + 1] = rows.times(column, 1 / np.where(square > least, np.sqrt(square), np.inf))
        self.determinant = rows.counts * np.einsum("njj->nj", self.triangle).prod(1) ** 2  # of X'X, with the intercept
        self.moves = np.einsum("njj->nj", self.triangle).all(1)

    @cached_property
    def solvers(self) -> list[Floats]:
        """For each slope, the weights of the rows that give a mover's own estimate. Others' are zero."""
        p = self.triangle.shape[1]
        solved: dict[int, Floats] = {}
        for j in reversed(range(p)):
            rest = self.basis[j + 1] - sum(self.rows.times(solved[k], self.triangle[:, j, k]) for k in range(j + 1, p))
            solved[j] = self.rows.times(rest, 1 / np.where(self.moves, self.triangle[:, j, j], np.inf))
        return [solved[j] for j in range(p)]

    def leverage(self) -> Floats:
        """Of each row."""
        return np.einsum("kr,kr->r", self.basis, self.basis)
