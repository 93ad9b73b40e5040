"""A panel's levels as the unit-by-unit kernels take them:

y_it - y_i1 and x_it - x_i1,   where 1 is the unit's first observed wave
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...data.views import Levels
from ...helpers.arrays import Floats, Indices, Mask, sums_by
from ...helpers.coded import CodedColumns
from ...helpers.segments import Segments
from ...helpers.stretches import by_chunks
from ...kernels.reduction import Patterns, UnitLevels, patterns_of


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
        return np.unpackbits(self.levels.pattern.astype("<u8")[:, None].view(np.uint8), 1, self.waves, "little").view(
            bool
        )

    def per_wave(self, weight: Floats) -> float:
        """The weight of the units that an average wave observes."""
        return float(weight @ self.n_waves) / self.waves

    def at(self, units: Indices | slice) -> "Arranged":
        cluster = None if self.cluster is None else self.cluster[units]
        own = self.changes[units], self.n_waves[units], self.span[units], self.traits[units]
        return Arranged(self.order[units], self.levels.at(units), *own, cluster, self.anchor, self.has_atom)

    def compact(self) -> "Arranged":
        """With copies of their own rows alone, where `at` keeps all."""
        (y, x, controls, first, pattern), offsets = self.levels, self.n_waves.cumsum() - self.n_waves
        rows = np.arange(self.n_waves.sum()) + np.repeat(first - offsets, self.n_waves)
        return replace(self, levels=UnitLevels(y[rows], x[rows], controls.at(rows), offsets, pattern))

    def rescaled(self, slope: float, y_unit: float, x_unit: float) -> "Arranged":
        """With y less this slope times x, and both in these units."""
        y, x = self.levels.y, self.levels.x
        levels = self.levels._replace(y=(y - slope * x) / y_unit, x=x / x_unit)
        return replace(self, levels=levels, changes=self.changes / x_unit)


def sorted_units(view: Levels) -> Indices:
    """By pattern. The order depends on the data alone, so sums have the same bits for any order of the rows."""
    order, pattern = view.canonical_order(), patterns_of(view.observed)
    return order[np.argsort(pattern[order], kind="stable")] if pattern.min() < pattern.max() else order


def arrange(view: Levels, order: Indices) -> Arranged:
    """These of the view's units, in this order."""
    counts, waves = view.rows.counts[order], len(view.about.waves)
    rows = Segments(counts)
    y, x = np.empty((2, counts.sum()))
    values = np.empty((len(y), view.controls.values.shape[1]), view.controls.values.dtype)
    places = np.empty((len(y), view.controls.places.shape[1]), view.controls.places.dtype)

    def gather(units: slice) -> tuple[Floats, Indices, Patterns]:
        part = view.subset(order[units])
        own = slice(first := rows.first[units][0], first + len(part.y))
        y[own], x[own] = (
            part.rows.from_first(part.y),
            part.rows.times(part.rows.from_first(part.x[:, 0]), 1.0 * part.movers()),
        )
        values[own], places[own] = part.controls.values, part.controls.places
        steps, changes = np.diff(x[own], prepend=0), np.zeros((part.n_units, waves))
        steps[part.rows.first] = 0
        changes[part.observed] = steps
        span = part.wave[part.rows.first + part.rows.counts - 1] - part.wave[part.rows.first]
        return changes[:, 1:], span.astype(np.intp), patterns_of(part.observed)

    changes, span, pattern = by_chunks(gather, len(order), 8 * waves)
    units = Arranged(
        order=order,
        levels=UnitLevels(y, x, CodedColumns(values, places, view.controls.width), rows.first, pattern),
        changes=changes,
        n_waves=counts,
        span=span,
        traits=view.units.traits[order],
        cluster=None if view.cluster is None else view.cluster[order],
        anchor=np.zeros(waves + view.controls.width),
        has_atom=view.about.has_atom or view.about.is_heaped,
    )
    if view.about.common_x:
        anchor = sums_by(
            units.observed().nonzero()[1], rows.times(rows.centered(x), view.shares()[order]), len(units.anchor)
        )
        units = replace(units, anchor=anchor / np.linalg.norm(anchor))
    return units
