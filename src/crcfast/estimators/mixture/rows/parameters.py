"""The variance components as one vector of free parameters, each of order 1, with a weak prior.

    covariance = L L',   L = diag(reference sd × exp(log_sds)) × (a unit lower triangle with the entries `links`)

The prior on it is the root of its determinant, which keeps the estimate off the boundary (Chung and others, 2015).
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ....helpers.arrays import Floats, Mask
from ....kernels.filter import ErrorLaw
from ..noise import FREEDOM_RANGE, PRIOR_FREEDOM_PRECISION, PRIOR_LOG_FREEDOM, STIFFNESS, NoiseLaw
from .likelihood import VarianceScores
from .variances import Variances

MOST_PERSISTENCE = 0.998  # as good as a random walk, with a stationary variance that stays finite
REACH = 25.0  # of any parameter; it only keeps far-off trial steps finite
WEAK = 0.25  # the precision of a prior on a log or a logit: a factor of 7 is one standard deviation
FLAT = 1e-2
# The priors' means. Errors are somewhat persistent, and little is transitory unless the data show it.
PERSISTENCE_LOGIT = 0.5
SHOCK_LOGIT = -0.5
LOG_BY_ROW = -3.5  # of `by_move` and `by_level`, over the errors' variance
LOG_BY_HALF = -3.0  # over the reference variance


class Structure(NamedTuple):
    """Which components the model has."""

    is_serial: bool  # whether errors are correlated over time
    is_lasting: Mask  # for each slope, whether a transitory part is told from it
    has_halves: bool  # whether a unit's halves differ in time
    has_own_levels: bool
    n_noise_features: int


class Parts(NamedTuple):
    """A value for each parameter. A component that the model lacks has none."""

    persistence: Floats  # this and the next are logits
    shock: Floats  # its share of the errors' variance, of which the rest is white
    by_move: Floats  # logs, as are the next two
    by_level: Floats
    by_half: Floats
    log_sds: Floats
    links: Floats
    noise: Floats
    freedom: Floats  # the log of its excess over the least


@dataclass(frozen=True, eq=False)
class VarianceParameters:
    structure: Structure
    reference: Floats  # a rough variance of each slope

    @cached_property
    def _sizes(self) -> list[int]:
        is_serial, is_lasting, has_halves, has_own_levels, n_noise_features = self.structure
        n_slopes = len(is_lasting)
        n_lasting = int(is_lasting.sum())
        sizes = {
            "persistence": int(is_serial),
            "shock": int(is_serial),
            "by_move": n_lasting if is_serial else 0,
            "by_level": n_lasting,
            "by_half": n_lasting if has_halves else 0,
            "log_sds": n_slopes,
            "links": n_slopes * (n_slopes - 1) // 2,
            "noise": n_noise_features,
            "freedom": int(has_own_levels),
        }
        return [sizes[name] for name in Parts._fields]

    def parts(self, theta: Floats) -> Parts:
        """Views, along the last axis."""
        stops = accumulate(self._sizes)
        return Parts(*(theta[..., stop - size : stop] for size, stop in zip(self._sizes, stops, strict=True)))

    def _filled(self, **values: float | Floats) -> Floats:
        theta = np.zeros(sum(self._sizes))
        for name, value in values.items():
            getattr(self.parts(theta), name)[:] = value
        return theta

    @cached_property
    def prior_mean(self) -> Floats:
        return self._filled(
            persistence=PERSISTENCE_LOGIT,
            shock=SHOCK_LOGIT,
            by_move=LOG_BY_ROW,
            by_level=LOG_BY_ROW,
            by_half=LOG_BY_HALF,
            freedom=PRIOR_LOG_FREEDOM,
        )

    @cached_property
    def prior_precision(self) -> Floats:
        weak = dict.fromkeys(("persistence", "shock", "by_move", "by_level", "by_half"), WEAK)
        noise = np.append(FLAT, np.full(self.structure.n_noise_features - 1, STIFFNESS))
        return self._filled(**weak, log_sds=FLAT, links=FLAT, noise=noise, freedom=PRIOR_FREEDOM_PRECISION)

    def log_prior(self, theta: Floats) -> tuple[float, Floats]:
        """With its gradient."""
        gap = theta - self.prior_mean
        off_boundary = self._filled(log_sds=1.0)
        return float(
            off_boundary @ theta - self.prior_precision @ gap**2 / 2
        ), off_boundary - self.prior_precision * gap

    def _by_slope(self, logs: Floats) -> Floats:
        values = np.zeros(len(self.reference))
        if len(logs):
            values[self.structure.is_lasting] = np.exp(logs)
        return values

    def _root(self, parts: Parts) -> tuple[Floats, Floats]:
        """L's two factors."""
        triangle = np.eye(len(self.reference))
        triangle[np.tril_indices_from(triangle, -1)] = parts.links
        return np.sqrt(self.reference) * np.exp(parts.log_sds), triangle

    def variances(self, theta: Floats) -> Variances:
        from scipy.special import expit

        parts = self.parts(theta.clip(-REACH, REACH))
        shock = float(expit(parts.shock).sum())
        errors = ErrorLaw(
            persistence=MOST_PERSISTENCE * float(expit(parts.persistence.sum())),
            shock=shock,
            white=float(expit(-parts.shock.item())) if shock else 1.0,
            by_move=self._by_slope(parts.by_move),
            by_level=self._by_slope(parts.by_level),
        )
        freedom = FREEDOM_RANGE[0] + float(np.exp(parts.freedom.item())) if len(parts.freedom) else None
        sds, triangle = self._root(parts)
        root = sds[:, None] * triangle
        by_half = self.reference * self._by_slope(parts.by_half)
        return Variances(errors, NoiseLaw(parts.noise.copy(), freedom), root @ root.T, by_half)

    def chained(self, theta: Floats, scores: VarianceScores, noise_features: Floats) -> Floats:
        """(units, parameters): the scores in θ."""
        found = self.variances(theta)
        errors = found.errors
        lasting = self.structure.is_lasting
        out = np.empty((len(scores.value), len(theta)))
        on = self.parts(out)
        if self.structure.is_serial:
            on_logit = errors.persistence * (1 - errors.persistence / MOST_PERSISTENCE)
            on.persistence[:, 0] = scores.errors.persistence * on_logit
            on.shock[:, 0] = (scores.errors.shock - scores.errors.white) * errors.shock * errors.white
            on.by_move[:] = (scores.errors.by_move * errors.by_move)[:, lasting]
        on.by_level[:] = (scores.errors.by_level * errors.by_level)[:, lasting]
        if self.structure.has_halves:
            on.by_half[:] = (scores.by_half * found.by_half)[:, lasting]

        # ∂ / ∂L = 2 (∂ / ∂covariance) L
        sds, triangle = self._root(self.parts(theta.clip(-REACH, REACH)))
        on_triangle = 2 * (scores.covariance @ (sds[:, None] * triangle)) * sds[:, None]
        on.log_sds[:] = (on_triangle * triangle).sum(2)
        on.links[:] = on_triangle[:, *np.tril_indices_from(triangle, -1)]

        on.noise[:] = scores.log_typical[:, None] * noise_features
        if found.noise.freedom:
            on.freedom[:, 0] = scores.log_freedom * (1 - FREEDOM_RANGE[0] / found.noise.freedom)
        return out
