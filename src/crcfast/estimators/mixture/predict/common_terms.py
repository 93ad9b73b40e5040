"""The controls and the absorbed effects of rows to predict, by these rules for a level that was never seen:

- If the factor follows the time, the unit keeps the effect of its last row; or their mean, where that predicted better
  in its history. The variance is the mean square by which that rule missed there, over as many rows.
- Otherwise the level gets the mean effect of the factor's levels, and their variance.
"""

from typing import NamedTuple

import numpy as np

from ....data.keys import Keys
from ....data.rows import Rows
from ....helpers.arrays import Floats, Indices, Mask
from ...subsample import thinned
from .history import Absorbed, History

MOST_GROWTH = 2.0  # the power of the horizon by which a variance can grow: that of a trend


class CommonPart(NamedTuple):
    mean: Floats
    variance: Floats
    unseen: dict[str, int]  # the number of rows with a new level of each factor


def _effects(absorbed: Absorbed, factor: Keys) -> tuple[Floats, Floats, Mask]:
    """By row: the effect, the variance of its estimate, and whether the level is new."""
    place = absorbed.places(factor)[factor.codes]
    return np.append(absorbed.effects, 0)[place], np.append(1 / absorbed.weights, 0)[place], place < 0


def fitted_common(history: History) -> Floats:
    view = history.view
    effects = (_effects(*pair)[0] for pair in zip(history.factors, view.factors, strict=True))
    return sum(effects, view.controls.times(history.coefficients))


def _misses(view: Rows, level: Indices, effects: Floats, horizon: Floats) -> Floats:
    """The mean square change in the effect over so many rows, where the level changed.

    Past half a history, it grows as it did up to there.
    """
    position = view.rows.positions()
    lags = 2 ** np.arange(max(int(position.max()).bit_length() - 1, 1))

    def mean_square(lag: int) -> float:
        rows = np.flatnonzero(position >= lag)
        in_new_level = rows[level[rows] != level[rows - lag]]
        rows = thinned(in_new_level if len(in_new_level) else rows)
        return float(np.mean((effects[rows] - effects[rows - lag]) ** 2))

    logs = np.log([mean_square(lag) + 1e-300 for lag in lags.tolist()])
    growth = np.clip((logs[-1] - logs[0]) / np.log(lags[-1]), 0, MOST_GROWTH) if len(lags) > 1 else 1.0
    log_horizon = np.log(np.maximum(horizon, 1))
    return np.exp(np.interp(log_horizon, np.log(lags), logs) + growth * (log_horizon - np.log(lags[-1])).clip(0))


def _by_time(history: History, factor: int, unit: Indices, time: Floats) -> tuple[Floats, Floats]:
    """For rows with a new level. A new unit, which is -1, gets the average of the others."""
    view = history.view
    rows = view.rows
    effects = _effects(history.factors[factor], view.factors[factor])[0]
    if view.time is None or not len(rows.later):
        return np.full(len(unit), effects.mean()), np.full(len(unit), effects.var())
    level = view.factors[factor].codes
    last = rows.first + rows.counts - 1
    horizon = np.abs(time - np.append(view.time[last], view.time.max())[unit])
    around_mean = np.sum(rows.centered(effects) ** 2) / len(rows.later) * (1 + 1 / rows.counts.mean())
    misses = _misses(view, level, effects, horizon)
    by_last, by_mean = (
        np.append(each, each.mean())[unit] for each in (effects[last], rows.sums(effects) / rows.counts)
    )
    if _misses(view, level, effects, np.ones(1))[0] < around_mean:
        return by_last, misses
    return by_mean, np.full(len(unit), around_mean)


def common_part(history: History, new: Rows, unit: Indices) -> CommonPart:
    """`unit` is each row's place in the history."""
    mean = new.controls.times(history.coefficients)
    variance = np.zeros(len(mean))
    unseen = {}
    for k, (absorbed, factor) in enumerate(zip(history.factors, new.factors, strict=True)):
        effects, variances, is_new = _effects(absorbed, factor)
        if is_new.any():
            unseen[absorbed.name] = int(is_new.sum())
            if new.time is not None and new.design.factors[k].follows_time:
                effects[is_new], variances[is_new] = _by_time(history, k, unit[is_new], new.time[is_new])
            else:
                effects[is_new], variances[is_new] = absorbed.effects.mean(), absorbed.effects.var()
        mean += effects
        variance += variances
    return CommonPart(mean, variance, unseen)
