"""Orthonormal polynomials, by the recurrence b_j p_j = (x - a_j) p_(j-1) - b_(j-1) p_(j-2)."""

import numpy as np

from ...helpers.arrays import Floats


def recurrence(x: Floats, degree: int) -> Floats:
    """(2, degree): the a and the b."""
    state = np.ones((2, degree))
    for j in range(degree):
        last = polynomials(x, state[:, :j])[-1]
        state[0, j] = np.mean(x * last**2)
        state[1, j] = np.sqrt(np.mean(polynomials(x, state[:, : j + 1])[-1] ** 2))
    return state


def polynomials(x: Floats, state: Floats) -> list[Floats]:
    """From the constant on."""
    found: list[Floats] = [np.ones(len(x))]
    for j, (center, size) in enumerate(state.T):
        found.append(((x - center) * found[j] - (state[1, j - 1] * found[j - 1] if j else 0)) / size)
    return found
