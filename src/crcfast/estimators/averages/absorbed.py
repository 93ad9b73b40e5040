"""The familiar estimates on a formula's table, whose factors may have very many levels."""

import numpy as np

from ...data.rows import Rows
from ..absorbing.design import CommonDesign
from ..absorbing.regression import WithinRegression
from ..influence import Term
from .regressions import CommonFit
from .rows import NOT_GIVEN, Estimated, RowEstimator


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
