"""The estimated joint distribution of two slopes."""

from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from ..distributions.joint_sieve import JointSieves
from ..helpers.arrays import Floats
from ..helpers.labels import match_name
from ..report.plots import axes_or_new, draw_contours, finish
from .base import Fitted
from .points import at_points
from .result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class JointResult(Fitted):
    """What `fit` returns for two slopes."""

    @property
    def _density(self) -> JointSieves:
        return cast(JointSieves, self.record.estimate.density)

    @property
    def names(self) -> tuple[str, ...]:
        """The regressors, in the order of every axis here."""
        return self.record.sample.x

    def pdf(self, points: ArrayLike) -> Floats:
        """The density at points of shape (..., 2)."""
        return at_points(lambda flat: self._density.pdf(flat)[0], points)

    def band(self, points: ArrayLike, level: float = 0.9) -> tuple[Floats, Floats]:
        """Pointwise (lower, upper) for the density."""

        def bounds(flat: Floats) -> Floats:
            draws = self.record.other_densities().pdf(flat)
            return np.array(self.record.spread.interval(self._density.pdf(flat)[0], draws, level))

        lower, upper = at_points(bounds, points)
        return lower, upper

    def mean(self) -> Floats:
        """The two mean slopes."""
        return self._density.mean_and_covariance()[0][0]

    def cov(self) -> Floats:
        """The slopes' 2 × 2 covariance matrix."""
        return self._density.mean_and_covariance()[1][0]

    def corr(self) -> float:
        """The correlation between the two slopes."""
        return self.record.quantities["correlation"].estimate

    def marginal(self, name: str | int) -> Result:
        """One slope's distribution, by the regressor's name or position."""
        by_position = isinstance(name, int | np.integer) and name in (0, 1)
        slope = int(name) if by_position else self.names.index(str(match_name(name, self.names, "regressor")))
        return Result(self.record.marginal(slope))

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw contours of the density on `ax` or a new figure, and return the axes."""
        ax, sample = axes_or_new(ax, (5.4, 5)), self.record.sample
        draw_contours(ax, self.pdf, self.mean(), np.sqrt(np.diag(self.cov())))
        return finish(ax, sample.slope_label(0), sample.slope_label(1))
