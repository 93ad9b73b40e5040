"""The units in which step 1 works, so that it sees neither outliers nor large offsets:

y → (y - removed x) / y_unit,   x → x / x_unit
"""

from dataclasses import dataclass, replace

import numpy as np

from ....helpers.arrays import Floats
from ....kernels.reduction import Reduced, reduce_units
from ....kernels.summaries import argsort, median
from ...estimate import POOL
from ...robust import ROBUST_STARTS, check_has_error, excess
from ..unit_estimates import SlopeScale
from .arranged import Arranged
from .halves import without_shift
from .reduction import normal_equations


def _common_step(reduced: Reduced, weight: Floats, anchors: Floats) -> tuple[Floats, float]:
    """In the common terms, and in one slope for all. No unit's slope weighs much more than a median mover's."""
    slope_weight = weight * reduced.information / (1 + reduced.information)
    constant = np.ones((len(weight), 1))
    inverse, gradient = normal_equations(reduced, weight, slope_weight, constant, reduced.slope, anchors)
    *in_common, in_slope = inverse @ gradient
    return np.array(in_common), in_slope


@dataclass(frozen=True)
class Scales:
    removed: float  # a robust common slope
    y_unit: float  # the typical residual around it
    x_unit: float  # the median move
    shift: float = 0.0  # that all slopes share, from a unit's early half to its late one. It is removed too

    @classmethod
    def learn(cls, units: Arranged, weight: Floats) -> "Scales":
        """By a few fits of one common slope, each with less weight on the last one's outliers."""
        x_unit = median(units.size[units.moves], weight[units.moves])
        largest_y = np.abs(units.levels.y).max()
        slope = 0.0
        common = np.zeros(units.n_common)
        robust_weight = weight
        for turn in range(ROBUST_STARTS + 1):
            levels = units.rescaled(slope, 1.0, x_unit).levels
            reduced = reduce_units(levels, np.eye(units.waves), common, robust_weight, robust_weight)
            mean_square = (reduced.squares + reduced.slope**2 * reduced.information) / (units.n_waves - 1)
            check_has_error(np.sqrt(mean_square.max()), largest_y)
            if turn < ROBUST_STARTS:
                in_common, in_slope = _common_step(reduced, robust_weight, units.anchors)
                common = common + in_common
                slope += in_slope / x_unit
            outlying = excess(mean_square, weight) / units.outcome.outlier_limit(1.0)
            robust_weight = weight / (np.maximum(1, outlying) if turn else 1 + outlying)
        return cls(float(slope), float(np.sqrt(mean_square @ robust_weight / weight.sum())), x_unit)

    @property
    def of_slope(self) -> SlopeScale:
        return SlopeScale(origin=self.removed, unit=self.y_unit / self.x_unit)

    def apply(self, units: Arranged) -> Arranged:
        return without_shift(units, self.shift).rescaled(self.removed, self.y_unit, self.x_unit)

    def in_unit(self, ratio: float) -> "Scales":
        """With a unit of x that is `ratio` times as large."""
        return replace(self, x_unit=self.x_unit * ratio)


def anonymous_unit(rescaled: Arranged) -> float:
    """A unit of x that is no single unit's move, in median moves: the mean of the few that are nearest to that."""
    sizes = rescaled.size[rescaled.moves]
    return float(sizes[argsort(np.abs(sizes - 1))[:POOL]].mean())
