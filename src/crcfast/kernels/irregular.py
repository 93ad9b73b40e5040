"""The first stage of the irregular design (the paper's algorithm 1)."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._ext import core
from ..arrays import Floats
from ..errors import IdentificationError
from ..stats import effective_count
from ..threads import thread_count
from .grid import Grid
from .plan import Plan, Ratios, RatioSum, Smoothing
from .rays import RaySums, Sources, Targets
from .runs import WAVE_WIDTHS, Runs, find_runs
from .smoothing import LineSmoother


class IrregularPlan(Plan):
    """One difference: stayers have |x| < threshold, and every other unit is a mover."""

    def __init__(self, y: Floats, x: Floats, threshold: float, stayer_bandwidth: float) -> None:
        self.order = order = core.argsort(x, thread_count())
        x, y = core.take(x, order, thread_count()), core.take(y, order, thread_count())
        first, stop = np.searchsorted(x, -threshold, "right"), np.searchsorted(x, threshold)
        self.stayers, self.stayer_y = order[first:stop], y[first:stop].copy()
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

        total = RatioSum(grid, len(smoothings), trim, effective_count(stayers.weight))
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
