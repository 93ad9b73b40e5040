"""Which regressors are trends, such as an age or a week of follow-up, and how all units bend away from their lines.

A straight line in a trend is nearly always an approximation, so the weights of a unit's rows decide what its slope is.
"""

from dataclasses import replace

import numpy as np

from ...data.rows import Rows
from ...data.sample import Sample
from ...helpers.arrays import Floats
from ...helpers.segments import Segments
from ..absorbing.design import CommonDesign
from ..absorbing.regression import WithinRegression
from ..own_regressions import OwnRegressions
from .common_x import time_factor

LEAST_ROWS = 3  # of a unit; any two lie on a line
ON_A_LINE = 0.99  # of x's movement, that each unit's line in time explains. Growing incomes stay below this
ONE_WAY = 0.98  # of a common x's changes
SAME_STEP = 0.25  # relative: the tolerance between units' steps, which visits a few days off keep
MOST_STEPS = 0.6  # of which so many have to be alike. Those between sorted random draws are so in a fifth
CLEAR_BEND = 2.0  # the F statistic from which a bend is taken out. A smaller one adds next to nothing to the noise
TOLERANCE = 1e-8  # of the least squares


def _follows_time(rows: Segments, x: Floats, time: Floats, is_common: bool) -> bool:
    x, time = rows.centered(x), rows.centered(time)
    movement = rows.dots(x, x)
    on_line = rows.dots(x, time) ** 2 / np.maximum(rows.dots(time, time), 1e-300)
    if on_line.sum() >= ON_A_LINE * movement.sum():
        return True
    changes = rows.changes(x)[rows.changes(time) > 0]
    return is_common and bool(max(np.mean(changes > 0), np.mean(changes < 0)) >= ONE_WAY)


def _is_schedule(rows: Segments, x: Floats) -> bool:
    """Without a time: whether units pass once through much the same values, or through theirs in the same steps."""
    steps = rows.changes(x[np.lexsort([x, rows.unit])])
    if np.mean(steps > 0) < ONE_WAY:
        return False
    if len(np.unique(x)) <= 2 * np.median(rows.counts):
        return True
    place = Segments(rows.counts - 1).positions()
    by_place = Segments(np.bincount(place))
    usual = steps[np.lexsort([steps, place])][by_place.first + by_place.counts // 2][place]
    return bool(np.mean(np.abs(steps - usual) <= SAME_STEP * usual) >= MOST_STEPS)


def _is_trend(view: Rows, k: int, is_common: bool) -> bool:
    telling = np.flatnonzero((view.counts >= LEAST_ROWS) & view.moves()[:, k])
    if 2 * len(telling) < view.moves()[:, k].sum() or len(telling) < 2:
        return False
    rows, places = Segments(view.counts[telling]), view.rows.rows_of(telling)
    x = view.x[places, k]
    return _is_schedule(rows, x) if view.time is None else _follows_time(rows, x, view.time[places], is_common)


def _with_bend(about: Sample, view: Rows) -> Sample:
    """Each time's effect on the residuals around the units' own lines, shrunk by 1 - 1 / F for its noise."""
    if view.design.has_time_effects or (factor := time_factor(view)) is None:
        return about
    basis = OwnRegressions(view.rows, view.x).basis
    residuals = WithinRegression(CommonDesign.of(view), basis, view.shares(), TOLERANCE).residuals(view.y)
    by_time = WithinRegression(
        CommonDesign.of_factors(replace(view, factors=(factor,))), basis, view.shares(), TOLERANCE
    )
    bend = by_time.coefficients(residuals)
    left = by_time.design.left_of(residuals, bend, basis)
    n_effects = len(bend) - len(basis)
    freedom = np.maximum(view.counts - len(basis), 0).sum() - n_effects
    explained = residuals @ residuals - left @ left
    if min(n_effects, freedom) <= 0 or explained * freedom <= CLEAR_BEND * n_effects * (left @ left):
        return about
    share = 1 - n_effects * (left @ left) / (freedom * explained)
    return about.with_findings(
        bend_times=tuple(factor.labels.tolist()),
        bend=tuple((share * bend).tolist()),
        bend_variance=float(share * explained / len(left)),
    )


def with_trends(about: Sample, some: Rows) -> Sample:
    common_x = about.findings.common_x
    trends = tuple(name for k, name in enumerate(about.x) if _is_trend(some, k, name in common_x))
    about = about.with_findings(trends=trends)
    return _with_bend(about, some) if trends else about
