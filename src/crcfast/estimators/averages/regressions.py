"""The fit of the common terms W δ, from all units or, as Graham and Powell have it, from the stayers."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...data.views import Levels
from ...helpers.arrays import Floats, Indices
from ...helpers.segments import Segments
from ..absorbing.regression import WithinRegression

NEAR_ORIGIN = 3.0  # standard deviations of y, beyond those that x is from its own, up to which y keeps its origin


class CommonFit(NamedTuple):
    """δ solves Σ w W'residual = 0."""

    regression: WithinRegression
    delta: Floats
    residual: Floats

    @classmethod
    def of(cls, regression: WithinRegression, y: Floats) -> "CommonFit":
        delta = regression.coefficients(y)
        return cls(regression, delta, regression.design.left_of(y, delta, regression.basis))

    def influence(self, direction: Floats) -> Floats:
        """Each unit's, on direction'δ."""
        design = self.regression.design
        moved = design.left_of(None, -self.regression.solve(direction))
        return self.regression.weight * design.rows.dots(self.residual, moved)

    def lengths(self, direction: Floats) -> Floats:
        """Of the weights that each unit's y has in direction'δ."""
        weights = self.regression.row_weights(direction)
        return np.sqrt(self.regression.design.rows.dots(weights, weights))


@dataclass(frozen=True, eq=False)
class _OnStayers(WithinRegression):
    """Its stayers' equations are not orthogonal projections, so they come with their own Gram matrix."""

    of_stayers: Floats = field(kw_only=True)

    @cached_property
    def gram(self) -> Floats:
        has_spare_wave = self.design.rows.counts > len(self.basis)
        return self.of_stayers + self.design.controls_gram(self.basis, self.weight * has_spare_wave)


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


def fit_on_stayers(regression: WithinRegression, y: Floats, x: Floats, stayers: Indices) -> CommonFit:
    """Graham and Powell's δ: least squares of adj(X) y on adj(X) W, since adj(X) X = det(X) I is near zero.

    Units with more waves add their residuals, as in the within regression.
    """
    design, basis, weight = regression.design, regression.basis, regression.weight
    rows, own = design.rows, design.rows.rows_of(stayers)
    adjugates, longer = _adjugates(square_designs(rows, x, stayers)), rows.counts > len(basis)
    shape = len(stayers), len(basis)

    def weighed(v: Floats) -> Floats:
        out = rows.times(design.left_of(v, np.zeros(design.width), basis), 1.0 * longer)
        out[own] = np.einsum("nra,nrb,nb->na", adjugates, adjugates, v[own].reshape(shape)).ravel()
        return out

    adjusted = adjugates @ design.columns.at(own).dense().reshape(*shape, design.width)
    gram = np.einsum("n,nra,nrb->ab", weight[stayers], adjusted, adjusted, optimize=True)
    on_stayers = _OnStayers(design, basis, weight, anchors=regression.anchors, of_stayers=gram)
    delta = on_stayers.solve(design.totals(weighed(y), weight))
    return CommonFit(on_stayers, delta, weighed(design.left_of(y, delta)))
