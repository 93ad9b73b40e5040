"""What an estimator hands on to the bootstrap and to the result."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..helpers.arrays import Complexes, Floats
from ..helpers.extras import require


@dataclass(frozen=True, eq=False)
class Scores:
    """The score of every pair of tuning values that was tried; lower is better.

    Rows go with the `candidates` for `parameter`, and columns with `sieve_dims`.
    """

    parameter: str
    candidates: tuple[float, ...]
    sieve_dims: tuple[int, ...]
    score: Floats
    std_error: Floats
    selected: tuple[int, int]
    feasibility: dict[str, float] = field(default_factory=dict)

    def tidy(self) -> Any:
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
class Estimate:
    density: Any  # one row of Densities, or of JointDensities for two slopes
    tuning: Any
    frequencies: Floats
    first_stage: Complexes
    cv: Scores | None
    diagnostics: dict[str, Any]
    changes: Histogram
    regression: dict[str, tuple[float, float]]  # estimates with a standard error that needs no bootstrap
    marginals: tuple["Estimate", ...] = ()


class Estimator(Protocol):
    """A fitted estimator, which can repeat itself on resampled units."""

    estimate: Estimate
    dropped: dict[str, int]
    releases_gil: bool

    def refit(self, multiplicity: Floats) -> Any:
        """The density when unit i is drawn multiplicity[i] times. Raises CrcError on a degenerate draw."""
