"""The two ways in which estimators see a panel: every observed cell in levels, or a balanced block of differences."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..helpers.arrays import Floats, Indices, Mask, frozen
from ..kernels.summaries import argsort
from .categories import Bases, Covariates, dummy_name, linked_bases
from .keys import Keys
from .sample import Sample

VARIABLES = ("y", "x", "controls", "random_controls")
ROUNDING = 1e-12  # of a variable's size: what subtracting a unit's mean leaves of a constant


def _idle(names: tuple[str, ...], dummies: Mapping[str, str], bases: Bases) -> list[int]:
    """The dummies of categories that are absent, or have become a base. Each variable keeps at least one."""
    idle = []
    for source, own in bases.items():
        useful = {dummy_name(source, category) for category, base in own.items() if category != base}
        places = [k for k, name in enumerate(names) if dummies.get(name) == source]
        idle += [k for k in places if names[k] not in useful] if useful else places[1:]
    return idle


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
class View:
    """Units in rows and time in columns. `x` and the controls have a third axis, for the variables."""

    y: Floats
    x: Floats
    controls: Floats
    random_controls: Floats
    units: Units
    about: Sample  # without the counts, which `sample` adds

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                object.__setattr__(self, name, frozen(value))

    @property
    def n_units(self) -> int:
        return len(self.y)

    @property
    def n_slopes(self) -> int:
        return self.x.shape[2]

    @property
    def cluster(self) -> Indices | None:
        return None if self.units.cluster is None else self.units.cluster.codes

    def shares(self) -> Floats:
        """Weights that sum to one."""
        weights = self.units.weights
        return np.full(self.n_units, 1 / self.n_units) if weights is None else weights / weights.sum()

    def sample(self) -> Sample:
        n_clusters = None if self.cluster is None else int(np.count_nonzero(np.bincount(self.cluster)))
        return replace(self.about, n_units=self.n_units, n_clusters=n_clusters, weighted=self.units.weights is not None)

    def subset(self, rows: Indices, dropped: dict[str, int] | None = None) -> Self:
        """These units alone, with the count of the others by reason."""
        about = replace(self.about, dropped=dropped or {})
        if len(rows) == self.n_units and (np.diff(rows) > 0).all():
            return replace(self, about=about)
        arrays = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **arrays, units=self.units.at(rows), about=about)

    def _columns(self, columns: slice, waves: slice) -> Self:
        arrays = {
            name: np.ascontiguousarray(value[:, columns])
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray)
        }
        about = replace(self.about, waves=self.about.waves[waves], waves_chosen=False)
        return replace(self, **arrays, about=about)  # type: ignore[arg-type]

    def period(self, t: int) -> tuple[Self, Indices]:
        """From wave t to the next, and which units that keeps."""
        raise NotImplementedError

    def changes(self, values: Floats) -> Floats:
        """(units, time, k) values without the units' intercepts."""
        return values

    def without_idle_dummies(self) -> Self:
        """A category that no unit enters or leaves has no effect to estimate, and needs no dummy.

        A control whose dummies are all idle keeps one, so that the estimator can say that it never changes.
        """
        about, bases = self.about, {}
        for source in about.control_bases:
            indicators = Covariates(self.controls, about.controls, about.control_bases).indicators(source)
            bases[source] = linked_bases(list(indicators), self._linked(np.stack(list(indicators.values()), 2)))
        idle = _idle(about.controls, about.dummies, bases)
        names = tuple(about.controls[k] for k in idle)
        kept = tuple(name for name in about.controls if name not in names)
        about = replace(about, controls=kept, idle_dummies=about.idle_dummies + names, control_bases=bases)
        return replace(self, controls=np.delete(self.controls, idle, 2) if idle else self.controls, about=about)

    def _linked(self, indicators: Floats) -> Mask:
        """Which pairs of categories some unit moves between."""
        changes = indicators.reshape(-1, indicators.shape[2]).copy()
        changes[:, 0] -= changes.sum(1)  # the first category gains what the others lose
        return changes.T @ changes != 0

    def shuffled(self, values: Floats, order: Indices, rng: np.random.Generator) -> Floats:
        """Rows of the shape of y, dealt to other units. `order` is the canonical one."""
        dealt = np.empty_like(values)
        dealt[order] = values[rng.permutation(order)]
        return dealt

    def _sort_key(self) -> Floats:
        """Rarely tied, so that one sort usually settles the order."""
        return self.x[:, 0, 0]

    def canonical_order(self) -> Indices:
        """The units sorted by their data, so that nothing random depends on the order of the rows."""
        key = np.ascontiguousarray(self._sort_key())
        order = argsort(key)
        if np.diff(key[order]).all():
            return order
        return np.lexsort([key, *self._tie_breakers()][::-1])

    def _tie_breakers(self) -> list[Floats]:
        return [*self.x.reshape(self.n_units, -1).T, *self.y.T, self.shares()]


@dataclass(frozen=True, eq=False, repr=False)
class Block(View):
    """Changes between consecutive waves, for units that have them all."""

    @property
    def n_differences(self) -> int:
        return self.y.shape[1]

    def period(self, t: int) -> tuple[Self, Indices]:
        return self._columns(slice(t, t + 1), slice(t, t + 2)), np.arange(self.n_units)

    def in_levels(self) -> "Levels":
        """Starting from zero."""
        y, x, controls, random_controls = (np.insert(getattr(self, name).cumsum(1), 0, 0, axis=1) for name in VARIABLES)
        return Levels(y, x, controls, random_controls, self.units, self.about, np.ones(y.shape, bool))


@dataclass(frozen=True, eq=False, repr=False)
class Levels(View):
    """Every wave. A cell is `observed` if it has all the variables, and zero otherwise."""

    observed: Mask

    def period(self, t: int) -> tuple[Self, Indices]:
        return self.within(slice(t, t + 2))

    def within(self, waves: slice) -> tuple[Self, Indices]:
        """These waves alone, and the units that have two of them."""
        rows = np.flatnonzero(self.observed[:, waves].sum(1) >= 2)
        return self._columns(waves, waves).subset(rows), rows

    def _sort_key(self) -> Floats:
        key = np.zeros(self.n_units)
        for t in range(self.y.shape[1]):  # not by BLAS, whose last bits depend on a row's place
            key += np.sqrt(t + np.pi) * self.x[:, t, 0] + np.log(t + np.pi) * self.y[:, t]
        return key

    def _tie_breakers(self) -> list[Floats]:
        others = [*self.controls.reshape(self.n_units, -1).T, *self.units.traits.T, *self.observed.T]
        return [*super()._tie_breakers(), *others, *([] if self.cluster is None else [self.cluster.astype(float)])]

    def changes(self, values: Floats) -> Floats:
        means = values.sum(1, keepdims=True) / np.maximum(self.observed.sum(1), 1)[:, None, None]
        return (values - means) * self.observed[..., None]

    def _linked(self, indicators: Floats) -> Mask:
        has = (indicators * self.observed[..., None]).max(1)
        return has.T @ has > 0

    def movers(self) -> Mask:
        return np.abs(self.changes(self.x)).max((1, 2)) > ROUNDING * np.abs(self.x).max((1, 2))

    def without_idle_dummies(self) -> Self:
        """Likewise for the categories of a trait that no mover has."""
        view, traits = super().without_idle_dummies(), self.units.traits
        bases, movers = {}, traits[self.movers()] if self.about.trait_bases else traits
        for source in self.about.trait_bases:
            indicators = Covariates(movers, self.about.traits, self.about.trait_bases).indicators(source)
            present = np.array([column.any() for column in indicators.values()])
            bases[source] = linked_bases(list(indicators), np.outer(present, present))
        idle = _idle(self.about.traits, self.about.dummies, bases)
        names = tuple(self.about.traits[k] for k in idle)
        kept = tuple(name for name in self.about.traits if name not in names)
        about = replace(view.about, traits=kept, idle_dummies=view.about.idle_dummies + names, trait_bases=bases)
        return replace(view, units=self.units._replace(traits=np.delete(traits, idle, 1)), about=about)

    def shuffled(self, values: Floats, order: Indices, rng: np.random.Generator) -> Floats:
        """Among units with as many observations, each of which keeps its own waves."""
        dealt, counts = np.zeros_like(values), self.observed.sum(1)[order]
        for count in np.unique(counts):
            takers = order[counts == count]
            givers, rows = rng.permutation(takers), dealt[takers]
            rows[self.observed[takers]] = values[givers][self.observed[givers]]
            dealt[takers] = rows
        return dealt

    def differenced(self, run: slice) -> Block:
        """Over a run of waves in which every unit is observed."""
        y, x, controls, random_controls = (np.diff(getattr(self, name)[:, run], axis=1) for name in VARIABLES)
        waves = self.about.waves[run]
        about = replace(self.about, waves=waves, waves_chosen=len(waves) < len(self.about.waves))
        return Block(y, x, controls, random_controls, self.units, about)
