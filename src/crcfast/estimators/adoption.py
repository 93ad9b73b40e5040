"""A treatment that switches on once and stays on, and its effects by imputation (Borusyak, Jaravel and Spiess, 2024):

    effect_it = y_it - a_i - w_it δ,   where a and δ are fitted to the untreated rows alone

So the effects may change over time in any way.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.rows import Rows
from ..helpers.arrays import Floats, Mask
from .absorbing.design import CommonDesign
from .absorbing.regression import UNSEEN, WithinRegression
from .influence import Term

FIRST_LOOK = 100  # rows, which usually show a third value


def has_two_values(x: Floats) -> bool:
    return len(np.unique(x[:FIRST_LOOK])) <= 2 and bool(((x == x.min()) | (x == x.max())).all())


class Adoption(NamedTuple):
    untreated: float  # x's value before the switch
    step: float  # by which it switches
    is_treated: Mask
    start: Floats  # the time of each unit's first treated row; infinite if it has none
    since: Floats  # each row's time from that; zero before

    @classmethod
    def of(cls, view: Rows) -> "Adoption | None":
        """None unless there is one x, and every unit in which it moves makes the same one switch."""
        if view.time is None or view.n_slopes > 1 or view.random_controls.size or view.findings.common_x:
            return None
        x = view.x[:, 0]
        if not has_two_values(x):
            return None
        steps = np.unique(view.rows.changes(x))
        if np.count_nonzero(steps) != 1:
            return None
        step = float(steps[steps != 0][0])
        return cls.from_value(view, view.time, float(x.min() if step > 0 else x.max()), step)

    @classmethod
    def from_value(
        cls, view: Rows, time: Floats, untreated: float, step: float, earlier_start: Floats | float = np.inf
    ) -> "Adoption":
        is_treated = view.x[:, 0] != untreated
        start = np.full(view.n_units, earlier_start)
        np.minimum.at(start, view.rows.unit[is_treated], time[is_treated])
        return cls(untreated, step, is_treated, start, np.where(is_treated, time - view.rows.repeated(start), 0))


@dataclass(frozen=True, eq=False)
class Imputation:
    view: Rows
    adoption: Adoption

    @cached_property
    def _design(self) -> CommonDesign:
        return CommonDesign.of(self.view)

    @cached_property
    def _n_untreated(self) -> Floats:
        return self.view.rows.sums(~self.adoption.is_treated)

    @cached_property
    def _solver(self) -> WithinRegression:
        """On the untreated rows."""
        untreated, units = self.view.where(~self.adoption.is_treated, least=1)
        controls = self._design.controls.at(np.flatnonzero(~self.adoption.is_treated))
        design = CommonDesign(untreated.rows, controls, untreated.factors)
        return WithinRegression.with_intercepts(design, self.view.shares()[units])

    def _around_untreated(self, values: Floats) -> Floats:
        """Less each unit's mean over its untreated rows."""
        rows = self.view.rows
        return values - rows.repeated(rows.sums(values * ~self.adoption.is_treated) / np.maximum(self._n_untreated, 1))

    @cached_property
    def is_imputed(self) -> Mask:
        """The treated rows whose untreated y the data determine."""
        unseen = self._around_untreated(self._design.columns.times(self._solver.unseen))
        return self.adoption.is_treated & self.view.rows.repeated(self._n_untreated > 0) & (np.abs(unseen) < UNSEEN)

    def mean(self, *, by_unit: bool) -> tuple[Term, Floats]:
        """Of the effects, for each unit of x: over the rows, or over the units' own means. With the units' leverage.

        A unit's influence is that of its own effects, less that of its untreated rows by way of δ.
        """
        rows = self.view.rows
        weight = self.view.shares()
        is_untreated = ~self.adoption.is_treated
        counts = rows.sums(self.is_imputed)
        share = rows.times(
            self.is_imputed.astype(float), 1 / np.maximum(counts, 1) if by_unit else np.ones(len(counts))
        )
        share /= weight @ rows.sums(share)
        y = rows.centered(self.view.y)
        effects = self._around_untreated(self._design.left_of(y, self._solver.coefficients(y[is_untreated])))
        value = weight @ rows.dots(share, effects)

        contrast = share - rows.times(is_untreated.astype(float), rows.sums(share) / np.maximum(self._n_untreated, 1))
        through_delta = np.zeros(len(share))
        through_delta[is_untreated] = -self._solver.row_weights(self._design.totals(contrast, weight))
        influence = weight * (rows.dots(share, effects - value) + rows.dots(through_delta, effects))
        step = self.adoption.step
        return Term(float(value / step), influence / step), np.sqrt(rows.dots(*2 * [contrast + through_delta]))
