"""The paper's two designs on one sample: its stayers and movers, and the plan for their sums."""

from dataclasses import replace
from typing import cast

import numpy as np

from ...data.views import Block
from ...helpers import options
from ...helpers.arrays import Floats, Indices
from ...helpers.errors import IdentificationError, InfeasibleError
from ...kernels.grid import Grid
from ...kernels.irregular import IrregularPlan
from ...kernels.plan import Ratios, Smoothing
from ...kernels.regular import RegularPlan
from ...kernels.summaries import spread
from ..estimate import Regression
from ..moments.estimates import control_effects
from ..remarks import AVERAGES_REMEDY
from . import rules
from .tuning import Paper

LARGEST_COUNT = 10  # whole weights up to this are repeated rows when neighbors are counted


def _row_counts(weights: Floats | None) -> Floats | None:
    if weights is None or (weights.max() <= LARGEST_COUNT and not (weights % 1).any()):
        return weights
    return weights / weights.mean()


class PaperSample:
    """Irregular with one difference, and regular with two. `tuning` has the denominator's rules filled in."""

    def __init__(self, block: Block, method: Paper) -> None:
        self.regular = block.n_differences == 2
        self.rows: Indices | slice = slice(None)
        self.dropped: dict[str, int] = {}
        if self.regular and not (moves := np.abs(block.x[..., 0]).max(1) > 1e-100).all():
            self.rows = np.flatnonzero(moves)
            self.dropped = {"x never changes": int((~moves).sum())}
            block = block.subset(self.rows)
        self.block, self.weight = block, _row_counts(block.units.weights)
        self.x = block.x[..., 0] if self.regular else block.x[:, 0, 0]
        self.trim = method.trim or 1e-4
        self.tuning = self._with_denominator_rules(replace(method, weight=None))  # a lambda would not reach workers
        self.y, self.control_effects = self._outcome(self.weight)
        self.plan = self._plan(self.y)
        self._check_sample()

    def _with_denominator_rules(self, method: Paper) -> Paper:
        if self.regular:
            width = method.direction_bandwidth or rules.direction_bandwidth(self.x, self.weight)
            return replace(method, direction_bandwidth=width)
        scale, threshold = method.stayer_scale, method.stayer_threshold
        if threshold is None:
            scale = scale or 1.0
            threshold = rules.stayer_threshold(self.x, self.weight, scale)
        width = rules.stayer_bandwidth(method.stayer_bandwidth, threshold, len(self.x))
        return replace(method, stayer_scale=scale, stayer_threshold=threshold, stayer_bandwidth=width)

    def _outcome(self, weight: Floats | None) -> tuple[Floats, Regression]:
        """y less the controls' part, and their coefficients."""
        if not self.block.controls.shape[2]:
            return self.block.y, {}
        effects = control_effects(self.block, np.ones(len(self.x)) if weight is None else weight)
        return self.block.y - self.block.controls @ [value for value, _ in effects.values()], effects

    def _plan(self, y: Floats) -> IrregularPlan | RegularPlan:
        if self.regular:
            return RegularPlan(y, self.x, cast(float, self.tuning.direction_bandwidth))
        threshold, width = cast(tuple[float, float], (self.tuning.stayer_threshold, self.tuning.stayer_bandwidth))
        return IrregularPlan(y[:, 0], self.x, threshold, width)

    def _check_sample(self) -> None:
        threshold = self.tuning.stayer_threshold
        if isinstance(self.plan, RegularPlan):
            if self.plan.uncovered.min() == 1:
                raise IdentificationError(
                    "The units' changes in x all point nearly the same way, so no unit stays put along the "
                    "directions in which others move, and the error's distribution there is unknown."
                )
        elif len(self.plan.stayers) == 0:
            raise IdentificationError(
                f"There are no stayers: no unit's x changes by less than {threshold:.3g} (the smallest change is "
                f"{np.abs(self.x).min():.3g}), so the error cannot be told from the slope. Raise stayer_scale "
                f"only if such changes are negligible. {AVERAGES_REMEDY}"
            )
        elif len(self.plan.movers) == 0:
            raise IdentificationError(
                f"There are no movers: every unit's x changes by less than {threshold:.3g}. Lower "
                "stayer_threshold or stayer_scale."
            )

    def movers(self) -> tuple[Floats, Floats | None]:
        if isinstance(self.plan, RegularPlan):
            return self.x, self.weight
        return self.plan.x, None if self.weight is None else self.weight[self.plan.movers]

    def max_frequency(self) -> float:
        if self.tuning.max_frequency != "auto":
            return float(self.tuning.max_frequency or 4.0)
        pooled = [Smoothing(1e3 * float(np.abs(self.x).max()))]

        def evaluate(grid: Grid) -> Ratios:
            return self.plan.evaluate(self.weight, pooled, grid, self.trim)

        return rules.max_frequency(evaluate, 8 * float(np.abs(self.x).mean()) / (spread(self.y.ravel()) or 1.0))

    def smoothings(self) -> list[Smoothing]:
        x, weight = self.movers()
        if self.tuning.neighbors is not None:
            counts = sorted(options.as_tuple(self.tuning.neighbors, ()))
            if counts[-1] >= len(x):
                raise InfeasibleError(f"neighbors={counts[-1]} is too many for {len(x)} movers. Lower it.")
            return [Smoothing(count, True) for count in counts]
        if self.tuning.bandwidth is not None:
            return [Smoothing(width) for width in sorted(options.as_tuple(self.tuning.bandwidth, ()))]
        reference = rules.silverman(x, weight)
        return [Smoothing(multiple * reference) for multiple in rules.BANDWIDTH_MULTIPLES]

    def plan_for(self, weight: Floats) -> IrregularPlan | RegularPlan:
        """The controls' coefficients change with the weights, and with them y."""
        return self._plan(self._outcome(weight)[0]) if self.block.controls.shape[2] else self.plan
