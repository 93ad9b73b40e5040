"""Runs step 1 on a long table. Each turn fits the common terms by GLS, and then the variance components to the rest.

Those are few, so a large table learns them on a sample of its units. If the common terms are few as well, it takes all
turns there, and only fits those terms once more on the whole.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ....data.rows import Rows
from ....helpers.arrays import Floats, Indices
from ....kernels.filter import RowTable, combined
from ....kernels.summaries import effective_count, median, spread
from ...absorbing.columns import anchored_columns
from ...absorbing.design import CommonDesign, kept_shares, period_levels
from ...protocol import CommonSlope
from ...subsample import spread_over, subsample_key
from ..outcomes import outcome_of
from ..shared_shift import shared_shift
from ..tuning import Mixture
from .choices import RowChoices, choose, errors_of
from .features import Description, RowFeatureMap
from .learning import Learned, learn
from .least_squares import Regressed, by_least_squares
from .likelihood import RowLikelihood
from .parameters import Structure, VarianceParameters
from .reduction import Shared, UnitGrams, reduced
from .regression import CommonCoefficients, CommonRegression
from .tables import CenteredRows, RowScales, own_slopes, units_of, without_bend, without_shifts
from .variances import Pulls, less_effects

TOLERANCES = (3.0, 1.0, 0.2)  # of each turn's variance components, in standard errors
SAMPLE_ROWS = 100_000  # give those components to a few percent...
SAMPLE_UNITS = (500, 8000)  # ...if they are of at least so many units. More than the second would add little
PILOT_SAVING = 2  # times the sample's units, from which a table takes all turns on that sample...
ROWS_FOR_EACH = 50  # ...if it has so many rows for each common term
START_LOG_SD = -0.5  # under the reference, which includes the noise of the units' own slopes
START_FREEDOM_LOG = 1.5  # the levels differ about as in real panels


class RowStart(NamedTuple):
    """A table as step 1 finds it."""

    choices: RowChoices
    given: CenteredRows
    weight: Floats  # sums to the effective number of units

    @classmethod
    def of(cls, view: Rows, method: Mixture) -> "RowStart":
        shares = view.shares()
        n = method.effective_units or round(effective_count(shares), 6)
        tuning = replace(method, effective_units=n, errors=errors_of(view, method.errors))
        given = CenteredRows.of(without_bend(view), by_time=tuning.errors == "ar1")
        return cls(choose(view, given, shares * n, tuning), given, shares * n)


@dataclass(frozen=True, eq=False)
class RowStepOne:
    """What step 1 learned, and the units that it learned it from."""

    choices: RowChoices
    scales: RowScales
    weight: Floats
    fitted: Regressed
    least_squares: Regressed  # its check
    level_weights: list[Floats]  # of each factor's levels
    sample: Indices  # that the variance components were learned on
    likelihood: RowLikelihood  # of that sample
    parameters: VarianceParameters
    theta: Floats
    converged: bool

    @property
    def units(self) -> UnitGrams:
        return self.fitted.units


def _sample(given: CenteredRows) -> Indices:
    rows = given.table.rows
    counts = rows.counts
    key = subsample_key(given.sizes().sum(1), np.sqrt(rows.dots(given.y, given.y) / counts))
    candidates = np.flatnonzero(counts > 1)
    wanted = np.clip(SAMPLE_ROWS / counts[candidates].mean(), *SAMPLE_UNITS)
    return candidates[spread_over(key[candidates], max(round(len(candidates) / wanted), 1))]


def _likelihood(units: UnitGrams, sample: Indices) -> RowLikelihood:
    table, rows = units_of(units.table, sample)
    coefficients = less_effects(units.mean_effects[sample])
    if units.on_values is not None:
        coefficients[:, -1] = 0
        coefficients += units.on_values[sample]
    values = combined(table, units.values[rows], coefficients)
    return RowLikelihood(table, values, units.kept[sample], units.noise_features[sample])


def _reference(given: CenteredRows, weight: Floats) -> Floats:
    """A robust variance of the units' own slopes."""
    own = own_slopes(given.table, given.y)
    return np.array([spread(own[moves, k], weight[moves]) ** 2 or 1.0 for k, moves in enumerate(given.moves.T)])


def _with_noisiness(units: UnitGrams, weight: Floats) -> UnitGrams:
    """With that feature ranked afresh. Its coefficient starts from zero if it is new."""
    if units.variances.noise.freedom is None:
        return units
    features = units.shared.features.with_noisiness(units.log_noisiness, weight * units.description.moves.any(0))
    means: Floats = np.zeros(
        (len(units.shared.means), features.for_means(units.description.at(slice(1)), np.zeros(1)).shape[1])
    )
    if means.shape == units.shared.means.shape:
        means = units.shared.means
    return replace(units, shared=replace(units.shared, features=features, means=means))


def _log_level(units: UnitGrams, weight: Floats) -> float:
    """A robust guess at the log of the typical level of noise."""
    shown = (units.freedom > 0) & (units.squares > 0)
    return float(np.log(median(units.squares[shown] / units.freedom[shown], weight[shown]))) if shown.any() else -1.0


def _shifts(units: UnitGrams, weight: Floats, cluster: Indices | None) -> Floats:
    """For each slope. Units' halves count as differing at least as much as units do, so that no few decide it."""
    variances = replace(units.variances, by_half=units.variances.covariance.diagonal())
    left = variances.integrated(units.centered, units.level).left
    pulls = Pulls.of(left, variances.columns.shifts / 2, units.level)
    return np.array(
        [shared_shift(*each, weight, cluster) for each in zip(pulls.score.T, pulls.precision.T, strict=True)]
    )


@dataclass(frozen=True, eq=False)
class _Part:
    """The units that a turn works on: all, or a pilot sample."""

    view: Rows
    given: CenteredRows
    description: Description
    weight: Floats

    @cached_property
    def design(self) -> CommonDesign:
        return CommonDesign.of(self.view)

    @cached_property
    def _constraints(self) -> dict[str, Any]:
        about = self.view.about
        absorbed_traits = tuple(
            (k, j)
            for (k, name), (j, trait) in product(enumerate(about.x), enumerate(about.design.traits.names))
            if f"{name}:{trait}" in about.findings.unidentified
        )
        anchored = [column for column in anchored_columns(self.view) if column.any()]
        return {"anchored": anchored, "absorbed_traits": absorbed_traits, "periods": period_levels(self.view)}

    def at(self, units: Indices) -> "_Part":
        return _Part(self.view.subset(units), self.given.at(units), self.description.at(units), self.weight[units])

    def without_shifts(self, shifts: Floats) -> "_Part":
        if not shifts.any():
            return self
        return replace(self, given=self.given._replace(y=without_shifts(self.given.table, self.given.y, shifts)))

    def rest(self, delta: Floats) -> Floats:
        return self.design.left_of(self.given.y, delta)

    def grams(self, shared: Shared, table: RowTable, delta: Floats) -> UnitGrams:
        return UnitGrams.of(shared, self.description, table, self.rest(delta))

    def common_terms(self, units: UnitGrams, delta: Floats) -> tuple[CommonRegression, CommonCoefficients]:
        units = _with_noisiness(units, self.weight)
        regression = CommonRegression(units, self.design, self.given.y, self.weight, **self._constraints)
        return regression, regression.solve(CommonCoefficients(units.shared.means, delta))

    def kept(self, precision: Floats, level_weights: list[Floats]) -> Floats:
        return kept_shares(self.view.rows, self.view.factors, precision, level_weights)


class _Turned(NamedTuple):
    """Where the turns end."""

    units: UnitGrams
    delta: Floats
    shifts: Floats
    likelihood: RowLikelihood
    learned: Learned


def _first_grams(part: _Part, features: RowFeatureMap, parameters: VarianceParameters) -> tuple[UnitGrams, Floats]:
    """With the first θ."""
    theta = parameters.prior_mean.copy()
    parameters.parts(theta).log_sds[:] = START_LOG_SD
    parameters.parts(theta).freedom[:] = START_FREEDOM_LOG
    n_features = features.for_means(part.description.at(slice(1)), np.zeros(1)).shape[1]
    is_robust = not outcome_of(part.view.about).is_linear
    shared = Shared(parameters.variances(theta), features, np.zeros((part.view.n_slopes, n_features)), is_robust)
    units = UnitGrams.of(shared, part.description, part.given.table, part.given.y)
    parameters.parts(theta).noise[0] = _log_level(units, part.weight)
    return replace(units, shared=replace(shared, variances=parameters.variances(theta))), theta


def _turns(
    part: _Part, sample: Indices, features: RowFeatureMap, parameters: VarianceParameters, tick: Callable[[], object]
) -> _Turned:
    structure = parameters.structure
    units, theta = _first_grams(part, features, parameters)
    delta: Floats = np.zeros(part.design.width)
    shifts: Floats = np.zeros(part.view.n_slopes)
    for turn, tolerance in enumerate(TOLERANCES):
        last_level = _log_level(units, part.weight)
        regression, (means, delta) = part.common_terms(units, delta)
        shared = replace(regression.units.shared, means=means)
        units = part.grams(shared, units.table, delta)
        if turn:
            units = units.with_outliers_inflated()
        elif (
            structure.has_halves
            and (shifts := _shifts(units, part.weight, part.view.cluster) * structure.is_lasting).any()
        ):
            part = part.without_shifts(shifts)
            units = part.grams(shared, units.table, delta)
        precision = 1 / units.level
        units = units.stretched(part.kept(precision, part.design.level_weights(precision)))
        likelihood = _likelihood(units, sample)
        weight = (part.weight * units.robust_weight * units.kept)[sample]
        # New common terms and rows' weights move all levels of noise, which would cost the search several steps.
        parameters.parts(theta).noise[0] += _log_level(units, part.weight) - last_level
        learned = learn(likelihood, parameters, weight, theta, tolerance)
        theta = learned.theta
        units = UnitGrams.of(
            replace(shared, variances=parameters.variances(theta)), part.description, units.table, units.values
        )
        tick()
    return _Turned(units, delta, shifts, likelihood, learned)


def _can_pilot(view: Rows, sample: Indices) -> bool:
    """Whether the sample is much smaller than the table, and can estimate the common terms by itself."""
    n_common = view.controls.width + sum(len(factor.labels) for factor in view.factors)
    return PILOT_SAVING * len(sample) <= view.n_units and ROWS_FOR_EACH * n_common <= view.counts[sample].sum()


def fit_rows(view: Rows, method: Mixture, tick: Callable[[], object]) -> RowStepOne:
    """`tick` is called after each turn."""
    choices, given, weight = RowStart.of(view, method)
    tuning = choices.tuning
    sample = _sample(given)
    # A rare x may not move in the sample.
    telling = sample if given.moves[sample].sum(0).min() >= SAMPLE_UNITS[0] / 2 else np.arange(view.n_units)
    scales = RowScales.learn(given.at(telling), weight[telling])
    given = scales.apply(given)
    description = Description.of(given, view.units.traits, has_time=view.time is not None)
    features = RowFeatureMap.learn(description, weight, noise_by_size=tuning.noise_model != "constant")
    whole = _Part(view, given, features.scored(description), weight)
    structure = Structure(
        is_serial=tuning.errors == "ar1" and choices.has_pure_noise,
        is_lasting=choices.is_lasting,
        has_halves=view.time is not None,
        has_own_levels=tuning.noise_model == "unit" and not outcome_of(view.about).is_linear,
        n_noise_features=features.for_noise(description.at(slice(1))).shape[1],
    )
    parameters = VarianceParameters(structure, _reference(given.at(telling), weight[telling]))

    has_pilot = telling is sample and _can_pilot(view, sample)
    if has_pilot:
        turned = _turns(whole.at(sample), np.arange(len(sample)), features, parameters, tick)
    else:
        turned = _turns(whole, sample, features, parameters, tick)
    whole = whole.without_shifts(turned.shifts)
    units = turned.units
    if has_pilot:
        units = whole.grams(units.shared, given.table, turned.delta).with_outliers_inflated()

    units = replace(units, values=np.empty(0))  # the regression keeps these units, and needs only their matrices
    regression, coefficients = whole.common_terms(units, turned.delta)
    level_weights = whole.design.level_weights(1 / regression.units.level)
    shared = replace(regression.units.shared, means=coefficients.means, response=regression.units.response())
    kept_at = partial(whole.kept, level_weights=level_weights)
    units = reduced(shared, whole.description, given.table, whole.rest(coefficients.delta), kept_at)
    fitted = Regressed(regression, coefficients, units)
    with_bend = (
        view.rows.centered(view.y) - given.table.x @ (scales.removed * scales.x_unit) if view.findings.bend else None
    )
    least_squares = by_least_squares(fitted, given.y if with_bend is None else with_bend / scales.y_unit)
    if choices.by_least_squares.all():  # the common terms then have to be those that go with such slopes
        shared = replace(shared, means=least_squares.coefficients.means)
        units = reduced(shared, whole.description, given.table, whole.rest(least_squares.coefficients.delta), kept_at)
        fitted = least_squares._replace(units=units)
    return RowStepOne(
        choices=choices,
        scales=replace(scales, shifts=turned.shifts * scales.y_unit / scales.x_unit),
        weight=weight,
        fitted=fitted,
        least_squares=least_squares,
        level_weights=level_weights,
        sample=sample,
        likelihood=turned.likelihood,
        parameters=parameters,
        theta=turned.learned.theta,
        converged=turned.learned.converged,
    )


def common_slope(view: Rows, method: Mixture) -> CommonSlope:
    """With one slope."""
    first = fit_rows(view, method, tick=lambda: None)
    units = first.units
    weight = first.weight * units.pulls.precision[:, 0]
    slope = (weight @ units.means[:, 0] + first.weight @ units.pulls.score[:, 0]) / weight.sum()
    left = units.values - slope * units.table.x[:, 0]
    fitted = view.y - first.scales.y_unit * view.rows.centered(left)
    in_users_units = float(first.scales.of_slope(0).to_user(slope))
    return CommonSlope(in_users_units, fitted, view.rows.repeated(np.sqrt(units.typical)))
