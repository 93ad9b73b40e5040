"""The paper's first stage as a plan: sort the units once, then evaluate any number of weight vectors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._ext import core
from ..arrays import Complexes, Floats, Indices
from ..errors import IdentificationError
from ..threads import thread_count
from .directions import DirectionalSums
from .grid import Grid
from .rays import RaySums, Sources, Targets
from .runs import WAVE_WIDTHS, Runs, find_runs, loose_units
from .smoothing import LineSmoother, Plane, PlaneSmoother

NOISE_FLOOR = 2.0  # standard errors, below which an estimate of the error's CF is noise


class Smoothing(NamedTuple):
    """A bandwidth, or with `by_neighbors` the k whose neighbor's distance is each unit's bandwidth."""

    amount: float
    by_neighbors: bool = False


@dataclass
class Ratios:
    """Averages over units, with a row for u and a row for -u."""

    values: Complexes  # (smoothings, 2, frequencies)
    trimmed: Floats  # (2, frequencies): the share with |denominator| <= trim
    noisy: Floats  # the share with |denominator| at or below its noise floor
    instability: float  # the largest 1 / |denominator| that was kept
    effective_sources: float  # the effective number of units behind one denominator


class _RatioSum:
    def __init__(self, grid: Grid, n_smoothings: int, trim: float, effective_sources: float) -> None:
        self.grid, self.trim, self.noise = grid, trim, NOISE_FLOOR / np.sqrt(effective_sources)
        shares = np.zeros((2, 2, grid.size))
        self.ratios = Ratios(np.zeros((n_smoothings, 2, grid.size), complex), *shares, 0.0, effective_sources)

    def add(
        self, index: int, sign: int, top: tuple[Runs, Complexes], bottom: tuple[Runs, Complexes], share: Floats
    ) -> None:
        sums = core.ratio_sums(*top, *bottom, share, self.trim, self.noise, thread_count())
        values, trimmed, noisy, largest = (part[self.grid.used] for part in sums)
        self.ratios.values[index, sign] += values
        if index == 0:
            self.ratios.trimmed[sign] += trimmed
            self.ratios.noisy[sign] += noisy
            self.ratios.instability = max(self.ratios.instability, float(largest.max()))


def effective_count(weight: Floats) -> float:
    return float(weight.sum() ** 2 / (weight @ weight))


class IrregularPlan:
    """One difference: stayers have |x| < threshold, and every other unit is a mover."""

    def __init__(self, y: Floats, x: Floats, threshold: float, stayer_bandwidth: float) -> None:
        order = core.argsort(x, thread_count())
        x, y = core.take(x, order, thread_count()), core.take(y, order, thread_count())
        first, stop = np.searchsorted(x, -threshold, "right"), np.searchsorted(x, threshold)
        self.stayers, self.stayer_y = order[first:stop].copy(), y[first:stop].copy()
        self.stayer_log_kernel = -0.5 * (x[first:stop] / stayer_bandwidth) ** 2
        self.movers, self.x, self.z = (np.delete(values, slice(first, stop)) for values in (order, x, y))
        self.z /= self.x

    def stayer_sources(self, weight: Floats | None) -> Sources:
        weight = np.ones(len(self.stayers)) if weight is None else weight[self.stayers]
        present = weight > 0
        if not present.any():
            raise IdentificationError("The sample has no stayers, so the error's distribution is unknown.")
        log_kernel = self.stayer_log_kernel[present]
        return Sources(self.stayer_y[present], weight[present] * np.exp(log_kernel - log_kernel.max()))

    def evaluate(
        self, weight: Floats | None, smoothings: Sequence[Smoothing], grid: Grid, trim: float
    ) -> Ratios:
        """For bandwidths by neighbors, a unit counts as `weight` rows."""
        stayers = self.stayer_sources(weight)
        x, z = self.x, self.z
        if weight is None:
            weight = np.ones(len(x))
        else:
            weight = core.take(weight, self.movers, thread_count())
            if not weight.all():
                present = np.flatnonzero(weight)
                x, z, weight = x[present], z[present], weight[present]
        if len(x) == 0:
            raise IdentificationError("The sample has no movers, so it says nothing about the slope.")

        smoothers, widths = [], []
        for amount, by_neighbors in smoothings:
            smoothers.append(LineSmoother(x, z, weight, 0.0 if by_neighbors else amount, grid))
            widths.append(core.neighbor_distances(x, weight, amount, thread_count()) if by_neighbors else None)
        fastest_wave = max(grid.highest * np.abs(stayers.z).max(), 1e-100)
        resolutions = [0.0 if by_neighbors else amount for amount, by_neighbors in smoothings]
        blocks = list(_blocks(x, 0, len(x), resolutions, 1 / fastest_wave, grid.block_rows))
        errors = RaySums(stayers, np.concatenate([runs.nodes for _, runs, _ in blocks]), grid)

        total = _RatioSum(grid, len(smoothings), trim, effective_count(stayers.weight))
        for block, error_runs, smooth_runs in blocks:
            bottom = error_runs, errors.at(Targets(error_runs.nodes))
            for index, (smoother, width, runs) in enumerate(zip(smoothers, widths, smooth_runs, strict=True)):
                if width is None:
                    bandwidth = np.full(len(runs.nodes), resolutions[index])
                else:
                    bandwidth = width[block][np.searchsorted(x[block], runs.nodes)]
                total.add(index, 0, (runs, smoother.at(runs.nodes, bandwidth)), bottom, weight[block])
        ratios = total.ratios
        for sums in (ratios.values, ratios.trimmed, ratios.noisy):
            sums[..., 0, :] /= weight.sum()
            sums[..., 1, :] = sums[..., 0, :].conj()
        return ratios


def _blocks(
    x: Floats, first: int, stop: int, resolutions: list[float], wavelength: float, max_nodes: int
) -> Iterator[tuple[slice, Runs, list[Runs]]]:
    """Stretches of movers with few enough nodes to hold a row for each, and their runs in 1/x and in x."""
    middle = (first + stop) // 2
    if stop - first <= 16 * max_nodes:
        block = x[first:stop]
        # 1 / x is monotone on each side of zero only.
        falling = np.searchsorted(block, 0.0)
        sides = [find_runs(1 / side, wavelength, WAVE_WIDTHS) for side in np.split(block, [falling])]
        error_runs = Runs(
            np.concatenate([side.coordinate for side in sides]),
            np.concatenate([sides[0].bounds[:-1], falling + sides[1].bounds]),
            np.concatenate([sides[0].node_bounds[:-1], len(sides[0].nodes) + sides[1].node_bounds]),
            np.concatenate([side.nodes for side in sides]),
        )
        smooth_runs = [LineSmoother.cut(block, resolution) for resolution in resolutions]
        if max(len(runs.nodes) for runs in (error_runs, *smooth_runs)) <= max_nodes:
            yield slice(first, stop), error_runs, smooth_runs
            return
    yield from _blocks(x, first, middle, resolutions, wavelength, max_nodes)
    yield from _blocks(x, middle, stop, resolutions, wavelength, max_nodes)


class RegularPlan:
    """Two differences, with no unit at X = 0."""

    def __init__(self, y: Floats, x: Floats, direction_bandwidth: float) -> None:
        self.direction_bandwidth = direction_bandwidth
        self.x1, self.x2 = np.ascontiguousarray(x.T)
        length = np.hypot(self.x1, self.x2)
        cosine, sine = self.x1 / length, self.x2 / length
        self.z = (cosine * y[:, 0] + sine * y[:, 1]) / length

        source_angle = np.arctan2(-cosine, sine)
        self.by_source = core.argsort(source_angle, thread_count())
        self.source_angle = source_angle[self.by_source]
        self.sources = Sources(sine * y[:, 0] - cosine * y[:, 1], length, sine, -cosine).select(self.by_source)

        # A unit needs the denominator along X for u > 0 and along -X for u < 0: both ends of its axis.
        side = np.where((sine < 0) | ((sine == 0) & (cosine < 0)), -1.0, 1.0)
        cosine, sine = side * cosine, np.abs(sine)
        self.axes = Targets(side / length, np.arctan2(sine, cosine), cosine, sine)
        assert self.axes.angle is not None
        self.by_axis = core.argsort(self.axes.angle, thread_count())
        self.planes: dict[float, Plane] = {}

    def error_sums(self, weight: Floats, grid: Grid) -> DirectionalSums:
        sources = self.sources._replace(weight=weight[self.by_source])
        present = slice(None) if weight.all() else np.flatnonzero(sources.weight)
        return DirectionalSums(self.source_angle[present], sources.select(present), self.direction_bandwidth, grid)

    def denominators(self, errors: DirectionalSums, units: Indices) -> tuple[Complexes, Complexes]:
        """Unnormalized rows for u > 0, and the conjugates of those for u < 0."""
        radius, angle, x, y, _ = self.axes.select(units)
        assert angle is not None and x is not None and y is not None
        along = errors.at(Targets(radius, angle, x, y))
        against = errors.at(Targets(-radius, angle - np.pi, -x, -y))
        flipped = np.flatnonzero(radius < 0)
        along[flipped], against[flipped] = against[flipped], along[flipped]
        return along, against

    def evaluate(
        self, weight: Floats | None, smoothings: Sequence[Smoothing], grid: Grid, trim: float
    ) -> Ratios:
        weight = np.ones(len(self.z)) if weight is None else weight
        if not weight.any():
            raise IdentificationError("The sample has no units.")
        for amount, _ in smoothings:
            if amount not in self.planes:
                self.planes[amount] = Plane(self.x1, self.x2, amount)
        smoothers = [PlaneSmoother(self.planes[amount], self.z, weight, grid) for amount, _ in smoothings]
        errors = self.error_sums(weight, grid)
        share_in_reach = min(1.0, self.direction_bandwidth / np.sqrt(np.pi))  # for evenly spread directions
        total = _RatioSum(grid, len(smoothings), trim, effective_count(weight) * share_in_reach)

        present = self.by_axis[weight[self.by_axis] > 0]
        assert self.axes.angle is not None
        for block in errors.blocks(self.axes.angle[present]):
            units = present[block][smoothers[-1].plane.in_reading_order(present[block])]
            runs, share = loose_units(len(units)), weight[units] / weight.sum()
            bottoms = self.denominators(errors, units)
            for index, smoother in enumerate(smoothers):
                top = smoother.at(self.x1[units], self.x2[units])
                for sign, bottom in enumerate(bottoms):
                    total.add(index, sign, (runs, top), (runs, bottom), share)
        ratios = total.ratios
        ratios.values[:, 1] = ratios.values[:, 1].conj()
        return ratios
