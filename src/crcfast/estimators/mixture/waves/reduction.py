"""Step 1, which splits each unit's changes into its own slope and the pure noise across its x:

    y_it = a_i + period effect_t + controls_it δ + x_it β_i + sqrt(level_i) u_it,   Var(u_i) = covariance

Turn by turn it estimates what all units share: the period effects and the controls' coefficients, by GLS with a
random slope; the errors' covariance, by scoring steps of the restricted likelihood, which assumes nothing about the
slopes; and the law of the units' noise.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....helpers.arrays import Floats, Indices
from ....helpers.stretches import by_chunks
from ....kernels.reduction import Reduced, reduce_units
from ....kernels.summaries import weighted_gram
from ...error_covariance import START_CORRELATION, improved_covariance
from ...linear import adjacent_covariance, held_inverse
from ..noise import SQUARE_CAP, START_FREEDOM, NoiseLaw
from .arranged import Arranged
from .halves import middle_row
from .move_features import MoveFeatures

OUTLYING = 16.0  # times its expected square, past which a unit counts less
SLOPE_CAP = 25.0  # likewise in the slopes' variance
VARIANCE_STEPS = 2  # of that, in each turn


@dataclass(frozen=True, eq=False)
class StepOne:
    """What all units share."""

    covariance: Floats  # of the errors in levels, up to a unit's level of noise
    common: Floats  # period effects, then the controls' coefficients
    noise: NoiseLaw
    mean: Floats  # the coefficients of E[slope | X, traits]
    slope_variance: float  # around that mean
    passing: float = 0.0  # the variance of a transitory slope that is new with each move, over the level of the noise

    def in_unit(self, ratio: float) -> "StepOne":
        """For a unit of x that is `ratio` times as large, and so slopes that are too."""
        return replace(
            self,
            mean=self.mean * ratio,
            slope_variance=self.slope_variance * ratio**2,
            passing=self.passing * ratio**2,
        )


class UnitResiduals(NamedTuple):
    """Each unit under some `StepOne`."""

    reduced: Reduced
    design_weight: Floats  # that went into it
    typical: Floats  # the level of noise of units like it
    level: Floats  # its own
    gap: Floats  # between its own slope and the mean's
    gls_weight: Floats  # of its pure noise in the next turn: 1 / level, and less for an outlier
    slope_weight: Floats  # of its own slope: its sampling weight / the gap's variance, and less for an outlier

    def common_slope(self, weight: Floats) -> float:
        """The best estimate if all slopes are equal."""
        return float(np.average(self.reduced.slope, weights=weight * self.gls_weight * self.reduced.information))


def normal_equations(
    reduced: Reduced, design_weight: Floats, slope_weight: Floats, features: Floats, gap: Floats, anchors: Floats
) -> tuple[Floats, Floats]:
    """The inverse Gram matrix and the gradient, for a step in (common, mean) that keeps the anchors at zero.

    A unit's residual splits into its own slope, and the part across its x:

    Gram = Σ slope_weight [along, features]² + Σ design_weight (D'Q D - information along along')
    """
    common = slice(reduced.along.shape[1])
    gram = weighted_gram(slope_weight, reduced.along, features)
    gram[common, common] += reduced.design - weighted_gram(design_weight * reduced.information, reduced.along)
    inverse = held_inverse(gram, np.pad(anchors, ((0, 0), (0, features.shape[1]))))
    pull = slope_weight * gap
    return inverse, np.concatenate([pull @ reduced.along + design_weight @ reduced.across, pull @ features])


@dataclass(frozen=True, eq=False)
class Reduction:
    units: Arranged
    features: MoveFeatures
    has_pure_noise: bool  # whether enough movers show it to estimate its covariance and its levels
    split: bool  # whether each unit's halves are wanted

    def at(self, units: Indices | slice) -> "Reduction":
        return replace(self, units=self.units.at(units), features=self.features.at(units))

    def unsplit(self) -> "Reduction":
        return replace(self, split=False)

    @property
    def has_free_covariance(self) -> bool:
        """Residuals never show the noise along an x that all units share, so there the errors count as uncorrelated."""
        return self.has_pure_noise and not self.units.shares_x

    def start(self, own_levels: bool) -> StepOne:
        variances = self.units.wave_variances
        return StepOne(
            covariance=adjacent_covariance(self.units.waves, START_CORRELATION)
            if variances is None
            else np.diag(variances),
            common=np.zeros(self.units.n_common),
            noise=NoiseLaw(np.zeros(self.features.for_noise.shape[1]), START_FREEDOM if own_levels else None),
            mean=np.zeros(self.features.for_mean.shape[1]),
            slope_variance=1.0,
        )

    def residuals(self, current: StepOne, weight: Floats, gls_weight: Floats | float = 1.0) -> UnitResiduals:
        design_weight = weight * gls_weight
        middle = middle_row(self.units) if self.split else None
        reduced = reduce_units(
            self.units.levels, current.covariance, current.common, design_weight, weight, middle, current.passing
        )

        def weigh(part: slice) -> tuple[Floats, ...]:
            information = reduced.information[part]
            squares = reduced.squares[part]
            freedom = self.units.freedom[part]
            typical = current.noise.typical(self.features.for_noise[part])
            level = current.noise.own(typical, squares, freedom)
            gap = reduced.slope[part] - self.features.for_mean[part] @ current.mean
            precision = information / (level + current.slope_variance * information)  # 1 / Var(gap)
            surprise = np.maximum(gap * gap * precision, squares / (level * np.maximum(freedom, 1)))
            robust = 1 / np.maximum(1, surprise / self.units.outcome.outlier_limit(OUTLYING))
            return typical, level, gap, robust / level, weight[part] * robust * precision

        return UnitResiduals(reduced, design_weight, *by_chunks(weigh, len(weight), 16))

    def normal_equations(self, residuals: UnitResiduals) -> tuple[Floats, Floats]:
        return normal_equations(
            residuals.reduced,
            residuals.design_weight,
            residuals.slope_weight,
            self.features.for_mean,
            residuals.gap,
            self.units.anchors,
        )

    def improved(
        self, current: StepOne, weight: Floats, turns: int, gls_weight: Floats | None = None
    ) -> tuple[StepOne, Floats]:
        """With the GLS weights for a next turn."""
        whole = self.unsplit()
        if gls_weight is None:
            gls_weight = whole.residuals(current, weight).gls_weight
        for _ in range(turns):
            residuals = whole.residuals(current, weight, gls_weight)
            current = self._from_residuals(current, residuals, weight)
            gls_weight = residuals.gls_weight
        return current, gls_weight

    def settle(
        self, current: StepOne, weight: Floats, turns: int, gls_weight: Floats | None = None
    ) -> tuple[StepOne, UnitResiduals]:
        current, gls_weight = self.improved(current, weight, turns, gls_weight)
        return current, self.residuals(current, weight, gls_weight)

    def _from_residuals(self, current: StepOne, residuals: UnitResiduals, weight: Floats) -> StepOne:
        inverse, gradient = self.normal_equations(residuals)
        in_common, in_mean = np.split(inverse @ gradient, [len(current.common)])
        gap = residuals.gap - residuals.reduced.along @ in_common - self.features.for_mean @ in_mean
        precision = residuals.reduced.information / residuals.level
        cap = self.units.outcome.outlier_limit(SLOPE_CAP)
        variance = _slope_variance(current.slope_variance, precision, gap * gap * precision, weight, cap)
        return replace(
            current,
            covariance=self._covariance(current.covariance, residuals, weight),
            common=current.common + in_common,
            noise=self._noise(current.noise, residuals._replace(gap=gap), variance, weight),
            mean=current.mean + in_mean,
            slope_variance=variance,
        )

    def _noise(self, law: NoiseLaw, residuals: UnitResiduals, variance: float, weight: Floats) -> NoiseLaw:
        if self.units.outcome.is_linear:
            return self._pooled_noise(law, residuals, variance, weight)
        if self.has_pure_noise:
            relative = residuals.reduced.squares / residuals.typical
            return law.improved(self.features.for_noise, relative, self.units.freedom, weight)
        return self._noise_of_whole_residuals(law, residuals, variance, weight)

    def _pooled_noise(self, law: NoiseLaw, residuals: UnitResiduals, variance: float, weight: Floats) -> NoiseLaw:
        """One level for all. With their own, units whose y never changes would seem exact, and take all the weight.

        A unit's own slope shows the noise too, as far as that outweighs the slopes' variance in it.
        """
        reduced = residuals.reduced
        inflation = 1 + variance * reduced.information / residuals.typical  # Var(gap) over that of its noise
        slope_weight = weight * self.units.moves / inflation**2
        square = residuals.gap * residuals.gap * reduced.information / inflation
        level = (weight @ reduced.squares + slope_weight @ square) / (weight @ self.units.freedom + slope_weight.sum())
        return NoiseLaw(np.append(np.log(level), np.zeros(len(law.coefficients) - 1)), None)

    def _noise_of_whole_residuals(
        self, law: NoiseLaw, residuals: UnitResiduals, variance: float, weight: Floats
    ) -> NoiseLaw:
        """A scoring step for E[e'Q e] = changes × typical + variance × information."""
        information = residuals.reduced.information
        changes = self.units.n_waves - 1
        expected = changes * residuals.typical + variance * information
        observed = residuals.reduced.squares + residuals.gap * residuals.gap * information
        noise_share = changes * residuals.typical / expected
        score = weight * changes / 2 * noise_share * (np.minimum(observed / expected, SQUARE_CAP) - 1)
        return law.stepped(self.features.for_noise, score, weight * changes / 2 * noise_share**2)

    def _covariance(self, covariance: Floats, residuals: UnitResiduals, weight: Floats) -> Floats:
        """From the residuals across x alone, as in the restricted likelihood."""
        if not self.has_free_covariance:
            return covariance
        reduced = residuals.reduced
        periods = slice(len(covariance))
        # The law of the noise sets the scale. If this step did too, the two would overshoot together.
        scaled = weight * residuals.gls_weight
        scaled *= (weight @ self.units.freedom) / (scaled @ reduced.squares + 1e-300)
        outer = weighted_gram(scaled, reduced.across)[periods, periods]
        return improved_covariance(covariance, outer, reduced.precision_across(weight), self.units.per_wave(weight))


def _slope_variance(variance: float, precision: Floats, t_squared: Floats, weight: Floats, cap: float) -> float:
    """Weighted least squares for E[t²] = 1 + variance × precision, floored at its standard error's size."""
    for _ in range(VARIANCE_STEPS):
        expected = 1 + variance * precision
        pull = weight * precision / expected**2
        information = pull @ precision
        estimate = pull @ (np.minimum(t_squared, cap * expected) - 1) / information
        variance = max(estimate, 2 / np.sqrt(information))
    return float(variance)
