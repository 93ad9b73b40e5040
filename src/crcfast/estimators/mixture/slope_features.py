"""Step 2's features, in groups that each have a penalty of their own:

    m = features' mean,   log s = the first groups' features' spread

Beside a unit's moves and traits, they hold what step 1 found of its noise.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...helpers.arrays import Floats
from .arranged import Arranged
from .move_features import MoveFeatureMap, MoveFeatures
from .reduction import Reduction, StepOne, UnitResiduals
from .transforms import CLIP, NormalScores, Standardizer, n_kept

BUMPS = np.linspace(-2.5, 2.5, 7)  # in normal scores
BUMP_WIDTH = 0.83  # their spacing, so that their sums are smooth
BUMP_REACH = 2.8  # past it, the last units are too few to have a level of their own
SIGN_TURN = 0.02  # of a typical move: a change this small has no clear sign
SPREAD_GROUPS = ("size", "size bumps", "linear", "trait scores", "noisiness")  # they come first
PERIOD_GROUPS = ("linear", "signs", "direction")  # with a feature for each period


class UnitFacts(NamedTuple):
    """What the features are made of."""

    units: Arranged
    moves: MoveFeatures
    log_precision: Floats  # of what a unit's x says about its slope, at the typical noise
    log_noisiness: Floats | None  # of its own level of noise over the typical one, if units have their own

    @classmethod
    def of(cls, reduction: Reduction, step_one: StepOne, residuals: UnitResiduals, level: Floats) -> "UnitFacts":
        precision = np.log(np.maximum(residuals.reduced.information / residuals.typical, 1e-300))
        noisiness = None if step_one.noise.freedom is None else np.log(level / residuals.typical)
        return cls(reduction.units, reduction.features, precision, noisiness)

    @property
    def directions(self) -> Floats:
        return self.units.changes.T / np.where(self.units.moves, self.units.size, 1)

    @property
    def signs(self) -> Floats:
        return np.tanh(self.units.changes.T / SIGN_TURN)


class SlopeFeatures(NamedTuple):
    values: Floats  # (units, features), the first of which is 1
    groups: dict[str, slice]  # of the columns


def _bumps(scores: Floats) -> Floats:
    gaps = (np.clip(scores, -BUMP_REACH, BUMP_REACH) - BUMPS[:, None]) / BUMP_WIDTH
    return np.exp(-0.5 * gaps * gaps)


@dataclass(frozen=True, eq=False)
class Ranked:
    """Features of some value's normal score."""

    scores: NormalScores
    standard: Standardizer

    def anonymous(self, factor: float = 1.0, shift: float = 0.0) -> "Ranked":
        return replace(self, scores=self.scores.anonymous().of_changed(factor, shift))


@dataclass(frozen=True, eq=False)
class SlopeFeatureMap:
    """All are centered over the movers."""

    size: Standardizer
    size_bumps: Standardizer
    waves: Standardizer
    noisiness: Ranked | None  # if units have their own levels of noise
    noisiness_bumps: Standardizer | None
    change_bumps: Ranked | None  # with two waves
    precision: Ranked | None  # with more
    signs: Standardizer | None  # if there are features by period...
    directions: Standardizer | None  # ...and more than two waves

    @classmethod
    def learn(cls, facts: UnitFacts, weight: Floats, has_periods: bool) -> "SlopeFeatureMap":
        units, movers, is_short = facts.units, weight * facts.units.moves, facts.units.changes.shape[1] == 1

        def ranked(values: Floats, rows_of: Callable[[Floats], Floats] = np.atleast_2d) -> Ranked:
            scores = NormalScores.learn(values[units.moves], weight[units.moves])
            return Ranked(scores, Standardizer.learn(rows_of(scores.apply(values)), movers))

        noisiness = noisiness_bumps = None
        if facts.log_noisiness is not None:
            noisiness = ranked(facts.log_noisiness)
            noisiness_bumps = Standardizer.learn(_bumps(noisiness.scores.apply(facts.log_noisiness)), movers)
        return cls(
            size=Standardizer.learn(facts.moves.size[None], movers),
            size_bumps=Standardizer.learn(_bumps(facts.moves.size), movers),
            waves=Standardizer.learn(np.log(units.n_waves)[None], movers),
            noisiness=noisiness,
            noisiness_bumps=noisiness_bumps,
            change_bumps=ranked(units.changes[:, 0], _bumps) if is_short else None,
            precision=None if is_short else ranked(facts.log_precision),
            signs=Standardizer.learn(facts.signs, movers) if has_periods else None,
            directions=Standardizer.learn(facts.directions, movers) if has_periods and not is_short else None,
        )

    def _groups(self, facts: UnitFacts, move_map: MoveFeatureMap) -> dict[str, Floats]:
        units, moves = facts.units, facts.moves
        groups = {
            "size": self.size.scaled(moves.size[None]),
            "size bumps": self.size_bumps.centered(_bumps(moves.size)),
            "linear": move_map.by_period(units),
            "trait scores": moves.trait_scores.T,
        }
        if self.noisiness and self.noisiness_bumps and facts.log_noisiness is not None:
            score = self.noisiness.scores.apply(facts.log_noisiness)
            groups["noisiness"] = self.noisiness.standard.scaled(score[None])
            groups["noisiness bumps"] = self.noisiness_bumps.centered(_bumps(score))
        groups["traits"] = move_map.standard_traits(units).clip(-CLIP, CLIP)
        if self.signs:
            groups["signs"] = self.signs.scaled(facts.signs)
        groups["waves"] = self.waves.scaled(np.log(units.n_waves)[None])
        if change := self.change_bumps:
            groups["change bumps"] = change.standard.centered(_bumps(change.scores.apply(units.changes[:, 0])))
        if self.directions:
            groups["direction"] = self.directions.scaled(facts.directions)
        if precision := self.precision:
            groups["precision"] = precision.standard.scaled(precision.scores.apply(facts.log_precision)[None])
        return {name: rows for name, rows in groups.items() if len(rows)}

    def apply(self, facts: UnitFacts, move_map: MoveFeatureMap) -> SlopeFeatures:
        parts = self._groups(facts, move_map)
        ends = np.cumsum([1, *map(len, parts.values())]).tolist()
        groups = dict(zip(parts, map(slice, ends, ends[1:]), strict=True))
        values = np.ones((len(facts.log_precision), ends[-1]))
        for name, columns in groups.items():
            values[:, columns] = parts.pop(name).T  # one at a time, to spare memory
        return SlopeFeatures(values, groups)

    def counts(self, moves: MoveFeatureMap) -> tuple[int, int]:
        """Of the mean's features, and of the spread's."""
        noisiness, change, precision = (
            each.standard if each else None for each in (self.noisiness, self.change_bumps, self.precision)
        )
        n_spread = 1 + n_kept(self.size, self.size_bumps, moves.changes, moves.trait_scores, noisiness)
        others = n_kept(self.noisiness_bumps, self.signs, self.waves, change, self.directions, precision)
        return n_spread + len(moves.trait_ranks) + others, n_spread

    def lengths(self, waves: int) -> Iterator[tuple[str, int, int]]:
        """Each part's name, its length, and the length that it has to have."""
        for name, part in vars(self).items():
            expected = len(BUMPS) if name.endswith("bumps") else waves - 1 if name in ("signs", "directions") else 1
            if part is not None:
                yield name, len((part.standard if isinstance(part, Ranked) else part).mean), expected

    def anonymous(self, ratio: float) -> "SlopeFeatureMap":
        """As `MoveFeatureMap.anonymous`."""
        return replace(
            self,
            noisiness=self.noisiness and self.noisiness.anonymous(),
            change_bumps=self.change_bumps and self.change_bumps.anonymous(factor=1 / ratio),
            precision=self.precision and self.precision.anonymous(shift=-2 * np.log(ratio)),
        )
