"""The slope's density over all movers, reduced to one that holds no unit's data:

density(b) = Σ share_i f((b - m_i) / s_i) / s_i,   where f is the density of e
"""

import numpy as np

from ...distributions.normal_mixture import EDGES, NormalMixtures
from ...helpers.arrays import Floats
from ...kernels.likelihood import Law

LOCATION_BIN = 0.11  # of a unit's own spread; within one, treating m as normal errs in the fourth order
SCALE_BIN = 0.17  # in log s
MOST_BINS = 400  # of locations, where the spread is tiny beside the differences in m
STANDARD = np.sinh(np.linspace(-3.6, 3.6, 721))  # where e's CDF is tabulated


class Tabulator:
    """For one set of components."""

    def __init__(self, law: Law) -> None:
        from scipy.special import ndtr

        self.cdfs = ndtr((STANDARD - law.centers[:, None]) / np.sqrt(law.variances)[:, None])

    def density(self, law: Law, features: Floats, weight: Floats, center: float, scale: float) -> NormalMixtures:
        """Of center + scale × slope."""
        (m, s), weight = law.locations_and_scales(features), weight / weight.sum()
        first = law.shares @ law.centers
        second = law.shares @ (law.centers**2 + law.variances) - first**2
        m, s = m + s * first, s * np.sqrt(second)
        mean = float(weight @ m)
        m = m - mean
        variance = float(weight @ (m * m + s * s))

        # Units with nearly one law are pooled, keeping their mean and their variance.
        step = max(LOCATION_BIN * np.exp(weight @ np.log(s)), np.abs(m).max() / MOST_BINS)
        row, column = (np.rint(values).astype(np.intp) for values in (m / step, np.log(s) / SCALE_BIN))
        cell = (row - row.min()) * (np.ptp(column) + 1) + column - column.min()
        mass = np.bincount(cell, weight)
        location, square = (
            np.bincount(cell, weight * values)[mass > 0] / mass[mass > 0] for values in (m, m * m + s * s)
        )
        spread = np.sqrt(np.maximum(square - location**2, s.min() ** 2))

        e = first + (EDGES * np.sqrt(variance) - location[:, None]) * (np.sqrt(second) / spread[:, None])
        below = mass[mass > 0] @ np.interp(e, STANDARD, law.shares @ self.cdfs)
        return NormalMixtures.of_masses(np.diff(below, prepend=0, append=1), center + scale * mean, scale**2 * variance)
