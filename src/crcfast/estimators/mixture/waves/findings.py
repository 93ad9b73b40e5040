"""All that step 1 finds in a short panel: its own rows and test, and the units' estimates for step 2."""

from typing import NamedTuple

from ....data.views import Levels
from ...estimate import Regression
from ..equal_slopes import EqualSlopes
from ..tuning import Mixture
from ..unit_estimates import EstimatedPanel
from .agreement import agreement
from .estimates import FeatureMap, ReducedPanel
from .excess_spread import equal_slopes, within_variance
from .moment_rows import MeanRegression, moment_rows
from .step_one import StepOneFit, fit_step_one


class WaveFindings(NamedTuple):
    pilot: StepOneFit  # on all units, unless they are many
    reduced: ReducedPanel
    estimated: EstimatedPanel
    rows: Regression
    freedom: float  # of their intervals
    test: EqualSlopes


def find(view: Levels, method: Mixture) -> WaveFindings:
    first = fit_step_one(view, method)
    pilot = first.on_pilot()
    if first.reduction.split:
        within, test = agreement(first)
        variance_of_variance = within_variance(pilot).extra_variance
    else:
        within = within_variance(first)
        test = equal_slopes(first)
        variance_of_variance = within.extra_variance
    regression = MeanRegression(first)
    rows, freedom = moment_rows(regression, within, view.about)

    features = FeatureMap.learn(pilot)
    reduced = ReducedPanel(
        reduction=first.reduction,
        step_one=first.step_one,
        features=features,
        weight=first.weight,
        gls_weight=first.residuals.gls_weight,
        inverse_gram=regression.inverse[:, : regression.n_common],
    )
    estimated = EstimatedPanel(
        estimates=reduced.estimates,
        influence=reduced.influence,
        weight=first.weight,
        cluster=first.units.cluster,
        pilot=first.pilot,
        pilot_estimates=features.estimates_from(pilot.reduction, pilot.step_one, pilot.residuals),
        pilot_weight=pilot.weight,
        pilot_means=pilot.means,
        pilot_common_loads=pilot.reduction.features.for_mean @ regression.common_loads(),
        slope_variance=first.step_one.slope_variance,
        variance_of_variance=variance_of_variance,
        transitory_chance=first.transitory.chance if first.reduction.split else 0.0,
        noise_is_standard=False,
        level_follows_error=False,
        scale=first.scales.of_slope,
        outcome=first.units.outcome,
    )
    return WaveFindings(pilot, reduced, estimated, rows, freedom, test)
