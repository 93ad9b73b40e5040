"""How far out the shape's components have to go.

They usually end at ten standard deviations. A few units beyond that would pass for outlying noise, and get the others'
slope. But outlying noise and transitory slopes also show in the gap between a unit's halves, or across its x, and a
permanent slope does not. So the components go farther if some equations lie well beyond nearly all such draws.
"""

import numpy as np

from ....helpers.arrays import Floats
from ....kernels.likelihood import Equations
from .coefficients import FARTHEST_REACH, INDEX_REACH

FAR = 5.0  # standard deviations of an equation...
BEYOND_DRAWS = 2.0  # ...and times...
DRAWS_QUANTILE = 0.997  # ...this quantile of the draws
LEAST_UNITS = 2  # that have to be so far off...
LEAST_SHARE = 2e-4  # ...and their share. Fewer keep much of their own slopes anyway, as the likelihood's outliers
ROOM = 1.5  # the components cover so many times...
FARTHEST = 0.9  # ...this quantile of those units' distances
TAIL_RATIO = 3.0  # with so many times as many units nearly that far, they are the end of a tail, and no group apart


def needed_reach(equations: Equations, means: Floats) -> float:
    """Of the components' index. `means` are step 1's, of e."""
    x = equations.x
    has_gap = equations.halves[:, 2] != 0 if equations.halves.size else np.zeros(len(x), bool)
    draw = np.where(has_gap, equations.halves[:, 0], equations.pure) if has_gap.any() else equations.pure
    can_tell = (x != 0) & (has_gap | (equations.pure_weight > 0))
    if not can_tell.any():
        return INDEX_REACH
    sd = np.sqrt(1 + x * x)
    limit = max(FAR, BEYOND_DRAWS * float(np.quantile(np.abs(draw / sd)[can_tell], DRAWS_QUANTILE)))
    deviation = equations.y - x * means
    is_far = can_tell & (np.abs(deviation) > limit * sd)
    if is_far.sum() < max(LEAST_UNITS, LEAST_SHARE * can_tell.sum()):
        return INDEX_REACH
    distance = np.quantile(np.abs(deviation[is_far] / x[is_far]), FARTHEST)
    is_nearly_far = can_tell & (ROOM * np.abs(deviation) > limit * sd)
    if is_nearly_far.sum() > TAIL_RATIO * is_far.sum() and distance < 2 * np.sinh(INDEX_REACH / 2):
        return INDEX_REACH
    return float(np.clip(round(2 * np.arcsinh(ROOM * distance / 2), 1), INDEX_REACH, FARTHEST_REACH))
