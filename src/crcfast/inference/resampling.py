"""Random draws of units that do not depend on the order of the panel's rows."""

import numpy as np

from .._ext import core
from ..data.panel import Panel
from ..helpers.arrays import Floats, Indices
from ..helpers.errors import DataError
from ..helpers.threads import thread_count


def canonical_order(panel: Panel) -> Indices:
    """The units sorted by their data."""
    columns = [*panel._x.reshape(panel.n_units, -1).T, *panel.dy.T, panel._shares()]
    order = core.argsort(np.ascontiguousarray(columns[0]), thread_count())
    return order if np.diff(columns[0][order]).all() else np.lexsort(columns[::-1])


def seeds(rng: np.random.Generator, count: int) -> list[tuple[int, int]]:
    root = int(rng.integers(2**63))
    return [(root, index) for index in range(count)]


class Resampler:
    """Draws clusters, or units where there are none, with replacement."""

    def __init__(self, panel: Panel) -> None:
        if panel._cluster is None:
            self.member = np.empty(panel.n_units, np.intp)
            self.member[canonical_order(panel)] = np.arange(panel.n_units)
        else:
            self.member = np.unique(panel._cluster, return_inverse=True)[1]
        self.count = int(self.member.max()) + 1
        if self.count < 2:
            raise DataError("The bootstrap needs at least two clusters. Check the cluster column.")

    def multiplicity(self, seed: tuple[int, int]) -> Floats:
        drawn = np.random.default_rng(seed).integers(self.count, size=self.count)
        return np.bincount(drawn, minlength=self.count).astype(float)[self.member]
