"""Ranks and selections, from the units' posteriors."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..helpers.arrays import Floats, Indices

DRAWN_VALUES = 3e7  # over all units, which keeps memory and time linear in their number...
DRAWS = (200, 4000)  # ...within these. A probability from the first has a standard error of 0.035 at most


class RankDraws(NamedTuple):
    ranks: np.ndarray  # (draws, units), from 1 for the lowest slope

    @classmethod
    def of(cls, runs: Iterable[tuple[slice, Floats]], size: int, n_units: int) -> "RankDraws":
        ranks = np.empty((size, n_units), np.int32)
        slopes = ranks.view(np.float32)  # each draw's ranks take the place of its slopes
        center = None
        for part, draws in runs:
            center = np.median(draws) if center is None else center  # so that single precision is enough
            slopes[:, part] = (draws - center).T
        in_order = np.arange(1, n_units + 1)
        for own, out in zip(slopes, ranks, strict=True):
            out[np.argsort(own)] = in_order
        return cls(ranks)

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """It holds at least that share of the draws."""
        tail = int((1 - level) / 2 * len(self.ranks))
        ordered = np.sort(self.ranks.T, axis=1)
        return ordered[:, tail], ordered[:, -1 - tail]

    def among_first(self, count: int) -> Floats:
        """A negative count is of the last."""
        return (self.ranks <= count if count > 0 else self.ranks > self.ranks.shape[1] + count).mean(0)


def number_of_draws(n_units: int) -> int:
    return int(np.clip(DRAWN_VALUES / n_units, *DRAWS))


def selected(probability: Floats, fdr: float) -> Indices:
    """The most units, surest first, among which the expected share of false discoveries is at most `fdr`."""
    order = np.argsort(-probability, kind="stable")[: np.count_nonzero(~np.isnan(probability))]
    expected = np.cumsum(1 - probability[order]) / np.arange(1, len(order) + 1)
    return order[: np.count_nonzero(expected <= fdr)]
