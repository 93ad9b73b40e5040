"""Least squares in each unit, around the common terms W δ that all units share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data.views import Levels
from ...helpers.arrays import Floats, Indices
from ...helpers.coded import CodedColumns
from ...helpers.segments import Segments
from ...kernels.coded import coded_residuals, coded_totals
from ..linear import held_inverse, pseudo_inverse
from ..within import projected_gram

ESTIMABLE = 1e-6  # relative error, in recovering a combination of δ from the data
NEAR_ORIGIN = 3.0  # standard deviations of y, beyond those that x is from its own, up to which y keeps its origin


@dataclass(frozen=True, eq=False)
class CommonTerms:
    """W, and the units that its rows belong to."""

    columns: CodedColumns
    rows: Segments
    weight: Floats
    anchors: Floats  # (k, δ): combinations that the data cannot tell from the mean slope, and that are set to zero

    def left_of(self, y: Floats | None, delta: Floats | None = None, basis: Floats | None = None) -> Floats:
        """M (y - W δ), where M projects out each unit's orthonormal basis. What is None is left out."""
        delta, basis = (
            np.zeros(self.columns.width) if delta is None else delta,
            np.empty((0, 1)) if basis is None else basis,
        )
        return coded_residuals(self.columns, self.rows.first, basis, y, delta)

    def totals(self, by_row: Floats, weight: Floats) -> Floats:
        return coded_totals(self.columns, self.rows.first, by_row, weight)


@dataclass(frozen=True, eq=False)
class CommonFit(ABC):
    """δ solves Σ w W'residual = 0."""

    terms: CommonTerms
    delta: Floats
    residual: Floats

    @abstractmethod
    def solved(self, direction: Floats) -> Floats:
        """(Σ w W'M W)⁺ direction."""

    @abstractmethod
    def determines(self, direction: Floats, sizes: Floats) -> bool:
        """Whether the data identify direction'δ. `sizes` are those of the direction's entries."""

    def influence(self, direction: Floats) -> Floats:
        """Each unit's, on direction'δ."""
        return self.terms.weight * self.terms.rows.dots(
            self.residual, self.terms.left_of(None, -self.solved(direction))
        )


@dataclass(frozen=True, eq=False)
class DirectFit(CommonFit):
    gram: Floats
    inverse: Floats

    def solved(self, direction: Floats) -> Floats:
        return self.inverse @ direction

    @cached_property
    def _recovery(self) -> Floats:
        return self.gram @ pseudo_inverse(self.gram)

    def determines(self, direction: Floats, sizes: Floats) -> bool:
        scale = np.sqrt(np.where(np.diag(self.gram) > 0, np.diag(self.gram), 1))
        missed = np.abs(self._recovery @ direction - direction)
        return bool(
            (missed <= ESTIMABLE * (sizes + scale * np.max(sizes / scale, initial=0) * (np.diag(self.gram) > 0))).all()
        )


def _solved(terms: CommonTerms, gram: Floats, target: Floats) -> tuple[Floats, Floats, Floats]:
    inverse = held_inverse(gram, terms.anchors)
    return inverse @ target, gram + terms.anchors.T @ terms.anchors, inverse


def fit_common(terms: CommonTerms, y: Floats, basis: Floats) -> DirectFit:
    target = terms.totals(terms.left_of(y, basis=basis), terms.weight)
    delta, gram, inverse = _solved(terms, projected_gram(terms.columns, terms.rows, basis, terms.weight), target)
    return DirectFit(terms, delta, terms.left_of(y, delta, basis), gram, inverse)


def _adjugates(square: Floats) -> Floats:
    """By cofactors, since a stayer's matrix may be singular."""
    size, out = square.shape[1], np.empty_like(square)
    for row, column in np.ndindex(size, size):
        out[:, column, row] = (-1) ** (row + column) * np.linalg.det(np.delete(np.delete(square, row, 1), column, 2))
    return out


def square_designs(rows: Segments, x: Floats, units: Indices) -> Floats:
    """[1, x], of units that have just as many waves as that has columns."""
    return np.insert(x[rows.rows_of(units)].reshape(len(units), x.shape[1] + 1, x.shape[1]), 0, 1, axis=2)


def near_its_origin(view: Levels) -> Floats:
    """y as it is, unless its mean is so far from zero that the stayers' tiny moves would magnify it."""
    reach = view.y.std() * (NEAR_ORIGIN + np.abs(view.x.mean(0) / view.x.std(0)).max())
    return view.y - (view.y.mean() - np.clip(view.y.mean(), -reach, reach))


def fit_on_stayers(terms: CommonTerms, y: Floats, x: Floats, stayers: Indices, basis: Floats) -> CommonFit:
    """Graham and Powell's δ: least squares of adj(X) y on adj(X) W, since adj(X) X = det(X) I is near zero.

    Units with more waves add their residuals, as in `fit_common`.
    """
    rows, own = terms.rows, terms.rows.rows_of(stayers)
    adjugates, longer = _adjugates(square_designs(rows, x, stayers)), rows.counts > len(basis)
    shape = len(stayers), len(basis)

    def weighed(v: Floats) -> Floats:
        out = rows.times(terms.left_of(v, basis=basis), 1.0 * longer)
        out[own] = np.einsum("nra,nrb,nb->na", adjugates, adjugates, v[own].reshape(shape)).ravel()
        return out

    design = adjugates @ terms.columns.at(own).dense().reshape(*shape, terms.columns.width)
    gram = np.einsum("n,nra,nrb->ab", terms.weight[stayers], design, design, optimize=True)
    gram += projected_gram(terms.columns, rows, basis, terms.weight * longer)
    delta, gram, inverse = _solved(terms, gram, terms.totals(weighed(y), terms.weight))
    return DirectFit(terms, delta, weighed(terms.left_of(y, delta)), gram, inverse)
