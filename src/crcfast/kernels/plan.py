"""The paper's first stage as a plan: sort the units once, then evaluate any number of weight vectors."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._ext import core
from ..helpers.arrays import Complexes, Floats, Indices
from ..helpers.threads import thread_count
from .grid import Grid
from .runs import Runs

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


class RatioSum:
    def __init__(self, grid: Grid, n_smoothings: int, trim: float, effective_sources: float) -> None:
        self.grid, self.trim, self.noise = grid, trim, NOISE_FLOOR / np.sqrt(effective_sources)
        trimmed, noisy = np.zeros((2, 2, grid.size))
        self.ratios = Ratios(np.zeros((n_smoothings, 2, grid.size), complex), trimmed, noisy, 0.0, effective_sources)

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

    def merge(self, other: Ratios) -> None:
        self.ratios.values += other.values
        self.ratios.trimmed += other.trimmed
        self.ratios.noisy += other.noisy
        self.ratios.instability = max(self.ratios.instability, other.instability)


class FirstStagePlan(ABC):
    @abstractmethod
    def evaluate(self, weight: Floats | None, smoothings: Sequence[Smoothing], grid: Grid, trim: float) -> Ratios:
        """One denominator serves all the smoothings. For neighbors, a unit counts as `weight` rows."""

    def leave_each_fold_out(
        self, weight: Floats, fold: Indices, smoothings: Sequence[Smoothing], grid: Grid, trim: float
    ) -> list[Ratios]:
        return [self.evaluate(weight * (fold != k), smoothings, grid, trim) for k in range(fold.max() + 1)]
