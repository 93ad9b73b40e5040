"""The estimated joint distribution of two slopes."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.table import match_name
from ..distributions.joint_sieve import JointDensities
from ..helpers.arrays import Floats, as_floats
from ..helpers.errors import CrcError
from ..inference.intervals import pointwise
from .base import Fitted, Quantity
from .result import Result


def at_points(function: Any, points: ArrayLike) -> Any:
    """Apply a function of (M, 2) points to points of shape (..., 2)."""
    array = as_floats(points, "points")
    if array.shape[-1:] != (2,) or np.isnan(array).any():
        raise CrcError(f"points must have shape (..., 2) and no NaN, but have shape {array.shape}.")
    out = function(array.reshape(-1, 2))
    return out.reshape((*out.shape[:-1], *array.shape[:-1]))[()]


class JointResult(Fitted):
    """What `fit` returns for two slopes."""

    @property
    def _density(self) -> JointDensities:
        return self._estimate.density

    @property
    def names(self) -> tuple[str, ...]:
        """The regressors, in the order of every axis here."""
        return self._sample.x

    def pdf(self, points: ArrayLike) -> Any:
        return at_points(lambda flat: self._density.pdf(flat)[0], points)

    def band(self, points: ArrayLike, level: float = 0.9) -> tuple[Any, Any]:
        """Pointwise (lower, upper) for the density."""

        def bounds(flat: Floats) -> Floats:
            return np.array(pointwise(self._density.pdf(flat)[0], self._required_draws().pdf(flat), level, False))

        lower, upper = at_points(bounds, points)
        return lower, upper

    def mean(self) -> Floats:
        return self._density.mean_and_covariance()[0][0]

    def cov(self) -> Floats:
        return self._density.mean_and_covariance()[1][0]

    def corr(self) -> float:
        """The correlation between the two slopes."""
        return self._quantities["correlation"].estimate

    def marginal(self, name: str | int) -> Result:
        """One slope's distribution, by the regressor's name or position."""
        by_position = isinstance(name, int | np.integer) and name in (0, 1)
        slope = int(name) if by_position else self.names.index(str(match_name(name, self.names, "regressor")))
        draws = None if self._draws is None else self._draws.marginal(slope)
        sample = replace(self._sample, x=(self.names[slope],))
        return Result(self._estimate.marginals[slope], sample, draws, self._n_boot)

    def _association(self, densities: JointDensities) -> dict[str, Floats]:
        covariance = densities.mean_and_covariance()[1]
        scale = np.sqrt(covariance[:, 0, 0]) * np.sqrt(covariance[:, 1, 1])
        return {"covariance": covariance[:, 0, 1], "correlation": covariance[:, 0, 1] / scale}

    @cached_property
    def _quantities(self) -> dict[str, Quantity]:
        quantities = {
            f"{label}[{name}]": quantity
            for slope, name in enumerate(self.names)
            for label, quantity in self.marginal(slope)._quantities.items()
            if not label.startswith("q")
        }
        draws = {} if self._draws is None else self._association(self._draws)
        for label, values in self._association(self._density).items():
            quantities[label] = Quantity(float(values[0]), draws.get(label))
        return quantities

    def plot(self, *, ax: Any = None) -> Any:
        """Draw contours of the density on `ax` or a new figure, and return the axes."""
        from ..report.plots import plot_joint

        return plot_joint(self, ax)
