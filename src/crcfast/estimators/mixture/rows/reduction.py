"""Each unit's rows reduced to a Gram matrix, which is all that later work reads of them.

A row with a large error counts less. And since absorbed effects were fitted to the unit's own rows too, its
residuals are too small by the share κ of its degrees of freedom that they leave. So those are stretched by 1 / κ, to
what they would be around effects from the other units, and count for κ.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....helpers.arrays import Floats, Indices
from ....kernels.filter import RowTable, combined, innovations, unit_grams
from ....kernels.sweep import Swept, sweep
from .features import Description, RowFeatureMap
from .variances import Pulls, Variances, around, less_effects, posterior_effects, recombined

# A row whose standardized innovation is z has the weight min(1, (TAIL + ORDINARY) / (TAIL + z²)), much as under
# Student's t. On normal errors that costs little, and real ones have heavy tails.
TAIL = 4.0
ORDINARY = 2.0
OUTLYING_UNIT = 25.0  # times its expected square, past which the gap between a unit's slope and its mean counts less
# With few rows, an unusual slope would pass for bad rows, and the slopes' variance would collapse. So there the
# innovations are taken around slopes that are hardly shrunk, as if their variance were so many times as large.
MOST_LOOSENESS = 100.0
TELLING_FREEDOM = (1, 3)  # of a unit's pure noise, between which that factor falls to 1
FAR_SLOPE = (3.0, 4.5)  # standard deviations, between which it rises again for a unit whose own slope is that far out
ROBUST_TURNS = 2  # each finds the outliers that the last one's level of noise hid
LEAST_KEPT = 0.01  # of a unit's precision, where the absorbed effects leave it none


@dataclass(frozen=True, eq=False)
class Shared:
    """What all units share, beside the common terms."""

    variances: Variances
    features: RowFeatureMap
    means: Floats  # (slopes, features): the coefficients of E[slopes | features]
    is_robust: bool
    response: float = 1.0  # as `UnitGrams.response` had it in the fit


@dataclass(frozen=True, eq=False)
class UnitGrams:
    """Some units under some `Shared`."""

    shared: Shared
    description: Description
    table: RowTable
    values: Floats  # y less the common terms
    kept: Floats  # κ
    matrices: Floats
    row_precision: Floats  # that of a typical row of the unit, at a level of 1
    on_values: Floats | None = None  # once they are stretched: the coefficients on [Z, values] that give the new values

    @classmethod
    def of(cls, shared: Shared, description: Description, table: RowTable, values: Floats) -> "UnitGrams":
        matrices, log_determinant = unit_grams(table, shared.variances.errors, values)
        kept = np.ones(len(matrices))
        return cls(shared, description, table, values, kept, matrices, np.exp(-log_determinant / table.rows.counts))

    @property
    def variances(self) -> Variances:
        return self.shared.variances

    @cached_property
    def _pure_noise(self) -> tuple[Floats, Indices]:
        """The squares that are left around each half's own slopes, and their degrees of freedom."""
        columns = self.table.columns
        swept = sweep(self.matrices, np.vstack([self.variances.intercept, columns.directions(columns.halves)]))
        whole = self.table.rows.counts - swept.rank
        freedom = np.rint(self.kept * whole).astype(np.intp)
        return swept.left[:, -1, -1].clip(0) * freedom / np.maximum(whole, 1), freedom

    @property
    def squares(self) -> Floats:
        return self._pure_noise[0]

    @property
    def freedom(self) -> Indices:
        return self._pure_noise[1]

    @cached_property
    def noise_features(self) -> Floats:
        return self.shared.features.for_noise(self.description)

    @cached_property
    def typical(self) -> Floats:
        return self.variances.noise.typical(self.noise_features)

    @cached_property
    def level(self) -> Floats:
        return self.variances.noise.own(self.typical, self.squares, self.freedom)

    @cached_property
    def log_noisiness(self) -> Floats:
        return np.log(self.level / self.typical)

    @cached_property
    def mean_features(self) -> Floats:
        return self.shared.features.for_means(self.description, self.log_noisiness)

    @cached_property
    def means(self) -> Floats:
        """(units, slopes)."""
        return self.mean_features @ self.shared.means.T

    @cached_property
    def mean_effects(self) -> Floats:
        """The same, as effects on Z."""
        return self.means @ self.table.columns.slopes

    @cached_property
    def centered(self) -> Floats:
        """The matrices, around those means."""
        return around(self.matrices, self.mean_effects)

    def posterior(self) -> Swept:
        return self.variances.integrated(self.centered, self.level, with_covariance=True)

    @cached_property
    def effects(self) -> Floats:
        """The posterior means of the unit's intercept and slopes, were those normal."""
        return self.mean_effects + posterior_effects(self.centered, self.posterior())

    @cached_property
    def pulls(self) -> Pulls:
        """On the slopes' means."""
        return Pulls.of(
            self.variances.integrated(self.centered, self.level).left, self.table.columns.slopes, self.level
        )

    def weight_by_distance(self, pulls: Pulls) -> Floats:
        """1, and less for a unit with an outlying slope."""
        if not self.shared.is_robust:
            return np.ones(len(self.kept))
        return 1 / np.maximum(1, pulls.distance**2 / OUTLYING_UNIT)

    @cached_property
    def robust_weight(self) -> Floats:
        return self.weight_by_distance(self.pulls)

    @cached_property
    def looseness(self) -> Floats:
        few_rows = np.interp(self.freedom, TELLING_FREEDOM, (1, 0))
        return MOST_LOOSENESS ** np.maximum(few_rows, np.interp(self._confirmed_distance(), FAR_SLOPE, (0, 1)))

    def _confirmed_distance(self) -> Floats:
        """Where slopes have a transitory part, a distance counts only as far as each half shows it by itself."""
        variances = self.variances
        columns = variances.columns
        distance = self.pulls.distance
        if not variances.errors.by_level.any() or not len(far := np.flatnonzero(distance > FAR_SLOPE[0])):
            return distance
        grams = self.centered[far]
        own = sweep(grams, np.vstack([variances.intercept, columns.directions(columns.halves)]), with_covariance=True)
        noise = self.level[far, None] * np.einsum("naa->na", own.covariance)[:, columns.halves]
        spread = np.tile(variances.covariance.diagonal() + variances.by_half, 2)
        early, late = np.hsplit(posterior_effects(grams, own)[:, columns.halves] / np.sqrt(noise + spread), 2)
        distance[far] = (np.minimum(np.abs(early), np.abs(late)) * (early * late > 0)).max(1)
        return distance

    def with_outliers_inflated(self) -> "UnitGrams":
        if not self.shared.is_robust:
            return self
        table = self.table
        loose = self.variances.integrated(self.centered, self.level / self.looseness, with_covariance=True)
        effects = posterior_effects(self.centered, loose)
        residuals = combined(table, self.values, less_effects(self.mean_effects + effects))
        # In place, since a row's array can be most of the memory: max(1, (TAIL + z²) / (TAIL + ORDINARY)).
        inflation = innovations(table, self.variances.errors, residuals)
        del residuals
        inflation *= inflation
        table.rows.scale(inflation, 1 / (self.level * (TAIL + ORDINARY)))
        if (outlying := table.outlying()) is not None:
            inflation *= outlying
        inflation += TAIL / (TAIL + ORDINARY)
        np.maximum(inflation, 1, out=inflation)
        if table.usual_inflation is not None:
            inflation *= table.usual_inflation
        return self.of(self.shared, self.description, replace(table, inflation=inflation), self.values)

    def response(self) -> float:
        """E[d(z weight) / dz] / E[weight]. Standard errors that take the weights as fixed are too small by this."""
        if (inflation := self.table.outlying()) is None:
            return 1.0
        weights = 1 / inflation[inflation > 1]
        falls = 2 - 2 * TAIL / (TAIL + ORDINARY) * weights
        return float(1 - weights @ falls / (weights.sum() + len(inflation) - len(weights)))

    def stretched(self, kept: Floats) -> "UnitGrams":
        """values → fitted + (values - fitted) / κ."""
        if kept.min() == 1:
            return self
        kept = np.maximum(kept, LEAST_KEPT)
        coefficients = self.effects * (1 - 1 / kept)[:, None]
        coefficients[:, -1] = 1 / kept
        matrices = recombined(self.matrices, coefficients)
        matrices *= kept[:, None, None]
        return replace(self, kept=kept, matrices=matrices, on_values=coefficients)


def reduced(
    shared: Shared, description: Description, table: RowTable, values: Floats, kept_at: Callable[[Floats], Floats]
) -> UnitGrams:
    """From the unit's own rows alone, so that a fit and any later scoring agree. `kept_at` gives κ from 1 / level."""
    units = UnitGrams.of(shared, description, table.without_weights(), values)
    for _ in range(ROBUST_TURNS):
        units = units.with_outliers_inflated()
    return units.stretched(kept_at(1 / units.level))
