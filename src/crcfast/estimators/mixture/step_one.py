"""Runs step 1, whose equation opens `reduction`, on a panel. It fills in the tuning that the step needs, and in a
large panel starts from a pilot sample."""

from dataclasses import dataclass, replace

import numpy as np

from ...data.sample import Sample
from ...data.views import Levels
from ...helpers.arrays import Floats, Indices, running_counts
from ...helpers.coded import CodedColumns
from ...helpers.errors import IdentificationError
from ...helpers.segments import Segments
from ...kernels.reduction import reduce_units
from ...kernels.summaries import effective_count, median
from ..checks.regressors import collinearity, no_movers
from ..linear import independent_columns
from ..protocol import CommonSlope
from ..remarks import AVERAGES_REMEDY
from ..subsample import spread_over, standing_for_all
from .arranged import Arranged, arrange, sorted_units
from .move_features import MoveFeatureMap
from .passing import Signs
from .reduction import Reduction, StepOne, UnitResiduals
from .scales import Scales
from .transforms import Standardizer
from .tuning import Mixture

PILOT_UNITS = 12_000  # a panel with twice as many or more starts from about this many
PILOT_MOVERS = 500  # that a pilot has to have
TURNS = 12
HALFWAY = 4  # after the pilot comes one turn on every fourth unit, and one on all; each leaves a third of the error
PASSING_TURNS = 4  # of those from the start
RESIDUAL_SHARE = 0.2  # of the movers, who must show pure noise for it to be modeled...
RESIDUAL_FREEDOM = 60  # ...with at least this many degrees of freedom in all
LASTING_WAVES = 4  # that most movers need for that default; three allow no test of stable slopes
TWICE_SHARE, LEAST_TWICE = 0.1, 10  # of the movers, and units, that must move in both halves
NEAR_ZERO, MIN_STAYERS = 0.3, 8  # without that, so many units must move by less than this share of a typical move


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
    signs: Signs

    @property
    def units(self) -> Arranged:
        return self.reduction.units

    def on_pilot(self) -> "StepOneFit":
        """With the pilot's units in place of all, and weights that keep their sum. It serves what needs no more."""
        if self.pilot is None:
            return self
        reduction, weight = self.reduction.at(self.pilot), standing_for_all(self.weight, self.pilot)
        residuals = reduction.residuals(self.step_one, weight, self.residuals.confidence[self.pilot])
        return replace(self, reduction=reduction, residuals=residuals, weight=weight, pilot=None)

    @property
    def mover_share(self) -> Floats:
        return self.weight * self.units.moves / (self.weight @ self.units.moves)


def _shows_pure_noise(units: Arranged, weight: Floats, noise_model: str | None, name: str) -> bool:
    movers = weight * units.moves
    if not movers.any():
        raise no_movers(name)
    if movers @ (units.freedom > 0) >= RESIDUAL_SHARE * movers.sum() and movers @ units.freedom >= RESIDUAL_FREEDOM:
        return True
    if noise_model not in (None, "constant"):
        raise IdentificationError(
            f"noise_model={noise_model!r} needs many units with three waves or more, to see the noise apart from the "
            "slopes. Leave it out."
        )
    stays = units.size < NEAR_ZERO * median(units.size[units.moves], weight[units.moves])
    if (stays | (units.freedom > 0)).sum() < MIN_STAYERS:
        raise IdentificationError(
            f"There are no stayers: fewer than {MIN_STAYERS} units have a change in {name} near zero, or a third wave. "
            "Only such units show the error apart from the slope, so the slope's distribution is not identified. "
            + AVERAGES_REMEDY
        )
    return False


def _slopes(units: Arranged, weight: Floats, wanted: str | None) -> str:
    """Only a unit that moves in both halves of its waves shows what lasts."""
    movers = weight * units.moves
    early = running_counts(units.observed())[:, 1:] <= (units.n_waves // 2 + 1)[:, None]
    both = ((units.changes != 0) & early).any(1) & ((units.changes != 0) & ~early).any(1)
    both &= units.n_waves >= 3 + units.shares_x
    can_tell = movers @ both >= TWICE_SHARE * movers.sum() and both.sum() >= LEAST_TWICE
    if wanted == "lasting" and not can_tell:
        raise IdentificationError(
            'slopes="lasting" compares each unit\'s early and late moves, so it needs three waves or more (four if '
            "all units share x), and many units whose x moves in both halves of them. Leave it out."
        )
    is_long = movers @ (units.n_waves >= LASTING_WAVES) > movers.sum() / 2
    return wanted or ("lasting" if can_tell and is_long and not units.has_atom else "constant")


def _check_collinearity(units: Arranged, weight: Floats, about: Sample) -> None:
    """The controls are independent of each other, but together they may absorb x."""
    levels, waves = units.levels, units.waves
    share = weight / (1 + np.add.reduceat(levels.x**2, levels.first))  # so that one huge move does not hide the others
    with_x = CodedColumns.side_by_side([levels.controls, CodedColumns.of(levels.x[:, None])], len(levels.x))
    design = reduce_units(
        levels._replace(controls=with_x), np.eye(waves), np.zeros(units.n_common + 1), share, share
    ).design
    design[:-1, :-1] += share.sum() * np.outer(units.anchor, units.anchor)
    if not independent_columns(design)[-1]:
        raise collinearity([*about.controls, *about.x], len(about.controls))


def _pilot(units: Arranged) -> Indices | None:
    """Evenly spaced in a key that ignores the order of the rows, and the signs and the units of y and x."""
    if len(units.order) < 2 * PILOT_UNITS:
        return None
    reach = np.sqrt(Segments(units.n_waves).dots(units.levels.y, units.levels.y))
    key = units.size / (units.size.mean() or 1) + np.pi * reach / (reach.mean() or 1)
    pilot = spread_over(key, len(key) // PILOT_UNITS)
    return pilot if units.moves[pilot].sum() >= PILOT_MOVERS else None


def _settled(reduction: Reduction, weight: Floats, tuning: Mixture) -> tuple[StepOne, UnitResiduals, Signs]:
    """With the test of stable slopes. For lasting slopes, the later turns allow for what it found."""
    start = reduction.start(own_levels=tuning.noise_model == "unit" and not reduction.units.has_atom)
    step_one, residuals = reduction.settle(start, weight, TURNS - PASSING_TURNS * reduction.split)
    signs = Signs.of(reduction.units, step_one, weight)
    if reduction.split:
        variance = signs.each_move * step_one.slope_variance
        step_one = replace(step_one, passing=variance / median(residuals.typical, weight))
        step_one, residuals = reduction.settle(step_one, weight, PASSING_TURNS, residuals.confidence)
    return step_one, residuals, signs


def _weighed(view: Levels, method: Mixture) -> tuple[Arranged, Floats, float, Indices | None, Arranged, Floats]:
    units = arrange(view, sorted_units(view))
    shares = np.ones(view.n_units) if view.units.weights is None else view.units.weights[units.order]
    n = method.effective_units or round(effective_count(shares), 6)
    weight, pilot = shares * (n / shares.sum()), _pilot(units)
    few, few_weight = (units, weight) if pilot is None else (units.at(pilot).compact(), standing_for_all(weight, pilot))
    return units, weight, n, pilot, few, few_weight


def chosen_slopes(view: Levels, method: Mixture) -> str:
    """Those that a fit of this panel would have."""
    *_, few, few_weight = _weighed(view, method)
    if not few.moves.any():
        raise no_movers(view.about.x[0])
    return _slopes(few, few_weight, method.slopes)


def fit_step_one(view: Levels, method: Mixture) -> StepOneFit:
    units, weight, n, pilot, few, few_weight = _weighed(view, method)
    has_residuals = _shows_pure_noise(few, few_weight, method.noise_model, view.about.x[0])
    noise_model = method.noise_model or ("unit" if has_residuals and not units.has_atom else "constant")
    tuning = replace(method, slopes=_slopes(few, few_weight, method.slopes), noise_model=noise_model, effective_units=n)

    scales, traits = Scales.learn(few, few_weight), Standardizer.learn(units.traits.T, weight * units.moves)
    units = scales.apply(units)
    few = units if pilot is None else scales.apply(few)
    if view.about.controls:
        _check_collinearity(units, weight, view.about)
    feature_map = MoveFeatureMap.learn(few, few_weight, traits, noise_by_size=noise_model != "constant")
    reduction = Reduction(few, feature_map.apply(few), has_residuals, split=tuning.slopes == "lasting")
    step_one, residuals, signs = _settled(reduction, few_weight, tuning)
    if pilot is not None:
        reduction = Reduction(units, feature_map.apply(units), has_residuals, reduction.split)
        whole, part = replace(reduction, split=False), slice(0, None, HALFWAY)  # step 2 takes the halves chunk by chunk
        some, some_weight = whole.at(part), standing_for_all(weight, part)
        step_one, _ = some.improved(step_one, some_weight, some.first_confidence(step_one, some_weight))
        step_one, residuals = whole.settle(step_one, weight, 1)
    return StepOneFit(tuning, scales, feature_map, step_one, reduction, residuals, weight, pilot, signs)


def common_slope(view: Levels, method: Mixture) -> CommonSlope:
    first, waves, scale = fit_step_one(view, method), len(view.about.waves), np.empty(view.n_units)
    slope = first.scales.removed + first.scales.slope_unit * first.residuals.common_slope(first.weight)
    common = first.scales.y_unit * first.step_one.common
    scale[first.units.order] = np.sqrt(first.residuals.typical)
    fitted = common[view.wave] + slope * view.x[:, 0] + view.controls.times(common[waves:])
    return CommonSlope(slope, view.y - view.rows.centered(view.y - fitted), view.rows.repeated(scale))
