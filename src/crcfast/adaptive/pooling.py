"""Step 4: the pooled ratio smooth(exp(i u z) conj(d)) / smooth(|d|^2), which never divides by noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Complexes, Floats, Indices
from ..kernels.empirical import group_sums, loaded_sums
from ..kernels.grid import Grid
from ..moments.model import Moments
from ..stats import median
from .axes import SPREAD_PER_MEDIAN
from .cells import Cells
from .errors import COARSE, STEP

SHRINK = 1.0  # pseudo-units that pull a local ratio toward the pooled one
MIN_INFORMATION = 10.0  # the sum of |d|^2 that a frequency needs
BANDWIDTHS = (2.0, 1.0, 0.6, 0.35, 0.2)
MARGIN = 2.0  # by which a rougher smoother must predict better


class Smoother(NamedTuple):
    index: str
    bandwidth: float | None

    def kernel(self, cells: Cells) -> Floats | None:
        if self.index == "pooled":
            return None
        position = np.array(cells.knot_path) if self.index == "path" else cells.knot_size[None]
        typical = median(np.linalg.norm(position, axis=0), cells.knot_share)
        spread = SPREAD_PER_MEDIAN * max(typical, 1e-100) / np.sqrt(len(position))
        squares = sum((row[:, None] - row) ** 2 for row in position / (spread * (self.bandwidth or 1.0)))
        return np.exp(-0.5 * np.minimum(squares, 400))


def candidate_smoothers(index: str | None, bandwidth: float | None) -> list[Smoother]:
    """From smooth to rough."""
    if index == "pooled":
        return [Smoother(index, None)]
    local = [
        Smoother(each, width)
        for width in ([bandwidth] if bandwidth else BANDWIDTHS)
        for each in ([index] if index else ["size", "path"])
    ]
    return local if index or bandwidth else [Smoother("pooled", None), *local]


def _smooth(kernel: Floats | None, values: np.ndarray) -> np.ndarray:
    if kernel is None:
        return np.broadcast_to(values.sum(0), values.shape)
    return (kernel @ np.ascontiguousarray(values).view(float)).view(values.dtype)


@dataclass
class Ratio:
    """The sums behind one estimate, with weights that add up to the effective number of movers."""

    cells: Cells
    grid: Grid
    z: Floats
    offset: Floats
    weight: Floats
    count: Floats  # by cell
    d: Complexes
    cross: Complexes  # by knot
    power: Floats
    shift: Complexes

    @classmethod
    def of(
        cls, cells: Cells, grid: Grid, table: Complexes, moments: Moments, center: Floats, weight: Floats
    ) -> "Ratio":
        z = np.einsum("tn,tn->n", cells.loading, moments.mean.residual.take(cells.movers, 1))
        offset = np.dot(cells.combination, moments.mean.slope_mean.take(cells.movers, 1) - center[:, None])
        sums = group_sums(z, weight, cells.cell, len(cells.t), grid)
        shift = group_sums(offset, weight / weight.sum(), cells.unit_knot, len(cells.knot_share), grid)[:, 1:]
        below, fraction = cells.places(grid, STEP, table.shape[1])
        flat = np.concatenate([table, np.zeros((len(table), 2))], axis=1).ravel()
        d = flat[below] + fraction * np.diff(flat)[below]
        d.imag[cells.negative] *= -1
        count = sums[:, :1].real
        cross, power = cells.by_knot(sums[:, 1:] * d.conj()), cells.by_knot(count * (d.real**2 + d.imag**2))
        return cls(cells, grid, z, offset, weight, count, d, cross, power.real, shift.astype(complex))

    @property
    def usable(self) -> Floats:
        return (self.power.sum(0) > MIN_INFORMATION).astype(float)

    def local(self, kernel: Floats | None) -> tuple[Complexes, Floats]:
        """The conditional CF at each knot, and its denominator."""
        pooled = self.cross.sum(0) / (self.power.sum(0) + 1e-9)
        information = _smooth(kernel, self.power) + SHRINK
        return (_smooth(kernel, self.cross) + SHRINK * pooled) / information, information

    def cf(self, kernel: Floats | None) -> Complexes:
        return (self.local(kernel)[0] * self.shift).sum(0)

    def prediction_loss(self, kernel: Floats | None) -> float:
        """Mallows's estimate of the loss on new units: it needs no folds, and so no random numbers."""
        ratio, information = self.local(kernel)
        strength = np.minimum(np.abs(ratio) ** 2, 1)
        noise = self.power - strength * self.cells.by_knot(self.count * np.abs(self.d) ** 4)
        leverage = (1 + SHRINK / (self.power.sum(0) + 1e-9)) / information
        loss = np.abs(ratio) ** 2 * self.power - 2 * (ratio.conj() * self.cross).real + 2 * leverage * noise
        return float(loss.sum(0) @ self.usable)

    def influence(self, kernel: Floats | None, group: Indices, on_tables: list[Complexes]) -> Complexes:
        """Each group of units' first-order effect on `cf`: as movers, through the mean, and as stayers."""
        cells, n_groups, n = self.cells, len(on_tables[0]), self.weight.sum()
        ratio, information = self.local(kernel)
        demand = self.shift / information
        leverage = _smooth(kernel, demand) + SHRINK * demand.sum(0) / (self.power.sum(0) + 1e-9)
        loading, ratio = leverage[cells.knot] * self.d.conj(), ratio[cells.knot]
        expected = -loading * ratio * self.d - self.cf(kernel) / n
        total = sum(
            loaded_sums(z, self.weight, group[cells.movers], n_groups, factor, cells.cell, self.grid)
            for z, factor in ((self.z, loading), (self.offset, ratio / n), (np.zeros(len(self.z)), expected))
        )

        # Gather how much each frequency relies on each coarse point of each table, for t > 0 and t < 0.
        length, size = on_tables[0].shape[1], self.grid.size
        below, fraction = cells.places(self.grid, COARSE * STEP, length)
        reliance = np.zeros((len(on_tables) * (length + 2), 2, size), complex)
        index, use = (2 * below + cells.negative[:, None]) * size + np.arange(size), loading * ratio * self.count
        np.add.at(reliance.reshape(-1), index.ravel(), (use * (1 - fraction)).ravel())
        np.add.at(reliance.reshape(-1), index.ravel() + 2 * size, (use * fraction).ravel())
        for effect, weights in zip(on_tables, reliance.reshape(len(on_tables), length + 2, 2, size), strict=True):
            total = total - effect @ weights[:length, 0] - effect.conj() @ weights[:length, 1]
        return np.asarray(total)


def choose_smoother(ratios: list[Ratio], candidates: list[Smoother]) -> Smoother:
    best, least = candidates[0], np.inf
    for smoother in candidates if len(candidates) > 1 else ():
        loss = np.mean([ratio.prediction_loss(smoother.kernel(ratio.cells)) for ratio in ratios])
        if loss < least - MARGIN:
            best, least = smoother, loss
    return best
