"""Weighted least squares on characteristic functions, subject to unit mass."""

import numpy as np
from scipy.linalg.lapack import dtrtri

from ..helpers.arrays import Complexes, Floats
from ..kernels.polytope import Polytope

MAX_CONDITION = 1e8


def stacked(values: Complexes, weight: Floats) -> Floats:
    """Real vectors whose squared length is sum(weight |values|^2)."""
    root = np.sqrt(weight)
    return np.concatenate([values.real * root, values.imag * root], axis=-1)


class NestedSieves:
    """Minimizes sum_l weight_l |basis_l' c - target_l|^2 subject to mass' c = 1, for every number of terms.

    This is the paper's closed form, from one QR factorization rather than from normal equations. In
    its coordinates s, the loss is |s - (stacked target - offset) @ directions|^2 plus a constant, s = 0 is the
    first term alone (a normal density), and a sieve of k terms keeps the first k - 1 coordinates.
    """

    def __init__(self, basis: Complexes, mass: Floats, weight: Floats) -> None:
        self.basis, self.weight, self.first = basis, weight, 1 / mass[0]
        massless = np.vstack([-mass[1:] / mass[0], np.eye(len(mass) - 1)])
        design = stacked(basis.T, weight).T
        self.offset = design[:, 0] * self.first
        self.directions, triangle = np.linalg.qr(design @ massless)
        free = int(np.logical_and.accumulate(np.abs(np.diag(triangle)) > 1e-100).sum())
        inverse = dtrtri(triangle[:free, :free])[0] if free else np.empty((0, 0))
        with np.errstate(over="ignore"):
            condition = np.linalg.norm(design) * np.sqrt(np.cumsum((inverse**2).sum(0)))
        self.max_terms = 1 + int((condition < MAX_CONDITION).sum())  # that the frequencies determine
        self.to_coefficients = massless[:, : self.max_terms - 1] @ inverse[: self.max_terms - 1, : self.max_terms - 1]

    def coefficients(self, s: Floats) -> Floats:
        free = s.shape[-1]
        coefficients = s @ self.to_coefficients[: free + 1, :free].T
        coefficients[..., 0] += self.first
        return coefficients

    def solve(self, target: Complexes, terms: int) -> Floats:
        best = (stacked(target, self.weight) - self.offset) @ self.directions
        return self.coefficients(best[..., : terms - 1])

    def nonnegative(self, values: Floats) -> Polytope:
        """The s for which `values @ coefficients(s)` is nonnegative."""
        terms = values.shape[1]
        return Polytope(values @ self.to_coefficients[:terms, : terms - 1], values[:, 0] * self.first)
