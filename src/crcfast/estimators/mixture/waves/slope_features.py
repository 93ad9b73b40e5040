"""Step 2's features, in groups that each have a penalty of their own:

    m = features' mean,   log s = the first groups' features' spread

Beside a unit's moves and traits, they hold what step 1 found of its noise.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....helpers.arrays import Floats
from ..transforms import BUMPS, CLIP, NormalScores, Standardizer, bumps, n_kept, safe_log
from ..unit_estimates import FeatureRows, Features
from .arranged import Arranged
from .move_features import MoveFeatureMap, MoveFeatures
from .reduction import Reduction, StepOne, UnitResiduals

SIGN_TURN = 0.02  # of a typical move: a change this small has no clear sign


class UnitFacts(NamedTuple):
    """What the features are made of."""

    units: Arranged
    moves: MoveFeatures
    log_precision: Floats  # of what a unit's x says about its slope, at the typical noise
    log_noisiness: Floats | None  # of its own level of noise over the typical one, if units have their own

    @classmethod
    def of(cls, reduction: Reduction, step_one: StepOne, residuals: UnitResiduals, level: Floats) -> "UnitFacts":
        precision = safe_log(residuals.reduced.information / residuals.typical)
        noisiness = None if step_one.noise.freedom is None else np.log(level / residuals.typical)
        return cls(reduction.units, reduction.features, precision, noisiness)

    @property
    def directions(self) -> Floats:
        return self.units.changes.T / np.where(self.units.moves, self.units.size, 1)

    @property
    def signs(self) -> Floats:
        return np.tanh(self.units.changes.T / SIGN_TURN)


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
        units = facts.units
        movers = weight * units.moves
        is_short = units.waves == 2

        def ranked(values: Floats, rows_of: Callable[[Floats], Floats] = np.atleast_2d) -> Ranked:
            scores = NormalScores.learn(values[units.moves], weight[units.moves])
            return Ranked(scores, Standardizer.learn(rows_of(scores.apply(values)), movers))

        noisiness = noisiness_bumps = None
        if facts.log_noisiness is not None:
            noisiness = ranked(facts.log_noisiness)
            noisiness_bumps = Standardizer.learn(bumps(noisiness.scores.apply(facts.log_noisiness)), movers)
        return cls(
            size=Standardizer.learn(facts.moves.size[None], movers),
            size_bumps=Standardizer.learn(bumps(facts.moves.size), movers),
            waves=Standardizer.learn(np.log(units.n_waves)[None], movers),
            noisiness=noisiness,
            noisiness_bumps=noisiness_bumps,
            change_bumps=ranked(units.changes[:, 0], bumps) if is_short else None,
            precision=None if is_short else ranked(facts.log_precision),
            signs=Standardizer.learn(facts.signs, movers) if has_periods else None,
            directions=Standardizer.learn(facts.directions, movers) if has_periods and not is_short else None,
        )

    def _groups(self, facts: UnitFacts, move_map: MoveFeatureMap) -> Iterator[FeatureRows]:
        """In the order of the saved coefficients."""
        units = facts.units
        yield FeatureRows(self.size.scaled(facts.moves.size[None]), moves_spread=True)
        yield FeatureRows(self.size_bumps.centered(bumps(facts.moves.size)), moves_spread=True)
        yield FeatureRows(move_map.by_period(units), moves_spread=True, is_fleeting=True)
        yield FeatureRows(facts.moves.trait_scores.T, moves_spread=True)
        if self.noisiness and self.noisiness_bumps and facts.log_noisiness is not None:
            score = self.noisiness.scores.apply(facts.log_noisiness)
            yield FeatureRows(self.noisiness.standard.scaled(score[None]), moves_spread=True)
            yield FeatureRows(self.noisiness_bumps.centered(bumps(score)))
        yield FeatureRows(move_map.standard_traits(units).clip(-CLIP, CLIP), is_requested=True)
        if self.signs:
            yield FeatureRows(self.signs.of_first(facts.signs), is_fleeting=True)
        yield FeatureRows(self.waves.scaled(np.log(units.n_waves)[None]))
        if change := self.change_bumps:
            yield FeatureRows(change.standard.centered(bumps(change.scores.apply(units.changes[:, 0]))))
        if self.directions:
            yield FeatureRows(self.directions.of_first(facts.directions), is_fleeting=True)
        if precision := self.precision:
            yield FeatureRows(precision.standard.scaled(precision.scores.apply(facts.log_precision)[None]))

    def apply(self, facts: UnitFacts, move_map: MoveFeatureMap) -> Features:
        return Features.of(self._groups(facts, move_map), len(facts.units))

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
        by_period = dict.fromkeys(("signs", "directions"), waves - 1)
        by_bump = dict.fromkeys(("size_bumps", "noisiness_bumps", "change_bumps"), len(BUMPS))
        for name, part in vars(self).items():
            if part is not None:
                standard = part.standard if isinstance(part, Ranked) else part
                yield name, len(standard.mean), (by_period | by_bump).get(name, 1)

    def anonymous(self, ratio: float) -> "SlopeFeatureMap":
        """As `MoveFeatureMap.anonymous`."""
        return replace(
            self,
            noisiness=self.noisiness and self.noisiness.anonymous(),
            change_bumps=self.change_bumps and self.change_bumps.anonymous(factor=1 / ratio),
            precision=self.precision and self.precision.anonymous(shift=-2 * np.log(ratio)),
        )
