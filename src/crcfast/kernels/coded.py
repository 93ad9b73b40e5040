"""Gram matrices of coded columns W, in time and memory that follow the rows. `reference_units` has the NumPy twin."""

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
