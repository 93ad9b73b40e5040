"""Step 1's features, which depend on a unit's x and traits alone:

E[slope | X, traits] = mean features' coefficients,   log typical noise = noise features' coefficients
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....helpers.arrays import Floats, Indices
from ....helpers.stretches import by_chunks
from ....kernels.reduction import reduce_units
from ...linear import adjacent_covariance
from ..transforms import TIE, NormalScores, Standardizer, n_kept, safe_log
from .arranged import Arranged

UNITS_PER_PERIOD = 15  # with fewer, features for each period would only fit noise
SIZE_NOISE_ROWS = 5  # a cubic in the size of the move, a dummy for stayers, and the number of waves
MOST_CORRELATION = 0.5  # of adjacent changes alone; beyond it their covariance is not positive definite


class MoveFeatures(NamedTuple):
    """Of some units, which lie along the first axis."""

    size: Floats  # the normal score of the size of the move
    trait_scores: Floats  # a skewed trait such as population acts on noise and spread by its rank
    for_mean: Floats  # with the standardized traits last
    for_noise: Floats

    def at(self, units: Indices | slice) -> "MoveFeatures":
        return MoveFeatures(*(values[units] for values in self))


def _log_round_size(units: Arranged, correlation: float) -> Floats:
    covariance = adjacent_covariance(units.waves, correlation)
    unused = np.zeros(len(units))
    squares = reduce_units(units.levels, covariance, np.zeros(units.n_common), unused, unused).information
    return safe_log(squares / (units.n_waves - 1)) / 2


@dataclass(frozen=True, eq=False)
class RoundSize:
    """The size of the move, measured against the correlation of x's own changes. The plain size of a volatile
    unit also depends on its move's direction, and a noise that followed it would distort the errors' covariance."""

    correlation: float
    scores: NormalScores

    @classmethod
    def learn(cls, units: Arranged, weight: Floats) -> "RoundSize":
        """For normal changes, correlation = sin(π / 2 × the mean product of their signs), which no outlier moves."""
        signs = np.where(np.abs(units.changes) > TIE, np.sign(units.changes), 0)
        agree = np.einsum("nt,nt->n", signs[:, 1:], signs[:, :-1])
        pairs = np.einsum("nt,nt->n", np.abs(signs[:, 1:]), np.abs(signs[:, :-1]))
        estimate = np.sin(np.pi / 2 * weight @ agree / (weight @ pairs + 1))
        correlation = float(np.clip(estimate, -MOST_CORRELATION, MOST_CORRELATION))
        log_size = _log_round_size(units, correlation)
        return cls(correlation, NormalScores.learn(log_size[units.moves], weight[units.moves]))

    def apply(self, units: Arranged) -> Floats:
        return self.scores.apply(_log_round_size(units, self.correlation))


def _powers(size: Floats) -> Floats:
    return np.array([size, size**2])


def _standard_traits(units: Arranged, traits: Standardizer) -> Floats:
    return (units.traits.T - traits.mean[:, None]) / traits.sd[:, None]


def _ranked(traits: Floats, ranks: tuple[NormalScores, ...]) -> Floats:
    return np.reshape([rank.apply(trait) for rank, trait in zip(ranks, traits, strict=True)], traits.shape)


def _noise_rows(units: Arranged, round_size: RoundSize | None) -> Floats:
    if round_size is None:
        return np.log(units.span)[None]
    z = round_size.apply(units)
    return np.array([z, z**2 / 2, z * z**2 / 6, ~units.moves, np.log(units.n_waves)], float)


@dataclass(frozen=True, eq=False)
class MoveFeatureMap:
    """Features of the slope are centered over the movers, and those of the noise over all units."""

    size: NormalScores
    size_powers: Standardizer
    changes: Standardizer | None  # None where the units are too few for features by period
    traits: Standardizer
    trait_ranks: tuple[NormalScores, ...]
    trait_scores: Standardizer
    round_size: RoundSize | None  # None where the noise does not follow the size of the move
    noise: Standardizer

    @classmethod
    def learn(cls, units: Arranged, weight: Floats, traits: Standardizer, noise_by_size: bool) -> "MoveFeatureMap":
        """The `traits` come learned, since a pilot sample may lack a rare category."""
        movers = weight * units.moves
        log_size = safe_log(units.size)
        size = NormalScores.learn(log_size[units.moves], weight[units.moves])
        standard = _standard_traits(units, traits)
        ranks = tuple(NormalScores.learn(trait, weight) for trait in standard)
        round_size = RoundSize.learn(units, weight) if noise_by_size else None
        has_periods = weight.sum() > UNITS_PER_PERIOD * units.changes.shape[1]
        return cls(
            size=size,
            size_powers=Standardizer.learn(_powers(size.apply(log_size)), movers),
            changes=Standardizer.learn(units.changes.T, movers) if has_periods else None,
            traits=traits,
            trait_ranks=ranks,
            trait_scores=Standardizer.learn(_ranked(standard, ranks), weight),
            round_size=round_size,
            noise=Standardizer.learn(_noise_rows(units, round_size), weight),
        )

    def by_period(self, units: Arranged) -> Floats:
        return units.changes.T[:0] if self.changes is None else self.changes.of_first(units.changes.T)

    def standard_traits(self, units: Arranged) -> Floats:
        return _standard_traits(units, self.traits)

    def _features(self, units: Arranged) -> MoveFeatures:
        size = self.size.apply(safe_log(units.size))
        traits = self.standard_traits(units)
        one = np.ones(len(units))
        trait_scores = self.trait_scores.scaled(_ranked(traits, self.trait_ranks))
        for_mean = np.column_stack([one, *self.size_powers.scaled(_powers(size)), *self.by_period(units), *traits])
        for_noise = np.column_stack([one, *self.noise.centered(_noise_rows(units, self.round_size)), *trait_scores])
        return MoveFeatures(size, trait_scores.T, for_mean, for_noise)

    def apply(self, units: Arranged) -> MoveFeatures:
        values_each = 16 + 3 * units.n_common
        return MoveFeatures(*by_chunks(lambda part: self._features(units.at(part)), len(units), values_each))

    def counts(self) -> tuple[int, int]:
        """Of the mean's features, and of the noise's."""
        n_mean = 1 + n_kept(self.size_powers, self.changes) + len(self.trait_ranks)
        return n_mean, 1 + n_kept(self.noise, self.trait_scores)

    def lengths(self, waves: int, n_traits: int) -> Iterator[tuple[str, int, int]]:
        """Each part's name, its length, and the length that it has to have."""
        yield "size_powers", len(self.size_powers.mean), 2
        yield "changes", len(self.changes.mean) if self.changes else waves - 1, waves - 1
        yield "traits", len(self.traits.mean), n_traits
        yield "trait_ranks", len(self.trait_ranks), n_traits
        yield "trait_scores", len(self.trait_scores.mean), n_traits
        yield "noise", len(self.noise.mean), SIZE_NOISE_ROWS if self.round_size else 1

    def anonymous(self, ratio: float) -> "MoveFeatureMap":
        """With knots that are no single unit's value, for a unit of x that is `ratio` times as large."""

        def of_log_size(scores: NormalScores) -> NormalScores:
            return scores.anonymous().of_changed(shift=-np.log(ratio))

        return replace(
            self,
            size=of_log_size(self.size),
            changes=self.changes and self.changes.of_changed(1 / ratio),
            trait_ranks=tuple(rank.anonymous() for rank in self.trait_ranks),
            round_size=self.round_size and replace(self.round_size, scores=of_log_size(self.round_size.scores)),
        )
