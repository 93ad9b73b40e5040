"""The familiar estimates on a formula's table, whose factors may have very many levels."""

import numpy as np

from ...data.rows import Rows
from ...helpers.arrays import Floats, sums_by
from ..absorbing.design import CommonDesign
from ..absorbing.regression import WithinRegression
from ..influence import Term
from .regressions import CommonFit
from .rows import NOT_GIVEN, Estimated, RowEstimator

LEAST_OTHERS = 0.25  # rows' worth behind a level's effect; with less, the approximation would run to infinity


class AbsorbingEstimator(RowEstimator):
    """δ holds the controls' coefficients, and then the factors' effects."""

    def __init__(self, view: Rows) -> None:
        super().__init__(view)
        self.regression = WithinRegression(CommonDesign.of(view), self.own.basis, self.weight)

    def fixed_effects(self) -> list[Estimated]:
        is_given = np.isin(self.names, self.view.findings.unidentified, invert=True)
        design = self.regression.design.with_controls_first(self.own.within[is_given].T)
        fit = CommonFit.of(WithinRegression.with_intercepts(design, self.weight), self.y)
        found = []
        for place in range(design.controls.width):
            weights = fit.regression.row_weights(np.eye(1, design.width, place)[0])
            term = Term(float(fit.delta[place]), self.weight * self.rows.dots(weights, fit.residual))
            found.append(Estimated([term], np.sqrt(self.rows.dots(weights, weights))))
        return [found.pop(0) if given else NOT_GIVEN for given in is_given] + found

    def _cost_of_levels(self) -> tuple[Floats, Floats] | None:
        """A level's effect rests on Σ (1 - leverage) over its rows, and a unit's slopes get none of that from itself.

        Factors with no more levels than a unit has rows, as period effects, cost next to nothing.
        """
        factors = [each for each in self.regression.design.factors if len(each.labels) > self.rows.counts.max()]
        if not factors:
            return None
        spare = 1 - self.own.leverage()
        left, added = np.ones(len(spare)), np.zeros(len(spare))
        for factor in factors:
            totals = sums_by(factor.codes, spare)[factor.codes]
            left *= 1 - self.rows.repeated(1 - 1 / self.rows.counts) / np.maximum(totals, 1)
            added += 1 / np.maximum(totals - spare, LEAST_OTHERS)
        return 1 - left, added
