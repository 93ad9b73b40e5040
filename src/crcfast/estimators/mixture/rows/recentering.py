"""Keeps the mean slope a mean.

Step 1 gives less weight to outlying rows, to large moves and to noisy units. That is efficient for single units, but it
shifts all slopes if errors are more skewed at some x, if the response is curved, or if noisy units have larger slopes.
So the mean is estimated again without those weights, and all slopes move to it.
"""

from dataclasses import replace

import numpy as np

from ....helpers.arrays import Floats
from ....kernels.filter import unit_grams
from ...influence import Term
from ...linear import pseudo_inverse
from .reduction import UnitGrams
from .variances import Pulls, around


def _step(pulls: Pulls, weight: Floats) -> tuple[Floats, Floats]:
    """(Σ w information)⁻¹ Σ w score, and each unit's influence on it."""
    inverse = pseudo_inverse(np.tensordot(weight, pulls.information, 1))
    step = inverse @ (weight @ pulls.score)
    return step, weight[:, None] * (pulls.score - pulls.information @ step) @ inverse


def mean_shifts(units: UnitGrams, weight: Floats) -> list[Term]:
    """For each slope."""
    variances = units.variances
    zeros = np.zeros(len(variances.by_half))
    errors = replace(variances.errors, by_move=zeros, by_level=zeros)
    grams = around(unit_grams(units.table.without_weights(), errors, units.values).matrices, units.mean_effects)

    def pulls_at(level: Floats) -> Pulls:
        return Pulls.of(variances.integrated(grams, level).left, variances.columns.slopes, level)

    # One wild row, or a few far-off slopes, move no others.
    gaps, plain = _step(pulls_at(units.typical), weight * units.weight_by_distance(pulls_at(units.level)))
    _, weighted = _step(units.pulls, weight * units.robust_weight)
    return [Term(float(gap), influence) for gap, influence in zip(gaps, (plain - weighted).T, strict=True)]
