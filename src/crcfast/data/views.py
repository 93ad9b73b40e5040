"""How estimators see a panel with waves: every observed row in levels, or a balanced block of differences."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..helpers.arrays import Floats, Indices, Mask, counting_type, frozen, running_counts
from ..helpers.coded import CodedColumns
from ..helpers.segments import Segments
from ..kernels.summaries import argsort, effective_count
from .design.design import Design
from .findings import Findings
from .keys import Keys
from .sample import Sample

ROUNDING = 1e-12  # of a variable's size: what subtracting a unit's mean leaves of a constant


class Units(NamedTuple):
    """What each unit has once."""

    ids: Keys
    weights: Floats | None
    cluster: Keys | None
    group: Keys | None
    traits: Floats  # (units, traits)

    def at(self, rows: Indices) -> "Units":
        weights = None if self.weights is None else self.weights[rows]
        cluster, group = (None if keys is None else keys.at(rows) for keys in (self.cluster, self.group))
        return Units(self.ids.at(rows), weights, cluster, group, self.traits[rows])


@dataclass(frozen=True, eq=False, repr=False)
class View(ABC):
    """`x` and the random controls have one more axis than y, for the variables."""

    y: Floats
    x: Floats
    random_controls: Floats
    units: Units
    about: Sample  # without the counts, which `sample` adds

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                object.__setattr__(self, name, frozen(value))

    @property
    def design(self) -> Design:
        return self.about.design

    @property
    def findings(self) -> Findings:
        return self.about.findings

    def with_design(self, **changes: Any) -> Self:  # noqa: ANN401
        return replace(self, about=self.about.with_design(**changes))

    def with_findings(self, **changes: Any) -> Self:  # noqa: ANN401
        return replace(self, about=self.about.with_findings(**changes))

    @property
    def n_units(self) -> int:
        return len(self.units.traits)

    @property
    def n_slopes(self) -> int:
        return self.x.shape[-1]

    @property
    def cluster(self) -> Indices | None:
        return None if self.units.cluster is None else self.units.cluster.codes

    def shares(self) -> Floats:
        """Weights that sum to one."""
        weights = self.units.weights
        return np.full(self.n_units, 1 / self.n_units) if weights is None else weights / weights.sum()

    def sample(self) -> Sample:
        n_clusters = None if self.cluster is None else int(np.count_nonzero(np.bincount(self.cluster)))
        weighted = self.units.weights is not None
        effective = effective_count(self.shares()) if weighted else None
        return self.about.with_counts(
            n_units=self.n_units, n_clusters=n_clusters, weighted=weighted, effective_units=effective
        )

    def subset(self, units: Indices, dropped: dict[str, int] | None = None) -> Self:
        """These units alone, with the count of the others by reason."""
        is_all = len(units) == self.n_units and (np.diff(units) > 0).all()
        return replace(self if is_all else self._at(units), about=self.about.with_counts(dropped=dropped or {}))

    def with_period_effects(self, has_them: bool) -> Self:
        return self.with_design(period_effects=has_them)

    def canonical_order(self) -> Indices:
        """The units sorted by their data, so that nothing random depends on the order of the rows."""
        key = np.ascontiguousarray(self._sort_key())
        order = argsort(key)
        if (same := np.diff(key[order]) == 0).any():
            tied = np.append(same, False) | np.append(False, same)
            units = order[tied]
            order[tied] = units[np.lexsort([key[units], *self._tie_breakers(units)][::-1])]
        return order

    @abstractmethod
    def _at(self, units: Indices) -> Self: ...

    @abstractmethod
    def _sort_key(self) -> Floats:
        """Rarely tied, so that one sort usually settles the order."""

    @abstractmethod
    def _tie_breakers(self, units: Indices) -> list[Floats]: ...

    @abstractmethod
    def in_levels(self) -> "Levels": ...

    @abstractmethod
    def period(self, t: int) -> tuple[Self, Indices]:
        """From wave t to the next, and which units that keeps."""

    @abstractmethod
    def movers(self) -> Mask:
        """The units whose x changes."""

    @abstractmethod
    def with_controls(self, kept: Mask) -> Self:
        """These columns of the controls alone."""

    @abstractmethod
    def links(self, control: str) -> Mask:
        """Which pairs of a control's categories some unit moves between, and on the diagonal which are seen at all."""

    @abstractmethod
    def zero_changes(self) -> tuple[Floats, Indices]:
        """For each unit, how many of its changes in y are zero, and how many it has."""

    @abstractmethod
    def shuffled(self, values: Floats, order: Indices, rng: np.random.Generator) -> Floats:
        """Values of the shape of y, dealt to other units. `order` is the canonical one."""


def _in_waves(about: Sample, waves: slice) -> Sample:
    return about.with_design(waves=about.design.waves[waves]).with_counts(waves_chosen=False)


@dataclass(frozen=True, eq=False, repr=False)
class Block(View):
    """(units, periods) changes between consecutive waves, for units that have them all."""

    controls: Floats

    @property
    def n_differences(self) -> int:
        return self.y.shape[1]

    def _mapped(self, *index: Indices | slice) -> dict[str, Floats]:
        return {
            name: np.ascontiguousarray(getattr(self, name)[index]) for name in ("y", "x", "random_controls", "controls")
        }

    def _at(self, units: Indices) -> Self:
        return type(self)(**self._mapped(units), units=self.units.at(units), about=self.about)

    def _sort_key(self) -> Floats:
        return self.x[:, 0, 0]

    def _tie_breakers(self, units: Indices) -> list[Floats]:
        return [*self.x[units].reshape(len(units), -1).T, *self.y[units].T, self.shares()[units]]

    def in_levels(self) -> "Levels":
        """Starting from zero."""
        observed = np.ones((self.n_units, self.n_differences + 1), bool)
        y, x, random, controls = (
            np.insert(changes.cumsum(1), 0, 0, axis=1).reshape(observed.size, *changes.shape[2:])
            for changes in (self.y, self.x, self.random_controls, self.controls)
        )
        return Levels(y, x, random, self.units, self.about, CodedColumns.of(controls), observed)

    def period(self, t: int) -> tuple[Self, Indices]:
        arrays, about = self._mapped(slice(None), slice(t, t + 1)), _in_waves(self.about, slice(t, t + 2))
        return type(self)(**arrays, units=self.units, about=about), np.arange(self.n_units)

    def movers(self) -> Mask:
        return np.einsum("nt,nt->n", self.x[..., 0], self.x[..., 0]) > 0

    def with_controls(self, kept: Mask) -> Self:
        return replace(self, controls=self.controls.compress(kept, 2)).with_design(
            controls=self.design.controls.only(kept)
        )

    def links(self, control: str) -> Mask:
        named = self.design.controls
        changes = self.controls[..., [named.variable_of(name) == control for name in named.names]]
        changes = changes.reshape(self.y.size, -1)
        changes = np.column_stack([-changes.sum(1), changes])  # the first category gains what the others lose
        return changes.T @ changes != 0

    def zero_changes(self) -> tuple[Floats, Indices]:
        still = self.y == 0
        return still.sum(1, float) if still.any() else np.zeros(self.n_units), np.full(self.n_units, self.n_differences)

    def shuffled(self, values: Floats, order: Indices, rng: np.random.Generator) -> Floats:
        dealt = np.empty_like(values)
        dealt[order] = values[rng.permutation(order)]
        return dealt


@dataclass(frozen=True, eq=False, repr=False)
class ByRow(View):
    """A row for each observation that has all the variables, by unit and then by time."""

    controls: CodedColumns

    @property
    @abstractmethod
    def rows(self) -> Segments: ...

    @property
    @abstractmethod
    def times(self) -> Floats | None:
        """Of each row, in steps."""

    @abstractmethod
    def where(self, kept: Mask, least: int = 2) -> tuple[Self, Indices]:
        """These rows of the units that have at least so many of them, and those units."""

    def without(self, rows: Mask, reason: str, least: int) -> Self:
        """Likewise, with the other rows and units counted."""
        about = self.about
        lost = (self.rows.sums(~rows) < least) & (self.rows.sums(rows) > 0)
        view, _ = self.where(~rows & ~self.rows.repeated(lost), min(least, 1))
        dropped_rows = {reason: len(self.y) - len(view.y)} if rows.any() else {}
        dropped = {reason: int(lost.sum())} if lost.any() else {}
        about = about.with_counts(
            dropped_rows=about.counts.dropped_rows | dropped_rows, dropped=about.counts.dropped | dropped
        )
        return replace(view, about=about)

    def noise_ratios(self) -> Floats | None:
        """Of each row, if the waves differ in their noise."""
        return (
            self.findings.noise_at(times) if self.findings.noise_times and (times := self.times) is not None else None
        )

    def moves(self) -> Mask:
        """(units, slopes): whether each regressor changes."""
        return self._moves

    @cached_property
    def _moves(self) -> Mask:
        moved = ((self.rows.from_first(x), x) for x in self.x.T)
        return frozen(
            np.column_stack([self.rows.dots(step, step) > ROUNDING**2 * self.rows.dots(x, x) for step, x in moved])
        )

    def movers(self) -> Mask:
        return np.asarray(self.moves().any(1))

    def with_controls(self, kept: Mask) -> Self:
        return replace(self, controls=self.controls.only(kept)).with_design(controls=self.design.controls.only(kept))

    def links(self, control: str) -> Mask:
        codes, categories, *_ = self.design.controls.categories(control, self.controls)
        linked = np.diag(np.bincount(codes, minlength=len(categories)) > 0)
        linked[codes[self.rows.later], codes[self.rows.later - 1]] = True
        return linked

    def zero_changes(self) -> tuple[Floats, Indices]:
        still = np.append(False, self.y[1:] == self.y[:-1])
        still[self.rows.first] = False
        return self.rows.sums(still) if still.any() else np.zeros(self.n_units), self.rows.counts - 1

    def shuffled(self, values: Floats, order: Indices, rng: np.random.Generator) -> Floats:
        """Among units with as many observations, each of which keeps its own waves."""
        dealt, counts = np.empty_like(values), self.rows.counts[order]
        for count in np.unique(counts):
            takers = order[counts == count]
            dealt[self.rows.rows_of(takers)] = values[self.rows.rows_of(rng.permutation(takers))]
        return dealt


@dataclass(frozen=True, eq=False, repr=False)
class Levels(ByRow):
    """Of a panel with common waves."""

    observed: Mask  # (units, waves)

    @cached_property
    def rows(self) -> Segments:
        n, waves = self.observed.shape
        return Segments(np.full(n, waves) if len(self.y) == n * waves else np.count_nonzero(self.observed, 1))

    @cached_property
    def wave(self) -> NDArray[np.signedinteger]:
        """Of each row."""
        waves = self.observed.shape[1]
        return np.tile(np.arange(waves, dtype=counting_type(waves)), self.n_units)[self.observed.ravel()]

    @property
    def times(self) -> Floats:
        return self.wave.astype(float)

    def where(self, kept: Mask, least: int = 2) -> tuple[Self, Indices]:
        observed = self.observed.copy()
        observed[self.observed] = kept
        is_kept = np.count_nonzero(observed, 1) >= least
        units = np.flatnonzero(is_kept)
        rows = np.flatnonzero(kept & self.rows.repeated(is_kept))
        return self._with_rows(rows, observed[units], self.units.at(units), self.about), units

    def _with_rows(self, rows: Indices, observed: Mask, units: Units, about: Sample) -> Self:
        y, x, random = (values.take(rows, 0) for values in (self.y, self.x, self.random_controls))
        return type(self)(y, x, random, units, about, self.controls.at(rows), observed)

    def _at(self, units: Indices) -> Self:
        return self._with_rows(self.rows.rows_of(units), self.observed.take(units, 0), self.units.at(units), self.about)

    def _sort_key(self) -> Floats:
        t = np.arange(self.observed.shape[1]) + np.pi
        terms = np.sqrt(t).take(self.wave) * self.x[:, 0] + np.log(t).take(self.wave) * self.y
        return np.add.reduceat(terms, self.rows.first)  # not by BLAS, whose last bits depend on a row's place

    def _tie_breakers(self, units: Indices) -> list[Floats]:
        """Units with one key have the same y and x, all but surely."""
        part = self._at(units)
        controls = part.rows.dots(
            part.controls.times(np.sqrt(np.arange(self.controls.width) + np.pi)),
            np.log(part.wave.astype(float) + np.pi),
        )
        clusters = [] if part.cluster is None else [part.cluster.astype(float)]
        return [self.shares()[units], controls, *part.units.traits.T, *part.observed.T, *clusters]

    def in_levels(self) -> Self:
        return self

    def in_waves(self, places: Indices, about: Sample) -> Self:
        """With these waves, in this order. -1 stands for one that no unit is observed in."""
        observed = self.observed[:, places] & (places >= 0)
        ranks = running_counts(self.observed)[:, places][observed]
        return self._with_rows(
            self.rows.first.repeat(np.count_nonzero(observed, 1)) + ranks - 1, observed, self.units, about
        )

    def period(self, t: int) -> tuple[Self, Indices]:
        return self.within(slice(t, t + 2))

    def within(self, waves: slice) -> tuple[Self, Indices]:
        """These waves alone, and the units that have two of them."""
        units = np.flatnonzero(self.observed[:, waves].sum(1) >= 2)
        return self.in_waves(np.arange(self.observed.shape[1])[waves], _in_waves(self.about, waves)).subset(
            units
        ), units

    def differenced(self, run: slice) -> Block:
        """Over a run of waves in which every unit is observed."""
        waves = self.design.waves[run]
        about = self.about.with_design(waves=waves).with_counts(waves_chosen=len(waves) < len(self.design.waves))
        part = self.in_waves(np.arange(len(self.design.waves))[run], about) if about.counts.waves_chosen else self
        y, x, random, controls = (
            np.diff(levels.reshape(self.n_units, len(waves), *levels.shape[1:]), axis=1)
            for levels in (part.y, part.x, part.random_controls, part.controls.dense())
        )
        return Block(y, x, random, self.units, about, controls)
