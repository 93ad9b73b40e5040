"""Weighted empirical characteristic functions, by group."""

import numpy as np

from .._ext import core
from ..helpers.arrays import Complexes, Floats, Indices
from ..helpers.threads import thread_count
from .grid import Grid


def group_sums(z: Floats, weight: Floats, group: Indices, n_groups: int, grid: Grid) -> Complexes:
    """Per group, its weight and then its sums of weight exp(i u z)."""
    return core.group_sums(z, weight, group, n_groups, group, None, grid, thread_count())[:, : grid.size + 1]


def loaded_sums(
    z: Floats, weight: Floats, group: Indices, n_groups: int, loading: Complexes, cell: Indices, grid: Grid
) -> Complexes:
    """Per group, its sums of weight loading[cell] exp(i u z)."""
    rows = grid.zeros(len(loading))
    rows[:, grid.used] = loading
    return core.group_sums(z, weight, group, n_groups, cell, rows, grid, thread_count())[:, grid.used]


def empirical_sum(z: Floats, weight: Floats, grid: Grid) -> Complexes:
    return group_sums(z, weight, np.zeros(len(z), np.intp), 1, grid)[0]
