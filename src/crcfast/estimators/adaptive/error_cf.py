"""Step 3: the error's characteristic function along each axis, from that axis's stayers.

With random controls the error on an axis is s'U + w'δ. It is divided by its standard deviation, and
the stayers are smoothed on its mix of the two parts, at a lattice of nodes. An axis and a node make
an anchor. There, with kernel weights k that sum to one,

    d(v) = Σ k exp(i v e) × exp(v² leak / 2),   leak = Σ k (s'X)' Var(slope) (s'X)

over the stayers' residuals e. The second factor takes out what their small moves add.
"""

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ...helpers.arrays import Complexes, Floats, Indices
from ...helpers.errors import IdentificationError
from ...kernels.empirical import group_sums, stretch_sums
from ...kernels.grid import Grid
from ...kernels.plan import NOISE_FLOOR
from ..moments.model import Model, MomentFit
from .axes import WANTED_STAYERS, Axis

STEP = 0.04  # in 1 / standard deviations of the error
SIZES = (151, 603)  # the longer table is for errors whose CF outlives the shorter
COARSE = 4  # steps, on the grid that influence is carried on
STAYERS_PER_NODE = 100  # gives each node's CF a standard error near 0.1
MOST_RINGS = {0: 7, 1: 5, 2: 3}  # of nodes around zero, by the number of random controls; each anchor costs a table
NODE_REACH = 1.3  # spacings; neighboring nodes' kernels overlap, so that every stayer counts somewhere
PROJECTED_VALUES = 2**19  # at a time: one product serves many axes, and no array of units × axes is held
LARGEST_CORRECTION = 10  # in logs; it only keeps the exponential finite


class _Anchor(NamedTuple):
    axis: int
    node: Floats
    units: Indices
    kernel: Floats
    sd: Floats


class ErrorTables:
    def __init__(self, axes: list[Axis], model: Model, moments: MomentFit) -> None:
        n = model.n
        self.model, self.directions = model, np.array([axis.direction for axis in axes])
        values, vectors = np.linalg.eigh(moments.covariance[model.p :, model.p :])
        self.control_root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        fewest = min(n * model.weight[axis.stayers].sum() for axis in axes)
        rings = int(np.clip(0.5 * (fewest / STAYERS_PER_NODE) ** (1 / (model.q + 1)) + 0.5, 1, MOST_RINGS[model.q]))
        self.spacing = 1 / (rings + 0.5)
        self.nodes = self.spacing * np.array(list(product(range(-rings, rings + 1), repeat=model.q)), float)

        members = [member for k, axis in enumerate(axes) for member in self._anchors_of(k, axis)]
        axis_of, node_of, *by_stayer = zip(*members, strict=True)
        self.axis_of, self.node_of = np.array(axis_of), np.array(node_of)
        self.units, self.kernel, self.sd = map(np.concatenate, by_stayer)
        self.bounds = np.cumsum([0] + [len(member.units) for member in members])
        self.moves = np.array([self._along(column) for column in model.x]) / self.sd

        weight = self.kernel * model.weight[self.units]
        self.effective_stayers = n * self._by_anchor(weight) ** 2 / self._by_anchor(weight * self.kernel)
        floor = NOISE_FLOOR / np.sqrt(self.effective_stayers)[:, None]
        errors, shares = self._errors(moments), self._shares(model.weight)
        for size in SIZES:
            self.grid = Grid(0.0, STEP, size)
            self.alive = np.logical_and.accumulate(
                np.abs(stretch_sums(errors, shares, self.bounds, self.grid)) >= floor, axis=1
            )
            if not self.alive[:, -1].any():
                break
        self.grid = Grid(0.0, STEP, min(max(int(self.alive.sum(1).max()), 2 * COARSE), size))
        self.alive = self.alive[:, : self.grid.size + 1]

    def mix(self, controls: Floats) -> tuple[Floats, Floats]:
        """From (q, N) projected controls: the error's standard deviation, and the share that each makes up."""
        scaled = np.dot(self.control_root, controls)
        sd = np.sqrt(1 + (scaled**2).sum(0))
        return sd, scaled / sd

    def _anchors_of(self, k: int, axis: Axis) -> list[_Anchor]:
        """One for each node that has enough of the axis's stayers near it."""
        sd, mix = self.mix(np.einsum("t,qtn->qn", axis.direction, self.model.random_controls[..., axis.stayers]))
        distance = np.linalg.norm(mix - self.nodes[:, :, None], axis=1) / (NODE_REACH * self.spacing)
        kernels = axis.kernel * np.maximum(1 - distance**2, 0)
        counts = self.model.n * kernels @ self.model.weight[axis.stayers]
        return [
            _Anchor(k, node, axis.stayers[kernel > 0], kernel[kernel > 0], sd[kernel > 0])
            for node, kernel, count in zip(self.nodes, kernels, counts, strict=True)
            if count >= min(WANTED_STAYERS, counts.max())
        ]

    def nearest_anchor(self, axis: Indices, mix: Floats) -> Indices:
        if not self.model.q:
            return axis
        anchor, best = np.zeros_like(axis), np.full(len(axis), np.inf)
        for k in range(len(self.directions)):
            units = np.flatnonzero(axis == k)
            for candidate in np.flatnonzero(self.axis_of == k):
                distance = ((mix[:, units] - self.node_of[candidate, :, None]) ** 2).sum(0)
                anchor[units[distance < best[units]]] = candidate
                best[units] = np.minimum(best[units], distance)
        return anchor

    def _along(self, values: Floats) -> Floats:
        """(T, N) values of every anchor's stayers, projected on its axis."""
        out, step = np.empty(len(self.units)), max(PROJECTED_VALUES // values.shape[1], 1)
        for anchor, (first, stop) in enumerate(pairwise(self.bounds.tolist())):
            if anchor % step == 0:
                projected = np.dot(self.directions[self.axis_of[anchor : anchor + step]], values)
            projected[anchor % step].take(self.units[first:stop], out=out[first:stop], mode="clip")
        return out

    def _by_anchor(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.bounds[:-1], axis=-1)

    def _shares(self, weight: Floats) -> Floats:
        weight = self.kernel * weight[self.units]
        total = self._by_anchor(weight)
        if not total.all():
            raise IdentificationError("The sample has no stayers, so the error's distribution is unknown.")
        return weight / np.repeat(total, np.diff(self.bounds))

    def _errors(self, moments: MomentFit) -> Floats:
        return self._along(moments.mean.residual) / self.sd

    def _correction(self, moments: MomentFit, shares: Floats) -> Floats:
        slopes = moments.covariance[: self.model.p, : self.model.p]
        leak = self._by_anchor(shares * np.einsum("an,an->n", np.dot(slopes, self.moves), self.moves))
        v = STEP * np.arange(self.grid.size + 1)
        return self.alive * np.exp(np.minimum(0.5 * leak[:, None] * v**2, LARGEST_CORRECTION))

    def values(self, moments: MomentFit, weight: Floats) -> Complexes:
        """(anchors, v) with v = 0, STEP, ..., and zero from where the estimate first meets its noise floor."""
        shares = self._shares(weight)
        cf = stretch_sums(self._errors(moments), shares, self.bounds, self.grid) * self._correction(moments, shares)
        return cf / np.maximum(np.abs(cf), 1)

    def influence(self, moments: MomentFit, group: Indices, n_groups: int) -> list[Complexes]:
        """Per anchor, the effect of each group of units on every COARSE-th value."""
        errors, shares = self._errors(moments), self._shares(self.model.weight)
        correction, effects = self._correction(moments, shares)[:, ::COARSE], []
        grid = Grid(0.0, COARSE * STEP, correction.shape[1] - 1)
        for anchor, part in enumerate(map(slice, self.bounds[:-1], self.bounds[1:])):
            sums = group_sums(errors[part], shares[part], group[self.units[part]], n_groups, grid)
            effects.append((sums - sums[:, :1] * sums.sum(0)) * correction[anchor])
        return effects
