"""A panel's levels as the unit-by-unit kernels take them:

y_it - y_i1 and x_it - x_i1,   where 1 is the unit's first observed wave
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...data.views import Levels
from ...helpers.arrays import Floats, Indices, Mask
from ...kernels.reduction import UnitLevels, patterns_of


@dataclass(frozen=True, eq=False)
class Arranged:
    """Units grouped by their pattern of waves."""

    order: Indices  # among the view's units
    levels: UnitLevels
    changes: Floats  # (units, waves - 1): in x since the last observed wave, and zero in a wave that is not observed
    n_waves: Indices
    span: Indices  # from the first observed wave to the last
    traits: Floats
    cluster: Indices | None
    anchor: Floats  # if all units share x: the combination of period effects that is held at zero; else zeros
    has_atom: bool  # then nothing is an outlier, since outliers are all that happens

    @property
    def waves(self) -> int:
        return self.changes.shape[1] + 1

    @property
    def shares_x(self) -> bool:
        return bool(self.anchor.any())

    @property
    def n_common(self) -> int:
        """Period effects and controls."""
        return self.waves + self.levels.controls.width

    @cached_property
    def size(self) -> Floats:
        """The root mean square change in x."""
        return np.sqrt(np.einsum("nt,nt->n", self.changes, self.changes) / (self.n_waves - 1))

    @cached_property
    def moves(self) -> Mask:
        return self.size > 0

    @cached_property
    def freedom(self) -> Indices:
        """Of the residual that is orthogonal to the unit's x."""
        return self.n_waves - 1 - self.moves

    def observed(self) -> Mask:
        return (self.levels.pattern[:, None] >> np.arange(self.waves, dtype=np.uint64) & np.uint64(1)).astype(bool)

    def per_wave(self, weight: Floats) -> float:
        """The weight of the units that an average wave observes."""
        return float(weight @ self.n_waves) / self.waves

    def at(self, units: Indices) -> "Arranged":
        cluster = None if self.cluster is None else self.cluster[units]
        own = self.changes[units], self.n_waves[units], self.span[units], self.traits[units]
        return Arranged(self.order[units], self.levels.at(units), *own, cluster, self.anchor, self.has_atom)

    def rescaled(self, slope: float, y_unit: float, x_unit: float) -> "Arranged":
        """With y less this slope times x, and both in these units."""
        y, x = self.levels.y, self.levels.x
        levels = self.levels._replace(y=(y - slope * x) / y_unit, x=x / x_unit)
        return replace(self, levels=levels, changes=self.changes / x_unit)


def arrange(view: Levels) -> Arranged:
    """The order depends on the data alone, so sums over the units have the same bits for any order of the rows."""
    order, pattern = view.canonical_order(), patterns_of(view.observed)
    if pattern.min() < pattern.max():
        order = order[np.argsort(pattern[order], kind="stable")]
    view = view.subset(order)
    rows, waves = view.rows, len(view.about.waves)
    y, x = rows.from_first(view.y), rows.times(rows.from_first(view.x[:, 0]), 1.0 * view.movers())
    steps, changes = np.diff(x, prepend=0), np.zeros((len(order), waves))
    steps[rows.first] = 0
    changes[view.observed] = steps
    span = view.wave[rows.first + rows.counts - 1] - view.wave[rows.first]
    anchor = np.zeros(waves + view.controls.width)
    if view.about.common_x:
        anchor[:waves] = np.bincount(view.wave, rows.times(rows.centered(x), view.shares()), waves)
        anchor /= np.linalg.norm(anchor)
    levels = UnitLevels(y, x, view.controls, rows.first, pattern[order])
    own = rows.counts, span, view.units.traits, view.cluster
    return Arranged(order, levels, changes[:, 1:], *own, anchor, view.about.has_atom)
