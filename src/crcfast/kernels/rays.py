"""Sums of weight exp(i u radius z) at many radii, from a table or directly, whichever costs less.

A table's length is the product of the largest radius and the largest |z| that it serves. So the
radii are split into bands, and each band's table leaves out the z that are cheaper to sum directly.
"""

import math
from typing import NamedTuple

import numpy as np

from .._ext import core
from ..helpers.arrays import Complexes, Floats, Indices, Mask
from ..helpers.threads import thread_count
from . import window
from .grid import Grid

# Costs, in units of one source summed directly for one target at 50 frequencies.
COST_OF_READING = {1: 70.0, 16: 100.0}  # by the number of lines
COST_OF_SPREADING = {1: 2.0, 16: 8.0}
COST_OF_A_CELL = 8.0
COST_OF_A_TABLE = 12_000.0
MAX_CELLS = 2**20
READ_AHEAD = 4 * window.TAPS
UNREAD = np.empty(0)  # stands for the directions where no directional kernel applies


class Sources(NamedTuple):
    """Values z with weights and, where a directional kernel applies, unit vectors (x, y)."""

    z: Floats
    weight: Floats
    x: Floats = UNREAD
    y: Floats = UNREAD

    def select(self, which: Indices | Mask | slice) -> "Sources":
        return Sources(*(part[which] if len(part) else part for part in self))


class Targets(NamedTuple):
    """Radii and, where a directional kernel applies, directions and a shift of the log kernel."""

    radius: Floats
    angle: Floats = UNREAD
    x: Floats = UNREAD
    y: Floats = UNREAD
    shift: Floats = UNREAD

    def select(self, which: Indices | Mask | slice) -> "Targets":
        return Targets(*(part[which] if len(part) else part for part in self))


class RayTable:
    """The sum over the sources at every v = u radius up to a limit, as a nonuniform FFT of type 3.

    With a directional kernel it has one line per node direction, and is read between them.
    """

    def __init__(self, sources: Sources, center: float, limit: float, nodes: Targets, scale: float) -> None:
        from scipy.fft import next_fast_len, rfft

        self.center, self.nodes = center, nodes
        z = sources.z - center
        self.cells_per_unit = max(2 / np.pi * np.abs(z).max(), 1 / max(limit, 1e-200))
        modes = np.arange(math.ceil(limit * self.cells_per_unit) + window.TAPS + 1) - (window.TAPS // 2 - 1)
        size = 2 * next_fast_len(2 * len(modes), real=True)
        angle = z / self.cells_per_unit
        sources = sources._replace(weight=sources.weight / window.transform(angle))
        position, polynomials = angle * (size / (2 * np.pi)), window.tap_polynomials()
        lines = core.spread(position, sources, nodes, scale, polynomials, size, thread_count())
        values = rfft(lines, axis=0)[np.abs(modes)].T
        values.imag[:, window.TAPS // 2 :] *= -1  # the positive modes
        self.values = np.zeros((len(values), len(modes) + READ_AHEAD), complex)
        correction = (1 - 2 * (modes % 2)) / window.transform(2 * np.pi / size * modes)
        np.multiply(values, correction, out=self.values[:, : len(modes)])

    def add_to(self, out: Complexes, targets: Targets, grid: Grid) -> None:
        core.add_table_sums(
            self.values,
            self.cells_per_unit,
            self.center,
            self.nodes.angle,
            targets.angle,
            targets.radius,
            window.tap_polynomials(),
            grid,
            out,
            thread_count(),
        )


class Band(NamedTuple):
    largest_radius: float
    table: RayTable | None
    direct: Sources


def _counts_left_out(n: int) -> Indices:
    """0, 1, 2, 4, ..., up to half of n."""
    return np.append(0, 2 ** np.arange(max(n.bit_length() - 1, 0)))


def _split(radii: Floats, distances: Floats, highest: float, lines: int, size: int) -> tuple[int, int]:
    """How many of the sorted radii and distances the next table should serve; (0, 0) for no table."""
    n, m = len(radii), len(distances)
    served, spread = n - _counts_left_out(n)[:, None], m - _counts_left_out(m)
    cells = 2 / np.pi * highest * radii[served - 1] * distances[spread - 1] * lines
    table = COST_OF_A_TABLE + COST_OF_A_CELL * cells + COST_OF_SPREADING[lines] * spread
    cost = table * 50 / max(size, 20) + COST_OF_READING[lines] * served + (n * m - served * spread)
    cost[cells > MAX_CELLS] = np.inf
    row, column = np.unravel_index(cost.argmin(), cost.shape)
    return (int(served[row, 0]), int(spread[column])) if cost[row, column] < n * m else (0, 0)


def is_worth_a_table(n_targets: float | Indices, n_sources: int | Indices, lines: int) -> Mask:
    return np.asarray(n_targets * (n_sources - COST_OF_READING[lines]) > lines**0.5 * 2 * COST_OF_A_TABLE)


class RaySums:
    """Prepared for the given radii. With a `scale`, the targets' directions lie among the nodes'."""

    def __init__(
        self, sources: Sources, radii: Floats, grid: Grid, nodes: Targets | None = None, scale: float = 0.0
    ) -> None:
        self.grid, self.scale = grid, scale
        self.bands: list[Band] = []
        lines = 16 if scale else 1
        if is_worth_a_table(len(radii), len(sources.z), lines):
            center = float(np.median(sources.z[:: max(1, len(sources.z) // 256)]))
            distance = np.abs(sources.z - center)
            radii, distances = np.sort(np.abs(radii)), np.sort(distance)
            while len(radii):
                served, spread = _split(radii, distances, grid.highest, lines, grid.size)
                if not served:
                    break
                largest, near = radii[served - 1], distance <= distances[spread - 1]
                inside = sources if spread == len(distances) else sources.select(near)
                table = RayTable(inside, center, largest * grid.highest, nodes or Targets(UNREAD), scale)
                self.bands.append(Band(largest, table, sources.select(np.flatnonzero(~near))))
                radii = radii[radii > largest]
        self.bands.append(Band(np.inf, None, sources))

    def at(self, targets: Targets) -> Complexes:
        radius = np.abs(targets.radius)
        out, smallest = self._sum(self.bands[0], targets, radius), self.bands[0].largest_radius
        for band in self.bands[1:]:
            inside = np.flatnonzero((radius > smallest) & (radius <= band.largest_radius))
            if len(inside):
                out[inside] = self._sum(band, targets.select(inside), radius[inside])
            smallest = band.largest_radius
        return out

    def _sum(self, band: Band, targets: Targets, radius: Floats) -> Complexes:
        """Rows of targets past the band's radius are left for a later band to overwrite."""
        out = self.grid.zeros(len(radius))
        if band.table is not None:
            band.table.add_to(out, targets, self.grid)
        if len(band.direct.z):
            stop = np.where(radius <= band.largest_radius, len(band.direct.z), 0).astype(np.intp)
            first = np.zeros_like(stop)
            core.add_ray_sums(band.direct, targets, first, stop, self.scale, self.grid, out, thread_count())
        return out
