"""The two halves of a panel that `validate` fits and scores in turn. They share no row."""

from typing import NamedTuple

import numpy as np

from ..data.rows import Rows
from ..data.views import Levels
from ..helpers.arrays import Indices, Mask
from ..helpers.errors import IdentificationError

LEAST_SIDE = 0.25  # of a unit's rows, that have to lie on each side of a date for it to halve that unit...
WELL_HALVED = 2 / 3  # ...and the share of such units, from which one date serves all


class Half(NamedTuple):
    name: str
    view: Levels | Rows
    units: Indices  # of the whole


def _is_early(view: Rows) -> tuple[Mask, tuple[str, str]]:
    rows = view.rows
    if view.time is None:  # their order is random
        return rows.positions() < rows.repeated(rows.counts // 2), ("one random half of the rows", "the other half")
    times = np.unique(view.time)
    is_early = view.time < times[len(times) // 2]
    share = rows.sums(is_early) / rows.counts
    if np.mean(np.abs(share - 0.5) <= 0.5 - LEAST_SIDE) >= WELL_HALVED:
        return is_early, (f"the early half of {view.design.time_name}", "its late half")
    return view.time < rows.repeated(view.time[rows.first + rows.counts // 2]), (
        "each unit's early rows",
        "its late rows",
    )


def halves_of(view: Levels | Rows, least_waves: int) -> tuple[Half, Half]:
    if isinstance(view, Rows):
        is_early, (early_name, late_name) = _is_early(view)
        return Half(early_name, *view.where(is_early)), Half(late_name, *view.where(~is_early))
    if (count := len(view.design.waves)) < least_waves:
        raise IdentificationError(
            f"validate needs at least {least_waves} waves here, {least_waves // 2} to fit and as many to predict, but "
            f"the panel has {count}."
        )

    def half(waves: slice) -> Half:
        part, units = view.within(waves)
        return Half(f"waves {part.design.waves[0]} to {part.design.waves[-1]}", part, units)

    return half(slice(count // 2)), half(slice(count // 2, None))
