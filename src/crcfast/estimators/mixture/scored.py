"""Any units under a fitted mixture."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...helpers.arrays import Indices
from ..estimate import UnitSlopes
from .history import History
from .law.posteriors import SlopePosteriors


class ScoredUnits(NamedTuple):
    posteriors: list[SlopePosteriors]  # of every slope, even where one alone is reported
    reported: tuple[int, ...]
    hidden_means: list[float]  # what each slope's posteriors lack, where absorbed effects leave its mean open
    counts: Indices  # of each unit's rows
    history: Callable[[], History]

    def table(self, level: float) -> UnitSlopes:
        return UnitSlopes(np.hstack([self.posteriors[k].table(level) for k in self.reported]), self.counts)
