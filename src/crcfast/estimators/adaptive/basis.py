"""The location and scale that make the slopes standard, from the moment regression."""

from dataclasses import dataclass

import numpy as np

from ...distributions.joint_sieve import JointSieves
from ...distributions.sieve import Sieves
from ...helpers.arrays import Complexes, Floats
from ..linear import with_floor
from ..moments.model import Model, MomentFit


def variance_errors(model: Model, moments: MomentFit) -> Floats:
    """Of the slopes' variances, for `model.n` equally weighted units: sqrt(Σ influence² / w / n)."""
    slopes = np.arange(model.p)
    squares = moments.variance.influence[slopes, slopes] ** 2 / model.weight
    return np.maximum(np.sqrt(squares.sum(1) / model.n), 1e-12)


@dataclass(frozen=True)
class Basis:
    """A slope is center + root v in the model's units, and location + scale v in the user's."""

    center: Floats
    root: Floats
    location: Floats
    scale: Floats

    @classmethod
    def of(cls, model: Model, moments: MomentFit, least_variance: Floats) -> "Basis":
        """root root' = Var(slope | X) + Var(E[slope | X]), floored at `least_variance`."""
        p, floor = model.p, np.sqrt(np.outer(least_variance, least_variance))
        total = with_floor((moments.covariance[:p, :p] + moments.explained) / floor, 1.0) * floor
        center, root, unit = moments.center, np.linalg.cholesky(total), model.unit[:p]
        return cls(center, root, model.removed[:p] + unit * center, unit[:, None] * root)

    def unfloored_share(self, moments: MomentFit) -> Floats:
        """For each slope, the regression's own variance, which may be negative, over the basis's."""
        raw = np.diag(moments.variance.coefficients)[: len(self.center)] + np.diag(moments.explained)
        return np.minimum(raw / (self.root**2).sum(1), 1)

    def combinations(self, directions: Floats) -> Floats:
        """The combinations of the model's slopes that are these combinations of the standard ones."""
        return directions @ np.linalg.inv(self.root)

    def density(self, coefficients: Floats, width: float, reach: float) -> Sieves | JointSieves:
        if len(self.center) > 1:
            return JointSieves(coefficients[None], self.location[None], width * self.scale[None])
        return Sieves(coefficients[None], self.location, width * self.scale[0], (-reach, reach))

    def relative_sd(self, density: Sieves | JointSieves) -> float:
        """The density's standard deviation, over the basis's."""
        if isinstance(density, Sieves):
            variances = density.mean_and_variance()[1]
        else:
            variances = np.diag(density.mean_and_covariance()[1][0])
        return float(np.sqrt(np.mean(variances / (self.scale**2).sum(1))))

    def in_user_units(self, u: Floats, cf: Complexes) -> tuple[Floats, Complexes]:
        """The CF of location + scale v at f is exp(i f location) times that of v at u = f scale."""
        frequencies = u @ np.linalg.inv(self.scale)
        return frequencies, cf * np.exp(1j * frequencies @ self.location)
