"""One linear combination of the slopes as a scalar problem, with its movers binned by their noise.

A mover's own estimate of the combination is z = signal + t e, where e is the error at its anchor.
Movers with one anchor and nearly one t form a cell and share a denominator, so the estimator needs
only each cell's empirical characteristic function. Neighboring cells form a knot of the smoother.
"""

import numpy as np
from numpy.typing import NDArray

from ...helpers.arrays import Floats, Indices
from ...helpers.stretches import threaded
from ...kernels.summaries import median
from ..moments.model import Model, squares
from .axes import SPREAD_PER_MEDIAN, nearest_axis
from .error_cf import ErrorTables

CELL_WIDTH = 0.1  # in log |t|; within a cell, the error's scale then varies by ±5%
LOG_RANGE = 12.0  # beyond it, a mover's own estimate is all noise or has none
CELLS_PER_KNOT = (2, 4)  # with one axis and with several, whose knots would otherwise be too many to smooth
OFFSET = 1 / np.pi  # keeps cell edges off round values of t


def left_inverse(x: Floats, combination: Floats) -> Floats:
    """Per unit, the shortest a with a'X = combination. x is (2, T, N)."""
    (a, b), (_, d) = np.einsum("atn,btn->abn", x, x)
    first, second = combination
    return (x[0] * (d * first - b * second) + x[1] * (a * second - b * first)) / (a * d - b * b)


def of_movers(values: Floats, movers: Indices) -> Floats:
    return values if len(movers) == values.shape[-1] else values.take(movers, -1)


def _compact(code: Indices) -> tuple[Indices, Indices]:
    """`numpy.unique` with its inverse, without sorting."""
    present = np.bincount(code) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[code]


class Cells:
    """z = loading'Y, where loading = s / s'X on the nearest axis s, or for two slopes `left_inverse`.
    Then t = |loading| sd(error)."""

    def __init__(self, model: Model, tables: ErrorTables, movers: Indices, combination: Floats) -> None:
        self.combination, self.movers = combination, movers
        x = of_movers(model.x, movers)
        if model.p == 1:
            axis, move = nearest_axis(x[0], tables.directions)
            self.alignment = np.abs(move) / np.sqrt(squares(x[0]))
            length = combination[0] / np.where(np.abs(move) < 1e-12, 1e-12, move)
            self.loading = tables.directions.T.take(axis, 1) * length
        else:
            self.loading = left_inverse(x, combination)
            axis, along = nearest_axis(self.loading, tables.directions)
            length = np.copysign(np.linalg.norm(self.loading, axis=0), along)
            self.alignment = along / length
        self.axis = axis
        self.controls = np.einsum("tn,qtn->qn", self.loading, of_movers(model.random_controls, movers)) / length
        sd, mix = tables.mix(self.controls)
        anchor, log_t = (tables.nearest_anchor(axis, mix), np.log(np.abs(length) * sd).clip(-LOG_RANGE, LOG_RANGE))

        per_knot = CELLS_PER_KNOT[len(tables.directions) > 1]
        n_bins = per_knot * (int(2 * LOG_RANGE / CELL_WIDTH) // per_knot + 2)
        side = (2 * axis + (length < 0)) * n_bins + ((log_t + LOG_RANGE) / CELL_WIDTH + OFFSET).astype(np.intp)
        sides, side = _compact(side)
        codes, self.cell = _compact(side * len(tables.axis_of) + anchor)
        side, self.anchor = np.divmod(codes, len(tables.axis_of))
        self.negative = sides[side] // n_bins % 2 == 1
        _, self.knot_starts, self.knot = np.unique(sides[side] // per_knot, return_index=True, return_inverse=True)
        self.unit_knot = self.knot[self.cell]

        weight = model.weight[movers]
        self.share = np.bincount(self.cell, weight) / weight.sum()
        # The root mean square makes the cell's error variance exact.
        self.t = np.sqrt(np.bincount(self.cell, weight * np.exp(2 * log_t)) / (self.share * weight.sum()))
        path = x.reshape(-1, len(movers))
        size = np.sqrt(squares(path)) if model.p == 1 else 1 / np.abs(length)
        means = list(threaded(lambda row: np.bincount(self.unit_knot, weight * row), [size, *path], len(movers)))
        self.knot_share = self.by_knot(self.share)
        size, path = np.split(np.array(means) / (self.knot_share * weight.sum()), [1])
        self.knot_size, self.knot_path = self._in_spreads(size), self._in_spreads(path)

    def _in_spreads(self, position: Floats) -> Floats:
        typical = median(np.linalg.norm(position, axis=0), self.knot_share)
        return position * (np.sqrt(len(position)) / (SPREAD_PER_MEDIAN * max(typical, 1e-10)))

    def own_estimates(self, residual: Floats) -> Floats:
        """z, for each mover."""
        return np.einsum("tn,tn->n", self.loading, of_movers(residual, self.movers))

    def by_knot(self, values: NDArray) -> NDArray:
        return np.add.reduceat(values, self.knot_starts)

    def places(self, frequencies: Floats, step: float, length: int) -> tuple[Indices, Floats]:
        """Where each cell reads a table of `length` points per anchor, padded with two zeros."""
        position = np.minimum(self.t[:, None] / step * frequencies, length)
        below = position.astype(np.intp)
        return below + (length + 2) * self.anchor[:, None], position - below
