"""Least squares in each unit, around the common terms W δ that all units share."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...data.views import ROUNDING, Levels
from ...helpers.arrays import Floats, Indices, Mask
from ...kernels.summaries import weighted_gram
from ..linear import RANK_TOLERANCE, pseudo_inverse

DEPENDENT = 1e-7  # the share of a regressor's movement that the others leave, below which it has none of its own
ESTIMABLE = 1e-6  # relative error, in recovering a combination of δ from the data


def dots(a: Floats, b: Floats) -> Floats:
    return np.einsum("nt,nt->n", a, b)


@dataclass(frozen=True, eq=False)
class CommonTerms:
    """W's columns: dummies for every wave but the first, those dummies times each `shifted` regressor, and then the
    `columns`. It is never formed, since it would have units × waves² entries."""

    period_effects: bool
    shifted: Floats  # (units, waves, k)
    columns: Floats

    def at(self, rows: Indices) -> "CommonTerms":
        return CommonTerms(self.period_effects, self.shifted[rows], self.columns[rows])

    @property
    def shifts(self) -> slice:
        """Of δ: by regressor, and then by wave."""
        later, count = self.shifted.shape[1] - 1, self.shifted.shape[2]
        return slice(later * self.period_effects, later * (self.period_effects + count))

    def loadings(self, v: Floats) -> Floats:
        """W'v, for each unit."""
        by_wave = [v[:, 1:]] * self.period_effects + [v[:, 1:] * x[:, 1:] for x in np.moveaxis(self.shifted, 2, 0)]
        return np.hstack([*by_wave, np.einsum("nt,ntk->nk", v, self.columns)])

    def fitted(self, delta: Floats) -> Floats:
        """W δ."""
        out, shifts = (
            self.columns @ delta[self.shifts.stop :],
            delta[self.shifts].reshape(-1, self.shifted.shape[1] - 1),
        )
        out[:, 1:] += np.einsum("ntk,kt->nt", self.shifted[:, 1:], shifts) + (
            delta[: self.shifts.start] if self.period_effects else 0
        )
        return out

    def gram(self, cell_weight: Floats) -> Floats:
        """Σ W' diag(cell_weight) W. In one wave, few of W's columns are not zero."""
        (_, waves, count), (start, stop) = self.shifted.shape, (self.shifts.start, self.shifts.stop)
        gram = np.zeros((stop + self.columns.shape[2],) * 2)
        for t in range(waves):
            values = np.column_stack([np.ones(len(cell_weight)), self.shifted[:, t]])[:, not self.period_effects :][
                :, : stop * t
            ]
            places = [*range(t - 1, start + count * (waves - 1) if t else -1, waves - 1), *range(stop, len(gram))]
            if places:
                gram[np.ix_(places, places)] += weighted_gram(
                    np.ascontiguousarray(cell_weight[:, t]), values, self.columns[:, t]
                )
        return gram


def _solve(gram: Floats, sizes: Floats, target: Floats) -> tuple[Floats, Floats, Floats]:
    """δ, the Gram matrix and its inverse. A column with next to nothing left of its size is rounding alone."""
    kept = np.diag(gram) > RANK_TOLERANCE * sizes
    gram = gram * kept * kept[:, None]
    inverse = pseudo_inverse(gram)
    return inverse @ target, gram, inverse


class CommonFit(NamedTuple):
    delta: Floats
    gram: Floats
    inverse: Floats
    scores: Floats  # (units, δ): each one's weighted term in the normal equations

    def influence(self, direction: Floats) -> Floats:
        """Each unit's, on direction'δ."""
        return self.scores @ (self.inverse @ direction)

    def determines(self, direction: Floats, sizes: Floats) -> bool:
        """Whether the data identify direction'δ. `sizes` are those of the direction's entries."""
        scale = np.sqrt(np.where(np.diag(self.gram) > 0, np.diag(self.gram), 1))
        missed = np.abs(self.gram @ self.inverse @ direction - direction)
        return bool(
            (missed <= ESTIMABLE * (sizes + scale * np.max(sizes / scale, initial=0) * (np.diag(self.gram) > 0))).all()
        )


def fit_common(
    terms: CommonTerms, y: Floats, basis: list[Floats], observed: Mask, weight: Floats
) -> tuple[CommonFit, Floats]:
    """δ = (Σ W'M W)⁻¹ Σ W'M y, where M projects out each unit's orthonormal basis; and M (y - W δ)."""

    def orthogonal(v: Floats) -> Floats:
        v = v * observed
        for direction in basis:
            v -= direction * dots(direction, v)[:, None]
        return v

    whole = terms.gram(observed * weight[:, None])
    gram = whole - sum(weighted_gram(weight, terms.loadings(direction)) for direction in basis) if len(whole) else whole
    delta, gram, inverse = _solve(gram, np.diag(whole), weight @ terms.loadings(orthogonal(y)))
    residual = orthogonal(y - terms.fitted(delta))
    return CommonFit(delta, gram, inverse, terms.loadings(residual) * weight[:, None]), residual


class OwnRegressions:
    """Each unit's regressors, made orthonormal by Gram-Schmidt: x - its mean = basis × triangle."""

    def __init__(self, view: Levels, x: Floats) -> None:
        self.n_waves, (n, _, p) = view.observed.sum(1), x.shape
        self.within = view.changes(x)
        self.basis, self.triangle = [view.observed / np.sqrt(self.n_waves)[:, None]], np.zeros((n, p, p))
        for j in range(p):
            column = np.array(self.within[..., j])
            least = np.maximum(DEPENDENT**2 * dots(column, column), ROUNDING**2 * dots(x[..., j], x[..., j]))
            for k, direction in enumerate(self.basis[1:]):
                self.triangle[:, k, j] = dots(direction, column)
                column -= direction * self.triangle[:, k, j, None]
            square = dots(column, column)
            self.triangle[:, j, j] = np.sqrt(square) * (square > least)
            self.basis.append(column / np.where(square > least, np.sqrt(square), np.inf)[:, None])
        self.determinant = self.n_waves * np.einsum("njj->nj", self.triangle).prod(1) ** 2  # of X'X, with the intercept
        self.moves = np.einsum("njj->nj", self.triangle).all(1)

    @cached_property
    def solvers(self) -> list[Floats]:
        """For each slope, the (units, waves) weights that give a mover's own estimate. Others' are zero."""
        p = self.triangle.shape[1]
        solved: dict[int, Floats] = {}
        for j in reversed(range(p)):
            rest = self.basis[j + 1] - sum(self.triangle[:, j, k, None] * solved[k] for k in range(j + 1, p))
            solved[j] = rest / np.where(self.moves, self.triangle[:, j, j], np.inf)[:, None]
        return [solved[j] for j in range(p)]


def _adjugates(square: Floats) -> Floats:
    """By cofactors, since a stayer's matrix may be singular."""
    size, out = square.shape[1], np.empty_like(square)
    for row, column in np.ndindex(size, size):
        out[:, column, row] = (-1) ** (row + column) * np.linalg.det(np.delete(np.delete(square, row, 1), column, 2))
    return out


def square_designs(view: Levels, x: Floats, rows: Indices) -> Floats:
    """[1, x] over the observed waves, of units that have just as many as that has columns."""
    regressors = x[rows][view.observed[rows]].reshape(len(rows), x.shape[2] + 1, -1)
    return np.insert(regressors, 0, 1, axis=2)


def fit_on_stayers(terms: CommonTerms, view: Levels, x: Floats, stayers: Indices, weight: Floats) -> CommonFit:
    """Graham and Powell's δ: least squares of adj(X) y on adj(X) W, since adj(X) X = det(X) I is near zero."""
    observed, terms, y, own = view.observed[stayers], terms.at(stayers), view.y[stayers], weight[stayers]
    rows = []
    for row in np.moveaxis(_adjugates(square_designs(view, x, stayers)), 1, 0):
        rows.append(np.zeros(observed.shape))
        rows[-1][observed] = row.ravel()
    design, target = np.stack([terms.loadings(row) for row in rows], 1), np.column_stack([dots(row, y) for row in rows])
    gram = np.einsum("n,nra,nrb->ab", own, design, design)
    delta, gram, inverse = _solve(gram, np.diag(gram), np.einsum("n,nra,nr->a", own, design, target))
    scores = np.zeros((view.n_units, len(delta)))
    scores[stayers] = np.einsum("n,nra,nr->na", own, design, target - design @ delta)
    return CommonFit(delta, gram, inverse, scores)
