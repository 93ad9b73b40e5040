"""The restricted likelihood of each unit's rows, with normal slopes, and its derivatives in the variance components:

    -2 log p = log det(R) + log det(the effects' system) + (n - 1) log level + y'P y / level

P is the precision once the intercept and the slopes are integrated out. A unit's level of noise has an inverse gamma
law, and is integrated out too, by Laplace's method in its log.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....helpers.arrays import Floats, Indices
from ....kernels.filter import ErrorScores, RowTable, error_scores, unit_grams
from ....kernels.sweep import sweep
from .variances import Pulls, Variances, less_effects, posterior_effects

LEVEL_STEPS = 2  # toward each level's mode, from what the unit's pure noise says; each leaves a small share of the gap
ALL_ALIKE = 1e6  # degrees of freedom, with which the levels do not differ


class VarianceScores(NamedTuple):
    """Each unit's log likelihood, and its derivatives in the parts of `Variances`."""

    value: Floats
    errors: ErrorScores
    log_typical: Floats  # its own typical level of noise
    log_freedom: Floats
    covariance: Floats  # (units, slopes, slopes), as if the entries were free
    by_half: Floats


@dataclass(frozen=True, eq=False)
class RowLikelihood:
    table: RowTable
    values: Floats  # y, less the common terms and the slopes' means
    kept: Floats  # the share of each unit's precision that the absorbed effects leave
    noise_features: Floats

    def _levels(self, grams: Floats, variances: Variances, typical: Floats, d: float) -> tuple[Floats, Indices]:
        """Each level's mode, and the degrees of freedom that the unit adds to d. The mode solves

        level = (d typical + squares of the posterior's residuals) / (d + n - 1 - effective number of slopes)
        """
        columns = variances.columns
        counts = self.table.rows.counts
        own = sweep(grams, np.vstack([variances.intercept, columns.slopes]))
        freedom = counts - own.rank
        level = (d * typical + own.left[:, -1, -1].clip(0)) / (d + freedom)
        for _ in range(LEVEL_STEPS):
            left = variances.integrated(grams, level).left
            effects = Pulls.of(left, variances.effects, level)
            squares = left[:, -1, -1] - level * np.einsum("ne,ne->n", effects.score, effects.score)
            level = (d * typical + squares.clip(0)) / (d + (counts - 1 - effects.precision.sum(1)).clip(0))
        return level, freedom

    def evaluate(self, variances: Variances) -> VarianceScores:
        """The derivatives hold each level at its mode, where the likelihood does not change with it."""
        from scipy.special import digamma, gammaln

        columns = variances.columns
        grams, log_determinant = unit_grams(self.table, variances.errors, self.values)
        grams *= self.kept[:, None, None]
        typical = variances.noise.typical(self.noise_features)
        d = variances.noise.freedom or ALL_ALIKE
        level, freedom = self._levels(grams, variances, typical, d)
        swept = variances.integrated(grams, level, with_covariance=True)
        rows = self.table.rows.counts - 1
        value = -(log_determinant + swept.log_determinant + rows * np.log(level) + swept.left[:, -1, -1] / level) / 2

        # The prior's density of the log level, and the width of its posterior, with a = d / 2 and h = (d + f) / 2.
        a = d / 2
        h = a + freedom / 2
        ratio = typical / level
        value += a * (np.log(a * ratio) - ratio) - gammaln(a) + gammaln(h) + h - h * np.log(h)
        on_log_freedom = a * (np.log(a * ratio) + 1 - ratio - digamma(a) + digamma(h) - np.log(h))

        # With t the coefficients of the posterior's residual, ∂ / ∂Gram = -(C + t t' / level) / 2.
        t = less_effects(posterior_effects(grams, swept)) / np.sqrt(level)[:, None]
        on_grams = (swept.covariance + t[:, :, None] * t[:, None, :]) * (-self.kept / 2)[:, None, None]

        # For effects with covariance Λ, ∂ / ∂Λ = (score score' - information) / 2.
        slopes = Pulls.of(swept.left, columns.slopes, level)
        halves = Pulls.of(swept.left, columns.directions(columns.halves), level)
        on_early, on_late = np.hsplit((halves.score**2 - halves.precision) / 2, 2)
        return VarianceScores(
            value=value,
            errors=error_scores(self.table, variances.errors, self.values, on_grams),
            log_typical=a * (1 - ratio),
            log_freedom=on_log_freedom,
            covariance=(slopes.score[:, :, None] * slopes.score[:, None, :] - slopes.information) / 2,
            by_half=on_early + on_late,
        )
