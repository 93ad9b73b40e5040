"""The units in which step 1 works, so that it sees neither outliers nor large offsets:

y → (y - removed x) / y_unit,   x → x / x_unit
"""

from dataclasses import dataclass, replace

import numpy as np

from ...helpers.arrays import Floats
from ...kernels.reduction import reduce_units
from ...kernels.summaries import argsort, median
from ..estimate import POOL
from ..linear import pseudo_inverse
from ..robust import ROBUST_STARTS, check_has_error, excess
from .arranged import Arranged
from .reduction import normal_equations


@dataclass(frozen=True)
class Scales:
    removed: float  # a robust common slope
    y_unit: float  # the typical residual around it
    x_unit: float  # the median move

    @classmethod
    def learn(cls, units: Arranged, weight: Floats) -> "Scales":
        x_unit = median(units.size[units.moves], weight[units.moves])
        waves, slope, trusted = units.waves, 0.0, weight
        common, largest = np.zeros(units.n_common), np.abs(units.levels.y).max()
        for turn in range(ROBUST_STARTS + 1):
            reduced = reduce_units(units.rescaled(slope, 1.0, x_unit).levels, np.eye(waves), common, trusted, trusted)
            distance = (reduced.squares + reduced.slope**2 * reduced.information) / (units.n_waves - 1)
            check_has_error(np.sqrt(distance.max()), largest)
            if turn < ROBUST_STARTS:
                slope_weight, constant = (
                    trusted * reduced.information / (1 + reduced.information),
                    np.ones((len(weight), 1)),
                )
                gram, gradient = normal_equations(reduced, trusted, slope_weight, constant, reduced.slope, units.anchor)
                step = pseudo_inverse(gram) @ gradient
                common, slope = common + step[:-1], slope + step[-1] / x_unit
            outlying = excess(distance, weight) * (not units.has_atom)
            trusted = weight / (np.maximum(1, outlying) if turn else 1 + outlying)
        return cls(float(slope), float(np.sqrt(distance @ trusted / weight.sum())), x_unit)

    @property
    def slope_unit(self) -> float:
        return self.y_unit / self.x_unit

    def apply(self, units: Arranged) -> Arranged:
        return units.rescaled(self.removed, self.y_unit, self.x_unit)

    def user_slope(self, slope: Floats) -> Floats:
        return self.removed + self.slope_unit * slope

    def in_unit(self, ratio: float) -> "Scales":
        """With a unit of x that is `ratio` times as large."""
        return replace(self, x_unit=self.x_unit * ratio)


def anonymous_unit(rescaled: Arranged) -> float:
    """A unit of x that is no single unit's move, in median moves: the mean of the few that are nearest to that."""
    sizes = rescaled.size[rescaled.moves]
    return float(sizes[argsort(np.abs(sizes - 1))[:POOL]].mean())
