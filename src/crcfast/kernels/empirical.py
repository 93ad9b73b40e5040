"""Weighted empirical characteristic functions, by group."""

import numpy as np

from .._ext import core
from ..helpers.arrays import Complexes, Floats, Indices
from ..helpers.threads import thread_count
from .grid import Grid
from .rays import Sources, Targets


def group_sums(z: Floats, weight: Floats, group: Indices, n_groups: int, grid: Grid) -> Complexes:
    """Per group, its weight and then its sums of weight exp(i u z)."""
    return core.group_sums(z, weight, group, n_groups, group, None, grid, thread_count())[:, : grid.size + 1]


def phase_rows(z: Floats, weight: Floats, grid: Grid) -> Complexes:
    """Each unit's weight exp(i u z), in the grid's padded rows."""
    return core.group_sums(z, weight, own := np.arange(len(z)), len(z), own, None, grid, 1)


def stretch_sums(z: Floats, weight: Floats, bounds: Indices, grid: Grid) -> Complexes:
    """`group_sums` where each group is a stretch of the units, which is several times faster."""
    out, present = grid.zeros(len(bounds) - 1), np.flatnonzero(weight)
    bounds, sources = np.searchsorted(present, bounds), Sources(z[present], weight[present])
    core.add_ray_sums(sources, Targets(np.ones(len(out))), bounds[:-1], bounds[1:], 0.0, grid, out, thread_count())
    return out[:, : grid.size + 1]


def loaded_sums(
    z: Floats, weight: Floats, group: Indices, n_groups: int, loading: Complexes, cell: Indices, grid: Grid
) -> Complexes:
    """Per group, its sums of weight loading[cell] exp(i u z)."""
    rows = grid.zeros(len(loading))
    rows[:, grid.used] = loading
    return core.group_sums(z, weight, group, n_groups, cell, rows, grid, thread_count())[:, grid.used]


def empirical_sum(z: Floats, weight: Floats, grid: Grid) -> Complexes:
    return group_sums(z, weight, np.zeros(len(z), np.intp), 1, grid)[0]
