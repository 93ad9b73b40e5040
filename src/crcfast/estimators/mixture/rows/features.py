"""What a unit's slopes and its noise may depend on: how its x moves, where that lies, its noise, and its traits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from ....helpers.arrays import Floats, Indices, Mask
from ....helpers.segments import Segments
from ..transforms import CLIP, NormalScores, Standardizer, bumps, safe_log
from ..unit_estimates import FeatureRows, Features
from .tables import CenteredRows


class Description(NamedTuple):
    """Of some units. Each array has them along its last axis."""

    log_size: Floats  # (slopes, units): of x's changes, as a root mean square
    center: Floats  # likewise: x's mean
    rise: Floats  # likewise: x's mean in the late half, less that in the early one
    log_count: Floats  # (1, units): of its rows
    traits: Floats
    moves: Mask  # (slopes, units)
    # The normal scores of the first and the third, once a `RowFeatureMap` has them. Every turn needs them.
    size_scores: Floats | None = None
    rise_scores: Floats | None = None

    @classmethod
    def of(cls, given: CenteredRows, traits: Floats, has_time: bool) -> "Description":
        table = given.table
        rows = table.rows
        rise = np.zeros(given.moves.T.shape)
        size = np.sqrt(2) * given.sizes().T  # between any two rows
        if has_time:
            steps = Segments(rows.counts - 1)
            changes = (rows.changes(x) for x in table.x.T)
            size = np.sqrt([steps.dots(each, each) / np.maximum(steps.counts, 1) for each in changes])
            # x sums to zero, so its late sum is minus its early one.
            is_late = table.halves().repeated(np.tile([False, True], len(rows.counts)))
            factor = 1 / np.maximum(rows.counts - table.middle, 1) + 1 / np.maximum(table.middle, 1)
            rise = np.array([rows.sums(x * is_late) * factor for x in table.x.T])
        return cls(safe_log(size), given.x_means.T, rise, np.log(rows.counts)[None], traits.T, given.moves.T)

    def at(self, units: Indices | slice) -> "Description":
        return Description._make(None if values is None else values[:, units] for values in self)


@dataclass(frozen=True, eq=False)
class Ranking:
    """A value's normal score, and bumps in that score, centered over the units that it was learned from."""

    scores: NormalScores
    line: Standardizer
    bumps: Standardizer

    @classmethod
    def learn(cls, values: Floats, weight: Floats) -> "Ranking":
        scores = NormalScores.learn(values[weight > 0], weight[weight > 0]).anonymous()
        z = scores.apply(values)
        return cls(scores, Standardizer.learn(z[None], weight), Standardizer.learn(bumps(z), weight))

    def linear(self, values: Floats) -> Floats:
        """One row, or none if all units were alike."""
        return self.line.scaled(self.scores.apply(values)[None])

    def curved(self, values: Floats) -> Floats:
        return self.bumps.centered(bumps(self.scores.apply(values)))


def _lines(rankings: tuple[Ranking, ...], values: Floats) -> Floats:
    lines = (ranking.linear(row) for ranking, row in zip(rankings, values, strict=True))
    return np.vstack([np.empty((0, values.shape[1])), *lines])


def _with_constant(*rows: Floats) -> Floats:
    """(units, features)."""
    return np.ascontiguousarray(np.vstack([np.ones(rows[0].shape[1]), *rows]).T)


@dataclass(frozen=True, eq=False)
class RowFeatureMap:
    sizes: tuple[Ranking, ...]  # for each slope, over its movers; as are the next two
    centers: tuple[Ranking, ...]
    rises: tuple[Ranking, ...]
    count: Ranking
    traits: Standardizer
    trait_ranks: tuple[Ranking, ...]  # a skewed trait such as population acts on noise and spread by its rank
    noise_by_size: bool
    noisiness: Ranking | None = None  # of a unit's own level over the typical one, if units have their own

    @classmethod
    def learn(cls, units: Description, weight: Floats, noise_by_size: bool) -> "RowFeatureMap":
        def by_slope(values: Floats) -> tuple[Ranking, ...]:
            return tuple(Ranking.learn(row, weight * moves) for row, moves in zip(values, units.moves, strict=True))

        movers = weight * units.moves.any(0)
        traits = Standardizer.learn(units.traits, movers)
        return cls(
            sizes=by_slope(units.log_size),
            centers=by_slope(units.center),
            rises=by_slope(units.rise),
            count=Ranking.learn(units.log_count[0], movers),
            traits=traits,
            trait_ranks=tuple(Ranking.learn(row, movers) for row in _standard(units.traits, traits)),
            noise_by_size=noise_by_size,
        )

    def with_noisiness(self, log_noisiness: Floats, weight: Floats) -> "RowFeatureMap":
        return replace(self, noisiness=Ranking.learn(log_noisiness, weight))

    def rankings(self) -> Iterator[tuple[str, Ranking]]:
        """All of them, by the names that they are saved under."""
        for name, part in vars(self).items():
            if isinstance(part, Ranking):
                yield name, part
            elif isinstance(part, tuple):
                yield from ((f"{name}[{place}]", each) for place, each in enumerate(part))

    def scored(self, units: Description) -> Description:
        if units.size_scores is not None:
            return units
        return units._replace(
            size_scores=_lines(self.sizes, units.log_size), rise_scores=_lines(self.rises, units.rise)
        )

    def _trait_scores(self, units: Description) -> Floats:
        return _lines(self.trait_ranks, _standard(units.traits, self.traits))

    def _noisiness(self, log_noisiness: Floats) -> Floats:
        return log_noisiness[None][:0] if self.noisiness is None else self.noisiness.linear(log_noisiness)

    def for_noise(self, units: Description) -> Floats:
        if not self.noise_by_size:
            return _with_constant(self._trait_scores(units))
        sizes = cast(Floats, self.scored(units).size_scores)
        count = self.count.linear(units.log_count[0])
        return _with_constant(sizes, (sizes**2 - 1) / 2, count, self._trait_scores(units))

    def for_means(self, units: Description, log_noisiness: Floats) -> Floats:
        """Step 1's, which all slopes share. The traits come last."""
        units = self.scored(units)
        sizes, rises = cast(tuple[Floats, Floats], (units.size_scores, units.rise_scores))
        traits = _standard(units.traits, self.traits)
        return _with_constant(sizes, (sizes**2 - 1) / 2, rises, self._noisiness(log_noisiness), traits)

    def _groups(self, k: int, units: Description, log_noisiness: Floats) -> Iterator[FeatureRows]:
        yield FeatureRows(self.sizes[k].linear(units.log_size[k]), moves_spread=True)
        yield FeatureRows(self.sizes[k].curved(units.log_size[k]), moves_spread=True)
        yield FeatureRows(self._trait_scores(units), moves_spread=True)
        yield FeatureRows(self._noisiness(log_noisiness), moves_spread=True, is_of_noise=True)
        if self.noisiness:
            yield FeatureRows(self.noisiness.curved(log_noisiness), is_of_noise=True)
        yield FeatureRows(_standard(units.traits, self.traits).clip(-CLIP, CLIP), is_requested=True)
        yield FeatureRows(_lines(self.centers, units.center))
        yield FeatureRows(_lines(self.rises, units.rise), is_fleeting=True)
        yield FeatureRows(self.count.linear(units.log_count[0]))
        others = np.arange(len(self.sizes)) != k
        yield FeatureRows(_lines(self.sizes[:k] + self.sizes[k + 1 :], units.log_size[others]))

    def for_law(self, k: int, units: Description, log_noisiness: Floats) -> Features:
        """Step 2's, for slope k."""
        return Features.of(self._groups(k, units, log_noisiness), len(log_noisiness))


def _standard(traits: Floats, standardizer: Standardizer) -> Floats:
    return (traits - standardizer.mean[:, None]) / standardizer.sd[:, None]
