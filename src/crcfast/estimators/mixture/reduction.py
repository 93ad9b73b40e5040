"""Step 1, which splits each unit's changes into its own slope and the pure noise across its x:

    y_it = a_i + period effect_t + controls_it δ + x_it β_i + sqrt(level_i) u_it,   Var(u_i) = covariance

Turn by turn it estimates what all units share: the period effects and the controls' coefficients, by GLS with a
random slope; the errors' covariance, by scoring steps of the restricted likelihood, which assumes nothing about the
slopes; and the law of the units' noise.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...helpers.arrays import Floats, Indices
from ...helpers.stretches import by_chunks
from ...kernels.reduction import Reduced, reduce_units
from ...kernels.summaries import weighted_gram
from ..error_covariance import START_CORRELATION, improved_covariance
from ..linear import adjacent_covariance, pseudo_inverse
from . import noise
from .arranged import Arranged
from .move_features import MoveFeatures
from .noise import NoiseLaw

START_FREEDOM = 6.0  # about that of real panels
OUTLYING = 16.0  # times its expected square, past which a unit's slope counts less
SLOPE_CAP = 25.0  # likewise in the slopes' variance
VARIANCE_STEPS = 2


@dataclass(frozen=True, eq=False)
class StepOne:
    """What all units share."""

    covariance: Floats  # of the errors in levels, up to a unit's level of noise
    common: Floats  # period effects, then the controls' coefficients
    noise: NoiseLaw
    mean: Floats  # of the slope, on the moment features
    slope_variance: float  # around that mean
    passing: float = 0.0  # the variance of a slope that passes with each move, over the level of the noise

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
    typical: Floats
    level: Floats  # of each unit's own noise
    gap: Floats  # between its own slope and the mean's
    confidence: Floats  # the weight of its residuals in the next turn
    slope_weight: Floats  # that of its own slope

    def common_slope(self, weight: Floats) -> float:
        """The best estimate if all slopes are equal."""
        return float(np.average(self.reduced.slope, weights=weight * self.confidence * self.reduced.information))


def normal_equations(
    reduced: Reduced, design_weight: Floats, slope_weight: Floats, features: Floats, gap: Floats, anchor: Floats
) -> tuple[Floats, Floats]:
    """For a step in (common, mean). A unit's residual splits into its own slope, and the part across its x:

    Gram = Σ slope_weight [along, features]² + Σ design_weight (D'Q D - information along along')
    """
    size = reduced.along.shape[1]
    gram = weighted_gram(slope_weight, reduced.along, features)
    gram[:size, :size] += reduced.design - weighted_gram(design_weight * reduced.information, reduced.along)
    gram[:size, :size] += design_weight.sum() * np.outer(anchor, anchor)
    pull = slope_weight * gap
    return gram, np.concatenate([pull @ reduced.along + design_weight @ reduced.across, pull @ features])


@dataclass(frozen=True, eq=False)
class Reduction:
    units: Arranged
    features: MoveFeatures
    has_residuals: bool  # whether enough movers show pure noise to estimate its covariance and its levels
    split: bool  # whether each unit's halves are wanted

    def at(self, units: Indices | slice) -> "Reduction":
        return replace(self, units=self.units.at(units), features=self.features.at(units))

    @property
    def has_free_covariance(self) -> bool:
        """Residuals never show the noise along an x that all units share, so there the errors count as uncorrelated."""
        return self.has_residuals and not self.units.shares_x

    def start(self, own_levels: bool) -> StepOne:
        law = NoiseLaw(np.zeros(self.features.for_noise.shape[1]), START_FREEDOM if own_levels else None)
        waves = self.units.waves
        covariance = np.eye(waves) if self.units.shares_x else adjacent_covariance(waves, START_CORRELATION)
        return StepOne(covariance, np.zeros(self.units.n_common), law, np.zeros(self.features.for_mean.shape[1]), 1.0)

    def residuals(self, current: StepOne, weight: Floats, confidence: Floats | float = 1.0) -> UnitResiduals:
        design_weight = weight * confidence
        reduced = reduce_units(
            self.units.levels, current.covariance, current.common, design_weight, weight, self.split, current.passing
        )

        def weigh(part: slice) -> tuple[Floats, ...]:
            information, squares, freedom = reduced.information[part], reduced.squares[part], self.units.freedom[part]
            typical = current.noise.typical(self.features.for_noise[part])
            level = current.noise.own(typical, squares, freedom)
            gap = reduced.slope[part] - self.features.for_mean[part] @ current.mean
            precision = information / (level + current.slope_variance * information)
            surprise = np.maximum(gap * gap * precision, squares / (level * np.maximum(freedom, 1)))
            trust = 1 / np.maximum(1, surprise / (np.inf if self.units.has_atom else OUTLYING))
            return typical, level, gap, trust / level, weight[part] * trust * precision

        return UnitResiduals(reduced, design_weight, *by_chunks(weigh, len(weight), 16))

    def first_confidence(self, current: StepOne, weight: Floats) -> Floats:
        return replace(self, split=False).residuals(current, weight).confidence

    def improved(self, current: StepOne, weight: Floats, confidence: Floats) -> tuple[StepOne, Floats]:
        """By one turn, with the confidence for the next."""
        residuals = replace(self, split=False).residuals(current, weight, confidence)
        return self._from_residuals(current, residuals, weight), residuals.confidence

    def settle(
        self, current: StepOne, weight: Floats, turns: int, confidence: Floats | None = None
    ) -> tuple[StepOne, UnitResiduals]:
        if confidence is None:
            confidence = self.first_confidence(current, weight)
        for _ in range(turns):
            current, confidence = self.improved(current, weight, confidence)
        return current, self.residuals(current, weight, confidence)

    def _from_residuals(self, current: StepOne, residuals: UnitResiduals, weight: Floats) -> StepOne:
        reduced, size = residuals.reduced, len(current.common)
        gram, gradient = normal_equations(
            reduced,
            residuals.design_weight,
            residuals.slope_weight,
            self.features.for_mean,
            residuals.gap,
            self.units.anchor,
        )
        step = pseudo_inverse(gram) @ gradient
        gap = residuals.gap - reduced.along @ step[:size] - self.features.for_mean @ step[size:]
        x2 = reduced.information / residuals.level
        variance = _slope_variance(
            current.slope_variance, x2, gap * gap * x2, weight, np.inf if self.units.has_atom else SLOPE_CAP
        )
        if self.units.has_atom:
            law = self._pooled_noise(current.noise, residuals, gap, variance, weight)
        elif self.has_residuals:
            features, f = self.features.for_noise, self.units.freedom
            law = noise.from_pure_noise(current.noise, features, residuals.typical, reduced.squares, f, weight)
        else:
            law = self._noise_of_whole_residuals(current, residuals, gap, variance, weight)
        covariance = (
            self._covariance(current.covariance, residuals, weight) if self.has_free_covariance else current.covariance
        )
        return StepOne(
            covariance, current.common + step[:size], law, current.mean + step[size:], variance, current.passing
        )

    def _pooled_noise(
        self, law: NoiseLaw, residuals: UnitResiduals, gap: Floats, variance: float, weight: Floats
    ) -> NoiseLaw:
        """One level for all. With their own, units whose y never changes would seem exact, and take all the weight."""
        reduced = residuals.reduced
        quiet = weight * self.units.moves / (1 + variance * reduced.information / residuals.typical) ** 2
        along = gap * gap * reduced.information / (1 + variance * reduced.information / residuals.typical)
        level = (weight @ reduced.squares + quiet @ along) / (weight @ self.units.freedom + quiet.sum())
        return NoiseLaw(np.append(np.log(level), np.zeros(len(law.coefficients) - 1)), None)

    def _noise_of_whole_residuals(
        self, current: StepOne, residuals: UnitResiduals, gap: Floats, variance: float, weight: Floats
    ) -> NoiseLaw:
        """A scoring step for E[e'Q e] = changes × typical + variance × information."""
        information, changes = residuals.reduced.information, self.units.n_waves - 1
        expected = changes * residuals.typical + variance * information
        relative = np.minimum((residuals.reduced.squares + gap * gap * information) / expected, noise.CAP)
        share = changes * residuals.typical / expected
        scores = weight * changes / 2 * share * (relative - 1), weight * changes / 2 * share**2
        return replace(current.noise, coefficients=noise.scoring_step(current.noise, self.features.for_noise, *scores))

    def _covariance(self, covariance: Floats, residuals: UnitResiduals, weight: Floats) -> Floats:
        """From the residuals across x alone, as in the restricted likelihood."""
        reduced, waves = residuals.reduced, len(covariance)
        # The law of the noise sets the scale. If this step did too, the two would overshoot together.
        scaled = weight * residuals.confidence
        scaled *= (weight @ self.units.freedom) / (scaled @ reduced.squares + 1e-300)
        outer, n = weighted_gram(scaled, reduced.across)[:waves, :waves], self.units.per_wave(weight)
        return improved_covariance(covariance, outer, reduced.precision_across(weight), n)


def _slope_variance(variance: float, x2: Floats, t2: Floats, weight: Floats, cap: float) -> float:
    """Weighted least squares for E[t²] = 1 + variance x², floored at its standard error's size."""
    for _ in range(VARIANCE_STEPS):
        total = 1 + variance * x2
        pull = weight * x2 / total**2
        information = pull @ x2
        variance = max(pull @ (np.minimum(t2, cap * total) - 1) / information, 2 / np.sqrt(information))
    return float(variance)
