"""What an estimator with units' slopes provides after its fit. Results and analyses know it through this alone."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..data.keys import Keys
from ..data.sample import Sample
from ..data.views import View
from ..helpers.arrays import Floats, Indices
from ..helpers.notes import Note

UNIT_COLUMNS = ("estimate", "std_error", "lower", "upper", "prob_negative", "own_estimate")


class UnitSlopes(NamedTuple):
    values: Floats  # (units, UNIT_COLUMNS for each slope in turn)
    n_waves: Indices


class SharedErrors(NamedTuple):
    """Standard errors of the fitted distribution."""

    mean: float  # in the user's units
    log_variance: float


class UnitPosteriors(Protocol):
    """Of one slope. Arrays over all units have NaN for one without a slope."""

    @property
    def places(self) -> Indices:
        """Of the units that have one."""

    @property
    def n_units(self) -> int: ...

    @property
    def mean_and_sd(self) -> tuple[Floats, Floats]: ...

    def among_all(self, values: Floats) -> Floats:
        """From a value for each of the `places`."""

    def below(self, threshold: float) -> Floats:
        """The probability of a lower slope."""

    def draws(self, size: int, errors: SharedErrors, rng: np.random.Generator) -> Iterator[tuple[slice, Floats]]:
        """Joint ones, for runs of the `places`, as (units, size)."""


class SlopePrior(NamedTuple):
    """One slope given the traits alone, as the result reports it."""

    mean: float  # at the mean traits
    on_traits: Floats
    sd: float


class Predictions(NamedTuple):
    values: Floats  # (the table's rows, 3): the estimate and its interval, or NaN
    notes: list[Note]


class Predicting(Protocol):
    def predict(self, data: object, level: float) -> Predictions:
        """For a table of new rows."""


class Scored(Protocol):
    """Some units under a fit."""

    @property
    def ids(self) -> Keys: ...

    @property
    def notes(self) -> list[Note]:
        """On their own rows."""

    def table(self, level: float) -> UnitSlopes:
        """With NaN where a unit has no slope."""

    def slope(self, place: int) -> UnitPosteriors:
        """Among those that are reported."""

    def predictor(self, priors: Sequence[SlopePrior]) -> Predicting: ...


class UnitScorer(Protocol):
    """What it takes to find any unit's own slopes."""

    def scored(self, fitted: Sample, data: object, *, with_later_waves: bool = False) -> Scored:
        """Every unit of a table or a panel. Waves that the fit never saw are left out, unless later and asked for."""

    def own_slopes(self, fitted: Sample, view: View) -> Floats:
        """(units, slopes) of the view that it was fitted to."""
