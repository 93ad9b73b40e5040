"""The estimated distribution of one slope."""

from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from ..helpers.arrays import Floats
from .base import Fitted
from .distribution import Distribution
from .plots import Curves, plot_record
from .points import elementwise

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Result(Fitted, Distribution):
    """What `fit` returns for one slope. It behaves like a frozen `scipy.stats` distribution.

    Examples
    --------
    >>> result = crcfast.fit(crcfast.simulate.draw("linear", 20_000))
    >>> [round(value, 1) for value in result.stats("mv")]
    [1.0, 0.5]
    """

    def band(self, b: ArrayLike, level: float = 0.9, uniform: bool = False) -> tuple[Floats, Floats]:
        """(lower, upper) for the density at b. A uniform band holds the whole curve at once."""
        lower, upper = elementwise(lambda flat: self.record.band("pdf", flat, level, uniform), b, "b")
        return lower, upper

    def plot(
        self,
        kind: str = "density",
        *,
        ax: "Axes | None" = None,
        level: float = 0.9,
        uniform: bool = False,
        label: str | None = None,
        placebo: Curves | None = None,
    ) -> "Axes":
        """Draw on `ax` or a new figure, and return the axes.

        `kind` is "density", "cdf", "first_stage", "cv", "changes" or "noise". `placebo` is the outcome
        of `crcfast.placebo`, to lay over the density.
        """
        return plot_record(self.record, kind, ax, level, uniform, label, placebo)
