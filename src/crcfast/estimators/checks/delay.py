"""Whether y also responds to an earlier x. The test is of γ = 0 in

    y_it = a_i + x_it β_i + γ z_it + common terms + u_it

where z is the previous row's x or, for a treatment that stays on, also the time since it began. Each unit keeps its own
slope, so that slopes which depend on x do not pass for a delay. That takes four rows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data.rows import Rows
from ...helpers.arrays import Floats, Mask
from ...kernels.summaries import effective_count
from ..absorbing.columns import evenly
from ..absorbing.design import CommonDesign
from ..absorbing.regression import WithinRegression
from ..adoption import Adoption
from ..influence import Term, degrees_of_freedom
from ..own_regressions import OwnRegressions
from .common_x import with_time_effects

ONE_STEP = 0.02  # the tolerance on a gap in time
TOLERANCE = 1e-5  # of the least squares
NOTHING_LEFT = 1e-6  # of z's movement, once the unit's own x and the common terms are taken out
LEAST_CHANGES = 3  # that a unit needs: one goes to the lag, and one to its own slope
LEAST_UNITS = 10  # that the estimate has to rest on
MATERIAL = 0.1  # of the response in the same wave. A smaller delayed one can be significant, but changes little


class Delay(NamedTuple):
    """For one regressor."""

    p: float
    coefficient: float  # of the previous row's x
    is_material: bool


def _has_previous_row(view: Rows, time: Floats) -> Mask:
    gap = np.diff(time, prepend=np.nan)
    gap[view.rows.first] = np.nan
    return np.abs(gap - 1) <= ONE_STEP if view.design.has_regular_time else gap > 0


class _Regression:
    def __init__(self, view: Rows) -> None:
        self.view = view
        self.own = OwnRegressions(view.rows, np.hstack([view.x, view.random_controls]))
        self.weight = view.shares() * evenly(view.rows, self.own.within.T)
        self.solver = WithinRegression(CommonDesign.of(view), self.own.basis, self.weight, TOLERANCE)
        self.delta = self.solver.coefficients(view.y)
        self.residuals = self.solver.design.left_of(view.y, self.delta, self.own.basis)

    def same_wave(self) -> Floats:
        """One slope for all units on each regressor."""
        weighed = self.own.within * self.view.rows.repeated(self.weight)
        rest = self.solver.design.left_of(self.view.y, self.delta)
        return np.linalg.lstsq(weighed @ self.own.within.T, weighed @ rest)[0]

    def test(self, z: Floats) -> tuple[float, float] | None:
        """The p-value, and γ."""
        from scipy.special import stdtr

        rows = self.view.rows
        z = rows.centered(z)
        left = self.solver.residuals(z)
        squares = self.weight * rows.dots(left, left)
        if squares.sum() <= NOTHING_LEFT * (self.weight @ rows.dots(z, z)) or effective_count(squares) < LEAST_UNITS:
            return None
        products = self.weight * rows.dots(left, self.residuals)
        value = float(products.sum() / squares.sum())
        term = Term(value, (products - value * squares) / squares.sum())
        error = term.std_error(self.view.cluster)
        if not error > TOLERANCE * np.sqrt(np.mean(self.residuals**2) / np.sum(left**2)):  # one cluster decides it
            return None
        freedom = degrees_of_freedom(np.sqrt(squares), self.view.cluster)
        return float(2 * stdtr(freedom, -abs(value) / error)), value


def delays(view: Rows) -> dict[str, Delay]:
    """For each regressor that can be tested."""
    if view.time is None:
        return {}
    n_own = 1 + view.n_slopes + view.random_controls.shape[1]
    has_previous = _has_previous_row(view, view.time)
    if np.count_nonzero(view.rows.sums(has_previous) > n_own) < LEAST_UNITS:
        return {}
    # The columns to test ride along with x while rows are left out.
    adoption = Adoption.of(view)
    tested = np.column_stack([np.roll(view.x, 1, axis=0), *([adoption.since] if adoption else [])])
    both, _ = replace(view, x=np.hstack([view.x, tested])).where(has_previous, least=2)
    x, tested = np.hsplit(both.x, [view.n_slopes])
    regression = _Regression(with_time_effects(replace(both, x=x)))
    tests = [regression.test(z) for z in tested.T]
    found = {
        name: Delay(*test, is_material=bool(abs(test[1]) > MATERIAL * abs(slope)))
        for name, test, slope in zip(view.about.x, tests, regression.same_wave(), strict=False)
        if test
    }
    if adoption and found and (trend := tests[-1]):
        ((name, lag),) = found.items()
        return {name: Delay(min(1.0, 2 * min(lag.p, trend[0])), lag.coefficient, is_material=True)}
    return found
