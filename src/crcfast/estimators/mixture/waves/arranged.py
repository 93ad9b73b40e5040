"""A panel's levels as the unit-by-unit kernels take them:

y_it - y_i1 and x_it - x_i1,   where 1 is the unit's first observed wave
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....data.views import Levels
from ....helpers.arrays import Floats, Indices, Mask, sums_by
from ....helpers.coded import CodedColumns
from ....helpers.segments import Segments
from ....helpers.stretches import by_chunks
from ....kernels.reduction import Patterns, UnitLevels, patterns_of
from ...absorbing.columns import anchored_columns
from ..outcomes import Outcome, outcome_of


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
    anchors: Floats  # rows: the combinations of the common terms that are held at zero
    wave_variances: Floats | None  # of the errors, if all units share x
    outcome: Outcome

    def __len__(self) -> int:
        return len(self.order)

    @property
    def waves(self) -> int:
        return self.changes.shape[1] + 1

    @property
    def shares_x(self) -> bool:
        return self.wave_variances is not None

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
        """Of the pure noise: the unit's changes, less one for its slope if it has one."""
        return np.where(self.moves, self.n_waves - 2, self.n_waves - 1)

    def observed(self) -> Mask:
        """(units, waves)."""
        octets = self.levels.pattern.astype("<u8")[:, None].view(np.uint8)
        return np.unpackbits(octets, axis=1, count=self.waves, bitorder="little").view(bool)

    def wave_of_rows(self) -> Indices:
        """Of compact units."""
        return self.observed().nonzero()[1]

    def per_wave(self, weight: Floats) -> float:
        """The weight of the units that an average wave observes."""
        return float(weight @ self.n_waves) / self.waves

    def at(self, units: Indices | slice) -> "Arranged":
        return replace(
            self,
            order=self.order[units],
            levels=self.levels.at(units),
            changes=self.changes[units],
            n_waves=self.n_waves[units],
            span=self.span[units],
            traits=self.traits[units],
            cluster=None if self.cluster is None else self.cluster[units],
        )

    def compact(self) -> "Arranged":
        """With copies of their own rows alone, where `at` keeps all."""
        old = self.levels
        first = self.n_waves.cumsum() - self.n_waves
        rows = np.arange(self.n_waves.sum()) + np.repeat(old.first - first, self.n_waves)
        return replace(self, levels=UnitLevels(old.y[rows], old.x[rows], old.controls.at(rows), first, old.pattern))

    def rescaled(self, slope: float, y_unit: float, x_unit: float) -> "Arranged":
        """With y less this slope times x, and both in these units."""
        old = self.levels
        levels = old._replace(y=(old.y - slope * old.x) / y_unit, x=old.x / x_unit)
        return replace(self, levels=levels, changes=self.changes / x_unit)


def sorted_units(view: Levels) -> Indices:
    """By pattern. The order depends on the data alone, so sums have the same bits for any order of the rows."""
    order = view.canonical_order()
    pattern = patterns_of(view.observed)
    return order[np.argsort(pattern[order], kind="stable")] if pattern.min() < pattern.max() else order


def _anchors(view: Levels) -> Floats:
    """Σ share (x - the unit's mean) in each wave is the period effects' direction that a common x has too."""
    waves = len(view.design.waves)
    n_common = waves + view.controls.width
    if not view.design.period_effects:
        return np.eye(waves, n_common)
    sums = [sums_by(view.wave, view.rows.times(each, view.shares()), n_common) for each in anchored_columns(view)]
    return np.reshape([each / np.linalg.norm(each) for each in sums], (-1, n_common))


def arrange(view: Levels, order: Indices) -> Arranged:
    """These of the view's units, in this order."""
    waves = len(view.design.waves)
    rows = Segments(view.rows.counts[order])
    movers = view.moves()[order, 0]
    y, x = np.empty((2, rows.counts.sum()))
    controls = CodedColumns(
        values=np.empty((len(y), view.controls.values.shape[1]), view.controls.values.dtype),
        places=np.empty((len(y), view.controls.places.shape[1]), view.controls.places.dtype),
        width=view.controls.width,
    )

    def gather(units: slice) -> tuple[Floats, Indices, Patterns]:
        """Fills in these units' rows."""
        part = view.subset(order[units])
        first = rows.first[units][0]
        own = slice(first, first + len(part.y))
        y[own] = part.rows.from_first(part.y)
        x[own] = part.rows.times(part.rows.from_first(part.x[:, 0]), movers[units].astype(float))
        controls.values[own] = part.controls.values
        controls.places[own] = part.controls.places

        steps = np.diff(x[own], prepend=0)
        steps[part.rows.first] = 0
        changes = np.zeros((part.n_units, waves))
        changes[part.observed] = steps
        span = part.wave[part.rows.first + part.rows.counts - 1] - part.wave[part.rows.first]
        return changes[:, 1:], span.astype(np.intp), patterns_of(part.observed)

    changes, span, pattern = by_chunks(gather, len(order), 8 * waves)
    return Arranged(
        order=order,
        levels=UnitLevels(y, x, controls, rows.first, pattern),
        changes=changes,
        n_waves=rows.counts,
        span=span,
        traits=view.units.traits[order],
        cluster=None if view.cluster is None else view.cluster[order],
        anchors=_anchors(view),
        wave_variances=view.about.wave_variances(),
        outcome=outcome_of(view.about),
    )
