"""How well given slopes predict a panel's changes. After taking out period effects, controls and one common slope:

    Δy = forecast slope × Δx (the unit's slope - the mean) + error

The gain is the share by which the squared error falls if that coefficient is taken to be 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..data.views import Levels
from ..estimators.influence import Term
from ..estimators.linear import pseudo_inverse
from ..estimators.within import period_dummies
from ..helpers.arrays import Floats, Indices, sums_by
from ..helpers.coded import CodedColumns
from ..kernels.summaries import quantiles


class HeldOut(NamedTuple):
    """One entry for each change between a unit's consecutive observations."""

    unit: Indices
    weight: Floats
    x: Floats
    y: Floats  # what the common terms leave of the change
    predicted: Floats  # what the unit's slope says of that
    slope: Floats  # the unit's, less the mean in which each counts by its moves
    center: Floats  # that mean

    @classmethod
    def of(cls, view: Levels, slopes: Floats, units: Indices, weight: Floats) -> "HeldOut":
        """The other arguments have an entry for each of the view's units."""
        rows, periods = view.rows, period_dummies(view)
        levels = CodedColumns.side_by_side([CodedColumns.of(view.x), periods, view.controls], len(view.y))
        starts = np.arange(len(view.y) + 1) * levels.values.shape[1]
        matrix = sparse.csr_array((levels.values.ravel(), levels.places.ravel(), starts), (len(view.y), levels.width))
        design, unit = matrix[rows.later] - matrix[rows.later - 1], rows.unit[rows.later]
        dy, dx, weight = rows.changes(view.y), rows.changes(view.x[:, 0]), weight[unit]
        gap = slopes[unit] - (weight * dx**2) @ slopes[unit] / (weight @ dx**2 or 1)
        both, weighted = np.column_stack([dy, dx * gap]), design.T.multiply(weight)
        coefficients = pseudo_inverse((weighted @ design).toarray()) @ (weighted @ both)
        rest, predicted = (both - design @ coefficients).T
        return cls(units[unit], weight, dx, rest, predicted, gap, slopes[unit] - gap)

    @classmethod
    def joined(cls, parts: Sequence["HeldOut"]) -> "HeldOut":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def _ratio(self, top: Floats, bottom: Floats, n_units: int) -> Term:
        total = self.weight @ bottom
        value = self.weight @ top / total
        return Term(float(value), sums_by(self.unit, self.weight * (top - value * bottom) / total, n_units))

    def scores(self, n_units: int) -> dict[str, Term]:
        return {
            "forecast_slope": self._ratio(self.predicted * self.y, self.predicted**2, n_units),
            "gain": self._ratio(self.y**2 - (self.y - self.predicted) ** 2, self.y**2, n_units),
        }

    def binned(self, n_bins: int, n_units: int) -> list[tuple[float, Term]]:
        """The mean predicted slope and the held-out one, in bins that have about equal shares of x's movement."""
        moves, bins = self.weight * self.x**2, []
        center, place = (
            np.average(self.center, weights=moves),
            np.searchsorted(quantiles(self.slope, np.arange(1, n_bins) / n_bins, moves), self.slope),
        )
        for inside in (place == k for k in np.unique(place[moves > 0])):
            found = self._ratio(inside * self.x * self.y, inside * self.x**2, n_units)
            bins.append(
                (
                    float(center + np.average(self.slope, weights=moves * inside)),
                    found._replace(value=float(center + found.value)),
                )
            )
        return bins
