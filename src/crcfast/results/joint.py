"""The estimated joint distribution of several slopes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from ..distributions.copula import NormalCopulas
from ..distributions.joint_sieve import JointSieves
from ..helpers.arrays import Floats
from ..helpers.errors import CrcError
from ..report.plots import axes_or_new, draw_contours, finish
from .base import Fitted
from .plots import caption_doubts
from .points import at_points
from .posterior import Posterior
from .result import Result
from .units import unit_frame

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class JointResult(Fitted):
    """What `fit` and `regress` return for several slopes.

    The mixture fits each slope's density, and their correlations. Its joint density joins them by a normal copula.
    """

    @property
    def _density(self) -> JointSieves | NormalCopulas:
        return cast(JointSieves | NormalCopulas, self.record.estimate.density)

    @property
    def names(self) -> tuple[str, ...]:
        """The regressors, in the order of every axis here."""
        return self.record.sample.x

    def pdf(self, points: ArrayLike) -> Floats:
        """The density at points of shape (..., slopes)."""
        return at_points(lambda flat: self._density.pdf(flat)[0], points, len(self.names))

    def band(self, points: ArrayLike, level: float = 0.9) -> tuple[Floats, Floats]:
        """Pointwise (lower, upper) for the density. It needs the bootstrap."""
        if self.record.nudges:
            raise CrcError("A joint band needs the bootstrap. Fit again with n_boot=499, or use marginal().band.")

        def bounds(flat: Floats) -> Floats:
            draws = self.record.other_densities().pdf(flat)
            return np.array(self.record.spread.interval(self._density.pdf(flat)[0], draws, level))

        lower, upper = at_points(bounds, points, len(self.names))
        return lower, upper

    def mean(self) -> Floats:
        """The mean slopes. One that absorbed effects leave unknown is NaN, with a warning."""
        means = self._density.mean_and_covariance()[0][0]
        unknown = self.record.sample.findings.unidentified
        return np.array([self.marginal(k).mean() if name in unknown else means[k] for k, name in enumerate(self.names)])

    def cov(self) -> Floats:
        """The slopes' covariance matrix."""
        return self._density.mean_and_covariance()[1][0]

    def corr(self, one: str | int = 0, other: str | int = 1) -> float:
        """The correlation between two slopes, by their names or positions."""
        pair = [self.record.place_of(one), self.record.place_of(other)]
        covariance = self.cov()[np.ix_(pair, pair)]
        return float(covariance[0, 1] / np.sqrt(covariance.diagonal()).prod())

    def marginal(self, name: str | int) -> Result:
        """One slope's distribution, by the regressor's name or position."""
        return Result(self.record.marginal(self.record.place_of(name)))

    def unit_slopes(self, panel: object, level: float = 0.9) -> "pd.DataFrame":
        """As `Result.unit_slopes`, with those columns under each slope's name: `frame["price"].estimate`."""
        return unit_frame(self.record, panel, level)

    def posterior(self, data: object) -> Posterior:
        """As `Result.posterior`."""
        return Posterior(self.record, data)

    def plot(self, *, ax: "Axes | None" = None, slopes: Sequence[str | int] = (0, 1)) -> "Axes":
        """Draw contours of two slopes' density on `ax` or a new figure, and return the axes."""
        pair = [] if isinstance(slopes, str) else [self.record.place_of(name) for name in slopes]
        if len(pair) != 2 or pair[0] == pair[1]:
            raise CrcError(f"slopes= takes two of {', '.join(self.names)}. For one alone, use marginal(name).plot().")
        density = self._density

        def heights(points: ArrayLike) -> Floats:
            if isinstance(density, NormalCopulas):
                return at_points(lambda flat: density.only(pair).pdf(flat)[0], points, 2)
            return self.pdf(np.asarray(points)[..., pair])

        ax = axes_or_new(ax, (5.4, 5))
        draw_contours(ax, heights, density.mean_and_covariance()[0][0, pair], np.sqrt(self.cov().diagonal()[pair]))
        marginals = [self.record.marginal(k) for k in pair]
        caption_doubts(ax, marginals, "density")
        return finish(ax, *(each.slope_label for each in marginals))
