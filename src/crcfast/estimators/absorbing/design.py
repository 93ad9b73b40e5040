"""W: the controls and the absorbed factors, held as codes, so that memory follows the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...data.keys import Keys
from ...data.rows import Rows
from ...helpers.arrays import Floats, Indices, sums_by
from ...helpers.coded import CodedColumns
from ...helpers.segments import Segments
from ...kernels.coded import coded_gram, coded_residuals, coded_totals
from ..linear import RANK_TOLERANCE, inverse_root
from .columns import centered, intercepts
from .conjugate import Preconditioner

MOST_PERIODS = 1500  # for which a dense matrix pays
NO_DIRECTIONS = np.empty((0, 1))


def _dummies(factor: Keys, value: float) -> CodedColumns:
    """One for every level. They take no memory of their own."""
    places = factor.codes.astype(np.int32, copy=False)[:, None]
    return CodedColumns(np.broadcast_to(value, places.shape), places, len(factor.labels))


@dataclass(frozen=True, eq=False)
class CommonDesign:
    """W: the controls, and then every level of each factor."""

    rows: Segments
    controls: CodedColumns
    factors: Sequence[Keys] = ()
    left_behind: Sequence[Keys] = ()  # where the rows are changes: each factor's level in the earlier row

    @classmethod
    def of(cls, view: Rows) -> "CommonDesign":
        return cls(view.rows, centered(view.controls, view.rows), view.factors)

    @classmethod
    def of_factors(cls, view: Rows) -> "CommonDesign":
        return cls(view.rows, CodedColumns.of(np.empty((len(view.y), 0))), view.factors)

    @cached_property
    def columns(self) -> CodedColumns:
        levels = [_dummies(factor, 1.0) for factor in self.factors]
        for k, earlier in enumerate(self.left_behind):
            levels[k] = levels[k].plus(_dummies(earlier, -1.0))
        return CodedColumns.side_by_side([self.controls, *levels], len(self.controls.values))

    def with_controls_first(self, numbers: Floats) -> "CommonDesign":
        """These (rows, columns) come before its own."""
        return replace(
            self, controls=CodedColumns.side_by_side([CodedColumns.of(numbers), self.controls], len(numbers))
        )

    def in_changes(self) -> "CommonDesign":
        """Between each unit's neighboring rows."""
        later = self.rows.later
        controls, before = self.controls.at(later), self.controls.at(later - 1)
        numeric = self.controls.numeric  # their change is taken at once, so that no large level costs digits
        controls.values[:, numeric] -= before.values[:, numeric]
        before.values[:, numeric] = 0
        return CommonDesign(
            rows=Segments(self.rows.counts - 1),
            controls=controls.plus(before._replace(values=-before.values)),
            factors=[factor.at(later) for factor in self.factors],
            left_behind=[factor.at(later - 1) for factor in self.factors],
        )

    @cached_property
    def is_balanced(self) -> bool:
        """Whether it is one factor alone, and all units pass through the same levels of it, in order."""
        counts = self.rows.counts
        if len(self.factors) != 1 or self.controls.width or self.left_behind or (counts != counts[0]).any():
            return False
        codes = self.factors[0].codes.reshape(len(counts), -1)
        return bool((codes[0, 1:] > codes[0, :-1]).all() and (codes == codes[0]).all())

    @property
    def width(self) -> int:
        return self.columns.width

    def by_factor(self, delta: Floats) -> list[Floats]:
        """The part of δ that belongs to each."""
        starts = self.controls.width + np.cumsum([0, *(len(factor.labels) for factor in self.factors)])
        return [delta[start:stop] for start, stop in pairwise(starts)]

    def left_of(self, y: Floats | None, delta: Floats, basis: Floats = NO_DIRECTIONS) -> Floats:
        """y - W δ, without each unit's orthonormal (directions, rows). None stands for zeros."""
        return coded_residuals(self.columns, self.rows.first, basis, y, delta)

    def totals(self, by_row: Floats, weight: Floats | None = None) -> Floats:
        """Σ weight W'by_row over the units."""
        weight = np.ones(len(self.rows.counts)) if weight is None else weight
        return coded_totals(self.columns, self.rows.first, by_row, weight)

    def level_weights(self, weight: Floats) -> list[Floats]:
        """For each factor, the sum of the units' weights over each level's rows."""
        by_row = self.rows.repeated(weight)
        return [sums_by(factor.codes, by_row, len(factor.labels)) for factor in self.factors]

    def controls_gram(self, basis: Floats, weight: Floats) -> Floats:
        """Σ weight W'M W over the controls. One with next to nothing left of its size counts as zero."""
        whole, gram = coded_gram(self.controls, self.rows.first, basis, weight)
        kept = np.diag(gram) > RANK_TOLERANCE * np.diag(whole)
        return gram * kept * kept[:, None]

    def preconditioner(self, weight: Floats) -> Preconditioner:
        """For a P near that of weighted least squares, with an intercept for each unit unless the rows are changes."""
        gram = self.controls_gram(NO_DIRECTIONS if self.left_behind else intercepts(self.rows)[None], weight)
        totals = np.concatenate([np.empty(0), *self.level_weights(weight)])
        if self.left_behind:
            totals += np.concatenate(replace(self, factors=self.left_behind).level_weights(weight))
        return Preconditioner(inverse_root(gram), 1 / np.sqrt(np.where(totals > 0, totals, np.inf)))


def period_levels(view: Rows) -> tuple[Indices, Floats] | None:
    """If some factor has a level for each time: their places among all factors' levels, and their times, in order."""
    start = 0
    for factor in view.factors if view.time is not None else ():
        if len(factor.labels) <= MOST_PERIODS:
            times = np.full(len(factor.labels), np.nan)
            times[factor.codes] = view.time
            order = np.argsort(times)[: np.count_nonzero(~np.isnan(times))]
            if np.diff(times[order]).all() and (times[factor.codes] == view.time).all():
                return start + order, times[order]
        start += len(factor.labels)
    return None


def kept_shares(rows: Segments, factors: Sequence[Keys], weight: Floats, level_weights: Sequence[Floats]) -> Floats:
    """The share of each unit's degrees of freedom that the factors leave it. With c of its n rows in a level:

    a factor takes Σ over levels of c × (the unit's weight / the level's) × (1 - c / n),   out of n - 1

    The last term is what the unit's own intercept has not taken already.
    """
    from scipy import sparse

    kept = np.ones(len(rows.counts))
    starts = np.append(rows.first, rows.counts.sum())
    for factor, totals in zip(factors, level_weights, strict=True):
        shape = len(kept), len(totals)
        per_row = 1 / np.where(totals > 0, totals, np.inf)
        if not (rows.follows[1:] & (factor.codes[1:] <= factor.codes[:-1])).any():  # c is always 1
            taken = weight * rows.sums(per_row[factor.codes]) * (1 - 1 / rows.counts)
        else:
            counts = sparse.csr_array((np.ones(len(factor.codes)), factor.codes.copy(), starts.copy()), shape)
            counts.sum_duplicates()
            taken = weight * (counts @ per_row - counts.power(2) @ per_row / rows.counts)
        kept *= np.clip(1 - taken / np.maximum(rows.counts - 1, 1), 0, 1)
    return kept
