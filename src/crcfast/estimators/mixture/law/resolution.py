"""The finest feature of the density that the data can show. With d the noise's characteristic function at u / X:

resolution = π / u,   at the highest u with 1 / sqrt(Σ |d|²) ≤ RESOLVED_ERROR
"""

from bisect import bisect_left

import numpy as np

from ....helpers.arrays import Floats
from ....kernels.likelihood import NoiseMixture
from ...remarks import RESOLVED_ERROR
from ...subsample import thinned

FREQUENCIES = np.geomspace(0.125, 32, 65)  # in 1 / standard deviations


def resolved_frequency(x: Floats, weight: Floats, noise: NoiseMixture) -> float:
    """The highest u at which the slope's characteristic function is resolved. X is in the slope's sds."""
    some_x = thinned(x)
    some_weight = thinned(weight)
    squares = np.square(some_x[some_x != 0])
    mover_weight = some_weight[some_x != 0] * (weight.sum() / some_weight.sum())
    variances = np.exp(2 * noise.log_sds)

    def is_lost(k: int) -> bool:
        cf = np.exp(np.outer(-0.5 * FREQUENCIES[k] ** 2 / squares, variances)) @ noise.shares
        return bool(mover_weight @ cf**2 < RESOLVED_ERROR**-2)

    first_lost = bisect_left(range(len(FREQUENCIES)), True, key=is_lost)
    return float(FREQUENCIES[max(first_lost - 1, 0)])
