"""How much of x's movement within units the period effects, or a formula's factors, absorb.

The mean slope rests on what they leave. Where that is nothing, or only rounding and a few slips, x is *common*: it
moves alike for all units. Where it is little, the data cannot tell real differences from errors in x.
"""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...data.keys import Keys
from ...data.rows import Rows
from ...data.sample import Sample
from ...helpers.arrays import Floats
from ...kernels.summaries import effective_count
from ..absorbing.columns import evenly
from ..absorbing.design import CommonDesign
from ..absorbing.regression import WithinRegression
from ..adoption import has_two_values
from ..linear import RANK_TOLERANCE
from ..subsample import thinned

NOTHING_LEFT = 1e-3  # of x's movement. Ages with one decimal leave a third of that, over six yearly waves
SLIPS = 0.01  # of the units, which may differ from a common x by any amount
LITTLE_LEFT = 0.01  # likewise: an error in x of a tenth of its movement would then be all that is left
ROUNDING_LEFT = (1 / 6, 0.25)  # the most that rounding leaves: of the square of x's step, and of its movement
FEW_UNITS = 10  # behind what is left of an x with two values
SHARED_TIMES = 5  # rows for each time, from which times can have effects of their own


class Absorption(NamedTuple):
    """Of one regressor."""

    share: float
    is_common: bool
    is_nearly_common: bool


def _is_rounding(x: Floats, left: Floats) -> bool:
    """Whether what is left is no more than rounding to x's own step would leave."""
    steps = np.diff(np.unique(thinned(x)))
    return len(steps) > 1 and bool(np.mean(left**2) <= ROUNDING_LEFT[0] * steps.min() ** 2)


def absorption(view: Rows, x: Floats) -> Absorption:
    rows = view.rows
    moved = rows.centered(x)
    weight = view.shares() * evenly(rows, moved[:, None])
    whole = weight * rows.dots(moved, moved)
    if not view.factors or not whole.any():
        return Absorption(0.0, is_common=False, is_nearly_common=False)
    left = WithinRegression.with_intercepts(CommonDesign.of_factors(view), weight).residuals(moved)
    own = weight * rows.dots(left, left)
    share_left = float(own.sum() / whole.sum())
    if share_left <= RANK_TOLERANCE:
        return Absorption(1.0, is_common=True, is_nearly_common=False)
    if share_left > ROUNDING_LEFT[1]:
        return Absorption(1 - share_left, is_common=False, is_nearly_common=False)
    if has_two_values(x):  # it has no rounding, and even a few untreated units may be meant
        return Absorption(1 - share_left, is_common=False, is_nearly_common=effective_count(own) < FEW_UNITS)
    usual = np.argsort(own)[: int((1 - SLIPS) * len(own))]
    is_common = bool(own[usual].sum() < NOTHING_LEFT * whole[usual].sum())
    return Absorption(1 - share_left, is_common, not is_common and (share_left < LITTLE_LEFT or _is_rounding(x, left)))


def noted(about: Sample, found: list[Absorption]) -> Sample:
    """`found` is for each regressor, and then for each random control."""
    names = (*about.x, *about.design.random_controls)
    return about.with_findings(
        absorbed_shares={name: round(each.share, 6) for name, each in zip(names, found, strict=True)},
        common_x=tuple(compress(names, (each.is_common for each in found))),
        nearly_common_x=tuple(compress(names, (each.is_nearly_common for each in found))),
    )


def time_factor(view: Rows) -> Keys | None:
    """If units share their times."""
    if view.time is None:
        return None
    times, codes = np.unique(view.time, return_inverse=True)
    return Keys(codes, times) if SHARED_TIMES * len(times) <= len(codes) else None


def with_time_effects(view: Rows) -> Rows:
    """For checks, which shocks to all units at once would mislead."""
    if view.design.has_time_effects or (factor := time_factor(view)) is None:
        return view
    return replace(view, factors=(*view.factors, factor))
