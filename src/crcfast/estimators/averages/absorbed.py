"""The familiar estimates on a formula's table, whose factors may have very many levels."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...data.rows import Rows
from ...helpers.arrays import Floats
from ...helpers.coded import CodedColumns
from ..absorbing import CommonDesign, LeastSquares
from ..influence import Term
from .regressions import CommonFit, CommonTerms
from .rows import NOT_GIVEN, Estimated, RowEstimator

UNSEEN = 1e-5  # relative: a direction's part that the data say nothing on, from which it is not identified


@dataclass(frozen=True, eq=False)
class IterativeFit(CommonFit):
    solver: LeastSquares

    @classmethod
    def of(cls, design: CommonDesign, y: Floats, basis: Floats, weight: Floats) -> "IterativeFit":
        solver = LeastSquares(design, basis, weight)
        delta = solver.coefficients(y)
        terms = CommonTerms(design.columns, design.rows, weight, anchors=np.empty((0, design.width)))
        return cls(terms, delta, design.left_of(y, delta, basis), solver)

    def solved(self, direction: Floats) -> Floats:
        return self.solver.solve(direction)

    @cached_property
    def _probe(self) -> tuple[Floats, Floats]:
        """A random δ, and the part of it that least squares cannot recover from W δ."""
        probe = self.solver.root.times(np.random.default_rng(0).standard_normal(len(self.delta)))
        return probe, probe - self.solver.coefficients(self.terms.left_of(None, -probe))

    def determines(self, direction: Floats, sizes: Floats) -> bool:
        probe, unseen = self._probe
        return bool(abs(direction @ unseen) <= UNSEEN * np.linalg.norm(sizes * probe))


class AbsorbingEstimator(RowEstimator):
    """δ holds the controls' coefficients, and then the factors' effects."""

    def __init__(self, view: Rows) -> None:
        super().__init__(view)
        self.design = CommonDesign.of(view)
        self.terms = CommonTerms(self.design.columns, view.rows, self.weight, np.empty((0, self.design.width)))

    def fixed_effects(self) -> list[Estimated]:
        is_given = np.isin(self.names, self.view.about.unidentified, invert=True)
        regressors = [CodedColumns.of(self.own.within[is_given].T), self.design.controls]
        design = replace(self.design, controls=CodedColumns.side_by_side(regressors, len(self.y)))
        basis = self.own.basis[:1]
        fit = IterativeFit.of(design, self.y, basis, self.weight)
        found = []
        for place in range(design.controls.width):
            # The weights that y has in this coefficient.
            weights = design.left_of(None, -fit.solved(np.eye(1, design.width, place)[0]), basis)
            term = Term(float(fit.delta[place]), self.weight * self.rows.dots(weights, fit.residual))
            found.append(Estimated([term], np.sqrt(self.rows.dots(weights, weights))))
        return [found.pop(0) if given else NOT_GIVEN for given in is_given] + found

    def common_fit(self) -> CommonFit:
        return IterativeFit.of(self.design, self.y, self.own.basis, self.weight)
