"""Fixed effects, the mean of units' own slopes and their variance, each with the units' influence on it."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...data.views import ByRow
from ...helpers.arrays import Floats, Mask
from ...kernels.coded import coded_totals
from ...kernels.summaries import argsort
from ..absorbing.regression import WithinRegression
from ..influence import Term
from ..own_regressions import OwnRegressions
from ..subsample import thinned
from .regressions import CommonFit

LEAST_UNITS = 2  # behind any row, for it to have a standard error
TIED = 1e-10  # determinants this close, relatively, are trimmed together


class Estimated(NamedTuple):
    """For one slope."""

    terms: list[Term]  # one for each wave, or just one if there are no shifts
    leverage: Floats  # each unit's, before its weight


NOT_GIVEN = Estimated([], np.empty(0))  # for a slope whose mean the factors absorb


class UnidentifiedError(Exception):
    """A row cannot be estimated, for this reason."""


class RowEstimator(ABC):
    """Around common terms W δ, which a subclass lays out and fits."""

    regression: WithinRegression  # with each unit's own slopes projected out

    def __init__(self, view: ByRow) -> None:
        self.view = view
        self.rows = view.rows
        self.weight = view.shares()
        self.x = np.hstack([view.x, view.random_controls])  # each has a slope of its own
        self.names = (*view.about.x, *view.design.random_controls)
        self.p = len(self.names)
        self.own = OwnRegressions(view.rows, self.x)
        self.y = view.rows.centered(view.y)

    @abstractmethod
    def fixed_effects(self) -> list[Estimated]:
        """For each slope, and then for any controls that are reported."""

    def common_fit(self) -> CommonFit:
        return CommonFit.of(self.regression, self.y)

    def stability(self, fit: CommonFit) -> float | None:
        """The p-value of the test of stable slopes, where there is one."""
        return None

    def _shift_directions(self, slope: int, size: int) -> list[Floats]:
        """In δ, from the first wave's slope to each wave's."""
        return [np.zeros(size)]

    def _cost_of_levels(self) -> tuple[Floats, Floats] | None:
        """If factors have very many levels: the share of each row's residual that they take, and the variance that
        their estimates add to its error, over that error's."""
        return None

    def _share(self, units: Mask) -> Floats:
        if units.sum() < LEAST_UNITS:
            raise UnidentifiedError(
                f"fewer than {LEAST_UNITS} units have both the waves and the movement that it takes"
            )
        return self.weight * units / (self.weight @ units)

    def _sizes(self, solver: Floats, weight: Floats) -> Floats:
        """Of the terms that Σ weight W'solver adds up."""
        columns = self.regression.design.columns
        return coded_totals(
            columns._replace(values=np.abs(columns.values)), self.rows.first, np.abs(solver), np.abs(weight)
        )

    def means(self, fit: CommonFit, units: Mask) -> list[Estimated]:
        """Of these units' own slopes, b = solver'(y - W δ)."""
        share, design, found = self._share(units), self.regression.design, list[Estimated]()
        rest = design.left_of(self.y, fit.delta)
        for j, solver in enumerate(self.own.solvers):
            if self.names[j] in self.view.findings.unidentified:
                found.append(NOT_GIVEN)
                continue
            b, pull, terms = self.rows.dots(solver, rest), design.totals(solver, share), []
            sizes = self._sizes(solver, share)
            for shift in self._shift_directions(j, design.width):
                if not fit.regression.determines(shift - pull, shift + sizes):
                    raise UnidentifiedError(
                        f"the units' own slopes cannot be told from {self.view.design.effects_name} or the controls"
                    )
                terms.append(
                    Term(float(share @ b + shift @ fit.delta), share * (b - share @ b) + fit.influence(shift - pull))
                )
            # A unit counts through its own slope, and through δ in units of a typical own slope's noise.
            noise = np.sqrt(np.median(thinned(self.rows.dots(solver, solver)[units])))
            found.append(Estimated(terms, units / (self.weight @ units) + fit.lengths(pull) / noise))
        return found

    def variances(self, fit: CommonFit, units: Mask) -> list[Estimated]:
        """Var(b) less the mean of s² Σ noise solver², with s² = RSS / Σ noise (1 - the row's leverage).

        A row's `noise` is 1, unless x is common and its waves differ in that.
        """
        design = self.regression.design
        share, rows, rest, found = self._share(units), self.rows, design.left_of(self.y, fit.delta), []
        noise = self.view.noise_ratios()
        freedom = rows.counts - self.p - 1 if noise is None else rows.dots(noise, 1 - self.own.leverage())
        if cost := self._cost_of_levels():
            taken, added = cost
            freedom = freedom - rows.dots(taken, 1 - self.own.leverage())
            noise = (1 if noise is None else noise) + added
        if (freedom[units] <= 0).any():
            raise UnidentifiedError("the factors leave some units no residuals, by which to tell their noise")
        freedom = np.where(units, freedom, 1)
        squares = rows.dots(fit.residual, fit.residual)
        for name, solver in zip(self.names, self.own.solvers, strict=True):
            b = rows.dots(solver, rest)
            leverage = rows.dots(solver, solver if noise is None else noise * solver) / freedom
            gap = b - share @ b
            own = gap**2 - leverage * squares
            pull = 2 * (design.totals(fit.residual, share * leverage) - design.totals(solver, share * gap))
            if name in self.view.findings.unidentified and not fit.regression.determines(
                pull, self._sizes(solver, share * gap)
            ):
                raise UnidentifiedError(f"the factors also absorb differences between groups of units in {name}")
            found.append(
                Estimated([Term(float(share @ own), share * (own - share @ own) + fit.influence(pull))], 1.0 * units)
            )
        return found

    def smallest(self, share: float, units: Mask) -> Mask:
        """That share of the units, by det(X'X) and Hazen's percentile. Those that do not move count first."""
        values, weight = self.own.determinant[units], self.weight[units]
        order = argsort(values)
        limit = np.interp(share, (weight[order].cumsum() - weight[order] / 2) / weight.sum(), values[order])
        return units & (self.own.determinant <= limit * (1 + TIED) * (share > 0))
