"""Which model a short panel can bear, and so the tuning that the user left open."""

from dataclasses import replace

import numpy as np

from ....data.sample import Sample
from ....helpers.arrays import Floats
from ....helpers.coded import CodedColumns
from ....kernels.reduction import reduce_units
from ...checks.regressors import collinearity, no_movers
from ...linear import independent_columns
from ..requirements import check_stayers, is_enough_twice, refuse_lasting, refuse_noise_model, shows_pure_noise
from ..tuning import Mixture
from .arranged import Arranged
from .halves import moves_in_both

LASTING_WAVES = 4  # that most movers need for that default; three allow no test of stable slopes


def _noise_model(units: Arranged, weight: Floats, wanted: str | None, name: str) -> str:
    if shows_pure_noise(units.freedom, weight * units.moves):
        return wanted or ("constant" if units.outcome.is_linear else "unit")
    if wanted not in (None, "constant"):
        refuse_noise_model(wanted)
    check_stayers(units.size, units.freedom, weight, name)
    return "constant"


def _slopes(units: Arranged, weight: Floats, wanted: str | None) -> str:
    movers = weight * units.moves
    can_tell = is_enough_twice(moves_in_both(units), movers)
    if wanted == "lasting" and not can_tell:
        refuse_lasting("three waves or more (four if all units share x)")
    is_long = movers @ (units.n_waves >= LASTING_WAVES) > movers.sum() / 2
    return wanted or ("lasting" if can_tell and is_long and not units.outcome.is_linear else "constant")


def with_model(tuning: Mixture, units: Arranged, weight: Floats, about: Sample) -> Mixture:
    """With `noise_model` and `slopes` filled in. It refuses a panel that cannot bear those that were asked for."""
    if not (weight * units.moves).any():
        raise no_movers(about.x[0])
    noise_model = _noise_model(units, weight, tuning.noise_model, about.x[0])
    return replace(tuning, noise_model=noise_model, slopes=_slopes(units, weight, tuning.slopes), errors="unstructured")


def check_collinearity(units: Arranged, weight: Floats, about: Sample) -> None:
    """The controls are independent of each other, but together they may absorb x."""
    levels = units.levels
    share = weight / (1 + np.add.reduceat(levels.x**2, levels.first))  # so that one huge move does not hide the others
    with_x = CodedColumns.side_by_side([levels.controls, CodedColumns.of(levels.x[:, None])], len(levels.x))
    no_effects = np.zeros(units.n_common + 1)
    gram = reduce_units(levels._replace(controls=with_x), np.eye(units.waves), no_effects, share, share).design
    common = slice(units.n_common)
    gram[common, common] += share.sum() * units.anchors.T @ units.anchors
    *_, x_is_free = independent_columns(gram)
    if not x_is_free:
        raise collinearity([*about.design.controls.names, *about.x], len(about.design.controls.names))
