"""Each unit's least-squares slope, b = s'y, and its variance under the fitted errors, s'R s."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....helpers.arrays import Floats
from ....helpers.segments import Segments
from ....kernels.filter import ErrorLaw, RowTable, combined
from ...own_regressions import OwnRegressions
from .reduction import ORDINARY, TAIL, UnitGrams

GROSS = (TAIL + 3**2) / (TAIL + ORDINARY)  # the inflation of a row that is three standard deviations out
MEAN_INFLATION = 1.07  # of rows with normal errors, under the level that the robust weights find


class OwnSlopes(NamedTuple):
    slope: Floats
    precision: Floats  # zero for a unit that has none


def variances_of_sums(table: RowTable, errors: ErrorLaw, weights: Floats) -> Floats:
    """s'R s for each unit. A shock counts through its own row and all later ones:

    s'R s = Σ Var(e_j) s_j² + Σ Var(shock_j) a_j²,   a_j = s_j + φ^gap_(j+1) a_(j+1)
    """
    from scipy.linalg.lapack import dtbtrs

    rows = table.rows
    decay = np.zeros(len(weights))
    shocks = np.full(len(weights), errors.shock / (1 - errors.persistence**2))
    if table.gap is not None:
        later = rows.later
        decay[later] = errors.persistence ** table.gap[later]
        shocks *= 1 - decay**2
        shocks[later] += (table.gap[later] > 0) * ((table.x[later] - table.x[later - 1]) ** 2 @ errors.by_move)
    carried = dtbtrs(np.vstack([-decay, np.ones(len(decay))]), weights[:, None])[0][:, 0]
    terms = (errors.white + table.x**2 @ errors.by_level) * weights**2 + shocks * carried**2
    return rows.sums(terms if table.inflation is None else terms * table.inflation)


def _evenly_inflated(table: RowTable) -> RowTable:
    """But for gross outliers. If each row's variance followed its own error, b / sqrt(s'R s) would lose their shape."""
    if (outlying := table.outlying()) is None:
        return table
    usual = MEAN_INFLATION * (1 if table.usual_inflation is None else table.usual_inflation)
    return replace(table, inflation=usual * np.where(outlying > GROSS, outlying, 1))


def _solver(rows: Segments, x: Floats, k: int) -> Floats:
    """s, with the other slopes projected out as far as they move. It is zero where slope k is not determined."""
    own = OwnRegressions(rows, np.roll(x, -k - 1, axis=1))  # so that it comes last
    length = own.triangle[:, -1, -1]
    return rows.times(own.basis[-1], 1 / np.where(length > 0, length, np.inf))


def _summed(units: UnitGrams, weights: Floats) -> OwnSlopes:
    """s'y, and its precision if the permanent slopes were known."""
    table, variances = units.table, units.variances
    values = units.values if units.on_values is None else combined(table, units.values, units.on_values)
    variance = units.level * variances_of_sums(_evenly_inflated(table), variances.errors, weights) / units.kept
    for x, by_half in zip(table.x.T, variances.by_half, strict=True):
        variance += by_half * (table.halves().dots(weights, x).reshape(-1, 2) ** 2).sum(1)
    return OwnSlopes(table.rows.dots(weights, values), 1 / np.where(variance > 0, variance, np.inf))


def least_squares_slopes(units: UnitGrams, k: int) -> OwnSlopes:
    return _summed(units, _solver(units.table.rows, units.table.x, k))


def gaps_between_halves(units: UnitGrams, k: int) -> Floats:
    """Of their least-squares slopes, in standard deviations. NaN where a half has none."""
    halves = units.table.halves()
    weights = _solver(Segments(halves.counts[halves.counts > 0]), units.table.x, k)
    has_both = (halves.dots(weights, weights) > 0).reshape(-1, 2).all(1)
    gap = _summed(units, halves.times(weights, np.tile([1.0, -1.0], len(units.kept))))
    return np.where(has_both, gap.slope * np.sqrt(gap.precision), np.nan)
