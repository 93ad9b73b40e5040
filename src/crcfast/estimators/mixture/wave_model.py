"""All that a fit to a short panel learned, and from it any unit's slope.

Scoring reads the model and each unit's own data, and nothing of the other units at hand but the period effects of
later waves.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import ClassVar

import numpy as np

from ...data.design.design import PERIOD, Design
from ...data.reading.by_columns import unseen_waves
from ...data.reading.matching import in_columns
from ...data.rows import Rows
from ...data.sample import Sample
from ...data.views import Levels
from ...helpers.arrays import Floats, Indices, Mask
from ...helpers.errors import DataError
from ...helpers.notes import announce
from ...helpers.options import MAX_WAVES, MIN_UNITS
from ...helpers.records import ShapeCheck
from ...helpers.stretches import by_chunks
from ...kernels.reduction import patterns_of
from ..subsample import thinned
from .law.fitted import FittedLaw
from .law.posteriors import Evidence
from .predict.history import Absorbed, History
from .predict.scored import ScoredUnits, UnitModel
from .waves.arranged import arrange
from .waves.estimates import FeatureMap
from .waves.forecast import WaveErrors
from .waves.later import extended, with_later_effects
from .waves.reduction import Reduction, StepOne
from .waves.scales import Scales


@dataclass(frozen=True, eq=False)
class WaveModel(UnitModel):
    """Its fields, and theirs in turn, are its saved form. docs/format.md lists them."""

    kind: ClassVar[str] = "waves"
    fitted_waves: tuple[bool, ...]  # whether any fitted unit was observed in each
    scales: Scales
    step_one: StepOne
    features: FeatureMap
    law: FittedLaw

    def shapes(self, design: Design) -> Iterator[ShapeCheck]:
        """The kernels check nothing, so every size that they rely on is listed here."""
        waves = len(design.waves)
        n_controls = len(design.controls.names)
        n_traits = len(design.traits.names)
        moves = self.features.moves
        slopes = self.features.slopes
        yield "fitted_waves", (len(self.fitted_waves),), (waves,)
        yield "slopes", (1,), (len(design.x),)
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

    def seen_waves(self, design: Design) -> tuple[str, ...]:
        return tuple(compress(design.waves, self.fitted_waves))

    def _reduction(self, view: Levels, units: Indices, *, split: bool) -> Reduction:
        arranged = self.scales.apply(arrange(view, units))
        return Reduction(arranged, self.features.moves.apply(arranged), has_pure_noise=False, split=split)

    def _with_later_waves(self, view: Levels) -> Levels:
        """As far as enough units show their period effects."""
        n_fitted = len(self.fitted_waves)
        is_shown = view.observed[:, n_fitted:MAX_WAVES].sum(0) >= MIN_UNITS
        count = n_fitted + int(np.logical_and.accumulate(is_shown).sum())
        if not (others := view.design.waves[count:]):
            return view
        announce([unseen_waves(others)])
        return view.in_waves(np.arange(count), view.about.with_design(waves=view.design.waves[:count]))

    def units(self, fitted: Sample, view: Levels | Rows) -> ScoredUnits:
        view, is_known = in_columns(fitted.design, self._with_later_waves(view.in_levels()))
        units = np.flatnonzero(is_known & (view.rows.counts >= 2))
        if not len(units):
            raise DataError("No unit of this panel has two observations in the fit's waves, and all its traits.")
        n_later = len(view.design.waves) - len(self.fitted_waves)
        step_one = extended(self.step_one, n_later) if n_later else self.step_one
        units = units[np.argsort(patterns_of(view.observed)[units], kind="stable")]
        if n_later and view.design.period_effects:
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
        history = partial(self._history, step_one, view, is_known, units, level, pure_noise)
        return ScoredUnits([posteriors], [0.0], view.rows.counts, history)

    def _history(
        self, step_one: StepOne, view: Levels, is_known: Mask, scored: Indices, level: Floats, pure_noise: Floats
    ) -> History:
        """A unit with one row has the median level of noise."""
        y_unit = self.scales.y_unit
        places = np.flatnonzero(is_known & (view.rows.counts > 0))
        rows = Rows.of(view.subset(places))
        levels = np.full(view.n_units, np.median(level))
        levels[scored] = level
        waves = view.design.waves
        effects, coefficients = np.split(y_unit * step_one.common, [len(waves)])
        exact = np.where(self.fitted_waves + (True,) * (len(waves) - len(self.fitted_waves)), np.inf, 0)
        transitory = self.step_one.passing * levels[places] + self.law.transitory_variance()
        return History(
            view=rows,
            places=places,
            coefficients=coefficients,
            factors=tuple(Absorbed.of(PERIOD.name, factor, effects, exact) for factor in rows.factors),
            mean_traits=self.features.moves.traits.mean,
            errors=WaveErrors(
                view=rows,
                covariance=y_unit**2 * step_one.covariance,
                level=levels[places],
                transitory=self.scales.of_slope.unit**2 * transitory,
                pure_noise=thinned(pure_noise[~np.isnan(pure_noise)]),
            ),
        )
