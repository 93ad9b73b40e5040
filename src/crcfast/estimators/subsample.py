"""Even subsamples of a huge panel, for choices and checks that need no more."""

import math

import numpy as np
from numpy.typing import NDArray

from ..data.rows import Rows
from ..data.views import ByRow, View
from ..helpers.arrays import Floats, Indices
from ..kernels.summaries import argsort

MAX_CHECKED_UNITS = 50_000  # enough for any check, and cheap beside the fit of a million
CHECKED_ROWS = 20_000  # a check of the design takes a sample of at least so many...
CHECKED_UNITS = 300  # ...and so many units
SCRAMBLE = 1000 * math.e  # irrational, so that round data have digits too


def thinning_step(n: int) -> int:
    """The least that leaves no more than MAX_CHECKED_UNITS."""
    return -(-n // MAX_CHECKED_UNITS)


def thinned(values: NDArray) -> NDArray:
    return values[:: thinning_step(len(values))]


def subsample_key(x_size: Floats, y_size: Floats | float = 0.0) -> Floats:
    """The one order that subsamples go by: from two sizes that each unit has, such as how far its x and its y move.

    It ignores the units' labels, their order and the signs. With π, round sizes seldom tie.
    """
    return x_size + np.pi * y_size


def over_mean(sizes: Floats) -> Floats:
    """For a key that ignores the units of measurement too."""
    return sizes / (sizes.mean() or 1)


def spread_over(key: Floats, step: int, view: View | None = None) -> Indices:
    """Every step-th unit by a `subsample_key`. Ties go by the view's canonical order, or else as they stand."""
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


def _move_sizes(view: View, values: Floats) -> Floats:
    """Of one change for each unit."""
    if isinstance(view, ByRow):
        return np.abs(values[view.rows.first + view.rows.counts - 1] - values[view.rows.first])
    return np.abs(values[:, 0])


def some_units(view: View) -> Rows:
    """An even sample of a large table, which is enough for a check of its design."""
    n_rows = len(view.y) if isinstance(view, ByRow) else view.y.size + view.n_units
    step = min(n_rows // CHECKED_ROWS, view.n_units // CHECKED_UNITS)
    if step < 2:
        return Rows.of(view)
    key = subsample_key(*(over_mean(_move_sizes(view, values)) for values in (view.x[..., 0], view.y)))
    # Its digits far behind the point are as good as random, and picking by them needs no sorting.
    chance = key * SCRAMBLE
    chance -= np.floor(chance)
    units = np.flatnonzero(chance < 1 / step)
    if not 1 / 2 < len(units) * step / view.n_units < 2:  # many units have one key
        units = spread_over(chance, step)
    return Rows.of(view.subset(units))
