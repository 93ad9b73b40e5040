"""What either step 1 knows of the units at hand, in the form that a prediction needs."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ....data.keys import Keys
from ....data.rows import Rows
from ....helpers.arrays import Floats, Indices
from ....helpers.labels import digest


@dataclass(frozen=True, eq=False)
class Absorbed:
    """One factor, with an entry for each level that was seen."""

    name: str
    levels: tuple[str, ...]  # the digests of their labels, which may be a unit's own
    effects: Floats
    weights: Floats  # Σ 1 / level of noise over its rows

    @classmethod
    def of(cls, name: str, factor: Keys, effects: Floats, weights: Floats) -> "Absorbed":
        seen = np.flatnonzero(weights > 0)
        return cls(name, tuple(map(digest, factor.texts(seen))), effects[seen], weights[seen])

    def places(self, factor: Keys) -> Indices:
        """Of each of that factor's levels among these, or -1."""
        place_of = {level: place for place, level in enumerate(self.levels)}
        places = np.full(len(factor.labels), -1)
        for as_written in (False, True):  # version 4 knew a time by how it was written
            codes = np.flatnonzero(places < 0)
            places[codes] = [place_of.get(digest(text), -1) for text in factor.texts(codes, as_written=as_written)]
        return places

    def in_unit(self, y_unit: float) -> "Absorbed":
        """From step 1's unit of y to the user's."""
        return Absorbed(self.name, self.levels, y_unit * self.effects, self.weights / y_unit**2)

    def joined(self, other: "Absorbed") -> "Absorbed":
        """With those of the other's levels that it lacks."""
        known = set(self.levels)
        new = [place for place, level in enumerate(other.levels) if level not in known]
        levels = self.levels + tuple(other.levels[place] for place in new)
        return Absorbed(
            self.name, levels, np.r_[self.effects, other.effects[new]], np.r_[self.weights, other.weights[new]]
        )


class TargetRows(NamedTuple):
    """Rows to predict, each of a unit that has a history."""

    unit: Indices
    x: Floats
    time: Floats | None


class Forecast(NamedTuple):
    """Of y less the common terms, if the units' slopes were known."""

    mean: Floats
    variance: Floats
    loads: Floats  # (rows, slopes): how far an error in each slope moves it
    freedom: Floats  # behind that variance


class OwnErrors(Protocol):
    """A model of each unit's intercept and errors. All is in the user's units."""

    def forecast(self, residuals: Floats, targets: TargetRows) -> Forecast:
        """`residuals` are the history's y, less the common terms and x times the unit's slopes. So is the mean."""

    def standardized(self) -> Floats:
        """A sample of errors that the model takes to be standard normal, or Student's t with a forecast's freedom."""

    def slope_relations(self) -> tuple[Floats, Floats]:
        """Under a normal model: each slope's posterior mean less its prior's, and the posteriors' correlations."""


@dataclass(frozen=True, eq=False)
class History:
    view: Rows  # the units that can be predicted, with the fit's columns
    places: Indices  # of those among all that were given
    coefficients: Floats  # of the controls
    factors: tuple[Absorbed, ...]
    mean_traits: Floats  # of the fitted movers
    errors: OwnErrors
