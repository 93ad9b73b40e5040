"""Step 1: each unit becomes one equation.

Turn by turn it estimates what all units share: the period effects and the controls' coefficients, by GLS with a
random slope; the errors' covariance, by scoring steps of the restricted likelihood, which assumes nothing about the
slopes; and the law of the units' noise.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...helpers.arrays import Floats, Indices
from ...helpers.errors import DataError
from ...kernels.reduction import Reduced, reduce_units
from ...kernels.summaries import median, quantiles, weighted_gram
from ..linear import (
    adjacent_covariance,
    default_shrinkage,
    in_levels,
    lag_matrices,
    nearest_in_span,
    pseudo_inverse,
    with_floor,
)
from . import noise
from .arranged import Arranged
from .noise import NoiseLaw

ROBUST_STARTS = 3  # each cuts a gross outlier's pull by orders of magnitude
START_QUANTILE, START_OUTLYING = 0.97, 9.0  # past 9 times that quantile of the squares, a unit's weight falls
START_CORRELATION = -0.3  # of adjacent changes in the error: between a random walk's 0 and white noise's -0.5
START_FREEDOM = 6.0  # about that of real panels
LEAST_SHRINKING = 0.3  # of the covariance in one turn, which keeps it positive definite
STRETCH = 1.4  # of a safe step in the covariance; from 2 on it could diverge
STEADYING = 5.0  # units that resist a step in a direction that few others show
OUTLYING = 16.0  # times its expected square, past which a unit's slope counts less
SLOPE_CAP = 25.0  # likewise in the slopes' variance
VARIANCE_STEPS = 2


class Shared(NamedTuple):
    covariance: Floats  # of the errors in levels, up to a unit's level of noise
    common: Floats  # period effects, then the controls' coefficients
    noise: NoiseLaw
    mean: Floats  # of the slope, on the moment features
    slope_variance: float  # around that mean


class Seen(NamedTuple):
    """The units under some shared parameters."""

    reduced: Reduced
    design_weight: Floats  # that went into it
    typical: Floats
    level: Floats  # of each unit's own noise
    gap: Floats  # between its own slope and the mean's
    confidence: Floats  # the weight of its residuals in the next turn
    slope_weight: Floats  # that of its own slope


def robust_start(units: Arranged, weight: Floats) -> tuple[float, float, float]:
    """A common slope, and units for y and x, so that what follows sees neither outliers nor large offsets."""
    x_unit = median(units.size[units.moves], weight[units.moves])
    waves, slope, trusted = units.cells.y.shape[1], 0.0, weight
    common, largest = np.zeros(waves + units.cells.controls.shape[2]), np.abs(units.cells.y).max()
    for turn in range(ROBUST_STARTS + 1):
        reduced = reduce_units(units.rescaled(slope, 1.0, x_unit).cells, np.eye(waves), common, trusted, trusted)
        distance = (reduced.squares + reduced.slope**2 * reduced.information) / (units.n_waves - 1)
        if distance.max() <= max(1e-13 * largest, 1e-60) ** 2:
            raise DataError(
                "y is an exact linear function of x, or never changes: every unit has the same slope and there is no "
                "error, so there is no distribution to estimate. Check the columns."
            )
        if turn < ROBUST_STARTS:
            slope_weight = trusted * reduced.information / (1 + reduced.information)
            gram, gradient = normal_equations(reduced, trusted, slope_weight, np.ones((len(weight), 1)), reduced.slope)
            step = pseudo_inverse(gram) @ gradient
            common, slope = common + step[:-1], slope + step[-1] / x_unit
        limit = max(START_OUTLYING * float(quantiles(distance, START_QUANTILE, weight)), 1e-40 * distance.max())
        trusted = weight / np.maximum(1, distance / limit) if turn else weight / (1 + distance / limit)
    return slope, float(np.sqrt(distance @ trusted / weight.sum())), x_unit


def normal_equations(
    reduced: Reduced, design_weight: Floats, slope_weight: Floats, features: Floats, gap: Floats
) -> tuple[Floats, Floats]:
    """For a step in (common, mean). A unit's residual splits into its own slope, and the part across its x:

    Gram = Σ slope_weight [along, features]² + Σ design_weight (D'Q D - information along along')
    """
    size = reduced.along.shape[1]
    gram = weighted_gram(slope_weight, reduced.along, features)
    gram[:size, :size] += reduced.design - weighted_gram(design_weight * reduced.information, reduced.along)
    pull = slope_weight * gap
    return gram, np.concatenate([pull @ reduced.along + design_weight @ reduced.across, pull @ features])


def improved_covariance(covariance: Floats, outer: Floats, precision: Floats, n: float) -> Floats:
    """In whitened changes, the likelihood's score is E = outer - R, where outer is Σ Q e e'Q / level and R is the
    total precision in the directions of e. Its information is at most R, so (R⁻¹E + E R⁻¹) / 2 is a safe step. The
    result is shrunk toward a stationary covariance."""
    waves, spread = len(covariance), np.diff(covariance, axis=0)
    root = np.linalg.cholesky(np.diff(spread, axis=1))
    inverse, identity = np.linalg.inv(root), np.eye(waves - 1)
    observed, expected = inverse @ spread @ np.array([outer, precision]) @ spread.T @ inverse.T
    step = np.linalg.solve(expected + STEADYING * identity, observed - expected)
    white = identity + STRETCH * (step + step.T) / 2
    stationary = nearest_in_span(white, inverse @ lag_matrices(waves - 1) @ inverse.T)
    white += default_shrinkage(waves, n) * (stationary - white)
    return in_levels(root @ with_floor(white, LEAST_SHRINKING) @ root.T)


@dataclass(frozen=True, eq=False)
class Reduction:
    units: Arranged
    mean_features: Floats
    noise_features: Floats
    has_residuals: bool  # whether enough movers show pure noise to estimate its covariance and its levels

    def at(self, rows: Indices) -> "Reduction":
        return Reduction(self.units.at(rows), self.mean_features[rows], self.noise_features[rows], self.has_residuals)

    def start(self, own_levels: bool) -> Shared:
        waves, n_controls = self.units.cells.controls.shape[1:]
        law = NoiseLaw(np.zeros(self.noise_features.shape[1]), START_FREEDOM if own_levels else np.inf)
        covariance = adjacent_covariance(waves, START_CORRELATION)
        return Shared(covariance, np.zeros(waves + n_controls), law, np.zeros(self.mean_features.shape[1]), 1.0)

    def see(self, shared: Shared, weight: Floats, confidence: Floats | float = 1.0) -> Seen:
        design_weight = weight * confidence
        reduced = reduce_units(self.units.cells, shared.covariance, shared.common, design_weight, weight)
        typical = shared.noise.typical(self.noise_features)
        level = shared.noise.own(typical, reduced.squares, self.units.freedom)
        gap = reduced.slope - self.mean_features @ shared.mean
        precision = reduced.information / (level + shared.slope_variance * reduced.information)
        surprise = np.maximum(gap * gap * precision, reduced.squares / (level * np.maximum(self.units.freedom, 1)))
        trust = 1 / np.maximum(1, surprise / OUTLYING)
        return Seen(reduced, design_weight, typical, level, gap, trust / level, weight * trust * precision)

    def settle(
        self, shared: Shared, weight: Floats, turns: int, confidence: Floats | None = None
    ) -> tuple[Shared, Seen]:
        seen = self.see(shared, weight, self.see(shared, weight).confidence if confidence is None else confidence)
        for _ in range(turns):
            shared = self._improved(shared, seen, weight)
            seen = self.see(shared, weight, seen.confidence)
        return shared, seen

    def _improved(self, shared: Shared, seen: Seen, weight: Floats) -> Shared:
        reduced, size = seen.reduced, len(shared.common)
        gram, gradient = normal_equations(reduced, seen.design_weight, seen.slope_weight, self.mean_features, seen.gap)
        step = pseudo_inverse(gram) @ gradient
        gap = seen.gap - reduced.along @ step[:size] - self.mean_features @ step[size:]
        x2 = reduced.information / seen.level
        variance = _slope_variance(shared.slope_variance, x2, gap * gap * x2, weight)
        if self.has_residuals:
            f = self.units.freedom
            law = noise.from_pure_noise(shared.noise, self.noise_features, seen.typical, reduced.squares, f, weight)
            covariance = self._covariance(shared.covariance, seen, weight)
        else:
            law, covariance = self._noise_of_whole_residuals(shared, seen, gap, variance, weight), shared.covariance
        return Shared(covariance, shared.common + step[:size], law, shared.mean + step[size:], variance)

    def _noise_of_whole_residuals(
        self, shared: Shared, seen: Seen, gap: Floats, variance: float, weight: Floats
    ) -> NoiseLaw:
        """A scoring step for E[e'Q e] = changes × typical + variance × information."""
        information, changes = seen.reduced.information, self.units.n_waves - 1
        expected = changes * seen.typical + variance * information
        relative = np.minimum((seen.reduced.squares + gap * gap * information) / expected, noise.CAP)
        share = changes * seen.typical / expected
        scores = weight * changes / 2 * share * (relative - 1), weight * changes / 2 * share**2
        return shared.noise._replace(coefficients=noise.scoring_step(shared.noise, self.noise_features, *scores))

    def _covariance(self, covariance: Floats, seen: Seen, weight: Floats) -> Floats:
        """From the residuals across x alone, as in the restricted likelihood."""
        reduced, waves = seen.reduced, len(covariance)
        # The law of the noise sets the scale. If this step did too, the two would overshoot together.
        scaled = weight * seen.confidence
        scaled *= (weight @ self.units.freedom) / (scaled @ reduced.squares + 1e-300)
        outer, n = weighted_gram(scaled, reduced.across)[:waves, :waves], self.units.per_wave(weight)
        return improved_covariance(covariance, outer, reduced.precision_across(weight), n)


def _slope_variance(variance: float, x2: Floats, t2: Floats, weight: Floats) -> float:
    """Weighted least squares for E[t²] = 1 + variance x², floored at its standard error's size."""
    for _ in range(VARIANCE_STEPS):
        total = 1 + variance * x2
        pull = weight * x2 / total**2
        information = pull @ x2
        variance = max(pull @ (np.minimum(t2, SLOPE_CAP * total) - 1) / information, 2 / np.sqrt(information))
    return float(variance)
