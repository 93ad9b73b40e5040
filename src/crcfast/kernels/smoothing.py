"""Gaussian-weighted sums of exp(i u z) on a line, in linear time.

Crowded units are replaced by a few points that carry their summed phases; the other units are
summed directly, and are few wherever they are.
"""

from typing import NamedTuple

import numpy as np

from .._ext import core
from ..helpers.arrays import Complexes, Floats, Indices
from ..helpers.threads import thread_count
from .grid import Grid
from .plan import Smoothing
from .runs import GAUSSIAN_WIDTHS, Runs, find_runs

REACH = 7.5  # bandwidths, past which the kernel is below 1e-12


class Points(NamedTuple):
    """Sources sorted by horizontal strip, then by x. They carry either rows, or z and a weight."""

    x: Floats
    y: Floats
    strip_bounds: Indices
    strip_low: Floats
    strip_high: Floats
    z: Floats | None
    weight: Floats | None
    rows: Complexes | None


def on_line(x: Floats, z: Floats | None, weight: Floats | None, rows: Complexes | None) -> Points:
    level = np.zeros(1)
    return Points(x, np.zeros(len(x)), np.array([0, len(x)], np.intp), level, level, z, weight, rows)


class LineSmoother:
    """Sums over units at sorted x."""

    def __init__(self, x: Floats, z: Floats, weight: Floats, smoothing: Smoothing, grid: Grid) -> None:
        self.x, self.smoothing, self.grid = x, smoothing, grid
        if smoothing.by_neighbors:
            self.bandwidths = core.neighbor_distances(x, weight, smoothing.amount, thread_count())
        self.runs = runs = self._cut(x)
        sizes, n_nodes = runs.bounds[1:] - runs.bounds[:-1], runs.node_bounds[1:] - runs.node_bounds[:-1]
        crowded = sizes > n_nodes
        chosen = crowded.nonzero()[0]
        nodes = runs.nodes[crowded.repeat(n_nodes)]
        rows, first_row = grid.zeros(len(nodes)), n_nodes[chosen].cumsum() - n_nodes[chosen]
        core.compress(runs, chosen, first_row, z, weight, grid, rows, thread_count())
        loose = (~crowded).repeat(sizes).nonzero()[0]
        self.points = on_line(nodes, None, None, rows), on_line(x[loose], z[loose], weight[loose], None)

    def _cut(self, x: Floats) -> Runs:
        """Bandwidths by neighbors jump from unit to unit, so then only ties are joined."""
        return find_runs(x, 0.0 if self.smoothing.by_neighbors else self.smoothing.amount, GAUSSIAN_WIDTHS)

    def runs_of(self, block: slice) -> Runs:
        return self.runs if block.stop - block.start == len(self.x) else self._cut(self.x[block])

    def at(self, nodes: Floats) -> Complexes:
        out, y = self.grid.zeros(len(nodes)), np.zeros(len(nodes))
        if self.smoothing.by_neighbors:
            bandwidth = self.bandwidths[self.x.searchsorted(nodes)]
        else:
            bandwidth = np.full(len(nodes), self.smoothing.amount)
        for points in self.points:
            core.add_gaussian_sums(nodes, y, bandwidth, REACH, points, self.grid, out, thread_count())
        return out
