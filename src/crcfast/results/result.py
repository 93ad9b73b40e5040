"""The estimated distribution of one slope."""

from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from ..helpers.arrays import Floats
from .base import Fitted
from .distribution import Distribution
from .plots import Curves, plot_record
from .points import elementwise
from .posterior import Posterior
from .units import unit_frame

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Result(Fitted, Distribution):
    """What `fit` returns for one slope. It behaves like a frozen `scipy.stats` distribution.

    Examples
    --------
    >>> result = crcfast.fit(crcfast.simulate.draw("linear", 20_000))
    >>> [round(value, 1) for value in result.stats("mv")]
    [1.0, 0.5]
    """

    def marginal(self, name: str | int) -> "Result":
        """This result, if that is its regressor's name or 0. So code for several slopes serves one too."""
        self.record.place_of(name)
        return self

    def band(self, b: ArrayLike, level: float = 0.9, uniform: bool = False) -> tuple[Floats, Floats]:
        """(lower, upper) for the density at b. A uniform band holds the whole curve at once."""
        lower, upper = elementwise(lambda flat: self.record.band("pdf", flat, level, uniform), b, "b")
        return lower, upper

    def unit_slopes(self, panel: object, level: float = 0.9) -> "pd.DataFrame":
        """Each unit's own slope, given its data and the fitted distribution. It needs `method="mixture"`.

        The estimates are shrunk toward those of similar units, so their histogram is narrower than the density.

        Parameters
        ----------
        panel
            The fitted `Panel`, or other units with the same variables and waves. A long table will do too.
        level
            Of the intervals.

        Returns
        -------
        pandas.DataFrame
            Indexed by id: the posterior mean (`estimate`), `std_error`, `lower`, `upper`, `prob_negative`, the
            unit's unshrunk `own_estimate`, and its `n_waves`. A unit has no estimate if its x never changes, it has
            fewer than two waves, or it lacks a trait.

        Examples
        --------
        >>> panel = crcfast.simulate.draw("a", periods=3)
        >>> crcfast.fit(panel, method="mixture").unit_slopes(panel).shape
        (2000, 7)
        """
        return unit_frame(self.record, panel, level)

    def posterior(self, data: object) -> Posterior:
        """Each unit's slope given its own rows, to predict, rank and select with. It needs `method="mixture"`.

        Parameters
        ----------
        data
            The fitted table or `Panel`, or one with other units or later rows, which update a unit without a refit.

        Returns
        -------
        Posterior

        Examples
        --------
        >>> panel = crcfast.simulate.draw("a", periods=3)
        >>> list(crcfast.fit(panel, method="mixture").posterior(panel).ranks(top=20))
        ['rank', 'lower', 'upper', 'prob_top']
        """
        return Posterior(self.record, data)

    def plot(
        self,
        kind: str = "density",
        *,
        ax: "Axes | None" = None,
        level: float = 0.9,
        uniform: bool = False,
        label: str | None = None,
        placebo: Curves | None = None,
        panel: object = None,
    ) -> "Axes":
        """Draw on `ax` or a new figure, and return the axes.

        `kind` is "density", "cdf", "first_stage", "cv", "changes", "noise" or "unit_slopes", which ranks
        the units of `panel`. `placebo` is the outcome of `crcfast.placebo`, to lay over the density.
        """
        return plot_record(self.record, kind, ax, level, uniform, label, placebo, panel)
