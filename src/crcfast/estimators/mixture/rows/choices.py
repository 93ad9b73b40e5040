"""Which model a long table can bear, and so the tuning that the user left open."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....data.rows import Rows
from ....helpers.arrays import Floats, Mask
from ....helpers.errors import IdentificationError
from ....kernels.filter import RowTable
from ..outcomes import outcome_of
from ..requirements import check_stayers, is_enough_twice, refuse_lasting, refuse_noise_model, shows_pure_noise
from ..tuning import Mixture
from .tables import CenteredRows

TELLING_ROWS = 5  # of a unit, from which an AR(1) shows beside its slope on a common x


class RowChoices(NamedTuple):
    tuning: Mixture
    can_tell: Mask  # for each slope, whether enough units move in both halves to tell what is permanent
    has_pure_noise: bool
    is_lasting: Mask  # for each slope, whether the model tells the two apart
    by_least_squares: Mask  # whether a unit's own slope is that of least squares, whatever the errors' model


def moves_in_both(table: RowTable) -> Mask:
    """(units, slopes)."""
    halves = table.halves()
    moved = (np.append(False, x[1:] != x[:-1]) & halves.follows for x in table.x.T)
    return np.column_stack([halves.sums(each).reshape(-1, 2).all(1) for each in moved])


def errors_of(view: Rows, wanted: str | None) -> str:
    if wanted == "ar1" and view.time is None:
        raise IdentificationError('errors="ar1" needs the order of the rows. Name their time with time= (--time).')
    # Along a common x, correlated errors look like slopes, and few rows cannot tell the two apart.
    is_confounded = bool(view.findings.common_x) and view.counts.mean() < TELLING_ROWS
    return wanted or ("independent" if view.time is None or is_confounded else "ar1")


def choose(view: Rows, given: CenteredRows, weight: Floats, tuning: Mixture) -> RowChoices:
    is_linear = outcome_of(view.about).is_linear
    movers = weight * given.moves.any(1)
    freedom = np.maximum(view.counts - 1 - given.moves.sum(1), 0)
    has_pure_noise = shows_pure_noise(freedom, movers)
    if not has_pure_noise:
        if tuning.noise_model not in (None, "constant"):
            refuse_noise_model(tuning.noise_model)
        check_stayers(
            given.sizes()[view.counts > 1, 0], freedom[view.counts > 1], weight[view.counts > 1], view.about.x[0]
        )
    noise_model = tuning.noise_model or ("unit" if has_pure_noise and not is_linear else "constant")

    twice = moves_in_both(given.table)
    can_tell = np.array([is_enough_twice(twice[:, k], weight * moves) for k, moves in enumerate(given.moves.T)])
    if tuning.slopes == "lasting" and not can_tell.any():
        refuse_lasting("four rows or more")
    # A trend's halves differ wherever growth is not straight. Beside other slopes it is never split, so that the
    # tuning of a fit repeats it.
    is_trend = np.isin(view.about.x, view.findings.trends)
    wanted = can_tell & ~is_trend
    slopes = tuning.slopes or ("lasting" if wanted.any() and not is_linear else "constant")
    is_lasting = (wanted if wanted.any() else can_tell) & (slopes == "lasting")
    return RowChoices(
        tuning=replace(tuning, noise_model=noise_model, slopes=slopes),
        can_tell=wanted if wanted.any() else can_tell,
        has_pure_noise=has_pure_noise,
        is_lasting=is_lasting,
        by_least_squares=is_trend | np.isin(view.about.x, view.findings.common_x),
    )
