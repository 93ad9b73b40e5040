"""The transforms that features are made with. Each is learned from the fitted units, and applies to any.

normal score = Φ⁻¹(share of units below),   standard value = (value - mean) / sd
"""

from dataclasses import dataclass, replace

import numpy as np

from ...helpers.arrays import Floats
from ...kernels.summaries import argsort
from ..estimate import POOL

SCORE_KNOTS = np.linspace(-3, 3, 25)  # normal scores, between which those of other values are interpolated
TIE = 1e-7  # in logs, or in typical moves: values this close differ by rounding
CLIP = 4.0  # standard deviations, past which a feature stops growing, so that no unit extrapolates alone
CONSTANT = 1e-6  # of a typical move: a feature with a smaller standard deviation is left out
BUMPS = np.linspace(-2.5, 2.5, 7)  # the centers of a Gaussian basis, in normal scores
BUMP_WIDTH = 0.83  # their spacing, so that their sums are smooth
BUMP_REACH = 2.8  # past it, the last units are too few to have a level of their own


def safe_log(values: Floats) -> Floats:
    """Finite at zero, where it lies below that of any other value."""
    return np.log(np.maximum(values, 1e-300))


def bumps(scores: Floats) -> Floats:
    """(bumps, units): a basis for any smooth function of a normal score."""
    gaps = (np.clip(scores, -BUMP_REACH, BUMP_REACH) - BUMPS[:, None]) / BUMP_WIDTH
    return np.exp(-0.5 * gaps * gaps)


def pooled(ordered: Floats) -> Floats:
    """Each of these sorted values that few units share becomes the mean of a block of its neighbors."""
    run = np.append(0, np.diff(ordered) > TIE).cumsum()  # of equal values
    if run[-1] < 2:  # a dummy's two values are nobody's secret
        return ordered
    # An odd number of blocks falls alike from either end, so a change of sign changes nothing.
    n_blocks = max(len(ordered) // POOL - 1, 0) // 2 * 2 + 1
    block = (2 * np.arange(len(ordered)) + 1) * n_blocks // (2 * len(ordered))
    means = np.bincount(block, ordered) / np.bincount(block)
    return np.where(np.bincount(run)[run] >= POOL, ordered, means[block])


def _knots_and_scores(ordered: Floats, below: Floats) -> tuple[Floats, Floats]:
    """Knots at quantiles, and their normal scores by mid-rank, so that ties share one."""
    from scipy.special import ndtr, ndtri

    places = np.searchsorted(below[1:], np.multiply.outer([1 - 1e-10, 1 + 1e-10], ndtr(SCORE_KNOTS)))
    knots = ordered[np.minimum(places, len(ordered) - 1)].mean(0)
    knots = knots[np.diff(knots, prepend=-np.inf) > TIE]
    ranks = (below[np.searchsorted(ordered, knots - TIE)] + below[np.searchsorted(ordered, knots + TIE)]) / 2
    return knots, ndtri(ranks).clip(-CLIP, CLIP)


@dataclass(frozen=True, eq=False)
class NormalScores:
    knots: Floats
    scores: Floats

    def __post_init__(self) -> None:
        if self.knots.ndim != 1 or self.knots.shape != self.scores.shape or not len(self.knots):
            raise ValueError("needs as many scores as knots, and at least one")

    @staticmethod
    def learn(values: Floats, weight: Floats) -> "NormalScores":
        order = argsort(values)
        ordered = values[order]
        below = np.append(0, weight[order].cumsum()) / weight.sum()
        safe = NormalScores(*_knots_and_scores(np.sort(pooled(ordered), kind="stable"), below))
        return _ExactScores(*_knots_and_scores(ordered, below), safe)

    def apply(self, values: Floats) -> Floats:
        return np.interp(values, self.knots, self.scores)

    def anonymous(self) -> "NormalScores":
        """With knots that are no single unit's value."""
        return self

    def of_changed(self, factor: float = 1.0, shift: float = 0.0) -> "NormalScores":
        """The same scores, for values that became factor × value + shift."""
        return NormalScores(factor * self.knots + shift, self.scores)


@dataclass(frozen=True, eq=False)
class _ExactScores(NormalScores):
    """A fit ranks its units by the quantiles themselves, and hands on those of the pooled values."""

    safe: NormalScores

    def anonymous(self) -> NormalScores:
        return self.safe


@dataclass(frozen=True, eq=False)
class Standardizer:
    """Of (features, units) arrays. Both ways of applying it leave out the features that were constant."""

    mean: Floats
    sd: Floats

    def __post_init__(self) -> None:
        if self.mean.ndim != 1 or self.mean.shape != self.sd.shape:
            raise ValueError("needs as many sds as means")

    @classmethod
    def learn(cls, rows: Floats, weight: Floats) -> "Standardizer":
        mean = rows @ weight / weight.sum()
        return cls(mean, np.sqrt((rows - mean[:, None]) ** 2 @ weight / weight.sum()))

    def of_changed(self, factor: float) -> "Standardizer":
        """The same standard values, for features that became factor × feature. The same ones count as constant."""
        varying = np.maximum(factor * self.sd, np.nextafter(CONSTANT, 1))
        return replace(self, mean=factor * self.mean, sd=np.where(self.sd > CONSTANT, varying, 0))

    def centered(self, rows: Floats) -> Floats:
        return rows[self.sd > CONSTANT] - self.mean[self.sd > CONSTANT, None]

    def scaled(self, rows: Floats) -> Floats:
        centered = self.centered(rows)
        return np.clip(centered / self.sd[self.sd > CONSTANT, None], -CLIP, CLIP, out=centered)

    def of_first(self, rows: Floats) -> Floats:
        """As `scaled`, for features by period, of which a later panel has more."""
        return self.scaled(rows[: len(self.mean)])


def n_kept(*standardizers: Standardizer | None) -> int:
    """The number of features that they give."""
    return sum(int((each.sd > CONSTANT).sum()) for each in standardizers if each)
