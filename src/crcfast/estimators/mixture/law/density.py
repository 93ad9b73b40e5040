"""The slope's density over all movers, reduced to one that holds no unit's data:

density(b) = Σ share_i f((b - m_i) / s_i) / s_i,   where f is the density of e
"""

from typing import NamedTuple

import numpy as np

from ....distributions.normal_mixture import EDGES, NormalMixtures
from ....helpers.arrays import Floats, Indices, sums_by
from ....helpers.stretches import by_chunks
from ....kernels.likelihood import Law
from ..unit_estimates import SlopeScale

LOCATION_BIN = 0.11  # of a unit's own spread; within one, treating m as normal errs in the fourth order
SCALE_BIN = 0.17  # in log s
MOST_BINS = 400  # of locations, where the spread is tiny beside the differences in m
NODE_STEP = 0.01  # in asinh(e), between the nodes at which e's CDF is tabulated
LEAST_REACH = 3.6  # of those, likewise. They go on to 1.8 times the farthest component's center


class Pools(NamedTuple):
    """Groups of units with nearly one law, which keep their mean and their variance."""

    mass: Floats
    mean: Floats
    sd: Floats

    @classmethod
    def of(cls, mean: Floats, sd: Floats, share: Floats) -> "Pools":
        step = max(LOCATION_BIN * np.exp(share @ np.log(sd)), np.abs(mean).max() / MOST_BINS)
        bins = _bins(np.log(sd) / SCALE_BIN)
        bins += _bins(mean / step) * (bins.max() + 1)
        pool = bins.astype(np.intp)
        del bins
        mass = sums_by(pool, share)
        used = mass > 0
        first = sums_by(pool, share * mean)[used] / mass[used]
        second = (sums_by(pool, mean * mean * share) + sums_by(pool, sd * sd * share))[used] / mass[used]
        return cls(mass[used], first, np.sqrt(np.maximum(second - first**2, sd.min() ** 2)))


class MassDerivatives(NamedTuple):
    """Of the probability of each cell of the density. Each is (cells, parameters)."""

    mean: Floats
    spread: Floats
    logits: Floats  # of the components' shares
    bins: Floats  # in the share of units in each bin, which it takes from all units alike


def _bins(values: Floats) -> Floats:
    """Counted from 0, and in place: a large panel's memory peaks here."""
    np.rint(values, out=values)
    return np.subtract(values, values.min(), out=values)


class Tabulator:
    """For one set of components."""

    def __init__(self, law: Law) -> None:
        from scipy.special import ndtr

        half = round(max(np.arcsinh(1.8 * law.centers[-1]), LEAST_REACH) / NODE_STEP)
        self.nodes = np.sinh(NODE_STEP * np.arange(-half, half + 1))
        self.cdfs = ndtr((self.nodes - law.centers[:, None]) / np.sqrt(law.variances)[:, None])

    def _among_nodes(self, e: Floats) -> tuple[Indices, Floats]:
        """The node below each value, and how far toward the next it lies."""
        last = len(self.nodes) - 1
        place = np.clip(np.arcsinh(e) / NODE_STEP + last / 2, 0, last - 0.001)
        return place.astype(np.intp), place % 1

    def density(self, law: Law, features: Floats, share: Floats, scale: SlopeScale) -> NormalMixtures:
        shape_mean = law.shares @ law.centers
        shape_sd = np.sqrt(law.shares @ (law.centers**2 + law.variances) - shape_mean**2)

        def moments(part: slice) -> tuple[Floats, Floats]:
            m, s = law.locations_and_scales(features[part])
            return m + s * shape_mean, s * shape_sd

        own_mean, own_sd = by_chunks(moments, len(features), features.shape[1])
        mean = float(share @ own_mean)
        own_mean -= mean
        variance = float(share @ (own_mean * own_mean + own_sd * own_sd))

        pools = Pools.of(own_mean, own_sd, share)
        e = shape_mean + (EDGES * np.sqrt(variance) - pools.mean[:, None]) * (shape_sd / pools.sd[:, None])
        below = pools.mass @ np.interp(e, self.nodes, law.shares @ self.cdfs)
        masses = np.diff(below, prepend=0, append=1)
        return NormalMixtures.of_masses(masses, scale.origin + scale.unit * mean, scale.unit**2 * variance)

    def derivatives(self, law: Law, features: Floats, weight: Floats, bins: Indices, edges: Floats) -> MassDerivatives:
        """Of the cells between the edges. The mass below an edge is Σ share F(e), where e = (edge - m) / s."""
        m, s = law.locations_and_scales(features)
        share = weight / weight.sum()
        cdf = law.shares @ self.cdfs
        e = (edges[:, None] - m) / s  # (edges, units)
        node, fraction = self._among_nodes(e)

        # ∂F / ∂m = -f(e) / s, and ∂F / ∂log s = -f(e) e, where log s levels off as a tanh does.
        heights = np.where(np.abs(e) < self.nodes[-1], (np.diff(cdf) / np.diff(self.nodes))[node] * share, 0)
        slack = 1 - ((np.log(s) - law.spread[0]) / law.spread_bound) ** 2
        on_log_s = np.column_stack([np.ones(len(s)), slack[:, None] * features[:, 1 : len(law.spread)]])
        on_mean = -heights @ (features / s[:, None])
        on_spread = -(heights * e) @ on_log_s

        # ∂F / ∂logit_k = share_k (F_k - F). The units' weights are first spread over the nodes.
        cell = (node + len(self.nodes) * np.arange(len(edges))[:, None]).ravel()
        size = len(edges) * len(self.nodes)
        at_nodes = sums_by(cell, (share * (1 - fraction)).ravel(), size)
        at_nodes += sums_by(cell + 1, (share * fraction).ravel(), size)
        on_logits = at_nodes.reshape(len(edges), -1) @ ((self.cdfs - cdf).T * law.shares)

        # More units in a bin move the mass from that of all toward the bin's own.
        members = np.where(bins[:, None] == np.arange(bins.max() + 1), share[:, None], 0)
        below = (cdf[node] + fraction * np.diff(cdf)[node]) @ members
        own_less_all = below / np.maximum(members.sum(0), 1e-300) - below.sum(1, keepdims=True)
        on_bins = np.where(members.any(0), own_less_all, 0)
        parts = on_mean, on_spread, on_logits, on_bins
        return MassDerivatives(*(np.diff(part, axis=0, prepend=0, append=0) for part in parts))
