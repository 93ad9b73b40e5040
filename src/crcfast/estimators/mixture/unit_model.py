"""All that a fit learned, and from it any unit's slope:

    p(β | the unit's data) ∝ p(β | its features) p(Y | X, β)

Scoring reads the model and each unit's own data, and nothing of the other units at hand.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...data.views import Levels
from ...helpers.arrays import Floats
from ...helpers.records import FieldError, rebuilt
from ...helpers.stretches import by_chunks
from ...kernels.likelihood import Equations, posteriors
from ...kernels.reduction import patterns_of
from ..estimate import UnitSlopes
from .arranged import Arranged, arrange
from .encoding import Encoding
from .equations import EquationMap, PureNoise
from .move_features import MoveFeatureMap
from .parameters import Coefficients
from .reduction import Reduction, StepOne, UnitResiduals
from .scales import Scales
from .slope_features import SlopeFeatureMap, UnitFacts
from .tuning import COMPONENT_RANGE


@dataclass(frozen=True, eq=False)
class FeatureMap:
    moves: MoveFeatureMap
    slopes: SlopeFeatureMap


def equated(
    reduction: Reduction,
    residuals: UnitResiduals,
    step_one: StepOne,
    features: FeatureMap,
    equations: EquationMap,
    stayer_scale: float = 1.0,
) -> tuple[Equations, dict[str, slice]]:
    """Step 2's equations for any units, and the groups of their features."""
    pure = PureNoise.of(reduction.units, step_one.noise, residuals)
    values, groups = features.slopes.apply(UnitFacts.of(reduction, step_one, residuals, pure.level), features.moves)
    return equations.apply(step_one.noise, residuals, pure, values, stayer_scale), groups


@dataclass(frozen=True, eq=False)
class FittedLaw:
    equations: EquationMap
    coefficients: Coefficients
    mean_covariance: Floats  # of the mean's coefficients


@dataclass(frozen=True, eq=False)
class UnitModel:
    """Its fields, and theirs in turn, are its saved form. docs/format.md lists them."""

    encoding: Encoding
    scales: Scales
    step_one: StepOne
    features: FeatureMap
    law: FittedLaw

    @classmethod
    def from_saved(cls, content: Mapping[str, Any]) -> "UnitModel":
        model = rebuilt(cls, content, "unit_model")
        for name, found, expected in model._shapes():  # noqa: SLF001
            if found != expected:
                raise FieldError(
                    f"unit_model.{name}", f"has the shape {found}, where the other fields imply {expected}"
                )
        return model

    def _shapes(self) -> Iterator[tuple[str, tuple[int, ...], tuple[int, ...]]]:
        """The kernels check nothing, so every size that they rely on is checked here."""
        waves, n_controls, n_traits = len(self.encoding.waves), *self.encoding.column_counts()
        moves, slopes, step_one, coefficients = (
            self.features.moves,
            self.features.slopes,
            self.step_one,
            self.law.coefficients,
        )
        yield "encoding.fitted_waves", (len(self.encoding.fitted_waves),), (waves,)
        for name, found, expected in moves.lengths(waves, n_traits):
            yield f"features.moves.{name}", (found,), (expected,)
        for name, found, expected in slopes.lengths(waves):
            yield f"features.slopes.{name}", (found,), (expected,)
        own_levels = step_one.noise.freedom is not None
        for name in ("noisiness", "noisiness_bumps"):
            yield f"features.slopes.{name}", (int(getattr(slopes, name) is not None),), (int(own_levels),)
        yield "step_one.covariance", step_one.covariance.shape, (waves, waves)
        yield "step_one.common", step_one.common.shape, (waves + n_controls,)
        yield "step_one.mean", step_one.mean.shape, (moves.counts()[0],)
        yield "step_one.noise.coefficients", step_one.noise.coefficients.shape, (moves.counts()[1],)
        n_mean, n_spread = slopes.counts(moves)
        yield "law.coefficients.mean", coefficients.mean.shape, (n_mean,)
        yield "law.coefficients.spread", coefficients.spread.shape, (n_spread,)
        yield (
            "law.coefficients.curve",
            coefficients.curve.shape,
            (int(np.clip(coefficients.curve.size, *COMPONENT_RANGE)),),
        )
        yield "law.coefficients.noise", coefficients.noise.shape, (3, 3)
        if coefficients.passing is not None:
            yield "law.coefficients.passing", coefficients.passing.shape, (3,)
        yield "law.mean_covariance", self.law.mean_covariance.shape, (n_mean, n_mean)

    def anonymous(self, ratio: float) -> "UnitModel":
        """What a result keeps: the same model, with no value that is a single unit's.

        The unit of x is one such value. It becomes `ratio` times as large, and all that was learned in it follows.
        """
        return replace(
            self,
            scales=self.scales.in_unit(ratio),
            step_one=self.step_one.in_unit(ratio),
            features=FeatureMap(self.features.moves.anonymous(ratio), self.features.slopes.anonymous(ratio)),
            law=replace(self.law, equations=self.law.equations.in_unit(ratio)),
        )

    def unit_slopes(self, given: Levels, level: float) -> UnitSlopes:
        view, scorable = self.encoding.apply(given)
        values, units = np.full((view.n_units, 6), np.nan), np.flatnonzero(scorable)
        units = units[np.argsort(patterns_of(view.observed)[units], kind="stable")]
        if len(units):
            size = len(self.law.coefficients.mean) + len(self.step_one.common)
            values[units] = by_chunks(
                lambda part: [self._posteriors(arrange(view, units[part]), level)], len(units), size
            )[0]
        return UnitSlopes(values, view.rows.counts)

    def _posteriors(self, given: Arranged, level: float) -> Floats:
        units, is_lasting = self.scales.apply(given), self.law.coefficients.passing is not None
        reduction = Reduction(units, self.features.moves.apply(units), has_residuals=False, split=is_lasting)
        residuals = reduction.residuals(self.step_one, np.ones(len(units.order)))
        equations, _ = equated(reduction, residuals, self.step_one, self.features, self.law.equations)
        doubt = np.einsum("nf,nf->n", equations.features @ self.law.mean_covariance, equations.features)
        law = self.law.coefficients.law(self.law.equations)
        location, width = self.law.equations.location_and_width(self.scales)
        found = posteriors(equations, law, doubt.clip(0), (1 - level) / 2, -location / width)
        found[:, :4] *= width
        found[:, [0, 2, 3]] += location
        values = np.column_stack([found, self.scales.user_slope(residuals.reduced.slope)])
        return np.where(units.moves[:, None], values, np.nan)
