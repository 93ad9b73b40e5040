"""The rows that step 1 gives by itself in a long table: moments, controls, projections and the slopes' correlations."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ....data.rows import Rows
from ....helpers.arrays import Floats
from ....kernels.filter import Solved
from ...estimate import Regression
from ...influence import Term, degrees_of_freedom, error_inflation
from ...linear import pseudo_inverse, with_floor
from ..mean_rows import MeanModel, RowMaker, common_loads
from ..unit_estimates import SlopeScale
from .least_squares import Regressed
from .recentering import Shifts
from .regression import Bearing, CommonCoefficients
from .spread import CovarianceEstimate
from .step_one import RowStepOne

LEAST_EIGENVALUE = 1e-3  # of the slopes' correlation matrix
Leverages = dict[str, Callable[[], Floats]]  # by row


class SlopeRows(NamedTuple):
    projection: Regression
    mean: Term  # in step 1's units
    mean_row: tuple[float, float]  # the same in the user's, with its standard error
    scale: SlopeScale  # from step 1's slopes to those that are reported
    hidden_mean: float  # from which those are measured, if the factors absorb it
    freedom: float  # of their intervals
    through_common: Floats  # each unit's influence on the mean slope by way of the common terms
    common_loads: Floats  # as `EstimatedPanel.pilot_common_loads`, for all units
    leverage: Leverages  # each unit's, on the mean and on each projection


class Correlations(NamedTuple):
    matrix: Floats
    influence: Floats  # (units, slopes, slopes)


@dataclass(frozen=True, eq=False)
class RowMoments:
    first: RowStepOne
    fit: Regressed  # one of its two
    view: Rows
    bearings: list[Bearing] = field(default_factory=list)  # on each combination that was solved for, in turn

    @cached_property
    def _residuals(self) -> Solved:
        return self.fit.regression.residuals(self.fit.coefficients)

    @cached_property
    def _coefficient_covariance(self) -> Floats:
        """(slopes, features, slopes, features): of the means' coefficients, if the common terms were known."""
        return pseudo_inverse(self.fit.regression.means_system).reshape(self.fit.coefficients.means.shape * 2)

    @property
    def _response(self) -> float:
        return self.fit.units.shared.response if self.fit.regression.units.shared.is_robust else 1.0

    def _movers(self, k: int) -> Floats:
        return self.first.weight * self.first.units.description.moves[k]

    def mean(self, k: int) -> Term:
        return self._model(k, self._movers(k), exactly=True).mean()

    def moments(self, k: int, mean: Term, within: Term) -> Regression:
        """`within` is Var(slope - m). It is low by about what m's noise adds to Var(m), and by the mean's variance."""
        model = self._model(k, self._movers(k), exactly=False)
        variance = within.plus(model.covariance(model, 0.0))
        variance = variance._replace(value=variance.value + mean.std_error(self.view.cluster) ** 2)
        return self._maker(self._movers(k)).moments(mean, variance, self.first.scales.of_slope(k))

    def _zero(self) -> CommonCoefficients:
        return CommonCoefficients(*map(np.zeros_like, self.fit.coefficients))

    def _influence(self, direction: CommonCoefficients) -> Floats:
        self.bearings.append(self.fit.regression.bearing(direction, self._residuals))
        return self.bearings[-1].influence

    def _leverages(self, rows: Iterable[str]) -> Leverages:
        return {row: bearing.leverage for row, bearing in zip(rows, self.bearings, strict=True)}

    def _common_loads(self, k: int, model: MeanModel, through_common: Floats) -> Floats:
        direction = self._zero().means
        direction[k] = model.share @ model.features
        exact = self.bearings[0].covariance.means[k]
        if_known = self.fit.regression.direct_covariance(direction)[k]
        shift = Term(0.0, through_common).std_error(self.view.cluster)
        return model.features @ common_loads(exact, if_known, direction[k], shift)

    def _on_means(self, k: int, exactly: bool, on_features: Floats) -> Floats:
        """Not `exactly`, it takes the common terms as known, which spares a solve."""
        direction = self._zero()
        direction.means[k] = on_features
        if exactly:
            return self._influence(direction)
        return self.fit.regression.direct_influence(direction.means, self._residuals)

    def _model(self, k: int, movers: Floats, exactly: bool) -> MeanModel:
        features = self.fit.regression.units.mean_features
        means = features @ self.fit.coefficients.means[k]
        return MeanModel(features, means, movers / movers.sum(), partial(self._on_means, k, exactly))

    def _maker(self, movers: Floats) -> RowMaker:
        return RowMaker(self.view.cluster, error_inflation(float(movers.sum()), self.fit.regression.features_used()))

    def of_slope(self, k: int, shifts: Shifts) -> SlopeRows:
        about = self.view.about
        movers = self._movers(k)
        exact = self._model(k, movers, exactly=True)
        rough = self._model(k, movers, exactly=False)
        scale = self.first.scales.of_slope(k)
        maker = self._maker(movers)
        self.bearings.clear()
        fitted_mean = exact.mean()
        # The shifts start from the final units' means, whose features have moved a little since the regression.
        moved = float(exact.share @ (self.fit.units.means[:, k] - exact.means))
        shifts = shifts._replace(of_mean=shifts.of_mean._replace(value=shifts.of_mean.value + moved))
        mean = fitted_mean.plus(shifts.of_mean)
        mean_row = maker.row(mean, scale.unit, scale.origin)
        terms = exact.projection(self.view.units.traits) if about.design.traits.names else []
        projection = maker.projection(
            about.design.traits.names, [term.plus(shifts.of_mean) for term in terms[:1]] + terms[1:], scale
        )
        hidden_mean = mean_row[0] if about.x[k] in about.findings.unidentified else 0.0
        through_common = fitted_mean.plus(shifts.of_units).influence - rough.mean().influence
        return SlopeRows(
            projection=projection,
            mean=mean,
            mean_row=mean_row,
            scale=scale._replace(origin=scale.origin + scale.unit * shifts.of_units.value - hidden_mean),
            hidden_mean=hidden_mean,
            freedom=degrees_of_freedom(mean.influence, self.view.cluster),
            through_common=through_common,
            common_loads=self._common_loads(k, exact, through_common),
            leverage=self._leverages(["moment_mean", *projection]),
        )

    def controls(self) -> tuple[Regression, Leverages]:
        """With each unit's leverage on them."""
        names = self.view.design.controls.names
        response = self._response
        terms = []
        self.bearings.clear()
        for place in range(len(names)):
            direction = self._zero()
            direction.delta[place] = 1
            terms.append(Term(float(self.fit.coefficients.delta[place]), self._influence(direction) / response))
        rows = self._maker(self.first.weight).controls(names, terms, self.first.scales.y_unit)
        return rows, self._leverages(rows)

    def correlations(self, step: CovarianceEstimate) -> Correlations:
        """Of the normal model's covariance, plus that of the means. `step` leads from a sample's estimate onward.

        A unit's influence on ρ = C_kj / sqrt(C_kk C_jj) is ψ_kj / sqrt(C_kk C_jj) - ρ (ψ_kk / C_kk + ψ_jj / C_jj) / 2.
        """
        first = self.first
        covariance = first.units.variances.covariance.copy()
        if len(first.sample) < np.count_nonzero(self.view.counts > 1):
            covariance += np.maximum(step.value, np.where(np.eye(len(covariance)), -covariance / 2, -np.inf))
        influence = step.influence / first.units.shared.response
        movers = first.weight * first.units.description.moves.any(0)
        models = [self._model(k, movers, exactly=False) for k in range(len(covariance))]
        explained = np.zeros_like(covariance)
        for k, j in [*combinations(range(len(models)), 2), *enumerate(range(len(models)))]:
            term = models[k].covariance(models[j], self._coefficient_covariance[k, :, j])
            explained[k, j] = explained[j, k] = term.value
            influence[:, k, j] = influence[:, j, k] = influence[:, k, j] + term.influence
        unit = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
        total = unit * with_floor((covariance + explained) / unit, LEAST_EIGENVALUE)
        sds = np.sqrt(total.diagonal())
        matrix = total / np.outer(sds, sds)
        on_log_variances = np.einsum("nkk->nk", influence) / sds**2
        on_scale = (on_log_variances[:, :, None] + on_log_variances[:, None, :]) / 2
        return Correlations(matrix, influence / np.outer(sds, sds) - matrix * on_scale)
