"""The model's variance components, and the effects that they give each unit."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....helpers.arrays import Floats
from ....kernels.filter import Columns, ErrorLaw
from ....kernels.sweep import Swept, sweep
from ...linear import pseudo_inverse
from ..noise import NoiseLaw


def root_of(covariance: Floats) -> Floats:
    """Rows r with Σ r r' = covariance, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0))).T


@dataclass(frozen=True, eq=False)
class Variances:
    errors: ErrorLaw  # up to a unit's level of noise
    noise: NoiseLaw  # of those levels
    covariance: Floats  # of the permanent slopes around their means
    by_half: Floats  # the variance of each slope's v

    @property
    def columns(self) -> Columns:
        return Columns(len(self.by_half))

    @property
    def intercept(self) -> Floats:
        return self.columns.directions(self.columns.constant)

    def transitory_effects(self) -> Floats:
        """Directions for `sweep`, as the next gives too."""
        sds = np.tile(np.sqrt(self.by_half), 2)
        return (sds[:, None] * self.columns.directions(self.columns.halves))[sds > 0]

    def effects_with(self, covariance: Floats) -> Floats:
        """Of v, and of permanent slopes with this covariance."""
        return np.vstack([root_of(covariance) @ self.columns.slopes, self.transitory_effects()])

    @cached_property
    def effects(self) -> Floats:
        return self.effects_with(self.covariance)

    def integrated(self, grams: Floats, level: Floats, *, with_covariance: bool = False) -> Swept:
        """Without the unit's intercept and any of its slopes."""
        return sweep(grams, self.intercept, self.effects, level, with_covariance=with_covariance)


class Pulls(NamedTuple):
    """What a unit's rows say of some effects, given all that was integrated out. With V their covariance:

    score = Z'V⁻¹ values,   information = Z'V⁻¹Z
    """

    score: Floats  # (units, effects)
    information: Floats  # (units, effects, effects)

    @classmethod
    def of(cls, left: Floats, directions: Floats, level: Floats) -> "Pulls":
        n, size, _ = left.shape
        count = len(directions)
        # One product gives both: each of its columns is a pair of directions, or a direction and the values.
        pairs = np.einsum("ka,jb->abkj", np.vstack([directions, np.eye(size)[-1]]), directions).reshape(size * size, -1)
        both = (left.reshape(n, -1) @ pairs / level[:, None]).reshape(n, count + 1, count)
        return cls(both[:, -1], both[:, :-1])

    @property
    def precision(self) -> Floats:
        """The diagonal of the information."""
        return np.einsum("nkk->nk", self.information)

    def centered(self, weight: Floats) -> "Pulls":
        """Around the effects that all units share, (Σ w information)⁻¹ Σ w score."""
        shared = pseudo_inverse(np.tensordot(weight, self.information, 1)) @ (weight @ self.score)
        return self._replace(score=self.score - self.information @ shared)

    @property
    def distance(self) -> Floats:
        """Of the unit's farthest own effect from zero, in standard deviations."""
        return np.sqrt((self.score**2 / (self.precision + 1e-300)).max(1))


def posterior_effects(grams: Floats, swept: Swept) -> Floats:
    """(units, columns): the posterior means of the effects on Z, and a zero for the values."""
    return np.einsum("nab,nb->na", swept.covariance, grams[:, :, -1])


def less_effects(effects: Floats) -> Floats:
    """The coefficients on [Z, values] that give values - Z effects."""
    coefficients = -effects
    coefficients[:, -1] = 1
    return coefficients


def around(grams: Floats, effects: Floats) -> Floats:
    """The Gram matrices, had the values lost these effects first."""
    return recombined(grams, less_effects(effects))


def recombined(grams: Floats, coefficients: Floats) -> Floats:
    """Likewise, had they been this combination of [Z, values]."""
    products = np.einsum("nab,nb->na", grams, coefficients)
    products[:, -1] = np.einsum("na,na->n", products, coefficients)
    shifted = grams.copy()
    shifted[:, -1] = shifted[:, :, -1] = products
    return shifted
