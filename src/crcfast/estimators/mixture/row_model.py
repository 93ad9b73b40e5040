"""All that a fit to a long table learned, and from it any unit's slopes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import ClassVar

import numpy as np

from ...data.design.design import Design
from ...data.keys import Keys
from ...data.rows import Rows
from ...data.sample import Sample
from ...data.views import Levels
from ...helpers.records import ShapeCheck
from .law.fitted import FittedLaw
from .predict.scored import ScoredUnits, UnitModel
from .rows.estimates import slope_estimates
from .rows.scoring import LearnedRows
from .unit_estimates import SlopeScale


@dataclass(frozen=True, eq=False)
class SlopeLaw:
    law: FittedLaw
    origin: float  # of step 1's slopes as they are reported, in the user's units
    hidden_mean: float  # where absorbed effects leave the mean open: the one that goes with those effects; else zero


@dataclass(frozen=True, eq=False)
class RowModel(UnitModel):
    """Its fields, and theirs in turn, are its saved form. docs/format.md lists them."""

    kind: ClassVar[str] = "rows"
    step_one: LearnedRows
    slopes: tuple[SlopeLaw, ...]

    def shapes(self, design: Design) -> Iterator[ShapeCheck]:
        """The kernels check nothing, so every size that they rely on is listed here."""
        yield "slopes", (len(self.slopes),), (len(design.x),)
        for name, found, expected in self.step_one.shapes(design):
            yield f"step_one.{name}", found, expected
        for k, slope in enumerate(self.slopes):
            for name, found, expected in slope.law.shapes(*self.step_one.law_counts(k)):
                yield f"slopes[{k}].law.{name}", found, expected

    def scale(self, k: int) -> SlopeScale:
        return self.step_one.scales.of_slope(k)._replace(origin=self.slopes[k].origin)

    def seen_waves(self, design: Design) -> tuple[str, ...]:
        if not design.waves or not design.period_effects:
            return design.waves
        places = self.step_one.factors[0].places(Keys(np.arange(len(design.waves)), design.waves))
        return tuple(compress(design.waves, places >= 0))

    def units(self, fitted: Sample, view: Levels | Rows) -> ScoredUnits:
        rows = self.step_one.score(Rows.of(view), fitted)
        posteriors = []
        for k, slope in enumerate(self.slopes):
            evidence = slope.law.evidence(slope_estimates(rows.units, k, k in self.step_one.by_least_squares))
            posteriors.append(slope.law.posteriors(evidence, self.scale(k), rows.places, view.n_units))
        hidden = [slope.hidden_mean for slope in self.slopes]
        return ScoredUnits(posteriors, hidden, view.rows.counts, partial(self.step_one.history, rows))
