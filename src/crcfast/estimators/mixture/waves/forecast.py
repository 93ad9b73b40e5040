"""Each unit's y in a wave, from its other waves, by the errors' covariance C and a free intercept:

prediction = w'residuals,   where w minimizes the variance (w, -1)' C (w, -1) and sums to 1
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from ....data.rows import Rows
from ....helpers.arrays import Floats, Indices
from ....helpers.segments import Segments
from ..predict.history import Forecast, TargetRows
from .later import continued


def _weights(covariance: Floats, seen: Indices, targets: Indices) -> tuple[Floats, Floats]:
    """(targets, seen), and each one's variance. A target that was seen is predicted from any other waves."""
    size = len(seen)
    system = np.pad(covariance[np.ix_(seen, seen)], (0, 1), constant_values=1)
    system[size, size] = 0
    inverse = np.linalg.inv(system)
    across = np.pad(covariance[np.ix_(targets, seen)], ((0, 0), (0, 1)), constant_values=1)
    solved = across @ inverse
    weights = solved[:, :size]
    variances = covariance[targets, targets] - np.einsum("ts,ts->t", solved, across)
    for target, own in zip(*np.nonzero(targets[:, None] == seen), strict=True):
        if size > 1:
            weights[target] = -inverse[own, :size] / inverse[own, own]
            weights[target, own] = 0
            variances[target] = 1 / inverse[own, own]
        else:
            variances[target] = np.diff(np.diff(covariance, axis=0), axis=1).diagonal().mean()
    return weights, variances


@dataclass(frozen=True, eq=False)
class WaveErrors:
    view: Rows
    covariance: Floats  # up to a unit's level
    level: Floats
    transitory: Floats  # the variance of each unit's slope on one move, around its permanent one
    pure_noise: Floats

    def forecast(self, residuals: Floats, targets: TargetRows) -> Forecast:
        rows = self.view.rows
        wave = cast(Floats, self.view.time).astype(np.intp)
        wanted = cast(Floats, targets.time).astype(np.intp)
        covariance = continued(self.covariance, max(len(self.covariance), wanted.max() + 1))
        patterns = np.bitwise_or.reduceat(1 << wave, rows.first)[targets.unit]
        groups = Segments(np.unique(patterns, return_counts=True)[1])
        mean, variance, loads = np.empty((3, len(wanted)))
        for group in np.split(np.argsort(patterns, kind="stable"), groups.first[1:]):
            unit = targets.unit[group]
            own = rows.rows_of(unit).reshape(len(unit), -1)
            distinct, place = np.unique(wanted[group], return_inverse=True)
            weights, variances = _weights(covariance, wave[own[0]], distinct)
            mean[group] = np.einsum("ns,ns->n", weights[place], residuals[own])
            loads[group] = targets.x[group, 0] - np.einsum("ns,ns->n", weights[place], self.view.x[own, 0])
            variance[group] = self.level[unit] * variances[place]
        variance += self.transitory[targets.unit] * loads**2
        return Forecast(mean, variance, loads[:, None], freedom=np.full(len(mean), np.inf))

    def standardized(self) -> Floats:
        """Each was divided by a level from the unit's other directions, so they show the error in that level too."""
        return self.pure_noise

    def slope_relations(self) -> tuple[Floats, Floats]:
        return np.zeros((len(self.level), 1)), np.ones((len(self.level), 1, 1))
