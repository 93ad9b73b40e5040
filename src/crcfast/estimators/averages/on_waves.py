"""The familiar estimates on a panel with waves, whose common terms are few enough for a direct solve."""

from dataclasses import replace

import numpy as np

from ...data.views import ROUNDING, Levels
from ...helpers.arrays import Floats, Mask
from ...helpers.coded import CodedColumns
from ...helpers.errors import IdentificationError
from ...helpers.options import MAX_WAVES
from ...kernels.coded import coded_totals
from ...kernels.reduction import patterns_of
from ...kernels.stability import UnitRows
from ...kernels.summaries import effective_count, spread
from ..absorbing.columns import anchored_columns, centered, period_dummies
from ..absorbing.design import CommonDesign
from ..absorbing.regression import WithinRegression
from ..checks.regressors import collinearity, no_movers
from ..checks.stability import check_stability
from ..influence import Term
from ..linear import independent_columns
from ..subsample import MAX_CHECKED_UNITS, spread_over, subsample_key, thinned, thinning_step
from .regressions import CommonFit, fit_on_stayers, near_its_origin, square_designs
from .rows import LEAST_UNITS, Estimated, RowEstimator

STAYER_RULE = 0.5  # Graham and Powell's, in their bandwidth of 0.5 spread N^(-1/3)


class WaveEstimator(RowEstimator):
    """δ holds the period effects, each regressor's shifts by wave, and the controls' coefficients."""

    view: Levels

    def __init__(self, view: Levels, slope_shifts: bool) -> None:
        super().__init__(view)
        period_effects = view.design.period_effects
        self.slope_shifts = slope_shifts
        self.n_periods = (len(view.design.waves) - 1) * period_effects
        parts = [period_dummies(view)] * period_effects + [period_dummies(view, x) for x in self.x.T if slope_shifts]
        columns = CodedColumns.side_by_side([*parts, centered(view.controls, view.rows)], len(self.y))
        self.anchors = self._anchors(columns)
        design = CommonDesign(view.rows, columns)
        self.regression = WithinRegression(design, self.own.basis, self.weight, anchors=self.anchors)

    def _anchors(self, columns: CodedColumns) -> Floats:
        anchored = anchored_columns(self.view)
        anchors = np.zeros((len(anchored), columns.width))
        for anchor, moves in zip(anchors, anchored, strict=True):
            anchor[: self.n_periods] = coded_totals(columns, self.rows.first, moves, self.weight)[: self.n_periods]
            anchor /= np.linalg.norm(anchor)
        return anchors

    def _shift_directions(self, slope: int, size: int) -> list[Floats]:
        later = (len(self.view.design.waves) - 1) * self.slope_shifts
        return [np.zeros(size), *np.eye(size)[self.n_periods + slope * later :][:later]]

    def fixed_effects(self) -> list[Estimated]:
        for name, within, x in zip(self.names, self.own.within, self.x.T, strict=True):
            if np.abs(within).max() <= ROUNDING * np.abs(x).max():
                raise no_movers(name)
        common = self.regression.design.columns
        first = common.width
        columns = CodedColumns.side_by_side([common, CodedColumns.of(self.own.within.T)], len(self.y))
        regression = WithinRegression.with_intercepts(CommonDesign(self.rows, columns), self.weight)
        regression = replace(regression, anchors=np.pad(self.anchors, ((0, 0), (0, self.p))))
        fit = CommonFit.of(regression, self.y)
        others = np.r_[: self.n_periods, first - self.view.controls.width : columns.width]
        held = regression.gram + np.pad(self.anchors.T @ self.anchors, (0, self.p))
        if not (free := independent_columns(held[np.ix_(others, others)])[-self.p :]).all():
            raise collinearity(
                [*self.view.design.controls.names, *self.names], self.view.controls.width + int(free.argmin())
            )
        slopes = [
            [np.eye(columns.width)[first + j] + shift for shift in self._shift_directions(j, columns.width)]
            for j in range(self.p)
        ]
        if not all(regression.determines(direction, np.abs(direction)) for slope in slopes for direction in slope):
            raise IdentificationError(
                "In some wave, x does not differ between units, so its slope's shift is not identified. "
                "Leave out slope_shifts."
            )
        return [
            Estimated(
                [Term(float(each @ fit.delta), fit.influence(each)) for each in slope],
                fit.lengths(slope[0]),
            )
            for slope in slopes
        ]

    def stayers_fit(self, stayers: Mask) -> CommonFit:
        """Without shifts, no origin of y or x matters. With them it is Graham and Powell's own form, in levels."""
        y, x = (near_its_origin(self.view), self.x) if self.slope_shifts else (self.y, self.own.within.T)
        return fit_on_stayers(self.regression, y, x, np.flatnonzero(stayers))

    def stability(self, fit: CommonFit) -> float | None:
        view, units = self.view, np.arange(self.view.n_units)
        if self.rows.counts.max() < self.p + 3 or len(view.design.waves) > MAX_WAVES:
            return None
        if view.n_units > MAX_CHECKED_UNITS:
            units = spread_over(subsample_key(self.own.determinant), thinning_step(view.n_units), view)
        rows, counts = self.rows.rows_of(units), self.rows.counts[units]
        x = self.x[rows] / np.median(thinned(np.einsum("njj->nj", self.own.triangle)[self.own.moves]), 0)
        few = UnitRows(fit.residual[rows], x, counts.cumsum() - counts, patterns_of(view.observed[units]))
        cluster = None if view.cluster is None else view.cluster[units]
        return check_stability(few, self.weight[units], cluster, view.about.wave_variances()).p

    def stayers(self, trim: float | None) -> Mask:
        """Among units with just as many waves as coefficients."""
        units = self.rows.counts == self.p + 1
        if trim is not None or units.sum() < LEAST_UNITS:
            return self.smallest(trim or 0.0, units) if units.any() else units
        places, stays = np.flatnonzero(units), units.copy()
        design, weight = square_designs(self.rows, self.x, places), self.weight[places]
        change = design[:, 1, 1] - design[:, 0, 1] if self.p == 1 else np.linalg.det(design)
        stays[places] = np.abs(change) <= STAYER_RULE * spread(change, weight) * effective_count(weight) ** (-1 / 3)
        return stays | (units & ~self.own.moves)
