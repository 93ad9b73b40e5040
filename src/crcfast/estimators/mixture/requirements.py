"""What the data must show for each part of the model, on either path."""

from typing import NoReturn

from ...helpers.arrays import Floats, Indices, Mask
from ...helpers.errors import IdentificationError
from ...kernels.summaries import median
from ..remarks import AVERAGES_REMEDY

PURE_NOISE_SHARE = 0.2  # of the movers, who must show pure noise for it to be modeled...
PURE_NOISE_FREEDOM = 60  # ...with at least this many degrees of freedom in all
LEAST_STAYERS = 8  # without that, so many units must move...
NEAR_ZERO = 0.3  # ...by less than this share of a typical move
TWICE_SHARE = 0.1  # of the movers, who must move in both halves for anything to be called permanent...
LEAST_TWICE = 10  # ...and who must be so many


def shows_pure_noise(freedom: Indices, mover_weight: Floats) -> bool:
    enough_movers = mover_weight @ (freedom > 0) >= PURE_NOISE_SHARE * mover_weight.sum()
    return bool(enough_movers and mover_weight @ freedom >= PURE_NOISE_FREEDOM)


def check_stayers(size: Floats, freedom: Indices, weight: Floats, name: str) -> None:
    stays = size < NEAR_ZERO * median(size[size > 0], weight[size > 0])
    if (stays | (freedom > 0)).sum() < LEAST_STAYERS:
        raise IdentificationError(
            f"There are no stayers: fewer than {LEAST_STAYERS} units have a change in {name} near zero, or a third "
            "wave. Only such units show the error apart from the slope, so the slope's distribution is not identified. "
            + AVERAGES_REMEDY
        )


def is_enough_twice(moves_in_both: Mask, mover_weight: Floats) -> bool:
    return bool(mover_weight @ moves_in_both >= TWICE_SHARE * mover_weight.sum() and moves_in_both.sum() >= LEAST_TWICE)


def refuse_noise_model(wanted: str | None) -> NoReturn:
    raise IdentificationError(
        f"noise_model={wanted!r} needs many units with three waves or more, to see the noise apart from the slopes. "
        "Leave it out."
    )


def refuse_lasting(needs: str) -> NoReturn:
    raise IdentificationError(
        f'slopes="lasting" compares each unit\'s early and late moves, so it needs {needs}, and many units whose x '
        "moves in both halves of them. Leave it out."
    )
