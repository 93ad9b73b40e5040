"""Effects integrated out of each unit's Gram matrix G. Each multiplies one combination of the columns: a row of B.

A *free* effect has a flat prior. A *normal* one has variance 1, where the errors have the unit's `level`. With D
diagonal, 0 for the free effects and the level for the others:

    C = B'(B G B' + D)⁻¹ B,   left = G - G C G

C G are then the effects' posterior means, and level × C is their covariance. `reference_rows` has the NumPy twin.
"""

from typing import NamedTuple

import numpy as np

from .._ext import core
from ..helpers.arrays import Floats, Indices
from ..helpers.threads import thread_count


class Swept(NamedTuple):
    left: Floats
    log_determinant: Floats  # of B G B' + D, less the log of the level for each normal effect
    rank: Indices  # of the free directions. One that those before it span is skipped
    covariance: Floats  # C; it has no units unless it was asked for


def sweep(
    grams: Floats,
    free: Floats,
    normal: Floats | None = None,
    level: Floats | None = None,
    *,
    with_covariance: bool = False,
) -> Swept:
    directions = free if normal is None else np.vstack([free, normal])
    level = np.ones(len(grams)) if level is None else level
    return Swept(
        *core.sweep_grams(grams, np.ascontiguousarray(directions), len(free), level, with_covariance, thread_count())
    )
