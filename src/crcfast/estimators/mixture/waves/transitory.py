"""What a fit of permanent slopes expects of the transitory part. It goes by the test of stable slopes:

    share = the test's rough variance of the transitory slopes / the variance of all slopes

Transitory slopes have to be expected, or with few waves they stay in the permanent part. But where there are none,
expecting them takes about 5% of the variance. So both steps expect them as far as the test shows them.
"""

from typing import NamedTuple

import numpy as np

from ....helpers.arrays import Floats
from ....kernels.stability import UnitRows
from ...checks.stability import check_stability
from .arranged import Arranged
from .reduction import StepOne

EXPECTED_SHARES = (0.03, 0.12)  # between which step 2's prior comes to expect transitory slopes
CLEAR_SHARES = (0.06, 0.22)  # between which step 1 comes to give each move a transitory slope of its own
# The variance of that slope, as a share of all. One large move then counts less than several small ones. Step 2
# estimates the rest, and can only add, so a larger part would understate what is permanent.
EACH_MOVE = 0.25


class TransitoryEvidence(NamedTuple):
    p: float | None  # of the test
    share: float

    @classmethod
    def of(cls, units: Arranged, step_one: StepOne, weight: Floats) -> "TransitoryEvidence":
        """Of compact units."""
        levels = units.levels
        period_effects, coefficients = np.split(step_one.common, [units.waves])
        rest = levels.y - period_effects[units.wave_of_rows()] - levels.controls.times(coefficients)
        rows = UnitRows(rest, levels.x[:, None], levels.first, levels.pattern)
        found = check_stability(rows, weight, units.cluster, units.wave_variances)
        return cls(found.p, found.passing / step_one.slope_variance)

    @property
    def chance(self) -> float:
        """From 0 to 1. It is full where there is no test."""
        return 1.0 if self.p is None else float(np.interp(self.share, EXPECTED_SHARES, (0, 1)))

    @property
    def each_move(self) -> float:
        """As a share of the slopes' variance."""
        return float(np.interp(self.share, CLEAR_SHARES, (0, EACH_MOVE)))
