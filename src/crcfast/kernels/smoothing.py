"""Gaussian-weighted sums of exp(i u z) in one and two dimensions, in linear time.

Crowded units are replaced by a few points that carry their summed phases; the other units are
summed directly, and are few wherever they are.
"""

import math
from typing import NamedTuple

import numpy as np

from .._ext import core
from ..arrays import Complexes, Floats, Indices, Mask
from ..threads import thread_count
from .grid import Grid
from .plan import Smoothing
from .runs import GAUSSIAN_WIDTHS, Runs, find_runs

REACH = 7.5  # bandwidths, past which the kernel is below 1e-12

# In the plane, a Gaussian is the sum over a lattice of products of two narrower ones.
LATTICE_SPACING = 0.44  # bandwidths
LATTICE_REACH = 7.2
BOX = 4  # lattice points along the side of a box
HALO = 3  # boxes that the narrower Gaussian reaches
CROWDED_BOX = 16
LATTICE_FROM = 6000  # units; with fewer, direct sums are faster
LATTICE_ROWS_PER_UNIT = 0.3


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


class Plane:
    """Points in the plane, cut into boxes for one bandwidth."""

    def __init__(self, x: Floats, y: Floats, bandwidth: float) -> None:
        self.x, self.y, self.bandwidth = x, y, bandwidth
        mantissa, exponent = math.frexp(LATTICE_SPACING * bandwidth)
        self.spacing = math.ldexp(math.floor(mantissa * 256), exponent - 8)  # its multiples are exact
        self.strip = self.box_of(y)
        by_x = core.argsort(x, thread_count())
        self.order = by_x[core.argsort(self.strip[by_x], thread_count())]
        self.rank = np.empty(len(x))
        self.rank[self.order] = np.arange(len(x))

    def box_of(self, coordinate: Floats) -> Floats:
        return np.floor(coordinate / (BOX * self.spacing))

    def in_reading_order(self, units: Indices) -> Indices:
        """These units, with neighbors next to each other."""
        return units[core.argsort(self.rank[units], thread_count())]


def in_strips(
    x: Floats, y: Floats, strip: Floats, z: Floats | None, weight: Floats | None, rows: Complexes | None
) -> Points:
    starts = np.flatnonzero(np.diff(strip, prepend=-np.inf))
    low, high = np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts)
    return Points(x, y, np.append(starts, len(x)), low, high, z, weight, rows)


class PlaneSmoother:
    """Sums over the units of a plane that have weight."""

    def __init__(self, plane: Plane, z: Floats, weight: Floats, grid: Grid) -> None:
        self.plane, self.grid = plane, grid

        def points(units: Indices, factor: float) -> Points:
            x, y, strip = plane.x[units], plane.y[units], plane.strip[units]
            return in_strips(x, y, strip, z[units], factor * weight[units], None)

        units = plane.order[weight[plane.order] > 0]
        self.parts: list[tuple[Points, float, float]] = []
        if len(units) >= LATTICE_FROM:
            crowded, boxes = self._crowded_boxes(units)
            if len(boxes):
                lattice, narrow = self._lattice(boxes), plane.bandwidth / math.sqrt(2)
                sources = points(units[crowded], (plane.spacing / narrow) ** 2 / math.pi)
                assert lattice.rows is not None
                self._add(lattice.x, lattice.y, sources, narrow, LATTICE_REACH, lattice.rows)
                self.parts.append((lattice, narrow, LATTICE_REACH))
                units = units[~crowded]
        if len(units):
            self.parts.append((points(units, 1.0), plane.bandwidth, REACH))

    def _crowded_boxes(self, units: Indices) -> tuple[Mask, Complexes]:
        """Which units go on the lattice, and the boxes (strip + i column) that it then has to cover."""
        box = self.plane.strip[units] + 1j * self.plane.box_of(self.plane.x[units])
        starts = np.flatnonzero(np.append(True, box[1:] != box[:-1]))
        box, sizes = box[starts], np.diff(starts, append=len(units))
        steps = np.arange(-HALO, HALO + 1)
        least = CROWDED_BOX
        while True:
            crowded = (sizes >= least) & (np.abs(box) < 2.0**40)
            covered = np.unique(np.unique(box[crowded, None] + 1j * steps)[:, None] + steps)
            if len(covered) * BOX**2 <= LATTICE_ROWS_PER_UNIT * len(units) + 4 * self.grid.block_rows:
                return np.repeat(crowded, sizes), covered
            least *= 2

    def _lattice(self, boxes: Complexes) -> Points:
        across, up = np.divmod(np.arange(BOX**2), BOX)
        x = (BOX * boxes.imag[:, None] + across).ravel() * self.plane.spacing
        y = (BOX * boxes.real[:, None] + up).ravel() * self.plane.spacing
        return in_strips(x, y, np.repeat(boxes.real, BOX**2), None, None, self.grid.zeros(len(x)))

    def _add(self, x: Floats, y: Floats, points: Points, width: float, reach: float, out: Complexes) -> None:
        core.add_gaussian_sums(x, y, np.full(len(x), width), reach, points, self.grid, out, thread_count())

    def at(self, units: Indices) -> Complexes:
        """Fastest when the units come in the plane's reading order."""
        x, y, out = self.plane.x[units], self.plane.y[units], self.grid.zeros(len(units))
        for points, width, reach in self.parts:
            self._add(x, y, points, width, reach, out)
        return out
