"""Runs step 1, whose equation opens `reduction`, on a panel. It fills in the tuning that the step needs, and in a
large panel starts from a pilot sample."""

from dataclasses import dataclass, replace

import numpy as np

from ...data.sample import Sample
from ...data.views import Levels
from ...helpers.arrays import Floats, Indices
from ...helpers.errors import IdentificationError
from ...kernels.reduction import reduce_units
from ...kernels.summaries import effective_count, median
from ..checks.regressors import collinearity, no_movers
from ..linear import first_collinear
from ..protocol import CommonSlope
from ..remarks import AVERAGES_REMEDY
from ..subsample import spread_over
from .arranged import Arranged, arrange
from .move_features import MoveFeatureMap
from .reduction import Reduction, StepOne, UnitResiduals
from .scales import Scales
from .tuning import Mixture

PILOT_UNITS = 12_000  # a panel with twice as many or more starts from about this many
TURNS, FINAL_TURNS = 12, 2  # from the start, and from the pilot's values
RESIDUAL_SHARE = 0.2  # of the movers, who must show pure noise for it to be modeled...
RESIDUAL_FREEDOM = 60  # ...with at least this many degrees of freedom in all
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

    @property
    def units(self) -> Arranged:
        return self.reduction.units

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


def _check_collinearity(units: Arranged, weight: Floats, about: Sample) -> None:
    levels, waves = units.levels, len(about.waves)
    columns = np.concatenate([levels.x[..., None], levels.controls], axis=2)
    squares = np.einsum("nt,nt->n", levels.x, levels.x)
    share = weight / (1 + squares)  # so that one huge move does not hide the others
    design = reduce_units(
        levels._replace(controls=columns), np.eye(waves), np.zeros(waves + columns.shape[2]), share, share
    ).design
    if (place := first_collinear(design, waves)) is not None:
        raise collinearity([*about.x, *about.controls], place - waves)


def _pilot_rows(units: Arranged) -> Indices:
    """Evenly spaced in a key that ignores the order of the rows, and the signs and the units of y and x."""
    residual = np.diff(units.levels.y, axis=1)
    key = units.size + np.pi * np.sqrt(np.einsum("nt,nt->n", residual, residual))
    return spread_over(key, len(key) // PILOT_UNITS)


def fit_step_one(view: Levels, method: Mixture) -> StepOneFit:
    units = arrange(view)
    shares = np.ones(view.n_units) if view.units.weights is None else view.units.weights[units.order]
    n = method.effective_units or round(effective_count(shares), 6)
    weight = shares * (n / shares.sum())
    has_residuals = _shows_pure_noise(units, weight, method.noise_model, view.about.x[0])
    tuning = replace(
        method, noise_model=method.noise_model or ("unit" if has_residuals else "constant"), effective_units=n
    )
    scales = Scales.learn(units, weight)
    units = scales.apply(units)
    _check_collinearity(units, weight, view.about)
    feature_map = MoveFeatureMap.learn(units, weight, noise_by_size=tuning.noise_model != "constant")
    reduction = Reduction(units, feature_map.apply(units), has_residuals)

    start = reduction.start(own_levels=tuning.noise_model == "unit")
    pilot = _pilot_rows(units) if len(weight) >= 2 * PILOT_UNITS else None
    if pilot is not None and (weight * units.moves)[pilot].any():
        start, _ = reduction.at(pilot).settle(start, weight[pilot] * (n / weight[pilot].sum()), TURNS)
    else:
        pilot = None
    step_one, residuals = reduction.settle(start, weight, TURNS if pilot is None else FINAL_TURNS)
    return StepOneFit(tuning, scales, feature_map, step_one, reduction, residuals, weight, pilot)


def common_slope(view: Levels, method: Mixture) -> CommonSlope:
    first, waves, scale = fit_step_one(view, method), view.y.shape[1], np.empty(view.n_units)
    slope = first.scales.removed + first.scales.slope_unit * first.residuals.common_slope(first.weight)
    common = first.scales.y_unit * first.step_one.common
    scale[first.units.order] = np.sqrt(first.residuals.typical)
    fitted = common[:waves] + slope * view.x[..., 0] + view.controls @ common[waves:]
    fitted += np.sum((view.y - fitted) * view.observed, 1, keepdims=True) / view.observed.sum(1, keepdims=True)
    return CommonSlope(slope, fitted * view.observed, scale)
