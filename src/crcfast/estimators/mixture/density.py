"""The slope's density over all movers, reduced to one that holds no unit's data:

density(b) = Σ share_i f((b - m_i) / s_i) / s_i,   where f is the density of e
"""

import numpy as np

from ...distributions.normal_mixture import EDGES, NormalMixtures
from ...helpers.arrays import Floats, Indices, sums_by
from ...helpers.stretches import by_chunks
from ...kernels.likelihood import Law

LOCATION_BIN = 0.11  # of a unit's own spread; within one, treating m as normal errs in the fourth order
SCALE_BIN = 0.17  # in log s
MOST_BINS = 400  # of locations, where the spread is tiny beside the differences in m
REACH = 3.6
STANDARD = np.sinh(np.linspace(-REACH, REACH, 721))  # where e's CDF is tabulated


def _bins(values: Floats) -> Indices:
    bins = np.rint(values, out=values).astype(np.intp)
    return np.subtract(bins, bins.min(), out=bins)


class Tabulator:
    """For one set of components."""

    def __init__(self, law: Law) -> None:
        from scipy.special import ndtr

        self.cdfs = ndtr((STANDARD - law.centers[:, None]) / np.sqrt(law.variances)[:, None])

    def density(self, law: Law, features: Floats, weight: Floats, center: float, scale: float) -> NormalMixtures:
        """Of center + scale × slope."""
        m, s = by_chunks(lambda part: law.locations_and_scales(features[part]), len(features), features.shape[1])
        weight = weight / weight.sum()
        first = law.shares @ law.centers
        second = law.shares @ (law.centers**2 + law.variances) - first**2
        m, s = m + s * first, s * np.sqrt(second)
        mean = float(weight @ m)
        m = m - mean
        variance = float(weight @ (m * m + s * s))

        # Units with nearly one law are pooled, keeping their mean and their variance.
        step = max(LOCATION_BIN * np.exp(weight @ np.log(s)), np.abs(m).max() / MOST_BINS)
        cell = _bins(np.log(s) / SCALE_BIN)
        cell += _bins(m / step) * (cell.max() + 1)
        mass = np.bincount(cell, weight)
        location, square = (
            np.bincount(cell, weight * values)[mass > 0] / mass[mass > 0] for values in (m, m * m + s * s)
        )
        spread = np.sqrt(np.maximum(square - location**2, s.min() ** 2))

        e = first + (EDGES * np.sqrt(variance) - location[:, None]) * (np.sqrt(second) / spread[:, None])
        below = mass[mass > 0] @ np.interp(e, STANDARD, law.shares @ self.cdfs)
        return NormalMixtures.of_masses(np.diff(below, prepend=0, append=1), center + scale * mean, scale**2 * variance)

    def mass_slopes(self, law: Law, features: Floats, weight: Floats, bins: Indices, edges: Floats) -> Floats:
        """The derivatives of the probability of each cell between the edges: in the mean's and the spread's
        coefficients, in the logits of the shares, and in the share of the units in each bin."""
        (m, s), weight, cdf = law.locations_and_scales(features), weight / weight.sum(), law.shares @ self.cdfs
        e = (edges[:, None] - m) / s
        place = np.clip(
            np.arcsinh(e) * (len(STANDARD) - 1) / (2 * REACH) + (len(STANDARD) - 1) / 2, 0, len(STANDARD) - 1.001
        )
        node, fraction = place.astype(np.intp), place % 1
        heights = np.append(np.diff(cdf) / np.diff(STANDARD), 0)[node] * weight * (np.abs(e) < STANDARD[-1])
        slack = 1 - ((np.log(s) - law.spread[0]) / law.spread_bound) ** 2
        on_spread = np.column_stack([np.ones(len(s)), slack[:, None] * features[:, 1 : len(law.spread)]])

        cell, size = (node + len(STANDARD) * np.arange(len(edges))[:, None]).ravel(), len(edges) * len(STANDARD)
        at_nodes = sums_by(cell, (weight * (1 - fraction)).ravel(), size) + sums_by(
            cell + 1, (weight * fraction).ravel(), size
        )
        on_shares = at_nodes.reshape(len(edges), -1) @ ((self.cdfs - cdf).T * law.shares)
        members = weight[:, None] * (bins[:, None] == np.arange(bins.max() + 1))
        below = (cdf[node] + fraction * np.diff(cdf)[node]) @ members
        on_bins = (below / np.maximum(members.sum(0), 1e-300) - below.sum(1, keepdims=True)) * members.any(0)
        slopes = np.hstack([-heights @ (features / s[:, None]), -(heights * e) @ on_spread, on_shares, on_bins])
        return np.diff(slopes, axis=0, prepend=0, append=0)
