"""A shift that all units' slopes share, from their early rows to their late ones.

Left in, it would make each unit's halves disagree, and the square of half of it would come off the permanent variance.
So step 1 takes it out of y, and a slope is the mean over both halves.
"""

import numpy as np

from ...helpers.arrays import Floats, Indices
from ..influence import Term

CLEAR_SHIFT = (3.0, 5.0)  # standard errors, between which it comes to be taken out


def shared_shift(score: Floats, information: Floats, weight: Floats, cluster: Indices | None) -> float:
    """From what each unit says of its late slope less its early one: score / information."""
    total = weight @ information
    if not total > 0:
        return 0.0
    shift = float(weight @ score / total)
    error = Term(shift, weight * (score - shift * information) / total).std_error(cluster)
    return shift * float(np.interp(abs(shift) / (error + 1e-300), CLEAR_SHIFT, (0, 1)))
