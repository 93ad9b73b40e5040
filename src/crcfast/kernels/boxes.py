"""Moves between a box's units and the lattice around it, through Chebyshev polynomials.

Across one box, each lattice point's Gaussian is nearly a polynomial of low degree. A crowded box therefore needs only
that many sums over its units, in place of one for each of the lattice points in reach.
"""

import numpy as np
from numpy.polynomial import chebyshev

from ..helpers.arrays import Floats

BOX = 4  # lattice points along the side of a box
HALO = 3  # boxes that the narrower Gaussian reaches
DEGREE = 18  # in all, across and up; the whole Gaussian, which is what has to come out, then errs by under 1e-11
SIDE = 2 * HALO + 1
TERMS = np.flatnonzero(np.add.outer(*[np.arange(DEGREE + 1)] * 2) <= DEGREE)


def polynomials(x: Floats, y: Floats) -> Floats:
    """(terms, units), at places from 0 to 1 within the box."""
    across, up = (chebyshev.chebvander(2 * place - 1, DEGREE).T for place in (x, y))
    values, row = np.empty((len(TERMS), len(x))), 0
    for degree, first in enumerate(across):
        count = DEGREE + 1 - degree
        np.multiply(first, up[:count], out=values[row : row + count])
        row += count
    return values


class Translation:
    """A patch holds the lattice's rows for the SIDE × SIDE boxes around one: by strip, by column, across, and up."""

    def __init__(self, spacing: float) -> None:
        """`spacing` is the lattice's, in standard deviations of the Gaussian."""
        nodes, points = chebyshev.chebpts1(2 * DEGREE), np.arange(-HALO * BOX, (HALO + 1) * BOX)
        gaussians = np.exp(-0.5 * (spacing * (BOX * (nodes[:, None] + 1) / 2 - points)) ** 2)
        self.coefficients = chebyshev.chebfit(nodes, gaussians, DEGREE)

    def to_patch(self, moments: Floats) -> Floats:
        square = np.zeros(((DEGREE + 1) ** 2, moments.shape[1]))
        square[TERMS] = moments
        by_up = self.coefficients.T @ square.reshape(DEGREE + 1, DEGREE + 1, -1)
        patch = self.coefficients.T @ by_up.reshape(DEGREE + 1, -1)
        return patch.reshape(SIDE, BOX, SIDE, BOX, -1).transpose(2, 0, 1, 3, 4)

    def from_patch(self, patch: Floats) -> Floats:
        by_across = self.coefficients @ patch.reshape(SIDE, SIDE * BOX, -1)
        lines = by_across.reshape(SIDE, DEGREE + 1, BOX, -1).transpose(1, 0, 2, 3).reshape(DEGREE + 1, SIDE * BOX, -1)
        return (self.coefficients @ lines).reshape((DEGREE + 1) ** 2, -1)[TERMS]
