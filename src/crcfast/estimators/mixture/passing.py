"""What a fit of lasting slopes expects of the passing part. It goes by the test of stable slopes:

    share = the test's rough variance of the passing slopes / the variance of all slopes

Passing slopes have to be expected, or with few waves they stay in the lasting part. But where there are none, expecting
them takes about 5% of the variance. So both steps expect them as far as the test shows signs of them.
"""

from typing import NamedTuple

import numpy as np

from ...helpers.arrays import Floats
from ...kernels.stability import UnitRows
from ..checks.stability import check_stability
from .arranged import Arranged
from .reduction import StepOne

EXPECTED_SHARES = (0.03, 0.12)  # between which step 2's prior comes to expect passing slopes
# Between these, step 1 comes to let a part of the variance pass with each move. One large move then counts less than
# several small ones. Step 2 estimates the rest, and can only add, so a larger part would understate what lasts.
CLEAR_SHARES, EACH_MOVE = (0.06, 0.22), 0.25


class Signs(NamedTuple):
    p: float | None  # of the test
    share: float

    @classmethod
    def of(cls, units: Arranged, step_one: StepOne, weight: Floats) -> "Signs":
        """Of compact units."""
        (y, x, controls, offsets, pattern), common = units.levels, step_one.common
        rest = y - common[units.observed().nonzero()[1]] - controls.times(common[units.waves :])
        found = check_stability(UnitRows(rest, x[:, None], offsets, pattern), weight, units.cluster, units.shares_x)
        return cls(found.p, found.passing / step_one.slope_variance)

    @property
    def expectation(self) -> float:
        """From 0 to 1. It is full where there is no test."""
        return 1.0 if self.p is None else float(np.interp(self.share, EXPECTED_SHARES, (0, 1)))

    @property
    def each_move(self) -> float:
        """As a share of the slopes' variance."""
        return float(np.interp(self.share, CLEAR_SHARES, (0, EACH_MOVE)))
