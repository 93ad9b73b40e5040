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
from .absorbing import CommonDesign, LeastSquares
from .influence import Term
from .within import intercepts

FIRST_LOOK = 100  # rows, which usually show a third value
UNDETERMINED = 1e-5  # of a row's size under random coefficients: more than this is left if the data do not determine it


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
        if view.time is None or view.n_slopes > 1 or view.random_controls.size or view.about.common_x:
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
    def _solver(self) -> LeastSquares:
        """On the untreated rows."""
        untreated, units = self.view.where(~self.adoption.is_treated, least=1)
        controls = self._design.controls.at(np.flatnonzero(~self.adoption.is_treated))
        design = CommonDesign(untreated.rows, controls, untreated.factors)
        return LeastSquares(design, intercepts(untreated.rows)[None], self.view.shares()[units])

    def _left_of(self, values: Floats) -> Floats:
        """Every row, less what the untreated ones predict of it."""
        rows = self.view.rows
        is_untreated = ~self.adoption.is_treated
        rest = self._design.left_of(values, self._solver.coefficients(values[is_untreated]))
        return rest - rows.repeated(rows.sums(rest * is_untreated) / np.maximum(self._n_untreated, 1))

    @cached_property
    def is_imputed(self) -> Mask:
        """The treated rows whose untreated y the data determine: there, they recover any sum of the common terms."""
        columns = self._design.columns
        counts = np.bincount(columns.places.ravel(), minlength=columns.width)
        squares = np.bincount(columns.places.ravel(), columns.values.ravel() ** 2, columns.width)
        sizes = np.sqrt(np.where(squares > 0, squares / np.maximum(counts, 1), 1))
        probe = columns.times(np.random.default_rng(0).standard_normal(columns.width) / sizes)
        has_intercept = self.view.rows.repeated(self._n_untreated > 0)
        return self.adoption.is_treated & has_intercept & (np.abs(self._left_of(probe)) < UNDETERMINED)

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
        effects = self._left_of(rows.centered(self.view.y))
        value = weight @ rows.dots(share, effects)

        contrast = share - rows.times(is_untreated.astype(float), rows.sums(share) / np.maximum(self._n_untreated, 1))
        solved = self._solver.solve(self._design.totals(contrast, weight))
        through_delta = np.zeros(len(share))
        through_delta[is_untreated] = self._solver.design.left_of(None, solved, self._solver.basis)
        influence = weight * (rows.dots(share, effects - value) + rows.dots(through_delta, effects))
        step = self.adoption.step
        return Term(float(value / step), influence / step), np.sqrt(rows.dots(*2 * [contrast + through_delta]))
