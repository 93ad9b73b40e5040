"""All that a fit to a short panel learned, and from it any unit's slope.

Scoring reads the model and each unit's own data, and nothing of the other units at hand but the period effects of
later waves.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from typing import ClassVar

import numpy as np

from ...data.rows import PERIOD, Rows
from ...data.views import Levels, View
from ...data.waves import later_waves
from ...helpers.arrays import Floats, Indices, Mask
from ...helpers.options import MAX_WAVES, MIN_UNITS
from ...helpers.records import ShapeCheck
from ...helpers.stretches import by_chunks
from ...kernels.reduction import patterns_of
from ..subsample import thinned
from .covariates import in_fitted_columns
from .history import Absorbed, History
from .law.fitted import FittedLaw
from .law.posteriors import Evidence
from .scored import ScoredUnits
from .waves.arranged import arrange
from .waves.encoding import Encoding
from .waves.estimates import FeatureMap
from .waves.forecast import WaveErrors
from .waves.later import extended, with_later_effects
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

    def _reduction(self, view: Levels, units: Indices, *, split: bool) -> Reduction:
        arranged = self.scales.apply(arrange(view, units))
        return Reduction(arranged, self.features.moves.apply(arranged), has_pure_noise=False, split=split)

    def _with_later_waves(self, given: Levels) -> "WaveModel":
        """As far as enough units show their period effects."""
        encoding = self.encoding
        counts = dict(zip(given.about.waves, given.observed.sum(0), strict=True))
        later = later_waves(encoding.waves, given.about.waves)[: MAX_WAVES - len(encoding.waves)]
        later = tuple(takewhile(lambda wave: counts[wave] >= MIN_UNITS, later))
        if not later:
            return self
        encoding = replace(
            encoding, waves=encoding.waves + later, fitted_waves=encoding.fitted_waves + (True,) * len(later)
        )
        return replace(self, encoding=encoding, step_one=extended(self.step_one, len(later)))

    def scored(self, given: View, *, with_later_waves: bool = False) -> ScoredUnits:
        levels = given.in_levels()
        model = self._with_later_waves(levels) if with_later_waves else self
        return model.in_own_waves(levels, n_later=len(model.encoding.waves) - len(self.encoding.waves))

    def in_own_waves(self, given: Levels, n_later: int) -> ScoredUnits:
        """The period effects of so many at the end are still to be found."""
        view, is_known = self.encoding.apply(given)
        step_one = self.step_one
        units = np.flatnonzero(is_known & (view.rows.counts >= 2))
        units = units[np.argsort(patterns_of(view.observed)[units], kind="stable")]
        if n_later and given.about.period_effects:
            step_one = with_later_effects(self._reduction(view, thinned(units), split=False), step_one, n_later)

        def chunk(part: slice) -> list[Floats]:
            reduction = self._reduction(view, units[part], split=self.law.takes_halves)
            residuals = reduction.residuals(step_one, np.ones(len(reduction.units)))
            estimates = self.features.estimates_from(reduction, step_one, residuals)
            pure_noise = np.where(estimates.has_pure_noise, estimates.pure_noise, np.nan)
            return [residuals.level, pure_noise, *self.law.evidence(estimates)]

        values_each = len(self.law.coefficients.mean) + len(step_one.common)
        level, pure_noise, *evidence = by_chunks(chunk, len(units), values_each)
        posteriors = self.law.posteriors(Evidence(*evidence), self.scales.of_slope, units, view.n_units)
        history = partial(self._history, step_one.common, view, is_known, units, level, pure_noise)
        return ScoredUnits([posteriors], (0,), [0.0], view.rows.counts, history)

    def _history(
        self, common: Floats, view: Levels, is_known: Mask, scored: Indices, level: Floats, pure_noise: Floats
    ) -> History:
        """A unit with one row has the median level of noise."""
        y_unit = self.scales.y_unit
        places = np.flatnonzero(is_known & (view.rows.counts > 0))
        rows = Rows.of(view.subset(places))
        levels = np.full(view.n_units, np.median(level))
        levels[scored] = level
        waves = self.encoding.waves
        effects, coefficients = np.split(y_unit * common, [len(waves)])
        exact = np.where(self.encoding.fitted_waves, np.inf, 0)
        transitory = self.step_one.passing * levels[places] + self.law.transitory_variance()
        return History(
            view=rows,
            places=places,
            coefficients=coefficients,
            factors=tuple(Absorbed.of(PERIOD, factor, effects, exact) for factor in rows.factors),
            mean_traits=self.features.moves.traits.mean,
            errors=WaveErrors(
                view=rows,
                covariance=y_unit**2 * self.step_one.covariance,
                level=levels[places],
                transitory=self.scales.of_slope.unit**2 * transitory,
                pure_noise=thinned(pure_noise[~np.isnan(pure_noise)]),
            ),
            encoded=partial(in_fitted_columns, controls=self.encoding.controls, traits=self.encoding.traits),
            waves=waves,
        )
