"""How much of each unit's residual falls on the moves of its own regressors.

P is the precision of a unit's changes with its regressors projected out, and r = P y. A is the covariance that
passing slopes would add: Σ over regressors of Δx_s Δx_t, times 1 for s = t and `adjacent` for neighbors.
`reference_units` has the NumPy twin.
"""

from typing import NamedTuple

from .._ext import core
from ..helpers.arrays import Floats, Indices
from ..helpers.threads import thread_count
from .reduction import Patterns, mirrored


class UnitRows(NamedTuple):
    """As in `UnitLevels`, with a column of x for each regressor."""

    y: Floats
    x: Floats
    first: Indices
    pattern: Patterns


class OnMoves(NamedTuple):
    """A unit without a residual has zeros. The sums are in levels, with weight / (level + softening) for each unit."""

    freedom: Floats
    level: Floats  # y'P y / freedom
    seen: Floats  # r'A r
    expected: Floats  # trace(A P)
    outer: Floats  # Σ r r'
    precision: Floats  # Σ level P


def residuals_on_moves(
    rows: UnitRows, covariance: Floats, weight: Floats, softening: float, adjacent: float
) -> OnMoves:
    terms, sums = core.residuals_on_moves(*rows, covariance, weight, softening, adjacent, thread_count())
    return OnMoves(*terms.T, *map(mirrored, sums))
