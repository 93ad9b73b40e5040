"""A long table's density, placed at step 1's mean.

Step 2's own mean leans on the precise units, and its standard error on far tails that a few dozen units cannot rule
out. Step 1's is an average, with the standard error that the units' influence gives.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ...distributions.normal_mixture import NormalMixtures
from ...helpers.arrays import Floats
from ..estimate import Nudges
from .law.fit import LawFit
from .rows.moment_rows import SlopeRows
from .unit_estimates import UnitEstimates

FARTHEST_MOVE = 0.4  # of the sd of units' own slopes. With 25 units that is two standard errors of their mean


def _mean(density: NormalMixtures) -> Floats:
    return density.mean_and_variance()[0]


@dataclass(frozen=True, eq=False)
class PlacedLaw:
    law: LawFit
    rows: SlopeRows
    by_least_squares: bool

    @cached_property
    def _is_placed(self) -> bool:
        """Only least squares counts far-off slopes in full. But it does so with wild rows too, and those would drag the
        whole density away from the units."""
        if not self.by_least_squares:
            return not self.law.has_far_slopes
        (mean,), (variance,) = self.law.density.mean_and_variance()
        panel = self.law.panel
        own = panel.pilot_estimates
        noise = panel.scale.unit**2 / np.median(own.precision[own.moves])
        return bool(
            abs(self.rows.mean_row[0] - self.rows.hidden_mean - mean) < FARTHEST_MOVE * np.sqrt(variance + noise)
        )

    def _placed(self, density: NormalMixtures, change: float) -> NormalMixtures:
        """`change` is that of step 1's mean in another sample."""
        if not self._is_placed:
            return density
        mean = self.rows.mean_row[0] - self.rows.hidden_mean + self.rows.scale.unit * change
        return replace(density, center=density.center + mean - _mean(density))

    @cached_property
    def density(self) -> NormalMixtures:
        return self._placed(self.law.density, 0.0)

    def nudges(self) -> Nudges | None:
        """Step 2's, scaled in the one direction that moves the mean."""
        nudges = self.law.nudges()
        if nudges is None:
            return None
        moved = cast(NormalMixtures, nudges.density)
        steps = moved.coefficients - self.density.coefficients
        changes = (_mean(moved) - _mean(self.law.density)) / nudges.step
        error = float(np.linalg.norm(changes))
        if self._is_placed:
            direction = changes / error
            steps += (self.rows.mean_row[1] / error - 1) * np.outer(direction, direction @ steps)
        center = self.density.center.repeat(len(steps))
        return replace(nudges, density=NormalMixtures(self.density.coefficients + steps, center, moved.width))

    def replicated(
        self, estimates: UnitEstimates, weight: Floats, extra: Floats, rng: np.random.Generator
    ) -> NormalMixtures:
        """`extra` is how many times more than once each unit was drawn."""
        return self._placed(self.law.replicated(estimates, weight, rng), float(extra @ self.rows.mean.influence))
