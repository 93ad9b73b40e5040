"""Sums of exp(i u radius z) weighted by a Gaussian kernel in the distance between directions."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from .._ext import core
from ..helpers import options
from ..helpers.arrays import Complexes, Floats, Indices
from ..helpers.errors import CrcError
from ..helpers.threads import thread_count
from .grid import Grid
from .rays import RaySums, Sources, Targets, is_worth_a_table
from .runs import CHEBYSHEV, GAUSSIAN_WIDTHS, MAX_NODES, run_starts
from .smoothing import REACH

INTERPOLATION_ERROR = 2e-12  # a bound for one source; the sum's error is far smaller
_LOG_NODES_FACTORIAL = np.log(np.arange(1, MAX_NODES + 1)).sum()


def checked_bandwidth(name: str, value: object) -> float:
    if (width := options.positive(name, value)) < 1e-6:
        raise CrcError(f"{name} must be at least 1e-6 radians, not {value!r}: rounding would decide the weights.")
    return width


def sector_width(bandwidth: float) -> float:
    return min(GAUSSIAN_WIDTHS[0] * bandwidth, 0.4)


def three_turns(angle: Floats) -> Floats:
    """Sorted angles with a turn before and after, so that no arc has to wrap around."""
    return np.concatenate([angle - 2 * np.pi, angle, angle + 2 * np.pi])


class DirectionalSums:
    """Sources at sorted angles in [-pi, pi]. Every target's kernel is scaled to about 1 at its nearest
    source, so a direction that no source is close to still gets weights that sum to something."""

    def __init__(self, angle: Floats, sources: Sources, bandwidth: float, grid: Grid) -> None:
        self.angle, self.sources, self.bandwidth, self.grid = angle, sources, bandwidth, grid
        weight = sources.weight
        self.reach_squared = (REACH**2 + 2 * np.log(weight.max() / weight.min())) * bandwidth**2
        self.around = three_turns(angle)

    def _places(self, angle: Floats) -> Indices:
        return core.searchsorted(self.around, angle, thread_count())

    def _nearest(self, angle: Floats) -> Indices:
        after = self._places(angle).clip(1, len(self.around) - 1)
        return (after - (angle - self.around[after - 1] < self.around[after] - angle)) % len(self.angle)

    def _shifted(self, targets: Targets, reference: Indices) -> Targets:
        dx, dy = self.sources.x[reference] - targets.x, self.sources.y[reference] - targets.y
        return targets._replace(shift=0.5 * (dx * dx + dy * dy) / self.bandwidth**2)

    def _windows(self, targets: Targets) -> tuple[Indices, Indices]:
        """Each target's sources, as places in three turns of the circle."""
        chord = np.sqrt(2 * targets.shift * self.bandwidth**2 + self.reach_squared)
        arc = 2 * np.arcsin(np.minimum(chord / 2, 1)) + 1e-7
        first = self._places(targets.angle - arc)
        return first, np.minimum(self._places(targets.angle + arc), first + len(self.angle))

    def blocks(self, angle: Floats) -> Iterator[slice]:
        """Cut sorted angles into sectors that can use a table, and stretches of sparse ones between them."""
        n, rows = len(angle), self.grid.block_rows
        bounds = [0, n]
        if is_worth_a_table(n * min(sector_width(self.bandwidth) * 2, 1), len(self.angle), MAX_NODES):
            starts = run_starts(np.floor(angle / sector_width(self.bandwidth)))
            sizes = np.diff(starts, append=n)
            arc = np.sqrt(self.reach_squared)
            near = self._places(angle[starts] + arc) - self._places(angle[starts] - arc)
            busy = is_worth_a_table(sizes, np.where(near, near, len(self.angle) // 10), MAX_NODES)
            bounds = sorted({0, n, *starts[busy].tolist(), *(starts + sizes)[busy].tolist()})
        for first, stop in pairwise(bounds):
            pieces = np.linspace(first, stop, -(-(stop - first) // (2 * rows)) + 1).astype(int)
            yield from (slice(*piece) for piece in pairwise(pieces))

    def at(self, targets: Targets) -> Complexes:
        """Targets have angles in [-pi, pi]; a table can serve those of one sector."""
        angle = targets.angle
        targets = self._shifted(targets, self._nearest(angle))
        first, stop = self._windows(targets)
        low, high = angle.min(), angle.max()
        if high - low > 1.01 * sector_width(self.bandwidth) or not is_worth_a_table(
            len(angle), int((stop - first).mean()), MAX_NODES
        ):
            return self._directly(targets, first, stop)

        n = len(self.angle)
        sources = self.sources.select(np.arange(first.min(), min(stop.max(), first.min() + n)) % n)
        middle, half = (low + high) / 2, max((high - low) / 2, 1e-9)
        reference = self._nearest(np.array([middle]))
        if self._interpolation_error(sources, reference, middle, half) <= INTERPOLATION_ERROR:
            node_angles = middle + half * (2 * CHEBYSHEV[MAX_NODES] - 1)
            nodes = Targets(node_angles, node_angles, np.cos(node_angles), np.sin(node_angles))
            sums = RaySums(sources, targets.radius, self.grid, self._shifted(nodes, reference), 1 / self.bandwidth)
            return sums.at(self._shifted(targets, reference))
        if high - low < 1e-9:
            return self._directly(targets, first, stop)
        out = self.grid.zeros(len(angle))
        for side in (angle < middle, angle >= middle):
            out[side] = self.at(targets.select(side))
        return out

    def _interpolation_error(self, sources: Sources, reference: Indices, middle: float, half: float) -> float:
        """Relative to the reference, a source's kernel is about exp(level + slope t) for t in [-1, 1]."""
        dx, dy = sources.x - self.sources.x[reference], sources.y - self.sources.y[reference]
        level = (dx * np.cos(middle) + dy * np.sin(middle)) / self.bandwidth**2
        slope = np.abs(dy * np.cos(middle) - dx * np.sin(middle)) * half / self.bandwidth**2
        growth = np.minimum(slope, slope**2 / (4 * MAX_NODES))
        logs = level + growth + MAX_NODES * np.log(slope / 2 + 1e-300) - _LOG_NODES_FACTORIAL
        return 2 * float(np.exp(min(logs.max(), 0)))

    def _directly(self, targets: Targets, first: Indices, stop: Indices) -> Complexes:
        n, out = len(self.angle), self.grid.zeros(len(first))
        first, stop = first % n, first % n + (stop - first)
        for low, high in ((first, np.minimum(stop, n)), (np.zeros_like(first), stop - n)):
            if (high > low).any():
                scale = 1 / self.bandwidth
                core.add_ray_sums(self.sources, targets, low, high, scale, self.grid, out, thread_count())
        return out
