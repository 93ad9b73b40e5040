"""Keeps the mean slope a mean.

Step 1 gives less weight to outlying rows, to large moves and to noisy units. That is efficient, but it shifts all
slopes if errors are more skewed at some x, or if the response is curved. So the mean is estimated again without
those weights. Where the two clearly differ, as in a Hausman test, all slopes move to the second. One wild row cannot do
that, since it raises the gap and its standard error alike.
"""

from dataclasses import replace

import numpy as np

from ....helpers.arrays import Floats, Indices
from ....kernels.filter import unit_grams
from ...influence import Term
from ...linear import pseudo_inverse
from .reduction import UnitGrams
from .variances import Pulls, around

CLEAR_GAP = (2.0, 3.5)  # standard errors, between which the slopes move from the first mean to the second


def _step(pulls: Pulls, weight: Floats) -> tuple[Floats, Floats]:
    """(Σ w information)⁻¹ Σ w score, and each unit's influence on it."""
    inverse = pseudo_inverse(np.tensordot(weight, pulls.information, 1))
    step = inverse @ (weight @ pulls.score)
    return step, weight[:, None] * (pulls.score - pulls.information @ step) @ inverse


def mean_shifts(units: UnitGrams, rest: Floats, weight: Floats, cluster: Indices | None) -> list[Term]:
    """For each slope. `rest` is y less the common terms."""
    variances = units.variances
    zeros = np.zeros(len(variances.by_half))
    errors = replace(variances.errors, by_move=zeros, by_level=zeros)
    grams, _ = unit_grams(units.table.without_weights(), errors, rest)
    left = variances.integrated(around(grams, units.mean_effects), units.typical).left
    weight = weight * units.robust_weight  # a few far-off slopes are for step 2 to place, and move no others
    gaps, plain = _step(Pulls.of(left, variances.columns.slopes, units.typical), weight)
    _, weighted = _step(units.pulls, weight)
    shifts = []
    for gap, influence in zip(gaps, (plain - weighted).T, strict=True):
        z = abs(gap) / (Term(gap, influence).std_error(cluster) + 1e-300)
        share = float(np.interp(z, CLEAR_GAP, (0, 1)))
        shifts.append(Term(share * gap, share * influence))
    return shifts
