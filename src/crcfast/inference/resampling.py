"""Random draws of units that do not depend on the order of the panel's rows."""

import numpy as np

from ..data.views import View
from ..helpers.arrays import Floats
from ..helpers.errors import DataError


class Resampler:
    """Draws clusters, or units where there are none, with replacement."""

    def __init__(self, view: View) -> None:
        if view.cluster is None:
            self.member = np.empty(view.n_units, np.intp)
            self.member[view.canonical_order()] = np.arange(view.n_units)
        else:
            self.member = np.unique(view.cluster, return_inverse=True)[1]
        self.count = int(self.member.max()) + 1
        if self.count < 2:
            raise DataError("The bootstrap needs at least two clusters. Check the cluster column.")

    def multiplicity(self, rng: np.random.Generator) -> Floats:
        drawn = rng.integers(self.count, size=self.count)
        return np.bincount(drawn, minlength=self.count).astype(float)[self.member]
