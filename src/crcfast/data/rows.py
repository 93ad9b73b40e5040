"""Any long table: units with any number of rows, at any times or none, and factors to absorb."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..helpers.arrays import Floats, Indices, Mask
from ..helpers.errors import CrcError
from ..helpers.segments import Segments
from .design.design import PERIOD
from .keys import Keys
from .sample import Sample
from .views import ByRow, Levels, View

NEEDS_WAVES = "This takes a panel with common waves. Build one with Panel.from_long."


@dataclass(frozen=True, eq=False, repr=False)
class Rows(ByRow):
    """Nothing in it has the size units × times. Rows that no time orders stand in a random order of their own."""

    counts: Indices  # of each unit's rows: one or more
    time: Floats | None  # in typical steps
    factors: tuple[Keys, ...]  # in the order of `design.factors`
    source: NDArray[np.signedinteger] | None = None  # each row's place in its table, unless it is a panel's wave

    @classmethod
    def of(cls, view: View) -> "Rows":
        """Of any view. Waves are one step apart, and their effects become a factor."""
        if isinstance(view, Rows):
            return view
        levels = view.in_levels()
        has_them = view.design.period_effects
        factors = (Keys(levels.wave.astype(np.intp), view.design.waves),) * has_them
        about = levels.about.with_design(factors=(PERIOD,) * has_them)
        own = levels.y, levels.x, levels.random_controls, levels.units
        return cls(*own, about, levels.controls, levels.rows.counts, levels.times, factors)

    @property
    def times(self) -> Floats | None:
        return self.time

    @cached_property
    def rows(self) -> Segments:
        return Segments(self.counts)

    def sample(self) -> Sample:
        n_levels = tuple(int(np.count_nonzero(np.bincount(factor.codes))) for factor in self.factors)
        return super().sample().with_counts(n_rows=len(self.y), n_levels=n_levels[: len(self.design.factors)])

    def _with_rows(self, rows: Indices, units: Indices, counts: Indices) -> Self:
        return replace(
            self,
            y=self.y[rows],
            x=self.x.take(rows, 0),
            random_controls=self.random_controls.take(rows, 0),
            units=self.units.at(units),
            controls=self.controls.at(rows),
            counts=counts,
            time=None if self.time is None else self.time[rows],
            factors=tuple(factor.at(rows) for factor in self.factors),
            source=None if self.source is None else self.source[rows],
        )

    def _at(self, units: Indices) -> Self:
        return self._with_rows(self.rows.rows_of(units), units, self.counts[units])

    def where(self, kept: Mask, least: int = 2) -> tuple[Self, Indices]:
        counts = self.rows.sums(kept).astype(np.intp)
        units = np.flatnonzero(counts >= least)
        return self._with_rows(np.flatnonzero(kept & self.rows.repeated(counts >= least)), units, counts[units]), units

    def _sort_key(self) -> Floats:
        terms = np.pi * self.y + self.x @ np.sqrt(np.arange(self.n_slopes) + math.e)
        return np.add.reduceat(terms * np.log(np.pi + self.rows.positions()), self.rows.first)

    def _tie_breakers(self, units: Indices) -> list[Floats]:
        part = self._at(units)
        controls = part.rows.sums(part.controls.times(np.sqrt(np.arange(self.controls.width) + np.pi)))
        times = [] if part.time is None else [part.rows.sums(part.time)]
        return [self.shares()[units], controls, *times, *part.units.traits.T]

    def in_levels(self) -> Levels:
        raise CrcError(NEEDS_WAVES)

    def period(self, t: int) -> tuple[Self, Indices]:
        raise CrcError(NEEDS_WAVES)
