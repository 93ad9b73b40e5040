"""From step 1's residuals to the `UnitEstimates` that step 2 takes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....helpers.arrays import Floats, Indices
from ..noise import NoiseLaw
from ..unit_estimates import CommonInfluence, Features, HalfGap, UnitEstimates
from .arranged import Arranged
from .move_features import MoveFeatureMap
from .reduction import Reduction, StepOne, UnitResiduals
from .slope_features import SlopeFeatureMap, UnitFacts
from .step_one import StepOneFit


class PureNoise(NamedTuple):
    """What each unit shows in the directions that no slope reaches."""

    squares: Floats
    freedom: Indices
    level: Floats

    @classmethod
    def of(cls, units: Arranged, noise: NoiseLaw, residuals: UnitResiduals) -> "PureNoise":
        """The gap between the halves is not among them: it is what shows transitory slopes."""
        if (halves := residuals.reduced.halves) is None:
            return cls(residuals.reduced.squares, units.freedom, residuals.level)
        squares = np.maximum(residuals.reduced.squares - halves.gap**2, 0)
        freedom = np.where(halves.gap_load > 0, units.freedom - 1, units.freedom)
        return cls(squares, freedom, noise.own(residuals.typical, squares, freedom))


def unit_estimates(noise: NoiseLaw, residuals: UnitResiduals, pure: PureNoise, features: Features) -> UnitEstimates:
    reduced = residuals.reduced
    # The draw of pure noise is divided by the level that the other directions show, and so is independent of that.
    other_squares = np.maximum(pure.squares - reduced.pure**2, 0)
    other_freedom = np.maximum(pure.freedom - 1, 0)
    level_of_others = noise.own(residuals.typical, other_squares, other_freedom)
    halves = reduced.halves
    return UnitEstimates(
        slope=reduced.slope,
        precision=reduced.information / pure.level,
        side=reduced.side,
        freedom=pure.freedom,
        prior_freedom=noise.freedom,
        pure_noise=reduced.pure / np.sqrt(level_of_others),
        has_pure_noise=pure.freedom > 0,
        pure_freedom=other_freedom,
        features=features,
        halves=halves and HalfGap(halves.gap / np.sqrt(pure.level), halves.early_load, halves.gap_load),
    )


@dataclass(frozen=True, eq=False)
class FeatureMap:
    moves: MoveFeatureMap
    slopes: SlopeFeatureMap

    @classmethod
    def learn(cls, first: StepOneFit) -> "FeatureMap":
        pure = PureNoise.of(first.units, first.step_one.noise, first.residuals)
        facts = UnitFacts.of(first.reduction, first.step_one, first.residuals, pure.level)
        has_periods = first.feature_map.changes is not None
        return cls(first.feature_map, SlopeFeatureMap.learn(facts, first.weight, has_periods))

    def anonymous(self, ratio: float) -> "FeatureMap":
        return FeatureMap(self.moves.anonymous(ratio), self.slopes.anonymous(ratio))

    def estimates(self, reduction: Reduction, step_one: StepOne) -> UnitEstimates:
        """Of any units."""
        residuals = reduction.residuals(step_one, np.ones(len(reduction.units)))
        return self.estimates_from(reduction, step_one, residuals)

    def estimates_from(self, reduction: Reduction, step_one: StepOne, residuals: UnitResiduals) -> UnitEstimates:
        pure = PureNoise.of(reduction.units, step_one.noise, residuals)
        features = self.slopes.apply(UnitFacts.of(reduction, step_one, residuals, pure.level), self.moves)
        return unit_estimates(step_one.noise, residuals, pure, features)


@dataclass(frozen=True, eq=False)
class ReducedPanel:
    """The fitted units, without their residuals, which would double a large panel's memory."""

    reduction: Reduction
    step_one: StepOne
    features: FeatureMap
    weight: Floats
    gls_weight: Floats
    inverse_gram: Floats  # of step 1's normal equations, in the columns of the common terms

    def estimates(self, units: slice) -> UnitEstimates:
        return self.features.estimates(self.reduction.at(units), self.step_one)

    def influence(self, units: Indices) -> CommonInfluence:
        """A unit's influence is its term of the normal equations, times their inverse."""
        part = self.reduction.at(units).unsplit()
        residuals = part.residuals(self.step_one, self.weight[units], self.gls_weight[units])
        reduced = residuals.reduced
        pull = (residuals.slope_weight * residuals.gap)[:, None]
        for_common = pull * reduced.along + residuals.design_weight[:, None] * reduced.across
        terms = np.hstack([for_common, pull * part.features.for_mean])
        return CommonInfluence(on_common=terms @ self.inverse_gram, slope_falls=reduced.along)

    def reestimated(self, weight: Floats, turns: int, features: Features) -> UnitEstimates:
        """After more turns with other weights, with the features held."""
        step_one, residuals = self.reduction.settle(self.step_one, weight, turns, self.gls_weight)
        pure = PureNoise.of(self.reduction.units, step_one.noise, residuals)
        return unit_estimates(step_one.noise, residuals, pure, features)
