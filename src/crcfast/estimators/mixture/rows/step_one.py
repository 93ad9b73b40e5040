"""Runs step 1 on a long table. Each turn fits the common terms by GLS, and then the variance components to the rest.

Those are few, so a large table learns them on a sample of its units.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ....data.rows import Rows
from ....helpers.arrays import Floats, Indices
from ....kernels.filter import combined
from ....kernels.summaries import effective_count, median, spread
from ...absorbing import CommonDesign, kept_shares
from ...protocol import CommonSlope
from ...subsample import spread_over
from ...within import anchored_columns
from ..outcomes import outcome_of
from ..shared_shift import shared_shift
from ..tuning import Mixture
from .choices import RowChoices, choose, errors_of
from .features import Description, RowFeatureMap
from .learning import learn
from .likelihood import RowLikelihood
from .parameters import Structure, VarianceParameters
from .reduction import Shared, UnitGrams, reduced
from .regression import CommonCoefficients, CommonRegression
from .tables import CenteredRows, RowScales, own_slopes, units_of, without_shifts
from .variances import Pulls, less_effects

TOLERANCES = (3.0, 1.0, 0.2)  # of each turn's variance components, in standard errors
SAMPLE_ROWS = 100_000  # give those components to a few percent...
SAMPLE_UNITS = (500, 8000)  # ...if they are of at least so many units. More than the second would add little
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
        given = CenteredRows.of(view, by_time=tuning.errors == "ar1")
        return cls(choose(view, given, shares * n, tuning), given, shares * n)


@dataclass(frozen=True, eq=False)
class RowStepOne:
    """What step 1 learned, and the units that it learned it from."""

    choices: RowChoices
    scales: RowScales
    weight: Floats
    regression: CommonRegression  # the last one
    coefficients: CommonCoefficients
    level_weights: list[Floats]  # of each factor's levels
    units: UnitGrams
    sample: Indices  # that the variance components were learned on
    likelihood: RowLikelihood  # of that sample
    parameters: VarianceParameters
    theta: Floats
    converged: bool


def even_key(given: CenteredRows) -> Floats:
    """For even samples. It ignores the units' labels, and the signs and the units of y and x."""
    rows = given.table.rows
    return given.sizes().sum(1) + np.pi * np.sqrt(rows.dots(given.y, given.y) / rows.counts)


def _sample(given: CenteredRows) -> Indices:
    counts = given.table.rows.counts
    candidates = np.flatnonzero(counts > 1)
    wanted = np.clip(SAMPLE_ROWS / counts[candidates].mean(), *SAMPLE_UNITS)
    return candidates[spread_over(even_key(given)[candidates], max(round(len(candidates) / wanted), 1))]


def _likelihood(units: UnitGrams, sample: Indices) -> RowLikelihood:
    table, rows = units_of(units.table, sample)
    values = combined(table, units.values[rows], less_effects(units.mean_effects[sample]))
    return RowLikelihood(table, values, units.kept[sample], units.noise_features[sample])


def _reference(given: CenteredRows, weight: Floats) -> Floats:
    """A robust variance of the units' own slopes."""
    own = own_slopes(given.table, given.y)
    return np.array([spread(own[moves, k], weight[moves]) ** 2 or 1.0 for k, moves in enumerate(given.moves.T)])


def _with_variances(units: UnitGrams, parameters: VarianceParameters, theta: Floats, values: Floats) -> UnitGrams:
    shared = replace(units.shared, variances=parameters.variances(theta))
    return UnitGrams.of(shared, units.description, units.table, values)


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


def _first_level(units: UnitGrams, weight: Floats) -> float:
    """A robust guess at the log of the typical one."""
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


def fit_rows(view: Rows, method: Mixture, tick: Callable[[], object]) -> RowStepOne:
    """`tick` is called after each turn."""
    choices, given, weight = RowStart.of(view, method)
    tuning = choices.tuning
    scales = RowScales.learn(given, weight)
    given = scales.apply(given)
    description = Description.of(given, view.units.traits, has_time=view.time is not None)
    features = RowFeatureMap.learn(description, weight, noise_by_size=tuning.noise_model != "constant")
    is_robust = not outcome_of(view.about).is_linear
    one_unit = description.at(slice(1))
    structure = Structure(
        is_serial=tuning.errors == "ar1" and choices.has_pure_noise,
        is_lasting=choices.can_tell & (tuning.slopes == "lasting"),
        has_halves=view.time is not None,
        has_own_levels=tuning.noise_model == "unit" and is_robust,
        n_noise_features=features.for_noise(one_unit).shape[1],
    )
    parameters = VarianceParameters(structure, _reference(given, weight))
    theta = parameters.prior_mean.copy()
    parameters.parts(theta).log_sds[:] = START_LOG_SD
    parameters.parts(theta).freedom[:] = START_FREEDOM_LOG
    means: Floats = np.zeros((view.n_slopes, features.for_means(one_unit, np.zeros(1)).shape[1]))
    shared = Shared(parameters.variances(theta), features, means, is_robust)
    units = UnitGrams.of(shared, description, given.table, given.y)
    parameters.parts(theta).noise[0] = _first_level(units, weight)
    units = replace(units, shared=replace(shared, variances=parameters.variances(theta)))

    design = CommonDesign.of(view)
    anchored = anchored_columns(view)
    absorbed_traits = tuple(
        (k, j)
        for (k, name), (j, trait) in product(enumerate(view.about.x), enumerate(view.about.traits))
        if f"{name}:{trait}" in view.about.unidentified
    )
    sample = _sample(given)
    delta: Floats = np.zeros(design.width)

    def common_terms(units: UnitGrams, delta: Floats) -> tuple[CommonRegression, CommonCoefficients]:
        units = _with_noisiness(units, weight)
        regression = CommonRegression(units, design, given.y, weight, anchored, absorbed_traits)
        return regression, regression.solve(CommonCoefficients(units.shared.means, delta))

    for turn, tolerance in enumerate(TOLERANCES):
        regression, (means, delta) = common_terms(units, delta)
        shared = replace(regression.units.shared, means=means)
        units = UnitGrams.of(shared, description, units.table, design.left_of(given.y, delta))
        if turn:
            units = units.with_outliers_inflated()
        elif structure.has_halves and (shifts := _shifts(units, weight, view.cluster) * structure.is_lasting).any():
            scales = replace(scales, shifts=shifts * scales.y_unit / scales.x_unit)
            given = given._replace(y=without_shifts(given.table, given.y, shifts))
            units = UnitGrams.of(shared, description, units.table, design.left_of(given.y, delta))
        rest = units.values
        precision = 1 / units.level
        units = units.stretched(kept_shares(view.rows, view.factors, precision, design.level_weights(precision)))
        likelihood = _likelihood(units, sample)
        sample_weight = (weight * units.robust_weight * units.kept)[sample]
        theta, converged = learn(likelihood, parameters, sample_weight, theta, tolerance)
        units = _with_variances(units, parameters, theta, rest)
        tick()

    regression, coefficients = common_terms(units, delta)
    level_weights = design.level_weights(1 / regression.units.level)
    shared = replace(regression.units.shared, means=coefficients.means, response=regression.units.response())
    units = reduced(
        shared,
        description,
        given.table,
        design.left_of(given.y, coefficients.delta),
        lambda precision: kept_shares(view.rows, view.factors, precision, level_weights),
    )
    return RowStepOne(
        choices,
        scales,
        weight,
        regression,
        coefficients,
        level_weights,
        units,
        sample,
        likelihood,
        parameters,
        theta,
        converged,
    )


def common_slope(view: Rows, method: Mixture) -> CommonSlope:
    """With one slope."""
    first = fit_rows(view, method, tick=lambda: None)
    units = first.units
    weight = first.weight * units.pulls.precision[:, 0]
    slope = (weight @ units.means[:, 0] + first.weight @ units.pulls.score[:, 0]) / weight.sum()
    left = first.regression.design.left_of(first.regression.y, first.coefficients.delta) - slope * units.table.x[:, 0]
    fitted = view.y - first.scales.y_unit * view.rows.centered(left)
    in_users_units = float(first.scales.of_slope(0).to_user(slope))
    return CommonSlope(in_users_units, fitted, view.rows.repeated(np.sqrt(units.typical)))
