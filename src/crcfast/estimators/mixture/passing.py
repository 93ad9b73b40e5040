"""How far a fit of lasting slopes expects a passing part:

    expectation = 1 where the test of stable slopes has p < 0.2, and 0 where it has p > 0.6

Passing slopes have to be expected, or with few waves they stay in the lasting part. But where there are none, expecting
them takes about 5% of the variance.
"""

import numpy as np

from ...helpers.arrays import Floats
from ...kernels.stability import UnitRows
from ..checks.stability import stable_slopes_p
from .arranged import Arranged
from .reduction import StepOne

PASSING_SIGNS = (0.2, 0.6)
# Of the slopes' variance: what step 1 takes to pass with each move. One large move then counts less than several small
# ones. Step 2 estimates the rest, and can only add, so a larger share would understate the lasting variance. For the
# same reason it takes clearer signs: it falls to zero between the two p-values.
PASSING_SHARE, CLEAR_SIGNS = 0.25, (0.03, 0.15)


def share_of_each_move(stable_p: float | None) -> float:
    return 0.0 if stable_p is None else float(np.interp(stable_p, CLEAR_SIGNS, (PASSING_SHARE, 0)))


def expectation_of_passing(stable_p: float | None) -> float:
    """Full where there is no test."""
    return float(np.interp(stable_p or 0, PASSING_SIGNS, (1, 0)))


def stability(units: Arranged, step_one: StepOne, weight: Floats) -> float | None:
    (y, x, controls, starts, pattern), common = units.levels, step_one.common
    offsets = units.n_waves.cumsum() - units.n_waves
    rows = np.arange(units.n_waves.sum()) + np.repeat(starts - offsets, units.n_waves)
    rest = y[rows] - common[units.observed().nonzero()[1]] - controls.at(rows).times(common[units.waves :])
    return stable_slopes_p(
        UnitRows(rest, x[rows, None], offsets, pattern), weight, units.cluster, uncorrelated=units.shares_x
    )
