"""Even subsamples of a huge panel, for choices and checks that need no more."""

import numpy as np
from numpy.typing import NDArray

from ..data.views import View
from ..helpers.arrays import Floats, Indices
from ..kernels.summaries import argsort

MAX_CHECKED_UNITS = 50_000  # enough for any check, and cheap beside the fit of a million


def thinning_step(n: int) -> int:
    """The least that leaves no more than MAX_CHECKED_UNITS."""
    return -(-n // MAX_CHECKED_UNITS)


def thinned(values: NDArray) -> NDArray:
    return values[:: thinning_step(len(values))]


def spread_over(key: Floats, step: int, view: View | None = None) -> Indices:
    """Every step-th unit in the order of `key`. Ties go by the view's canonical order, or else as they stand."""
    order = argsort(key)
    if view is not None and not np.diff(key[order]).all():
        order = view.canonical_order()
        order = order[argsort(key[order])]
    return np.sort(order[::step])


def standing_for_all(weight: Floats, part: Indices | slice) -> Floats:
    """The part's weights, scaled to the sum of all."""
    return weight[part] * (weight.sum() / weight[part].sum())


def by_importance(importance: Floats, count: float) -> Floats:
    """A systematic sample of about `count` items, with chances in proportion to their importance, up to 1.

    It gives each item 1 / its chance if it is drawn, and else 0: Horvitz and Thompson's weights.
    """
    order = argsort(importance)
    chance = np.minimum(count * importance[order] / importance.sum(), 1)
    marks = np.arange(0.5, chance.sum())
    drawn = np.union1d(np.searchsorted(chance.cumsum()[:-1], marks), np.flatnonzero(chance == 1))
    expansion = np.zeros(len(order))
    expansion[order[drawn]] = 1 / chance[drawn]
    return expansion
