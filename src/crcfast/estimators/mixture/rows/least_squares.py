"""Step 1's regression once more, as one would do it by hand: every row counts in full, and errors are independent.

A unit's own slopes are then those of least squares. It counts by 1 / (Var(slopes) + σ² (X'X)⁻¹) with one σ² for all,
which depends on its x alone, and the mean still allows for the size of its moves.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....helpers.arrays import Floats
from ...absorbing.design import kept_shares
from ..noise import NoiseLaw
from .reduction import UnitGrams
from .regression import CommonCoefficients, CommonRegression
from .spread import residual_squares, unbiased_step
from .tables import white_errors
from .variances import Variances


class Regressed(NamedTuple):
    """A fit of the common terms and the slopes' means, and the units around it."""

    regression: CommonRegression
    coefficients: CommonCoefficients
    units: UnitGrams


def _with_variances(units: UnitGrams, level: float, covariance: Floats) -> UnitGrams:
    noise = np.zeros(len(units.variances.noise.coefficients))
    noise[0] = np.log(level)
    variances = Variances(white_errors(len(covariance)), NoiseLaw(noise, None), covariance, np.zeros(len(covariance)))
    return replace(units, shared=replace(units.shared, variances=variances, is_robust=False, response=1.0))


def by_least_squares(fitted: Regressed, y: Floats) -> Regressed:
    """The model's fit is only where it starts. `y` still has any bend or shift that all units share."""
    regression, start, units = fitted
    design, weight = regression.design, regression.sampling_weight
    table = replace(units.table, gap=None, inflation=None, usual_inflation=None)
    evenly = np.ones(len(weight))
    kept = kept_shares(table.rows, design.factors, evenly, design.level_weights(evenly))
    typical = float(np.median(units.level))
    covariance = units.variances.covariance
    plain = UnitGrams.of(
        _with_variances(units, typical, covariance).shared, units.description, table, design.left_of(y, start.delta)
    )

    squares, freedom = residual_squares(plain.stretched(kept))
    level = float(weight @ squares / (weight @ freedom)) if (weight @ squares) * (weight @ freedom) > 0 else typical
    # What the model took for transitory slopes and persistent errors also sets least-squares slopes apart.
    excess = unbiased_step(_with_variances(plain, level, covariance).stretched(kept), weight).value.diagonal()
    plain = _with_variances(plain, level, covariance + np.diag(excess.clip(0)))

    regression = replace(regression, y=y, units=replace(plain, values=np.empty(0)), periods=None)
    coefficients = regression.solve(start)
    rest = design.left_of(y, coefficients.delta)
    shared = replace(plain.shared, means=coefficients.means)
    return Regressed(regression, coefficients, UnitGrams.of(shared, units.description, table, rest).stretched(kept))
