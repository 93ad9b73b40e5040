"""Keeps the mean slope a mean.

Step 1 gives less weight to outlying rows, to large moves and to noisy units. That is efficient for single units, but it
shifts all slopes if errors are more skewed at some x, if the response is curved, or if noisy units have larger slopes.
So the mean is estimated again without those weights, and the density moves to it. Units' own slopes move only by
what the weights of their rows did to them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....helpers.arrays import Floats
from ....kernels.filter import unit_grams
from ...influence import Term
from ...linear import pseudo_inverse
from .reduction import UnitGrams
from .variances import Pulls, around

NOISIEST = 10.0  # times the typical level. A wild row raises its unit's level without bound, and would hide behind it


class Shifts(NamedTuple):
    """Of one slope."""

    of_mean: Term
    of_units: Term

    @classmethod
    def none(cls, n_units: int) -> "Shifts":
        return cls(*[Term(0.0, np.zeros(n_units))] * 2)


def _step(pulls: Pulls, weight: Floats) -> tuple[Floats, Floats]:
    """(Σ w information)⁻¹ Σ w score, and each unit's influence on it."""
    inverse = pseudo_inverse(np.tensordot(weight, pulls.information, 1))
    step = inverse @ (weight @ pulls.score)
    return step, weight[:, None] * (pulls.score - pulls.information @ step) @ inverse


def mean_shifts(units: UnitGrams, weight: Floats) -> list[Shifts]:
    """For each slope."""
    variances = units.variances
    zeros = np.zeros(len(variances.by_half))
    errors = replace(variances.errors, by_move=zeros, by_level=zeros)
    grams = around(unit_grams(units.table.without_weights(), errors, units.values).matrices, units.mean_effects)

    def pulls_at(level: Floats) -> Pulls:
        return Pulls.of(variances.integrated(grams, level).left, variances.columns.slopes, level)

    at_own_level = pulls_at(units.level)
    # One wild row, or a few far-off slopes, move no others.
    tamed = weight * units.weight_by_distance(pulls_at(np.minimum(units.level, NOISIEST * units.typical)))
    of_mean, on_mean = _step(pulls_at(units.typical), tamed)
    _, on_fitted_mean = _step(units.pulls, weight * units.robust_weight)
    plain, on_plain = _step(at_own_level, tamed)
    weighted, on_weighted = _step(units.pulls, tamed)
    return [
        Shifts(
            of_mean=Term(float(of_mean[k]), on_mean[:, k] - on_fitted_mean[:, k]),
            of_units=Term(float(plain[k] - weighted[k]), on_plain[:, k] - on_weighted[:, k]),
        )
        for k in range(len(of_mean))
    ]
