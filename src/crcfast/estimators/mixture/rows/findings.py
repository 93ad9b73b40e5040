"""All that step 1 finds in a long table: its own rows and tests, and each slope's estimates for step 2."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ....data.rows import Rows
from ....helpers.arrays import Floats, Indices
from ....kernels.summaries import median, spread
from ...checks.noise import NoiseFit, fit_noise
from ...checks.regressors import changes_histogram
from ...estimate import Histogram, Regression
from ...influence import Term
from ...subsample import spread_over, standing_for_all, subsample_key, thinning_step
from ..equal_slopes import EqualSlopes
from ..outcomes import outcome_of
from ..tuning import Mixture
from ..unit_estimates import PILOT_UNITS, CommonInfluence, EstimatedPanel, UnitEstimates
from .estimates import slope_estimates
from .learning import stable_slopes_p
from .moment_rows import Correlations, Leverages, RowMoments, SlopeRows
from .recentering import Shifts, mean_shifts
from .spread import equal_slopes, whole_step, within_variances
from .step_one import RowStepOne, fit_rows

TRANSITORY_EVIDENCE = (0.0, 1.5)  # z statistics, between which step 2's prior comes to expect transitory slopes
TELLING_ROWS = 12  # of the median unit, below which that test has little power


class SlopeFindings(NamedTuple):
    estimates: UnitEstimates
    estimated: EstimatedPanel
    rows: SlopeRows
    checks: Regression  # by least squares
    gap_error: float  # the standard error of the gap between their mean and the fit's
    test: EqualSlopes
    changes: Histogram
    noise: NoiseFit | None


@dataclass(frozen=True, eq=False)
class RowFindings:
    first: RowStepOne
    slopes: list[SlopeFindings]
    controls: Regression
    control_leverage: Leverages
    correlations: Correlations | None  # with several slopes
    stable_slopes_p: float | None


def _as_shift(through_common: Floats, units: Indices) -> CommonInfluence:
    """The common terms may be very many. All that matters of them is that they shift every unit's own slope."""
    return CommonInfluence(on_common=through_common[units, None], slope_falls=-np.ones((len(units), 1)))


def _pilot(estimates: UnitEstimates) -> Indices | None:
    if estimates.moves.sum() < 2 * PILOT_UNITS:
        return None
    x = np.sqrt(estimates.precision)  # of the unit's equation in step 2
    key = subsample_key(x, x * np.abs(estimates.slope))
    return spread_over(key, int(estimates.moves.sum()) // PILOT_UNITS)


def _start(first: RowStepOne, k: int, estimates: UnitEstimates) -> tuple[Floats, float]:
    """The units' means, and the variance around them. Least-squares slopes need not be near the model's."""
    variance = float(first.units.variances.covariance[k, k])
    if not first.choices.by_least_squares[k]:
        return first.units.means[:, k], variance
    own, weight = estimates.slope[estimates.moves], first.weight[estimates.moves]
    by_least_squares = float(first.least_squares.units.variances.covariance[k, k])
    return np.full(len(first.weight), median(own, weight)), max(
        variance, min(by_least_squares, spread(own, weight) ** 2)
    )


def _for_step_two(
    first: RowStepOne, view: Rows, k: int, estimates: UnitEstimates, rows: SlopeRows, transitory_chance: float
) -> EstimatedPanel:
    pilot = _pilot(estimates)
    means, slope_variance = _start(first, k, estimates)
    part = slice(None) if pilot is None else pilot
    return EstimatedPanel(
        estimates=estimates.at,
        influence=partial(_as_shift, rows.through_common),
        weight=first.weight,
        cluster=view.cluster,
        pilot=pilot,
        pilot_estimates=estimates.at(part),
        pilot_weight=standing_for_all(first.weight, part),
        pilot_means=means[part],
        slope_variance=slope_variance,
        pilot_common_loads=rows.common_loads[part],
        variance_of_variance=0.0,
        transitory_chance=transitory_chance,
        noise_is_standard=True,
        level_follows_error=bool(first.choices.by_least_squares[k]),
        scale=rows.scale,
        outcome=outcome_of(view.about),
    )


def _transitory_chance(first: RowStepOne, k: int, stable_p: float | None) -> float:
    """From 0 to 1, by the test of stable slopes. It is full where that test is missing or weak."""
    from scipy.special import ndtri

    if not first.choices.is_lasting[k]:
        return 0.0
    if stable_p is None or np.median(first.units.table.rows.counts) < TELLING_ROWS:
        return 1.0
    return float(np.interp(-ndtri(stable_p), TRANSITORY_EVIDENCE, (0, 1)))


def _noise_by_size(first: RowStepOne, view: Rows, k: int) -> NoiseFit | None:
    units = first.units
    shown = np.flatnonzero(units.freedom)
    if not first.choices.has_pure_noise or not len(shown):
        return None
    size = np.where(units.description.moves[k], np.exp(units.description.log_size[k]), 0)[shown]
    weight = first.weight[shown]
    found = fit_noise(
        first.scales.x_unit[k] * size,
        units.squares[shown] / units.freedom[shown],
        weight,
        min(weight.sum(), len(shown)),
        None if view.cluster is None else view.cluster[shown],
    )
    return found and found.with_levels(units.typical[shown], weight)


def _stable_slopes_p(first: RowStepOne, view: Rows) -> float | None:
    cluster = None if view.cluster is None else view.cluster[first.sample]
    weight = (first.weight * first.units.robust_weight * first.units.kept)[first.sample]
    return stable_slopes_p(first.likelihood, first.parameters, first.theta, first.choices.can_tell, weight, cluster)


def find_in_rows(view: Rows, method: Mixture, tick: Callable[[], object]) -> RowFindings:
    first = fit_rows(view, method, tick)
    units = first.units
    is_lasting = first.choices.is_lasting
    by_least_squares = first.choices.by_least_squares
    estimates = [slope_estimates(units, k, bool(each)) for k, each in enumerate(by_least_squares)]
    within = within_variances(first.least_squares.units, first.weight, is_lasting)
    tests = equal_slopes(units, estimates, first.weight, is_lasting, view.cluster)
    shifts = mean_shifts(units, first.weight)
    moments = RowMoments(first, first.fitted, view)
    checks = RowMoments(first, first.least_squares, view)
    stable_p = _stable_slopes_p(first, view)
    later = np.arange(0, len(view.y), thinning_step(view.rows.n_later) | 1)
    later = later[view.rows.follows[later]] if view.rows.follows[later].any() else view.rows.later

    def of_slope(k: int) -> SlopeFindings:
        if by_least_squares[k]:
            rows = checks.of_slope(k, Shifts.none(view.n_units))
            checked_mean = rows.mean
        else:
            rows = moments.of_slope(k, shifts[k])
            checked_mean = checks.mean(k)
        gap = Term(rows.mean.value - checked_mean.value, rows.mean.influence - checked_mean.influence)
        return SlopeFindings(
            estimates=estimates[k],
            estimated=_for_step_two(first, view, k, estimates[k], rows, _transitory_chance(first, k, stable_p)),
            rows=rows,
            checks=checks.moments(k, checked_mean, within[k]),
            gap_error=rows.scale.unit * gap.std_error(view.cluster),
            test=tests[k],
            changes=changes_histogram(view.x[later, k] - view.x[later - 1, k], None),
            noise=_noise_by_size(first, view, k),
        )

    slopes = [of_slope(k) for k in range(view.n_slopes)]
    correlations = moments.correlations(whole_step(units, first.weight)) if view.n_slopes > 1 else None
    controls, leverage = moments.controls()
    for each in view.design.interactions:
        rows = slopes[view.about.x.index(each.slope)].rows
        row, projection = f"coefficient[{each.control}]", f"projection[{each.trait}]"
        if projection in rows.projection and f"{each.slope}:{each.trait}" not in view.findings.unidentified:
            controls[row], leverage[row] = rows.projection[projection], rows.leverage[projection]
    return RowFindings(first, slopes, controls, leverage, correlations, stable_p)
