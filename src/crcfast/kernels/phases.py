"""A short real basis for exp(i u z) over all of a grid's frequencies."""

import numpy as np
from numpy.polynomial import chebyshev

from ..helpers.arrays import Complexes, Floats
from .grid import Grid

TERMS = 40
SPAN = 16.0  # radians either side of the center, over which that many terms are exact to 1e-12
PACKED = Grid(0.0, 0.0, TERMS // 2 - 1)  # the kernels take the terms two to a complex column


class PhaseBasis:
    """Chebyshev polynomials in z, for the units `inside` the span. Smoothing 40 of them in place of 104
    phases, and turning the sums into phases afterwards, halves the cost of direct sums."""

    def __init__(self, z: Floats, grid: Grid) -> None:
        center, half = float(np.median(z)), SPAN / max(grid.highest, 1e-100)
        self.inside = (np.abs(z - center) <= half) & (2 * grid.columns > 1.5 * TERMS)
        self.values = np.ascontiguousarray(chebyshev.chebvander(np.where(self.inside, z - center, 0) / half, TERMS - 1))
        nodes, u = chebyshev.chebpts1(TERMS), np.append(0, grid.frequencies)
        to_terms = chebyshev.chebvander(nodes, TERMS - 1).T * np.append(1, np.full(TERMS - 1, 2))[:, None] / TERMS
        self.to_phases = grid.zeros(TERMS)
        self.to_phases[:, : len(u)] = to_terms @ np.exp(1j * np.outer(half * nodes, u)) * np.exp(1j * center * u)

    def phases(self, packed: Complexes) -> Complexes:
        return (packed.view(np.float64) @ self.to_phases.view(np.float64)).view(np.complex128)
