"""Sorted values cut into runs, over which a smooth function is known from a few Chebyshev nodes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._ext import core
from ..helpers.arrays import Floats, Indices

MAX_NODES = 16
CHEBYSHEV = np.zeros((MAX_NODES + 1, MAX_NODES))  # row p holds p nodes on [0, 1]; one node sits at 0
for _count in range(2, MAX_NODES + 1):
    CHEBYSHEV[_count, :_count] = np.sin(np.pi * (np.arange(_count) + 0.5) / (2 * _count)) ** 2

# The widths over which 16 and 10 nodes interpolate to about 1e-14: a Gaussian, in bandwidths, and a
# sum of waves, in radians of the fastest one.
GAUSSIAN_WIDTHS = (1.5, 0.4)
WAVE_WIDTHS = (3.6, 0.68)


class Runs(NamedTuple):
    """Run r has units bounds[r:r + 2] and nodes node_bounds[r:r + 2]. Loose units are their own nodes."""

    coordinate: Floats
    bounds: Indices
    node_bounds: Indices
    nodes: Floats


def find_runs(coordinate: Floats, scale: float, widths: tuple[float, float], jump: int = 0) -> Runs:
    """Runs of a coordinate that is monotone before `jump` and from there on. With a scale of zero,
    only ties are joined."""
    return Runs(coordinate, *core.find_runs(coordinate, jump, scale * widths[0], scale * widths[1], CHEBYSHEV))


def run_starts(values: NDArray) -> Indices:
    """Where each stretch of equal values begins."""
    begins = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=begins[1:])
    return begins.nonzero()[0]


def loose_units(n: int) -> Runs:
    bounds, unread = np.array([0, n], np.intp), np.zeros(1)
    return Runs(unread, bounds, bounds, unread)
