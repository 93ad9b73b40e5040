"""All that a fit to a short panel learned, and from it any unit's slope.

Scoring reads the model and each unit's own data, and nothing of the other units at hand.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...data.views import View
from ...helpers.arrays import Floats
from ...helpers.records import ShapeCheck
from ...helpers.stretches import by_chunks
from ...kernels.reduction import patterns_of
from ..estimate import UNIT_COLUMNS, UnitSlopes
from .law.fitted import FittedLaw
from .waves.arranged import arrange
from .waves.encoding import Encoding
from .waves.estimates import FeatureMap
from .waves.reduction import Reduction, StepOne
from .waves.scales import Scales


@dataclass(frozen=True, eq=False)
class WaveModel:
    """Its fields, and theirs in turn, are its saved form. docs/format.md lists them."""

    kind: ClassVar[str] = "waves"
    encoding: Encoding
    scales: Scales
    step_one: StepOne
    features: FeatureMap
    law: FittedLaw

    def shapes(self) -> Iterator[ShapeCheck]:
        """The kernels check nothing, so every size that they rely on is listed here."""
        waves = len(self.encoding.waves)
        n_controls = sum(each.n_columns for each in self.encoding.controls)
        n_traits = sum(each.n_columns for each in self.encoding.traits)
        moves = self.features.moves
        slopes = self.features.slopes
        yield "encoding.fitted_waves", (len(self.encoding.fitted_waves),), (waves,)
        for name, found, expected in moves.lengths(waves, n_traits):
            yield f"features.moves.{name}", (found,), (expected,)
        for name, found, expected in slopes.lengths(waves):
            yield f"features.slopes.{name}", (found,), (expected,)
        if_own_levels = () if self.step_one.noise.freedom is None else (1,)
        for name in ("noisiness", "noisiness_bumps"):
            yield f"features.slopes.{name}", () if getattr(slopes, name) is None else (1,), if_own_levels
        n_mean, n_noise = moves.counts()
        yield "step_one.covariance", self.step_one.covariance.shape, (waves, waves)
        yield "step_one.common", self.step_one.common.shape, (waves + n_controls,)
        yield "step_one.mean", self.step_one.mean.shape, (n_mean,)
        yield "step_one.noise.coefficients", self.step_one.noise.coefficients.shape, (n_noise,)
        for name, shape, expected_shape in self.law.shapes(*slopes.counts(moves)):
            yield f"law.{name}", shape, expected_shape

    def anonymous(self, ratio: float) -> "WaveModel":
        """What a result keeps: the same model, with no value that is a single unit's.

        The unit of x is one such value. It becomes `ratio` times as large, and all that was learned in it follows.
        """
        return replace(
            self,
            scales=self.scales.in_unit(ratio),
            step_one=self.step_one.in_unit(ratio),
            features=self.features.anonymous(ratio),
            law=self.law.in_unit(ratio),
        )

    @property
    def recipe(self) -> None:
        return None

    def marginal(self, slope: int) -> "WaveModel":
        return self

    def unit_slopes(self, given: View, level: float) -> UnitSlopes:
        view, can_score = self.encoding.apply(given.in_levels())
        scored = np.flatnonzero(can_score)
        scored = scored[np.argsort(patterns_of(view.observed)[scored], kind="stable")]

        def chunk(part: slice) -> list[Floats]:
            units = self.scales.apply(arrange(view, scored[part]))
            features = self.features.moves.apply(units)
            reduction = Reduction(units, features, has_pure_noise=False, split=self.law.takes_halves)
            estimates = self.features.estimates(reduction, self.step_one)
            return [self.law.unit_slopes(estimates, self.scales.of_slope, level)]

        values = np.full((view.n_units, len(UNIT_COLUMNS)), np.nan)
        if len(scored):
            values_each = len(self.law.coefficients.mean) + len(self.step_one.common)
            (values[scored],) = by_chunks(chunk, len(scored), values_each)
        return UnitSlopes(values, view.rows.counts)
