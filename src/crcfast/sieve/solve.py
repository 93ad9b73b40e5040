"""Weighted least squares on characteristic functions, subject to unit mass."""

import numpy as np

from ..arrays import Complexes, Floats

MAX_CONDITION = 1e8


class UnitMassFit:
    """Minimizes sum_l weight_l |basis_l' c - target_l|^2 subject to mass' c = 1.

    This is the paper's closed form, computed from the design matrix rather than from its square.
    With c = particular + to_coefficients s, the loss is |s - projection(target)|^2 plus a constant.
    """

    def __init__(self, basis: Complexes, mass: Floats, weight: Floats) -> None:
        self.basis, self.root = basis, np.sqrt(weight)
        self.particular = mass / (mass @ mass)
        self.normal = basis[:, 0] / mass[0]  # the CF of the first term alone, which is nonnegative
        massless = np.linalg.svd(mass[None])[2][1:].T
        design = self._stacked(basis.T).T
        self.offset = design @ self.particular
        self.directions, singular, rotation = np.linalg.svd(design @ massless, full_matrices=False)
        self.is_determined = bool(
            len(singular) == len(mass) - 1 and (singular * MAX_CONDITION > np.linalg.norm(design)).all()
        )
        self.to_coefficients = massless @ rotation.T / np.maximum(singular, 1e-300)

    def _stacked(self, values: Complexes) -> Floats:
        return np.concatenate([values.real * self.root, values.imag * self.root], axis=-1)

    def sensitivity(self, change: Complexes) -> Floats:
        """How far a change of the target moves s."""
        return self._stacked(change) @ self.directions

    def projection(self, target: Complexes) -> tuple[Floats, Floats]:
        """The best s for each target along the last axis, and its loss."""
        gap = self._stacked(target) - self.offset
        best = gap @ self.directions
        return best, (gap**2).sum(-1) - (best**2).sum(-1)

    def coefficients(self, s: Floats) -> Floats:
        return self.particular + s @ self.to_coefficients.T

    def solve(self, target: Complexes) -> Floats:
        return self.coefficients(self.projection(target)[0])

    def nonnegative_step(self, s: Floats, values: Floats) -> Floats:
        """The shortest step from s that makes `values @ coefficients` nonnegative (Lawson and Hanson's
        least-distance problem)."""
        from scipy.optimize import nnls

        height = values @ self.coefficients(s)
        if height.min() >= 0:
            return np.zeros_like(s)
        system = np.vstack([(values @ self.to_coefficients).T, -height])
        system /= np.linalg.norm(system, axis=0)
        goal = np.append(np.zeros_like(s), 1.0)
        # The step is a ratio to the last residual, which loses digits unless the step is about 1 long.
        length = max(1.0, float(np.linalg.norm(s - self.projection(self.normal)[0])))
        system[-1] /= length
        residual = system @ nnls(system, goal, maxiter=50 * len(s) + 500)[0] - goal
        return -length * residual[:-1] / residual[-1]
