"""The first stage of the irregular design (the paper's algorithm 1)."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._ext import core
from ..helpers.arrays import Floats
from ..helpers.errors import IdentificationError
from ..helpers.threads import thread_count
from .grid import Grid
from .plan import FirstStagePlan, Ratios, RatioSum, Smoothing
from .rays import RaySums, Sources, Targets
from .runs import WAVE_WIDTHS, Runs, find_runs
from .smoothing import LineSmoother
from .summaries import effective_count


class IrregularPlan(FirstStagePlan):
    """One difference: stayers have |x| < threshold, and every other unit is a mover."""

    def __init__(self, y: Floats, x: Floats, threshold: float, stayer_bandwidth: float) -> None:
        self.order = order = core.argsort(x, thread_count())
        x, y = core.take(x, order, thread_count()), core.take(y, order, thread_count())
        first, stop = np.searchsorted(x, -threshold, "right"), np.searchsorted(x, threshold)
        self.stayers, self.stayer_y = order[first:stop], y[first:stop].copy()
        self.stayer_log_kernel = -0.5 * (x[first:stop] / stayer_bandwidth) ** 2
        window = slice(first, stop)
        self.movers, self.x, self.z = np.delete(order, window), np.delete(x, window), np.delete(y, window)
        self.z /= self.x

    def stayer_sources(self, weight: Floats | None) -> Sources:
        weight = np.ones(len(self.stayers)) if weight is None else weight[self.stayers]
        present = weight > 0
        if not present.any():
            raise IdentificationError("The sample has no stayers, so the error's distribution is unknown.")
        log_kernel = self.stayer_log_kernel[present]
        return Sources(self.stayer_y[present], weight[present] * np.exp(log_kernel - log_kernel.max()))

    def evaluate(self, weight: Floats | None, smoothings: Sequence[Smoothing], grid: Grid, trim: float) -> Ratios:
        stayers = self.stayer_sources(weight)
        x, z = self.x, self.z
        if weight is None:
            weight = np.ones(len(x))
        else:
            weight = core.take(weight, self.movers, thread_count())
            if not weight.all():
                present = weight.nonzero()[0]
                x, z, weight = x[present], z[present], weight[present]
        if len(x) == 0:
            raise IdentificationError("The sample has no movers, so it says nothing about the slope.")

        smoothers = [LineSmoother(x, z, weight, smoothing, grid) for smoothing in smoothings]
        wavelength = 1 / max(grid.highest * np.abs(stayers.z).max(), 1e-100)
        blocks = list(_blocks(x, slice(0, len(x)), smoothers, wavelength, grid.block_rows))
        errors = RaySums(stayers, np.concatenate([runs.nodes for _, runs, _ in blocks]), grid)

        total = RatioSum(grid, len(smoothings), trim, effective_count(stayers.weight))
        for block, error_runs, smooth_runs in blocks:
            bottom = error_runs, errors.at(Targets(error_runs.nodes))
            for index, (smoother, runs) in enumerate(zip(smoothers, smooth_runs, strict=True)):
                total.add(index, 0, (runs, smoother.at(runs.nodes)), bottom, weight[block])
        ratios, mass = total.ratios, weight.sum()
        for sums in (ratios.values, ratios.trimmed, ratios.noisy):
            sums[..., 0, :] /= mass
            sums[..., 1, :] = sums[..., 0, :].conj()
        return ratios


def _blocks(
    x: Floats, block: slice, smoothers: list[LineSmoother], wavelength: float, max_nodes: int
) -> Iterator[tuple[slice, Runs, list[Runs]]]:
    """Stretches of movers with few enough nodes to hold a row for each, and their runs in 1/x and in x."""
    if block.stop - block.start <= 16 * max_nodes:
        error_runs = find_runs(1 / x[block], wavelength, WAVE_WIDTHS, int(x[block].searchsorted(0.0)))
        smooth_runs = [smoother.runs_of(block) for smoother in smoothers]
        if max(len(runs.nodes) for runs in (error_runs, *smooth_runs)) <= max_nodes:
            yield block, error_runs, smooth_runs
            return
    middle = (block.start + block.stop) // 2
    for half in (slice(block.start, middle), slice(middle, block.stop)):
        yield from _blocks(x, half, smoothers, wavelength, max_nodes)
