"""Functions of a unit's moves, noise and traits, on which its slope and its noise may depend."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...helpers.arrays import Floats, Mask
from ...kernels.reduction import reduce_units
from ...kernels.summaries import argsort
from ..linear import adjacent_covariance
from .arranged import Arranged

SCORE_KNOTS = np.linspace(-3, 3, 25)  # normal scores, between which those of other values are interpolated
TIE = 1e-7  # in logs, or in typical moves: values this close differ by rounding
BUMPS = np.linspace(-2.5, 2.5, 7)  # in normal scores
BUMP_WIDTH = 0.83  # their spacing, so that their sums are smooth
BUMP_REACH = 2.8  # past it, the last units are too few to have a level of their own
CLIP = 4.0  # standard deviations, past which a feature stops growing, so that no unit extrapolates alone
SIGN_TURN = 0.02  # of a typical move: a change this small has no clear sign
UNITS_PER_PERIOD = 15  # with fewer, features for each period would only fit noise
CONSTANT = 1e-6  # a feature with a smaller standard deviation is left out


class Memory(dict[str, Floats]):
    """Summaries of the fitted sample. Features made with the same memory mean the same for any units."""

    def recall(self, name: str, compute: Callable[[], Floats | float]) -> Floats:
        if name not in self:
            self[name] = np.asarray(compute(), float)
        return self[name]


def _score_table(values: Floats, weight: Floats) -> Floats:
    """Knots at quantiles, and their normal scores by mid-rank, so that ties share one."""
    from scipy.special import ndtr, ndtri

    order = argsort(values)
    ordered, below = values[order], np.append(0, weight[order].cumsum()) / weight.sum()
    places = np.searchsorted(below[1:], np.multiply.outer([1 - 1e-10, 1 + 1e-10], ndtr(SCORE_KNOTS)))
    knots = ordered[np.minimum(places, len(values) - 1)].mean(0)
    knots = knots[np.diff(knots, prepend=-np.inf) > TIE]
    ranks = (below[np.searchsorted(ordered, knots - TIE)] + below[np.searchsorted(ordered, knots + TIE)]) / 2
    return np.array([knots, ndtri(ranks).clip(-CLIP, CLIP)])


class Features(NamedTuple):
    values: Floats  # (units, features), the first of which is 1
    groups: dict[str, slice]  # of the columns


class FeatureMaker:
    """Columns are centered over the movers, and made one group at a time to spare memory."""

    def __init__(self, units: Arranged, weight: Floats, memory: Memory) -> None:
        self.units, self.weight, self.memory = units, weight, memory
        self.mover_weight = weight * units.moves
        self.has_periods = bool(
            memory.recall("has periods", lambda: weight.sum() > UNITS_PER_PERIOD * units.changes.shape[1])
        )
        self.size = self.scores("size", np.log(np.maximum(units.size, 1e-300)), units.moves)

    def scores(self, name: str, values: Floats, among: Mask) -> Floats:
        knots, scores = self.memory.recall(f"{name} scores", lambda: _score_table(values[among], self.weight[among]))
        return np.interp(values, knots, scores)

    def _moments(self, name: str, rows: Floats, weight: Floats) -> Floats:
        def compute() -> Floats:
            mean = rows @ weight / weight.sum()
            return np.array([mean, np.sqrt((rows - mean[:, None]) ** 2 @ weight / weight.sum())])

        return self.memory.recall(f"{name} moments", compute).reshape(2, -1)

    def standard(self, name: str, rows: Floats, *, scaled: bool = True, of_all: bool = False) -> Floats:
        """(features, units). The scale that counts as constant is that of a typical move."""
        rows = np.atleast_2d(rows)
        mean, sd = self._moments(name, rows, self.weight if of_all else self.mover_weight)
        kept = sd > CONSTANT
        centered = rows[kept] - mean[kept, None]
        return np.clip(centered / sd[kept, None], -CLIP, CLIP, out=centered) if scaled else centered

    def bumps(self, name: str, scores: Floats) -> Floats:
        gaps = (np.clip(scores, -BUMP_REACH, BUMP_REACH) - BUMPS[:, None]) / BUMP_WIDTH
        return self.standard(f"{name} bumps", np.exp(-0.5 * gaps * gaps), scaled=False)

    def by_period(self, name: str, make: Callable[[Floats], Floats]) -> Floats:
        changes = self.units.changes.T
        return self.standard(name, make(changes)) if self.has_periods else changes[:0]

    def traits(self) -> Floats:
        """Standardized, and not clipped."""
        mean, sd = self._moments("traits", self.units.traits.T, self.mover_weight)
        return (self.units.traits.T - mean[:, None]) / sd[:, None]

    def trait_scores(self) -> Floats:
        """For levels of noise and spread, where a skewed trait such as population acts through its rank."""
        everyone = np.ones(len(self.weight), bool)
        scores = [self.scores(f"trait {k}", trait, everyone) for k, trait in enumerate(self.traits())]
        return self.standard("trait scores", np.reshape(scores, (-1, len(everyone))), of_all=True)

    def for_moments(self) -> Floats:
        """(units, features) of a smooth E[slope | X, traits], with the traits last."""
        size = self.standard("size powers", np.array([self.size, self.size**2]))
        return np.column_stack([np.ones(len(self.size)), *size, *self.by_period("linear", np.asarray), *self.traits()])

    def _round_size(self) -> Floats:
        """The size of the move, measured against the correlation of x's own changes. The plain size of a volatile
        unit also depends on its move's direction, and a noise that followed it would distort the errors' covariance."""
        units, (_, waves, n_controls) = self.units, self.units.cells.controls.shape

        def correlation() -> float:
            signs = np.sign(units.changes) * (np.abs(units.changes) > TIE)
            agree = np.einsum("nt,nt->n", signs[:, 1:], signs[:, :-1])
            pairs = np.einsum("nt,nt->n", np.abs(signs[:, 1:]), np.abs(signs[:, :-1]))
            return float(np.clip(np.sin(np.pi / 2 * self.weight @ agree / (self.weight @ pairs + 1)), -0.5, 0.5))

        covariance = adjacent_covariance(waves, float(self.memory.recall("move correlation", correlation)))
        squares = reduce_units(
            units.cells, covariance, np.zeros(waves + n_controls), self.weight, self.weight
        ).information
        return self.scores("round size", np.log(np.maximum(squares / (units.n_waves - 1), 1e-300)) / 2, units.moves)

    def for_noise(self, by_size: bool) -> Floats:
        """(units, features) of the log of the typical noise. Without pure noise, its link to size cannot be seen."""
        z, units = self._round_size() if by_size else self.size, self.units
        own = [z, z**2 / 2, z**3 / 6, ~units.moves, np.log(units.n_waves)] if by_size else [np.log(units.span)]
        shared = self.standard("noise", np.array(own, float), scaled=False, of_all=True)
        return np.column_stack([np.ones(len(z)), *shared, *self.trait_scores()])

    def for_slopes(self, precision: Floats, noisiness: Floats | None) -> Features:
        """`precision` is what a unit's x says about its slope at the typical noise, and `noisiness` its own noise
        over that."""
        units, size = self.units, np.where(self.units.moves, self.units.size, 1)
        makers: dict[str, Callable[[], Floats]] = {
            "size": lambda: self.standard("size", self.size),
            "size bumps": lambda: self.bumps("size", self.size),
            "linear": lambda: self.by_period("linear", np.asarray),
            "trait scores": self.trait_scores,
        }
        if noisiness is not None:
            score = self.scores("noisiness", np.log(noisiness), units.moves)
            makers |= {
                "noisiness": lambda: self.standard("noisiness", score),
                "noisiness bumps": lambda: self.bumps("noisiness", score),
            }
        makers |= {
            "traits": lambda: self.traits().clip(-CLIP, CLIP),
            "signs": lambda: self.by_period("signs", lambda changes: np.tanh(changes / SIGN_TURN)),
            "waves": lambda: self.standard("waves", np.log(units.n_waves)),
        }
        if units.changes.shape[1] == 1:
            makers["change bumps"] = lambda: self.bumps(
                "change", self.scores("change", units.changes[:, 0], units.moves)
            )
        else:
            makers["direction"] = lambda: self.by_period("direction", lambda changes: changes / size)
            makers["precision"] = lambda: self.standard(
                "precision", self.scores("precision", np.log(np.maximum(precision, 1e-300)), units.moves)
            )
        parts = {name: rows for name, make in makers.items() if len(rows := make())}
        ends = np.cumsum([1, *map(len, parts.values())])
        groups = {name: slice(int(first), int(stop)) for name, first, stop in zip(parts, ends, ends[1:], strict=False)}
        values = np.ones((len(size), ends[-1]))
        for name, columns in groups.items():
            values[:, columns] = parts.pop(name).T
        return Features(values, groups)


SPREAD_GROUPS = ("size", "size bumps", "linear", "trait scores", "noisiness")  # they come first
