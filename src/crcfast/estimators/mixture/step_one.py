"""Runs step 1 on a panel: fills in the tuning that it needs, and in a large panel starts from a pilot sample."""

from dataclasses import dataclass, replace

import numpy as np

from ...data.views import Levels
from ...helpers.arrays import Floats, Indices
from ...helpers.errors import IdentificationError
from ...kernels.summaries import argsort, effective_count, median
from ..checks.regressors import no_movers
from ..protocol import CommonSlope
from ..remarks import AVERAGES_REMEDY
from .arranged import Arranged, arrange
from .equations import prepare, remember
from .features import FeatureMaker, Memory
from .moments import check_collinearity
from .reduction import Reduction, Seen, Shared, robust_start
from .tuning import Mixture

PILOT_UNITS = 12_000  # a panel with twice as many or more starts from about this many
TURNS, FINAL_TURNS = 12, 2  # from the start, and from the pilot's values
RESIDUAL_SHARE = 0.2  # of the movers, who must show pure noise for it to be modeled...
RESIDUAL_FREEDOM = 60  # ...with at least this many degrees of freedom in all
NEAR_ZERO, MIN_STAYERS = 0.3, 8  # without that, so many units must move by less than this share of a typical move


@dataclass(frozen=True, eq=False)
class StepOne:
    tuning: Mixture
    memory: Memory
    reduction: Reduction
    maker: FeatureMaker
    weight: Floats  # sums to the effective number of units
    shared: Shared
    seen: Seen
    pilot: Indices | None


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


def _pilot_rows(units: Arranged, memory: Memory) -> Indices:
    """Evenly spaced in a key that ignores the order of the rows, and the signs and the units of y and x."""
    slope, y_unit, x_unit = memory["start"]
    residual = np.diff(units.cells.y - slope * units.cells.x, axis=1)
    key = units.size / x_unit + np.pi / y_unit * np.sqrt(np.einsum("nt,nt->n", residual, residual))
    return np.sort(argsort(key)[:: len(key) // PILOT_UNITS])


def step_one(view: Levels, method: Mixture) -> StepOne:
    units, memory = arrange(view), Memory()
    shares = np.ones(view.n_units) if view.units.weights is None else view.units.weights[units.order]
    n = method.effective_units or round(effective_count(shares), 6)
    weight = shares * (n / shares.sum())
    has_residuals = _shows_pure_noise(units, weight, method.noise_model, view.about.x[0])
    tuning = replace(
        method, noise_model=method.noise_model or ("unit" if has_residuals else "constant"), effective_units=n
    )
    memory["noise model"] = np.array([has_residuals, tuning.noise_model != "constant"], float)
    memory["start"] = np.array(robust_start(units, weight))
    pilot = _pilot_rows(units, memory) if len(weight) >= 2 * PILOT_UNITS else None
    reduction, maker = prepare(units, weight, memory)
    del units
    check_collinearity(reduction, weight, view.about)

    shared = reduction.start(own_levels=tuning.noise_model == "unit")
    if pilot is not None and (weight * reduction.units.moves)[pilot].any():
        shared, _ = reduction.at(pilot).settle(shared, weight[pilot] * (n / weight[pilot].sum()), TURNS)
    else:
        pilot = None
    shared, seen = reduction.settle(shared, weight, TURNS if pilot is None else FINAL_TURNS)
    remember(shared, memory)
    return StepOne(tuning, memory, reduction, maker, weight, shared, seen, pilot)


def common_slope(view: Levels, method: Mixture) -> CommonSlope:
    first = step_one(view, method)
    (removed, y_unit, x_unit), seen, waves = first.memory["start"], first.seen, view.y.shape[1]
    own = np.average(seen.reduced.slope, weights=first.weight * seen.confidence * seen.reduced.information)
    slope, common, scale = removed + own * y_unit / x_unit, y_unit * first.shared.common, np.empty(view.n_units)
    scale[first.reduction.units.order] = np.sqrt(seen.typical)
    fitted = common[:waves] + slope * view.x[..., 0] + view.controls @ common[waves:]
    fitted += np.sum((view.y - fitted) * view.observed, 1, keepdims=True) / view.observed.sum(1, keepdims=True)
    return CommonSlope(float(slope), fitted * view.observed, scale)
