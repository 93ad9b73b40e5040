"""Runs step 1, whose equation opens `reduction`, on a panel. A large one starts from a pilot sample."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....data.views import Levels
from ....helpers.arrays import Floats, Indices
from ....helpers.segments import Segments
from ....kernels.summaries import effective_count, median
from ...protocol import CommonSlope
from ...subsample import over_mean, spread_over, standing_for_all, subsample_key
from ..requirements import shows_pure_noise
from ..shared_shift import shared_shift
from ..transforms import Standardizer
from ..tuning import Mixture
from ..unit_estimates import PILOT_UNITS
from .arranged import Arranged, arrange, sorted_units
from .choices import check_collinearity, with_model
from .move_features import MoveFeatureMap
from .reduction import Reduction, StepOne, UnitResiduals
from .scales import Scales
from .transitory import TransitoryEvidence

PILOT_MOVERS = 500  # that a pilot has to have
TURNS = 12  # each leaves about a third of the error
TRANSITORY_TURNS = 4  # the last of those, which allow for transitory slopes
HALFWAY = slice(0, None, 4)  # after the pilot comes one turn on these units, and one on all


@dataclass(frozen=True, eq=False)
class StepOneFit:
    """What step 1 learned, and the units that it learned it from."""

    tuning: Mixture
    scales: Scales
    feature_map: MoveFeatureMap
    step_one: StepOne
    reduction: Reduction
    residuals: UnitResiduals
    weight: Floats  # sums to the effective number of units
    pilot: Indices | None
    transitory: TransitoryEvidence

    @property
    def units(self) -> Arranged:
        return self.reduction.units

    def on_pilot(self) -> "StepOneFit":
        """With the pilot's units in place of all, and weights that keep their sum. It serves what needs no more."""
        if self.pilot is None:
            return self
        reduction = self.reduction.at(self.pilot)
        weight = standing_for_all(self.weight, self.pilot)
        residuals = reduction.residuals(self.step_one, weight, self.residuals.gls_weight[self.pilot])
        return replace(self, reduction=reduction, residuals=residuals, weight=weight, pilot=None)

    @property
    def mover_share(self) -> Floats:
        return self.weight * self.units.moves / (self.weight @ self.units.moves)

    @property
    def means(self) -> Floats:
        """E[slope | X, traits] of each unit."""
        return self.reduction.features.for_mean @ self.step_one.mean


def _pilot(units: Arranged) -> Indices | None:
    if len(units) < 2 * PILOT_UNITS:
        return None
    y_size = np.sqrt(Segments(units.n_waves).dots(units.levels.y, units.levels.y))
    key = subsample_key(over_mean(units.size), over_mean(y_size))
    pilot = spread_over(key, len(key) // PILOT_UNITS)
    return pilot if units.moves[pilot].sum() >= PILOT_MOVERS else None


class _Start(NamedTuple):
    """A panel as step 1 finds it. Without a pilot, all units stand in for that."""

    tuning: Mixture
    units: Arranged
    weight: Floats
    pilot: Indices | None
    pilot_units: Arranged
    pilot_weight: Floats

    @classmethod
    def of(cls, view: Levels, method: Mixture) -> "_Start":
        units = arrange(view, sorted_units(view))
        shares = np.ones(view.n_units) if view.units.weights is None else view.units.weights[units.order]
        n = method.effective_units or round(effective_count(shares), 6)
        weight = shares * (n / shares.sum())
        pilot = _pilot(units)
        pilot_units = units if pilot is None else units.at(pilot).compact()
        pilot_weight = weight if pilot is None else standing_for_all(weight, pilot)
        tuning = with_model(
            replace(method, effective_units=n, errors="unstructured"), pilot_units, pilot_weight, view.about
        )
        return cls(tuning, units, weight, pilot, pilot_units, pilot_weight)


def chosen_slopes(view: Levels, method: Mixture) -> str | None:
    """Those that a fit of this panel would have."""
    return _Start.of(view, method).tuning.slopes


def _settled(
    reduction: Reduction, weight: Floats, tuning: Mixture
) -> tuple[StepOne, UnitResiduals, TransitoryEvidence]:
    """With the test of stable slopes. For permanent slopes, the later turns allow for what it found."""
    start = reduction.start(own_levels=tuning.noise_model == "unit" and not reduction.units.outcome.is_linear)
    step_one, residuals = reduction.settle(start, weight, TURNS - TRANSITORY_TURNS if reduction.split else TURNS)
    transitory = TransitoryEvidence.of(reduction.units, step_one, weight)
    if reduction.split:
        variance = transitory.each_move * step_one.slope_variance
        step_one = replace(step_one, passing=variance / median(residuals.typical, weight))
        step_one, residuals = reduction.settle(step_one, weight, TRANSITORY_TURNS, residuals.gls_weight)
    return step_one, residuals, transitory


def _shift(units: Arranged, step_one: StepOne, residuals: UnitResiduals, weight: Floats) -> float:
    """The gap between a unit's halves is load × (its early slope - its late one) + noise."""
    if (halves := residuals.reduced.halves) is None:
        return 0.0
    load = halves.gap_load * np.sqrt(residuals.reduced.information)
    variance = residuals.level + 2 * step_one.slope_variance * load**2
    return shared_shift(-load * halves.gap / variance, load**2 / variance, weight, units.cluster)


def _from_pilot(whole: Reduction, step_one: StepOne, weight: Floats) -> tuple[StepOne, UnitResiduals]:
    step_one, _ = whole.at(HALFWAY).improved(step_one, standing_for_all(weight, HALFWAY), turns=1)
    return whole.settle(step_one, weight, turns=1)


def fit_step_one(view: Levels, method: Mixture) -> StepOneFit:
    tuning, units, weight, pilot, pilot_units, pilot_weight = _Start.of(view, method)
    scales = Scales.learn(pilot_units, pilot_weight)
    traits = Standardizer.learn(units.traits.T, weight * units.moves)
    given, given_pilot = units, pilot_units
    units = scales.apply(given)
    pilot_units = units if pilot is None else scales.apply(given_pilot)
    if view.design.controls.names:
        check_collinearity(units, weight, view.about)

    feature_map = MoveFeatureMap.learn(pilot_units, pilot_weight, traits, tuning.noise_model != "constant")
    reduction = Reduction(
        units=pilot_units,
        features=feature_map.apply(pilot_units),
        has_pure_noise=shows_pure_noise(pilot_units.freedom, pilot_weight * pilot_units.moves),
        split=tuning.slopes == "lasting",
    )
    step_one, residuals, transitory = _settled(reduction, pilot_weight, tuning)
    if shift := _shift(pilot_units, step_one, residuals, pilot_weight):
        scales = replace(scales, shift=shift * scales.of_slope.unit)
        units = scales.apply(given)
        reduction = replace(reduction, units=units if pilot is None else scales.apply(given_pilot))
        step_one, residuals, transitory = _settled(reduction, pilot_weight, tuning)
    del given
    if pilot is not None:
        reduction = replace(reduction, units=units, features=feature_map.apply(units))
        step_one, residuals = _from_pilot(reduction.unsplit(), step_one, weight)  # step 2 splits them chunk by chunk
    return StepOneFit(tuning, scales, feature_map, step_one, reduction, residuals, weight, pilot, transitory)


def common_slope(view: Levels, method: Mixture) -> CommonSlope:
    first = fit_step_one(view, method)
    slope = float(first.scales.of_slope.to_user(np.array(first.residuals.common_slope(first.weight))))
    period_effects, coefficients = np.split(first.scales.y_unit * first.step_one.common, [first.units.waves])
    without_intercepts = period_effects[view.wave] + slope * view.x[:, 0] + view.controls.times(coefficients)
    fitted = view.y - view.rows.centered(view.y - without_intercepts)
    noise_sd = np.empty(view.n_units)
    noise_sd[first.units.order] = np.sqrt(first.residuals.typical)
    return CommonSlope(slope, fitted, view.rows.repeated(noise_sd))
