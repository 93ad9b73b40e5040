"""The first stage of the regular design (the paper's algorithm 2)."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from .._ext import core
from ..helpers.arrays import Complexes, Floats, Indices
from ..helpers.errors import IdentificationError
from ..helpers.stretches import threaded
from ..helpers.threads import thread_count
from .directions import DirectionalSums, three_turns
from .grid import Grid
from .phases import PhaseBasis
from .plan import FirstStagePlan, Ratios, RatioSum, Smoothing
from .plane import LATTICE_FROM, Plane, PlaneSmoother
from .rays import Sources, Targets
from .runs import loose_units
from .summaries import effective_count

COVERING_REACH = 3.0  # bandwidths
Numerator = Callable[[Indices], Complexes]  # the rows of these units


class RegularPlan(FirstStagePlan):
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
        self.by_axis = core.argsort(self.axes.angle, thread_count())
        self.planes: dict[float, Plane] = {}
        self.bases: dict[Grid, PhaseBasis] = {}

    def error_sums(self, weight: Floats, grid: Grid) -> DirectionalSums:
        sources = self.sources._replace(weight=weight[self.by_source])
        present = slice(None) if weight.all() else np.flatnonzero(sources.weight)
        return DirectionalSums(self.source_angle[present], sources.select(present), self.direction_bandwidth, grid)

    @cached_property
    def uncovered(self) -> Floats:
        """For each unit, the share of its two directions that no source comes close to."""
        angle = self.axes.angle[self.by_axis]
        around = three_turns(self.source_angle)
        share, arc = np.zeros(len(angle)), COVERING_REACH * self.direction_bandwidth
        for end in (angle, angle - np.pi):
            share[self.by_axis] += 0.5 * (np.searchsorted(around, end - arc) == np.searchsorted(around, end + arc))
        return share

    def denominators(self, errors: DirectionalSums, units: Indices) -> tuple[Complexes, Complexes]:
        """Unnormalized rows for u > 0, and the conjugates of those for u < 0."""
        radius, angle, x, y, _ = self.axes.select(units)
        along = errors.at(Targets(radius, angle, x, y))
        against = errors.at(Targets(-radius, angle - np.pi, -x, -y))
        flipped = np.flatnonzero(radius < 0)
        along[flipped], against[flipped] = against[flipped], along[flipped]
        return along, against

    def _smoother(self, bandwidth: float, weight: Floats, grid: Grid) -> PlaneSmoother:
        if bandwidth not in self.planes:
            self.planes[bandwidth] = Plane(self.x1, self.x2, bandwidth)
        if grid not in self.bases and len(self.z) < LATTICE_FROM:
            self.bases[grid] = PhaseBasis(self.z, grid)
        return PlaneSmoother(self.planes[bandwidth], self.z, weight, grid, self.bases.get(grid))

    def evaluate(self, weight: Floats | None, smoothings: Sequence[Smoothing], grid: Grid, trim: float) -> Ratios:
        weight = np.ones(len(self.z)) if weight is None else weight
        if not weight.any():
            raise IdentificationError("The sample has no movers, so it says nothing about the slope.")
        smoothers = [self._smoother(amount, weight, grid) for amount, _ in smoothings]
        return self._average(weight, [smoother.at for smoother in smoothers], smoothers[-1].plane, grid, trim)

    def leave_each_fold_out(
        self, weight: Floats, fold: Indices, smoothings: Sequence[Smoothing], grid: Grid, trim: float
    ) -> list[Ratios]:
        """Where sums are direct, each fold's numerator is taken once and shared by the other folds."""
        folds = range(fold.max() + 1)
        if len(fold) >= LATTICE_FROM or len(fold) * len(folds) * len(smoothings) > 8 * grid.block_rows:
            return super().leave_each_fold_out(weight, fold, smoothings, grid, trim)
        numerators: list[list[Numerator]] = [[] for _ in folds]
        for amount, _ in smoothings:
            smoothers = [self._smoother(amount, weight * (fold == k), grid) for k in folds]
            plane = smoothers[0].plane
            parts = [smoother.at(plane.order) for smoother in smoothers]
            total = np.sum(parts, axis=0)
            for k, part in enumerate(parts):
                numerators[k].append(partial(_rows_of, np.subtract(total, part, out=part), plane.rank))
        return [self._average(weight * (fold != k), numerators[k], plane, grid, trim) for k in folds]

    def _average(self, weight: Floats, numerators: list[Numerator], plane: Plane, grid: Grid, trim: float) -> Ratios:
        errors = self.error_sums(weight, grid)
        share_in_reach = min(1.0, self.direction_bandwidth / np.sqrt(np.pi))  # for evenly spread directions
        new_sum = partial(RatioSum, grid, len(numerators), trim, effective_count(weight) * share_in_reach)
        present, share = self.by_axis[weight[self.by_axis] > 0], weight / weight.sum()

        def block_sum(block: slice) -> Ratios:
            units, part = plane.in_reading_order(present[block]), new_sum()
            runs, bottoms = loose_units(len(units)), self.denominators(errors, units)
            for index, numerator in enumerate(numerators):
                top = numerator(units)
                for sign, bottom in enumerate(bottoms):
                    part.add(index, sign, (runs, top), (runs, bottom), share[units])
            return part.ratios

        total = new_sum()
        for part in threaded(block_sum, list(errors.blocks(self.axes.angle[present])), len(present)):
            total.merge(part)
        ratios = total.ratios
        ratios.values[:, 1] = ratios.values[:, 1].conj()
        return ratios


def _rows_of(rows: Complexes, rank: Floats, units: Indices) -> Complexes:
    return rows[rank[units].astype(np.intp)]
