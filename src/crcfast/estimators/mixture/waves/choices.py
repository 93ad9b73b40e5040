"""Which model a short panel can bear, and so the tuning that the user left open."""

from dataclasses import replace

import numpy as np

from ....data.sample import Sample
from ....helpers.arrays import Floats
from ....helpers.coded import CodedColumns
from ....helpers.errors import IdentificationError
from ....kernels.reduction import reduce_units
from ....kernels.summaries import median
from ...checks.regressors import collinearity, no_movers
from ...linear import independent_columns
from ...remarks import AVERAGES_REMEDY
from ..tuning import Mixture
from .arranged import Arranged
from .halves import moves_in_both

PURE_NOISE_SHARE = 0.2  # of the movers, who must show pure noise for it to be modeled...
PURE_NOISE_FREEDOM = 60  # ...with at least this many degrees of freedom in all
LEAST_STAYERS = 8  # without that, so many units must move...
NEAR_ZERO = 0.3  # ...by less than this share of a typical move
LASTING_WAVES = 4  # that most movers need for that default; three allow no test of stable slopes
TWICE_SHARE = 0.1  # of the movers, who must move in both halves for anything to be called permanent...
LEAST_TWICE = 10  # ...and who must be so many


def shows_pure_noise(units: Arranged, weight: Floats) -> bool:
    movers = weight * units.moves
    enough_movers = movers @ (units.freedom > 0) >= PURE_NOISE_SHARE * movers.sum()
    return bool(enough_movers and movers @ units.freedom >= PURE_NOISE_FREEDOM)


def _check_stayers(units: Arranged, weight: Floats, name: str) -> None:
    stays = units.size < NEAR_ZERO * median(units.size[units.moves], weight[units.moves])
    if (stays | (units.freedom > 0)).sum() < LEAST_STAYERS:
        raise IdentificationError(
            f"There are no stayers: fewer than {LEAST_STAYERS} units have a change in {name} near zero, or a third "
            "wave. Only such units show the error apart from the slope, so the slope's distribution is not identified. "
            + AVERAGES_REMEDY
        )


def _noise_model(units: Arranged, weight: Floats, wanted: str | None, name: str) -> str:
    if shows_pure_noise(units, weight):
        return wanted or ("constant" if units.outcome.is_linear else "unit")
    if wanted not in (None, "constant"):
        raise IdentificationError(
            f"noise_model={wanted!r} needs many units with three waves or more, to see the noise apart from the "
            "slopes. Leave it out."
        )
    _check_stayers(units, weight, name)
    return "constant"


def _slopes(units: Arranged, weight: Floats, wanted: str | None) -> str:
    movers = weight * units.moves
    twice = moves_in_both(units)
    can_tell = movers @ twice >= TWICE_SHARE * movers.sum() and twice.sum() >= LEAST_TWICE
    if wanted == "lasting" and not can_tell:
        raise IdentificationError(
            'slopes="lasting" compares each unit\'s early and late moves, so it needs three waves or more (four if '
            "all units share x), and many units whose x moves in both halves of them. Leave it out."
        )
    is_long = movers @ (units.n_waves >= LASTING_WAVES) > movers.sum() / 2
    return wanted or ("lasting" if can_tell and is_long and not units.outcome.is_linear else "constant")


def with_model(tuning: Mixture, units: Arranged, weight: Floats, about: Sample) -> Mixture:
    """With `noise_model` and `slopes` filled in. It refuses a panel that cannot bear those that were asked for."""
    if not (weight * units.moves).any():
        raise no_movers(about.x[0])
    noise_model = _noise_model(units, weight, tuning.noise_model, about.x[0])
    return replace(tuning, noise_model=noise_model, slopes=_slopes(units, weight, tuning.slopes))


def check_collinearity(units: Arranged, weight: Floats, about: Sample) -> None:
    """The controls are independent of each other, but together they may absorb x."""
    levels = units.levels
    share = weight / (1 + np.add.reduceat(levels.x**2, levels.first))  # so that one huge move does not hide the others
    with_x = CodedColumns.side_by_side([levels.controls, CodedColumns.of(levels.x[:, None])], len(levels.x))
    no_effects = np.zeros(units.n_common + 1)
    gram = reduce_units(levels._replace(controls=with_x), np.eye(units.waves), no_effects, share, share).design
    common = slice(units.n_common)
    gram[common, common] += share.sum() * np.outer(units.anchor, units.anchor)
    *_, x_is_free = independent_columns(gram)
    if not x_is_free:
        raise collinearity([*about.controls, *about.x], len(about.controls))
