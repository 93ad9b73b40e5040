"""The distribution of the differenced error D (the paper's corollary 1)."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..data.panel import Panel
from ..estimators.adaptive.axes import usable_axes
from ..estimators.adaptive.basis import variance_errors
from ..estimators.adaptive.error_cf import STEP, ErrorTables
from ..estimators.checks.regressors import check_variation
from ..estimators.checks.screening import screened
from ..estimators.moments.whitening import whitened_model
from ..fitting import check_panel
from ..helpers.arrays import Complexes, Floats
from ..helpers.errors import CrcError, IdentificationError
from ..helpers.threads import using_threads
from ..kernels.summaries import effective_count
from ..report.plots import axes_or_new, draw_contours, finish
from ..results.points import at_points, elementwise

if TYPE_CHECKING:
    from matplotlib.axes import Axes

N_AXES = 24
N_RAYS = 96
EXTENT = 8.0  # standard deviations, past which the density is taken as zero
PROJECTIONS = np.linspace(-EXTENT, EXTENT, 1601)


class ErrorDistribution:
    """What `error_distribution` returns. D includes the period effects. With two differences,
    arguments have shape (..., 2)."""

    def __init__(self, tables: Complexes, location: Floats, root: Floats) -> None:
        """D = location + root e, and row k of `tables` is the CF of e along the angle pi k / rows."""
        self._location, self._root = location, root
        self._v = STEP * np.arange(tables.shape[1] + 1)
        self._tables = np.pad(np.vstack([tables, tables[:1].conj()]), ((0, 0), (0, 1)))

    def _apply(self, function: Callable[[Floats], NDArray], values: ArrayLike) -> NDArray:
        if len(self._location) == 2:
            return at_points(function, values)
        return elementwise(lambda flat: function(flat[:, None]), values, "The argument")

    def _standard_cf(self, points: Floats) -> Complexes:
        from scipy.ndimage import map_coordinates

        angle = np.arctan2(points[:, -1] * (points.shape[1] - 1), points[:, 0])
        flipped = (angle < 0) | (angle == np.pi)
        places = [
            angle % np.pi / np.pi * (len(self._tables) - 1),
            np.minimum(np.linalg.norm(points, axis=1) / STEP, len(self._v)),
        ]
        values = map_coordinates(self._tables, places, order=1, mode="nearest")
        return np.where(flipped, values.conj(), values)

    def cf(self, v: ArrayLike) -> Complexes:
        """The characteristic function. It is zero from where the estimate meets its noise floor."""
        return self._apply(lambda v: self._standard_cf(v @ self._root) * np.exp(1j * v @ self._location), v)

    @cached_property
    def _filtered(self) -> tuple[Floats, Floats]:
        """By the Fourier slice theorem, the density is a sum over rays of these functions of s'e."""
        periods, v = len(self._location), self._v
        angle = np.pi * np.arange(N_RAYS if periods == 2 else 1) / N_RAYS
        rays = np.stack([np.cos(angle), np.sin(angle)], axis=1)[:, :periods]
        cf = self._standard_cf((rays[:, None] * v[:, None]).reshape(-1, periods)).reshape(len(rays), -1)
        weight = STEP * v ** (periods - 1) / np.pi / (2 * N_RAYS) ** (periods - 1)
        weight[0] = STEP / (2 * np.pi) if periods == 1 else weight[1] / 12  # the quadrature's end correction
        return rays, ((cf * weight) @ np.exp(-1j * np.outer(v, PROJECTIONS))).real

    def _height(self, e: Floats) -> Floats:
        total = sum(np.interp(e @ ray, PROJECTIONS, profile) for ray, profile in zip(*self._filtered, strict=True))
        return total * (np.linalg.norm(e, axis=1) <= EXTENT)

    @cached_property
    def _water_line(self) -> tuple[float, float]:
        """The level above which the mass is one, and that mass if even zero leaves less. Cutting there
        removes the far ripples, where rescaling would let them drain the peak."""
        periods, line = len(self._location), PROJECTIONS[::10]
        points = np.stack(np.meshgrid(*[line] * periods), axis=-1).reshape(-1, periods)
        heights, cell = np.sort(self._height(points))[::-1], (line[1] - line[0]) ** periods
        level = max(float(((heights.cumsum() - 1 / cell) / np.arange(1, len(heights) + 1)).max()), 0.0)
        return level, float(np.maximum(heights - level, 0).sum() * cell)

    def pdf(self, d: ArrayLike) -> Floats:
        """The density."""
        (level, mass), inverse = self._water_line, np.linalg.inv(self._root).T

        def density(points: Floats) -> Floats:
            height = self._height((np.clip(points, -1e80, 1e80) - self._location) @ inverse)
            return np.maximum(height - level, 0) * abs(np.linalg.det(inverse)) / mass

        return self._apply(density, d)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The density, or for two differences its contours."""
        ax, sd = axes_or_new(ax), np.linalg.norm(self._root, axis=1)
        if len(sd) == 2:
            draw_contours(ax, self.pdf, self._location, sd)
            return finish(ax, "error in the first difference", "error in the second difference")
        d = self._location + sd * np.linspace(-4, 4, 301)
        ax.plot(d, self.pdf(d))
        return finish(ax, "differenced error", "density")


def error_distribution(panel: Panel, *, n_threads: int | None = None) -> ErrorDistribution:
    """The distribution of D in the differenced model `Y = X β + D`, as the stayers show it.

    Parameters
    ----------
    panel
        With one slope, two or three waves, and no random controls.
    n_threads
        As in `fit`.

    Returns
    -------
    ErrorDistribution

    Examples
    --------
    >>> errors = crcfast.error_distribution(crcfast.simulate.draw("linear", 20_000))
    >>> print(errors.pdf(0.3).round(1))
    0.8
    """
    check_panel(panel, one_slope_for="error_distribution")
    block = screened(panel.block)
    if panel.n_differences > 2 or block.random_controls.shape[2]:
        raise CrcError("error_distribution supports two or three waves and no random controls. Pick waves with waves=.")
    check_variation(block)
    with using_threads(n_threads):
        weight = block.shares()
        model = whitened_model(block, weight, effective_count(weight))
        moments = model.fit(model.features.of(model.choose_mean_model()), weight)
        angle = np.pi * np.arange(N_AXES if panel.n_differences == 2 else 1) / N_AXES
        wanted = np.stack([np.cos(angle), np.sin(angle)], axis=1)[:, : panel.n_differences]
        slope_sd = float(np.sqrt(moments.covariance[0, 0] + variance_errors(model, moments)[0]))
        axes = usable_axes(wanted, model, slope_sd, 1.0)[: len(wanted)]
        if len(axes) < len(wanted) or not np.allclose([axis.direction for axis in axes], wanted):
            raise IdentificationError(
                "Some combinations of the two periods have no stayers, so the errors' joint distribution is not "
                "identified. Pick two waves with waves= for one period's error."
            )
        tables = ErrorTables(axes, model, moments).values(moments, weight)
    return ErrorDistribution(tables, model.period_effects(block, moments.mean), model.period_axes)
