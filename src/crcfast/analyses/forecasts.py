"""How well given slopes predict a panel's changes. After taking out absorbed effects, controls and common slopes:

    Δy = forecast slope × Δx (the unit's slope - the mean) + error

The forecast slope is what forecasters call the calibration slope. The gain is an out-of-sample R²: the share by which
the squared error falls if that coefficient is taken to be 1.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..data.rows import Rows
from ..estimators.absorbing.design import NO_DIRECTIONS, CommonDesign
from ..estimators.absorbing.regression import WithinRegression
from ..estimators.estimate import Regression
from ..estimators.influence import Term, degrees_of_freedom
from ..helpers.arrays import Floats, Indices, sums_by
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


def _changes(view: Rows, values: Floats) -> tuple[Floats, Floats]:
    """Between each unit's consecutive rows: those of x, and what the common terms leave of those of the values."""
    design = CommonDesign.of(view).in_changes().with_controls_first(view.rows.changes(view.x))
    regression = WithinRegression(design, NO_DIRECTIONS, view.shares())
    return view.rows.changes(view.x), regression.residuals(view.rows.changes(values))


def _deviations(view: Rows, values: Floats) -> tuple[Floats, Floats]:
    """Likewise from each unit's mean, for rows that have no order."""
    x = np.column_stack([view.rows.centered(x) for x in view.x.T])
    design = CommonDesign.of(view).with_controls_first(x)
    return x, WithinRegression.with_intercepts(design, view.shares()).residuals(values)


class HeldOut(NamedTuple):
    """One entry for each change between a unit's consecutive observations, or without a time for each row."""

    unit: Indices
    weight: Floats
    y: Floats  # what the common terms leave of the change
    predicted: Floats  # what the unit's slopes say of that
    # For the plot. With several slopes it shows changes in y, which are these with an x of 1 and a center of 0.
    x: Floats
    slope: Floats  # the unit's, less the mean in which each counts by its moves
    center: Floats  # that mean

    @classmethod
    def of(cls, view: Rows, slopes: Floats, units: Indices) -> "HeldOut":
        """The other arguments have a row for each of the view's units. A slope that is NaN counts as the mean."""
        is_ordered = view.time is not None
        contrasts = partial(_changes if is_ordered else _deviations, view)
        unit = view.rows.unit[view.rows.later] if is_ordered else view.rows.unit
        weight = (np.ones(view.n_units) if view.units.weights is None else view.units.weights)[unit]
        dx, rest = contrasts(view.y)
        movement = weight[:, None] * dx**2 * ~np.isnan(slopes[unit])
        center = (movement * np.nan_to_num(slopes[unit])).sum(0) / np.maximum(movement.sum(0), 1e-300)
        gaps = np.nan_to_num(slopes - center)
        moved = (view.rows.times(view.rows.from_first(x), gap) for x, gap in zip(view.x.T, gaps.T, strict=True))
        _, predicted = contrasts(np.sum(list(moved), axis=0))
        if view.n_slopes > 1:
            return cls(units[unit], weight, rest, predicted, np.ones(len(unit)), predicted, np.zeros(len(unit)))
        return cls(units[unit], weight, rest, predicted, dx[:, 0], gaps[unit, 0], center.repeat(len(unit)))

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
