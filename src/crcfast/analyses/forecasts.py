"""How well given slopes predict a panel's changes. After taking out period effects, controls and one common slope:

    Δy = forecast slope × Δx (the unit's slope - the mean) + error

The forecast slope is what forecasters call the calibration slope. The gain is an out-of-sample R²: the share by which
the squared error falls if that coefficient is taken to be 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..data.views import Levels
from ..estimators.estimate import Regression
from ..estimators.influence import Term, degrees_of_freedom
from ..estimators.linear import pseudo_inverse
from ..estimators.within import period_dummies
from ..helpers.arrays import Floats, Indices, sums_by
from ..helpers.coded import CodedColumns
from ..kernels.summaries import quantiles

N_BINS = 8  # of the plot


class CalibrationBins(NamedTuple):
    """Units in order of their predicted slopes, in bins that have about equal shares of x's movement."""

    predicted: Floats
    found: Floats  # the slope in the held-out rows
    std_error: Floats


class ForecastScores(NamedTuple):
    rows: Regression
    freedom: float
    bins: CalibrationBins


def _common_changes(view: Levels) -> sparse.csr_array:
    """The changes in x, in the period dummies and in the controls."""
    levels = CodedColumns.side_by_side([CodedColumns.of(view.x), period_dummies(view), view.controls], len(view.y))
    starts = np.arange(len(view.y) + 1) * levels.values.shape[1]
    matrix = sparse.csr_array((levels.values.ravel(), levels.places.ravel(), starts), (len(view.y), levels.width))
    return matrix[view.rows.later] - matrix[view.rows.later - 1]


def _residuals(values: Floats, design: sparse.csr_array, weight: Floats) -> Floats:
    """values - D (D'W D)⁺ D'W values."""
    weighted = design.T.multiply(weight)
    return values - design @ (pseudo_inverse((weighted @ design).toarray()) @ (weighted @ values))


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
        unit = view.rows.unit[view.rows.later]
        dy = view.rows.changes(view.y)
        dx = view.rows.changes(view.x[:, 0])
        weight = weight[unit]
        center = (weight * dx**2) @ slopes[unit] / (weight @ dx**2 or 1)
        gap = slopes[unit] - center
        rest, predicted = _residuals(np.column_stack([dy, dx * gap]), _common_changes(view), weight).T
        return cls(units[unit], weight, dx, rest, predicted, gap, np.full(len(gap), center))

    @classmethod
    def joined(cls, parts: Sequence["HeldOut"]) -> "HeldOut":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def _ratio(self, top: Floats, bottom: Floats, n_units: int) -> Term:
        """Σ w top / Σ w bottom. A unit's influence is its own Σ w (top - ratio × bottom) / Σ w bottom."""
        total = self.weight @ bottom
        value = self.weight @ top / total
        return Term(float(value), sums_by(self.unit, self.weight * (top - value * bottom) / total, n_units))

    def scores(self, n_units: int) -> dict[str, Term]:
        return {
            "forecast_slope": self._ratio(self.predicted * self.y, self.predicted**2, n_units),
            "gain": self._ratio(self.y**2 - (self.y - self.predicted) ** 2, self.y**2, n_units),
        }

    def _binned(self, n_units: int, cluster: Indices | None) -> CalibrationBins:
        movement = self.weight * self.x**2
        center = np.average(self.center, weights=movement)
        edges = quantiles(self.slope, np.arange(1, N_BINS) / N_BINS, movement)
        place = np.searchsorted(edges, self.slope)
        bins = []
        for number in np.unique(place[movement > 0]):
            inside = place == number
            predicted = np.average(self.slope, weights=movement * inside)
            found = self._ratio(inside * self.x * self.y, inside * self.x**2, n_units)
            bins.append((center + predicted, center + found.value, found.std_error(cluster)))
        return CalibrationBins(*np.array(bins).T)

    def summarized(self, n_units: int, cluster: Indices | None) -> ForecastScores:
        scores = self.scores(n_units)
        return ForecastScores(
            rows={name: (term.value, term.std_error(cluster)) for name, term in scores.items()},
            freedom=degrees_of_freedom(scores["forecast_slope"].influence, cluster),
            bins=self._binned(n_units, cluster),
        )
