"""Least squares on coded columns W, in time and memory that follow the rows. `reference_units` has the NumPy twins."""

import numpy as np

from .._ext import core
from ..helpers.arrays import Floats, Indices
from ..helpers.coded import CodedColumns
from ..helpers.threads import thread_count


def coded_gram(columns: CodedColumns, first: Indices, directions: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Σ weight W'W over the units, and the same with each unit's orthonormal (directions, rows) projected out."""
    halves = core.coded_gram(columns, first, directions, weight, thread_count())
    whole, along = (half + half.T - np.diag(np.diag(half)) for half in halves)
    return whole, whole - along


def coded_residuals(
    columns: CodedColumns, first: Indices, directions: Floats, y: Floats | None, coefficients: Floats
) -> Floats:
    """y - W coefficients, with those directions projected out. None stands for zeros."""
    return core.coded_residuals(columns, first, directions, y, coefficients, thread_count())


def coded_totals(columns: CodedColumns, first: Indices, by_row: Floats, weight: Floats) -> Floats:
    """Σ weight W'by_row over the units."""
    return core.coded_totals(columns, first, by_row, weight, thread_count())
