"""What an estimator hands on to the bootstrap and to the result. None of it is unit-level data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypedDict, TypeVar

import numpy as np

from ..distributions.protocol import Stack
from ..helpers.arrays import Complexes, Floats
from ..helpers.extras import require
from .unit_protocol import UnitScorer

if TYPE_CHECKING:
    import pandas as pd

Tuning = TypeVar("Tuning")
Diagnostics = TypeVar("Diagnostics")
POOL = 5  # units behind any value that a result keeps, as statistical offices commonly ask
Regression = dict[str, tuple[float, float]]  # estimates, each with a standard error that needs no bootstrap


class SharedDiagnostics(TypedDict, total=False):
    """Those that tables and plots read, where an estimator has them. docs/diagnostics.md explains each."""

    equal_slopes_p: float
    shape_resolved: bool
    variance_floored: bool
    noise_test_p: float | None
    noise_ratio: float | None
    stable_slopes_p: float | None


@dataclass(frozen=True, eq=False)
class Scores:
    """The score of every pair of tuning values that was tried; lower is better.

    Attributes
    ----------
    parameter, candidates
        The tuning value that goes with the rows, and the values that it took.
    sieve_dims
        Those of the columns.
    score, std_error
        One entry for each pair.
    selected
        The row and the column that won.
    feasibility
        The quantities in the paper's feasibility conditions.
    """

    parameter: str
    candidates: tuple[float, ...]
    sieve_dims: tuple[int, ...]
    score: Floats
    std_error: Floats
    selected: tuple[int, int]
    feasibility: dict[str, float] = field(default_factory=dict)

    def tidy(self) -> "pd.DataFrame":
        """A pandas frame with one row per pair."""
        row, column = np.indices(self.score.shape).reshape(2, -1)
        return require("pandas", "tidy()").DataFrame(
            {
                self.parameter: np.array(self.candidates)[row],
                "sieve_dim": np.array(self.sieve_dims)[column],
                "score": self.score.ravel(),
                "std_error": self.std_error.ravel(),
                "selected": (row == self.selected[0]) & (column == self.selected[1]),
            }
        )


@dataclass(frozen=True, eq=False)
class Histogram:
    """The changes in x, binned for the plot, and the half-width of the stayer window if there is one."""

    edges: Floats
    shares: Floats
    window: float | None


@dataclass(frozen=True, eq=False)
class NoiseCurve:
    """The noise's standard deviation over the typical one, in bins of the units' root mean square change in x."""

    size: Floats
    observed: Floats
    relative_error: Floats
    fitted: Floats


@dataclass(frozen=True, eq=False)
class Spectrum:
    """An estimate of the slope's characteristic function."""

    frequencies: Floats
    values: Complexes


@dataclass(frozen=True, eq=False)
class Estimate(Generic[Tuning, Diagnostics]):
    density: Stack  # of one row
    tuning: Tuning
    diagnostics: Diagnostics
    changes: Histogram
    regression: Regression
    freedom: float | None = None  # the degrees of freedom that widen its intervals in small samples
    first_stage: Spectrum | None = None
    cv: Scores | None = None
    noise: NoiseCurve | None = None
    unit_model: UnitScorer | None = None
    marginals: tuple["Estimate[Tuning, Diagnostics]", ...] = ()


AnyEstimate = Estimate[Any, Any]


@dataclass(frozen=True, eq=False)
class Nudges:
    """The delta method, in a form that can be saved: the estimate, moved by `step` standard errors along each of some
    independent directions. Any quantity's standard error is the length of its changes, over the step."""

    density: Stack
    step: float


@dataclass(frozen=True, eq=False)
class Draws:
    """One bootstrap draw, or many."""

    density: Stack
    # (draws, slopes): the share of each density's variance that the data show. Below 1, a floor gave the rest.
    variance_share: Floats | None = None

    @classmethod
    def stack(cls, parts: Sequence["Draws"]) -> "Draws":
        shares = [part.variance_share for part in parts if part.variance_share is not None]
        return cls(parts[0].density.stack([part.density for part in parts]), np.vstack(shares) if shares else None)
