"""All that a fit to a long table learned, and from it any unit's slopes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

from ...data.formula.recipe import Recipe
from ...data.views import View
from ...helpers.records import ShapeCheck
from .law.fitted import FittedLaw
from .rows.estimates import slope_estimates
from .rows.scoring import LearnedRows
from .scored import ScoredUnits
from .unit_estimates import SlopeScale


@dataclass(frozen=True, eq=False)
class SlopeLaw:
    law: FittedLaw
    origin: float  # of step 1's slopes as they are reported, in the user's units
    hidden_mean: float  # where absorbed effects leave the mean open: the one that goes with those effects; else zero


@dataclass(frozen=True, eq=False)
class RowModel:
    """Its fields, and theirs in turn, are its saved form. docs/format.md lists them."""

    kind: ClassVar[str] = "rows"
    recipe: Recipe | None  # None for a panel with waves
    step_one: LearnedRows
    slopes: tuple[SlopeLaw, ...]
    reported: tuple[int, ...]  # the slopes that `unit_slopes` gives

    def shapes(self) -> Iterator[ShapeCheck]:
        """The kernels check nothing, so every size that they rely on is listed here."""
        n_slopes = len(self.step_one.encoding.x)
        yield "slopes", (len(self.slopes),), (n_slopes,)
        yield "reported", (len(set(self.reported) - set(range(n_slopes))),), (0,)
        for name, found, expected in self.step_one.shapes():
            yield f"step_one.{name}", found, expected
        for k, slope in enumerate(self.slopes):
            for name, found, expected in slope.law.shapes(*self.step_one.law_counts(k)):
                yield f"slopes[{k}].law.{name}", found, expected

    def marginal(self, slope: int) -> "RowModel":
        return replace(self, reported=(slope,))

    def scale(self, k: int) -> SlopeScale:
        return self.step_one.scales.of_slope(k)._replace(origin=self.slopes[k].origin)

    def scored(self, given: View, *, with_later_waves: bool = False) -> ScoredUnits:
        rows = self.step_one.score(given, with_later_waves)
        posteriors = [
            slope.law.posteriors(
                slope.law.evidence(slope_estimates(rows.units, k)), self.scale(k), rows.places, given.n_units
            )
            for k, slope in enumerate(self.slopes)
        ]
        hidden = [slope.hidden_mean for slope in self.slopes]
        return ScoredUnits(posteriors, self.reported, hidden, rows.counts, partial(self.step_one.history, rows))
