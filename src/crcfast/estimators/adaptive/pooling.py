"""Step 4: the pooled ratio, which never divides by noise.

A mover's own estimate z is its centered slope plus an independent error whose CF is d, so
E[exp(i u z) | X] = c(u | X) d. Least squares of exp(i u z) on d, weighted by a kernel K around a knot, gives

    c(u | knot) = Σ K exp(i u z) conj(d) / Σ K |d|²

The slope's CF is the mean over movers of c(u spread | knot) exp(i u E[slope | X]).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._ext import core
from ...helpers.arrays import Complexes, Floats, Indices
from ...helpers.stretches import threaded
from ...helpers.threads import thread_count
from ...kernels.empirical import group_sums, loaded_sums
from ...kernels.grid import Grid
from .cells import Cells
from .error_cf import COARSE, STEP

SHRINK = 1.0  # pseudo-units that pull a local ratio toward the pooled one
MIN_INFORMATION = 10.0  # the sum of |d|^2 that a frequency needs
BANDWIDTHS = (2.0, 1.0, 0.6, 0.35, 0.2)  # in spreads of x: from nearly pooled to a few knots
TAILS = 8  # degrees of freedom of the Student-t kernel
SEARCH_KNOTS = 1024  # at which smoothers are judged, over all directions; each still borrows from every knot
MARGIN = 8.0  # by which a rougher smoother must predict better; among eleven, one is often a little ahead by chance


EVERY = slice(None)


class Distances(NamedTuple):
    """Squared, from some knots to all."""

    squares: Floats
    dimension: int

    @classmethod
    def of(cls, cells: Cells, kind: str, knots: Indices | slice = EVERY) -> "Distances":
        position = cells.knot_path if kind == "path" else cells.knot_size
        lengths = np.einsum("dk,dk->k", position, position)
        left = np.vstack([-2 * position, lengths, np.ones_like(lengths)])[:, knots]
        squares = left.T @ np.vstack([position, np.ones_like(lengths), lengths])
        squares[np.arange(len(squares)), np.arange(len(lengths))[knots]] = 0
        return cls(np.maximum(squares, 0, out=squares), len(position))

    def kernel(self, bandwidth: float | None) -> Floats:
        """K = (1 + distance² / (TAILS bandwidth²))^(-(TAILS + dimension) / 2). Polynomial tails let a knot with no
        information of its own borrow from the nearest that have some."""
        scale = 1 / (TAILS * max(bandwidth or 1.0, 1e-6) ** 2)
        return core.inverse_root_powers(self.squares, scale, TAILS + self.dimension, thread_count())


class Smoother(NamedTuple):
    kind: str
    bandwidth: float | None

    def kernel(self, cells: Cells) -> Floats | None:
        """Between knots; None if pooled."""
        return None if self.kind == "pooled" else Distances.of(cells, self.kind).kernel(self.bandwidth)


def candidate_smoothers(kind: str | None, bandwidth: float | None) -> list[Smoother]:
    """From smooth to rough."""
    if kind == "pooled":
        return [Smoother(kind, None)]
    local = [
        Smoother(each, width)
        for width in ([bandwidth] if bandwidth else BANDWIDTHS)
        for each in ([kind] if kind else ["size", "path"])
    ]
    return local if kind or bandwidth else [Smoother("pooled", None), *local]


def _real_product(matrix: Floats, values: np.ndarray) -> np.ndarray:
    """matrix @ values. Complex values count as pairs of real ones, which spares making the matrix complex."""
    return (matrix @ np.ascontiguousarray(values).view(float)).view(values.dtype)


def _smooth(kernel: Floats | None, values: np.ndarray) -> np.ndarray:
    """The kernel's sum of the knots' values, around each knot. Without a kernel all count alike."""
    return np.broadcast_to(values.sum(0), values.shape) if kernel is None else _real_product(kernel, values)


def _stretched(cf: Complexes, factor: Floats) -> Complexes:
    """Each row at `factor` times its own frequencies, by cubic interpolation; zero past the grid."""
    size = cf.shape[1]
    values = np.concatenate([cf[:, :1].conj(), np.ones((len(cf), 1)), cf, np.zeros((len(cf), 4))], axis=1)
    position = np.minimum(factor[:, None] * np.arange(1, size + 1), size + 2)
    below = position.astype(np.intp)
    f, (a, b, c, d) = position - below, (np.take_along_axis(values, below + k, 1) for k in range(4))
    return (f + 1) * (f - 2) / 2 * (b * (f - 1) - c * f) + f * (f - 1) / 6 * (d * (f + 1) - a * (f - 2))


class Ratio:
    """The sums behind one estimate. The weights add up to the effective number of movers, and `offset`
    is each mover's E[slope | X] less the basis's center."""

    def __init__(
        self, cells: Cells, grid: Grid, table: Complexes, z: Floats, offset: Floats, spread: Floats, weight: Floats
    ) -> None:
        self.cells, self.grid, self.offset, self.spread, self.weight = cells, grid, offset, spread, weight
        self.z, self.frequencies = z / spread[cells.unit_knot], grid.frequencies / spread[cells.knot, None]
        sums = group_sums(self.z, weight, cells.cell, len(cells.t), grid)
        self.shift = group_sums(offset, weight / weight.sum(), cells.unit_knot, len(spread), grid)[:, 1:]
        below, fraction = cells.places(self.frequencies, STEP, table.shape[1])
        flat = np.concatenate([table, np.zeros((len(table), 2))], axis=1).ravel()
        self.d = flat[below] + fraction * np.diff(flat)[below]
        self.d.imag[cells.negative] *= -1
        self.count = sums[:, :1].real
        self.cross = cells.by_knot(sums[:, 1:] * self.d.conj())
        self.power = cells.by_knot(self.count * (self.d.real**2 + self.d.imag**2))
        self._total_power = self.power.sum(0) + 1e-9
        self._pooled = self.cross.sum(0) / self._total_power

    @property
    def usable(self) -> Floats:
        return (self._total_power > MIN_INFORMATION).astype(float)

    @cached_property
    def _power_squared(self) -> Floats:
        return self.cells.by_knot(self.count * (self.d.real**2 + self.d.imag**2) ** 2)

    def local(self, kernel: Floats | None) -> tuple[Complexes, Floats]:
        """(K cross + SHRINK pooled) / (K power + SHRINK) at each knot, and that denominator."""
        information = _smooth(kernel, self.power) + SHRINK
        return (_smooth(kernel, self.cross) + SHRINK * self._pooled) / information, information

    def cf(self, kernel: Floats | None) -> Complexes:
        ratio = self.local(kernel)[0]
        if (self.spread != 1).any():
            ratio = _stretched(ratio * self.usable, self.spread)
        return (ratio * self.shift).sum(0)

    def prediction_loss(self, kernel: Floats | None, knots: Indices | slice = EVERY) -> float:
        """Mallows's estimate of Σ |exp(i u z) - c d|² on new units, less its constant:

            |c|² power - 2 Re(conj(c) cross) + 2 leverage Var(cross),   Var(cross) = Σ |d|² (1 - |c d|²)

        It needs no folds, and so no random numbers. The kernel has a row for each of the knots.
        """
        ratio, information = (part[knots] if kernel is None else part for part in self.local(kernel))
        strength, power = ratio.real**2 + ratio.imag**2, self.power[knots]
        noise = power - np.minimum(strength, 1) * self._power_squared[knots]
        leverage = (1 + SHRINK / self._total_power) / information
        loss = strength * power - 2 * (ratio.conj() * self.cross[knots]).real + 2 * leverage * noise
        return float(loss.sum(0) @ self.usable)

    def influence(self, kernel: Floats | None, group: Indices, on_tables: list[Complexes]) -> Complexes:
        """Each group of units' first-order effect on `cf`: as movers, through the mean, and as stayers.
        It only sets weights, so it leaves out the stretching by the knots' spreads."""
        cells, n_groups, n = self.cells, len(on_tables[0]), self.weight.sum()
        ratio, information = self.local(kernel)
        demand = self.shift / information
        leverage = _smooth(kernel, demand) + SHRINK * demand.sum(0) / self._total_power
        loading, ratio = leverage[cells.knot] * self.d.conj(), ratio[cells.knot]
        expected = -loading * ratio * self.d - (ratio[cells.knot_starts] * self.shift).sum(0) / n
        group = group[cells.movers]
        counts = np.bincount(group * len(cells.t) + cells.cell, self.weight, n_groups * len(cells.t))
        total = _real_product(np.asarray(counts, float).reshape(n_groups, -1), expected)
        for z, factor in ((self.z, loading), (self.offset, ratio / n)):
            total += loaded_sums(z, self.weight, group, n_groups, factor, cells.cell, self.grid)

        # Gather how much each frequency relies on each coarse point of each table, for t > 0 and t < 0.
        length, size = on_tables[0].shape[1], self.grid.size
        below, fraction = cells.places(self.frequencies, COARSE * STEP, length)
        reliance = np.zeros((len(on_tables) * (length + 2), 2, size), complex)
        index, use = ((2 * below + cells.negative[:, None]) * size + np.arange(size), loading * ratio * self.count)
        np.add.at(reliance.reshape(-1), index.ravel(), (use * (1 - fraction)).ravel())
        np.add.at(reliance.reshape(-1), index.ravel() + 2 * size, (use * fraction).ravel())
        for effect, weights in zip(on_tables, reliance.reshape(len(on_tables), length + 2, 2, size), strict=True):
            # effect @ first + conj(effect) @ second, in half the arithmetic
            first, second = weights[:length, 0], weights[:length, 1]
            total -= _real_product(
                effect.view(float), np.stack([first + second, 1j * (first - second)], 1).reshape(-1, size)
            )
        return total


def _losses(ratio: Ratio, candidates: list[Smoother], stride: int) -> Floats:
    """At every stride-th knot by the size of the move, an order that no change of sign or of units alters."""
    knots = EVERY if stride == 1 else np.argsort(ratio.cells.knot_size[0], kind="stable")[stride // 2 :: stride]
    distances = {kind: Distances.of(ratio.cells, kind, knots) for kind in {kind for kind, _ in candidates} - {"pooled"}}
    kernels = (distances[kind].kernel(bandwidth) if kind in distances else None for kind, bandwidth in candidates)
    return np.array([ratio.prediction_loss(kernel, knots) for kernel in kernels])


def choose_smoother(ratios: list[Ratio], candidates: list[Smoother]) -> Smoother:
    best, least = candidates[0], np.inf
    if len(candidates) == 1:
        return best
    stride = -(-sum(len(ratio.power) for ratio in ratios) // SEARCH_KNOTS)
    # The loss is that of one direction's knots at most, as MARGIN assumes.
    losses = sum(threaded(lambda ratio: _losses(ratio, candidates, stride), ratios), np.zeros(1)) / max(
        len(ratios) / stride, 1
    )
    for smoother, loss in zip(candidates, losses, strict=True):
        if loss < least - MARGIN:
            best, least = smoother, loss
    return best
