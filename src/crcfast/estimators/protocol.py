"""What an estimator has to provide. Everything above this layer knows estimators through it alone."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar, cast

import numpy as np

from ..data.design.design import Design
from ..data.panel import Panel
from ..data.sample import Sample
from ..data.views import View
from ..helpers.arrays import Floats
from ..helpers.notes import Note
from ..helpers.workers import Workers
from .checks.support import Support
from .estimate import AnyEstimate, Diagnostics, Draws, Estimate, Nudges, Tuning
from .unit_protocol import UnitScorer

Data = TypeVar("Data", bound=View)


class Method:
    """The base of the frozen dataclasses that hold an estimator's tuning values."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(ABC):
    """A fit that still has its data, and so can repeat itself on resampled units."""

    estimate: AnyEstimate
    dropped: dict[str, int] = field(default_factory=dict)  # units of the view that it could not use, by reason
    support: Support | None = None  # of its rows, if it knows better than least squares on the view
    releases_gil: bool = False  # draws then gain from running on Python threads

    def nudges(self) -> Nudges | None:
        """For standard errors without draws, if the estimator has them."""
        return None

    @abstractmethod
    def refit(self, multiplicity: Floats, rng: np.random.Generator) -> Draws:
        """The draw in which unit i comes multiplicity[i] times. Raises CrcError if it is degenerate."""


@dataclass(frozen=True, eq=False)
class CommonSlope:
    """The model with one slope for all units, which the placebo draws from."""

    slope: float
    fitted: Floats  # of the shape of the view's y
    scale: Floats  # each unit's level of noise, which it keeps when residuals are shuffled; it broadcasts against y


class Multiples(NamedTuple):
    """Of the chosen stayer window and bandwidth."""

    stayers: float
    bandwidth: float


class Estimator(ABC, Generic[Data, Tuning, Diagnostics]):
    """Holds no state: one instance in the registry serves all fits."""

    name: ClassVar[str]
    tuning_type: type[Tuning]
    reflects: ClassVar[bool] = False  # basic intervals, as against percentile ones
    has_unit_slopes: ClassVar[bool] = False
    has_period_effects: ClassVar[bool] = True  # unless its tuning or the formula says otherwise
    floor_legend: ClassVar[str] = "A floor, not an estimate: the data show a variance too small to tell from zero."
    score_label: ClassVar[str] = "score"  # of `result.cv`, in its plot

    @abstractmethod
    def view(self, panel: Panel, tuning: Tuning) -> Data:
        """The part of the panel that it reads."""

    @abstractmethod
    def check(self, view: Data, tuning: Tuning) -> None:
        """Refuse what cannot be fitted, before any long work starts."""

    @abstractmethod
    def fit(self, view: Data, tuning: Tuning, seed: int, workers: Workers) -> Fit: ...

    @abstractmethod
    def header(self, estimate: Estimate[Tuning, Diagnostics], sample: Sample) -> list[str]:
        """Its own lines at the head of a summary."""

    @abstractmethod
    def notes(self, estimate: Estimate[Tuning, Diagnostics], sample: Sample, draws: Draws | None) -> Iterable[Note]: ...

    @abstractmethod
    def varied(self, given: Tuning, chosen: Tuning, multiples: Multiples) -> Tuning:
        """The tuning for one row of `sensitivity`."""

    @abstractmethod
    def common_slope(self, view: Data, chosen: Tuning) -> CommonSlope: ...

    def view_to_split(self, panel: Panel, tuning: Tuning) -> View:
        """For an analysis that fits parts of its waves: the view, before anything that rests on them all."""
        return self.view(panel, tuning)

    def unit_model_from_saved(self, content: Mapping[str, Any], design: Design) -> UnitScorer:
        """It goes with `has_unit_slopes`."""
        raise NotImplementedError

    def migrated(self, version: int, estimate: dict[str, Any], sample: dict[str, Any]) -> dict[str, Any]:
        """Its own part of a saved estimate, from that version of the format to the next."""
        return estimate

    def validation_tunings(self, view: Data, given: Tuning) -> list[Tuning]:
        """The model that `fit` chooses for the whole view, and then any for halves that cannot bear it."""
        return [given]

    def validation_waves(self, given: Tuning) -> int:
        """The fewest that can be halved."""
        return 4

    def models(self, given: Tuning) -> dict[tuple[str, str], Tuning]:
        """For `sensitivity` on a formula's table: that tuning under each model of the errors and of the slopes."""
        return {}

    def is_lasting(self, chosen: Tuning) -> bool:
        """Whether the estimate is of the lasting part of the slopes alone."""
        return False

    def placebo_tuning(self, given: Tuning, chosen: Tuning) -> Tuning:
        """By default each run tunes itself, as the real fit did."""
        return given

    def choices(self, chosen: Sequence[Tuning]) -> str | None:
        """A line on what the replications of a study chose."""
        return None

    def is_normal(self, chosen: Tuning) -> bool:
        """Whether the tuning leaves the curve no shape but the normal."""
        return False

    def flags(self) -> list[str]:
        """The tuning values that the command takes."""
        return [each.name for each in fields(cast(Any, self.tuning_type))]

    def from_flags(self, values: Mapping[str, Any]) -> Tuning:
        return self.tuning_type(**values)

    def from_saved(self, content: Mapping[str, Any]) -> Tuning:
        """The inverse of `dataclasses.asdict`."""
        return self.tuning_type(**content)


AnyEstimator = Estimator[Any, Any, Any]
