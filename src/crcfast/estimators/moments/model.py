"""The panel in units where errors are white and a typical move is 1, and the fit of its first two moments:

    y = period effects + controls δ + x m(X) + residual,   E[residual residual'] = I + Z V Z'

where Z holds x and the random controls. `whitening` finds those units.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...data.views import Block
from ...helpers.arrays import Floats, Indices
from ...helpers.errors import IdentificationError
from ...helpers.stretches import joined
from ..linear import with_floor
from .mean import MEAN_MODELS, MeanFeatures, MeanFit, NormalEquations, Precision, fit_mean
from .variance import VarianceFit, fit_variance

EVENNESS = 0.5  # how fast weight in the variance regression falls with the squared size of a move
PENALTY = 5.0  # per coefficient of the mean; stricter than Akaike's 2, since a spurious one widens the density
UNITS_PER_COEFFICIENT = 10  # the fewest with which a mean model is tried
SCORE_TIE = 1e-2  # with one difference some models coincide, and rounding must not choose among them
NEGLIGIBLE = 1e-10  # of a typical move: rounding, not movement


def squares(values: Floats) -> Floats:
    return np.einsum("...tn,...tn->...n", values, values)


@dataclass(frozen=True, eq=False)
class MomentFit:
    """One fit of the mean and the variance, in the model's units."""

    mean: MeanFit
    variance: VarianceFit
    covariance: Floats  # of slopes and random controls' coefficients around their conditional mean
    mover_share: Floats

    @property
    def center(self) -> Floats:
        return self.mean.slope_mean @ self.mover_share

    @property
    def explained(self) -> Floats:
        """Var(E[slope | X])."""
        gap = self.mean.slope_mean - self.center[:, None]
        return (gap * self.mover_share) @ gap.T


def _variance_weight(covariance: Floats, p: int, z: Floats) -> Floats:
    """With v = trace(Z V Z'), e e' has a variance near (1 + v)², whose inverse weights its regression."""
    from_slopes = np.einsum("atn,ab,btn->n", z, covariance, z)
    # The square alone is efficient if Var(slope | X) is constant, but then the largest movers speak
    # for everyone. The last factor gives up some precision to spread the weight more evenly.
    largeness = np.minimum(from_slopes, EVENNESS * squares(z[:p]).mean(0))
    return 1 / ((1 + from_slopes) ** 2 * (1 + largeness))


class Weighting(NamedTuple):
    """How the two regressions weight each unit, under one guess of V."""

    covariance: Floats
    z: Floats
    precision: Precision
    variance_weight: Floats

    @classmethod
    def of(cls, columns: Floats, p: int, covariance: Floats) -> "Weighting":
        q = len(covariance) - p
        z = np.concatenate([columns[:p], columns[-q:]]) if q else columns[:p]
        return cls(covariance, z, Precision(z, covariance), joined(partial(_variance_weight, covariance, p), z))


@dataclass(frozen=True, eq=False)
class Model:
    """Arrays have units along the last axis."""

    names: tuple[str, ...]  # of the columns: p regressors, the controls, and q random controls
    p: int
    q: int
    n: float  # the effective number of units
    shrinkage: float  # of the errors' covariance toward a stationary one
    weight: Floats  # sums to 1
    moves: Floats  # 1 for a unit whose regressors all move separately
    size: Floats  # the root mean square change: in the user's units for one regressor, and in typical moves for two
    few: Indices | None  # a subsample of a huge panel
    features: MeanFeatures
    y: Floats
    columns: Floats
    weighting: Weighting
    trust: Floats  # below 1 for an outlier
    removed: Floats  # common coefficients, in the user's units, that y has lost
    unit: Floats  # turns a coefficient on each column back into the user's units
    period_axes: Floats  # turns y back into the user's
    robust: bool  # whether outliers count less. Where y has an atom, they are all that happens
    own_noise: bool = False  # whether the level of the noise differs between units

    @property
    def x(self) -> Floats:
        return self.columns[: self.p]

    @property
    def controls(self) -> Floats:
        return self.columns[self.p :]

    @property
    def random_controls(self) -> Floats:
        return self.columns[len(self.columns) - self.q :]

    @property
    def precision(self) -> Precision:
        return self.weighting.precision

    @property
    def shows_pure_noise(self) -> bool:
        """Whether a unit's changes have a direction that no random coefficient reaches."""
        return len(self.y) > self.p + self.q

    def first_features(self) -> Floats:
        """Of the slope's mean, before a mean model is chosen."""
        enough = self.n > UNITS_PER_COEFFICIENT * self.p * len(self.features.rows_of("linear and size"))
        return self.features.of("linear and size" if enough else "constant")

    def fit_mean(self, features: Floats, weight: Floats) -> MeanFit:
        return fit_mean(self.y, self.x, self.controls, features, self.precision, weight * self.trust)

    def fit(self, features: Floats, weight: Floats) -> MomentFit:
        mean = self.fit_mean(features, weight)
        # Scaling an outlier's residual caps its square, where dropping it would lower the variance.
        capped = joined(lambda e, trust: e * np.sqrt(trust), mean.residual, self.trust)
        variance = fit_variance(
            capped, self.weighting.z, self.p, weight * self.weighting.variance_weight, self.own_noise
        )
        share = weight * self.moves
        if not share.any():
            raise IdentificationError("The sample has no movers, so it says nothing about the slope.")
        return MomentFit(mean, variance, with_floor(variance.coefficients, 0), share / share.sum())

    def common_coefficients(self) -> Floats:
        """On x and the controls, in the user's units, if all units had the same ones."""
        fit = self.fit_mean(self.features.of("constant"), self.weight)
        return self.removed + np.roll(fit.coefficients[len(self.y) :], self.p) * self.unit

    def period_effects(self, block: Block, fit: MeanFit) -> Floats:
        """In the user's units."""
        p, periods = self.p, len(self.y)
        slopes = self.removed[:p, None] + self.unit[:p, None] * fit.slope_mean
        others = self.removed[p:] + self.unit[p:] * fit.coefficients[periods : periods + len(self.controls)]
        controls = np.concatenate([block.controls, block.random_controls], axis=2) @ others
        left = block.y - np.einsum("ntp,pn->nt", block.x, slopes) - controls
        return self.weight @ (left - (self.period_axes @ fit.residual).T)

    def choose_mean_model(self) -> str:
        """The least n T log(loss) + PENALTY × rank."""
        weight = self.weight * self.trust
        equations = NormalEquations(self.y, self.x, self.controls, self.features.values, self.precision, weight)
        best, least = "constant", np.inf
        for model in MEAN_MODELS:
            rows = self.features.rows_of(model)
            if model == "constant" or UNITS_PER_COEFFICIENT * self.p * len(rows) <= self.n:
                _, _, loss, rank = equations.solve(rows)
                score = self.n * len(self.y) * np.log(max(loss, 1e-300)) + PENALTY * rank
                if score < least - SCORE_TIE:
                    best, least = model, score
        return best
