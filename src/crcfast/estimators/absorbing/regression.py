"""Least squares on what all units share, W δ, once M has projected out each unit's own regressors:

    δ = (Σ w W'M W)⁺ Σ w W'M y

Controls alone are solved for directly, and with absorbed factors by conjugate gradients.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data.views import Levels
from ...helpers.arrays import Floats, sums_by
from ...helpers.coded import CodedColumns
from ..linear import held_inverse, pseudo_inverse
from .columns import centered, evenly, intercepts, period_dummies
from .conjugate import Preconditioner, conjugate_gradients
from .design import CommonDesign

EXACT = 1e-10  # of the data's own size: the residual at which least squares counts as solved
UNSEEN = 1e-5  # relative: a combination's part that the data say nothing on, from which it is not identified


@dataclass(frozen=True, eq=False)
class WithinRegression:
    design: CommonDesign
    basis: Floats  # (directions, rows): each unit's own, orthonormal. The first, if there is any, is its intercept
    weight: Floats  # of each unit
    tolerance: float = EXACT
    anchors: Floats | None = None  # without factors: (k, δ) combinations that are held at zero

    @classmethod
    def with_intercepts(cls, design: CommonDesign, weight: Floats) -> "WithinRegression":
        return cls(design, intercepts(design.rows)[None], weight)

    @classmethod
    def two_way(cls, view: Levels) -> "WithinRegression":
        """On any period effects, the controls, and then the regressors. No one huge move hides the others."""
        own = CodedColumns.of(np.hstack([view.x, view.random_controls]))
        periods = [period_dummies(view)] if view.design.period_effects else []
        numbers = centered(CodedColumns.side_by_side([view.controls, own], len(view.y)), view.rows)
        design = CommonDesign(view.rows, CodedColumns.side_by_side([*periods, numbers], len(view.y)))
        return cls.with_intercepts(design, view.shares() * evenly(view.rows, numbers.values[:, numbers.numeric]))

    @cached_property
    def gram(self) -> Floats:
        """Σ w W'M W, for a design without factors."""
        return self.design.controls_gram(self.basis, self.weight)

    @cached_property
    def _inverse(self) -> Floats:
        return pseudo_inverse(self.gram) if self.anchors is None else held_inverse(self.gram, self.anchors)

    @cached_property
    def _root(self) -> Preconditioner:
        return self.design.preconditioner(self.weight)

    def _system(self, delta: Floats) -> Floats:
        if not self.design.factors:
            return self.gram @ delta
        return self.design.totals(self.design.left_of(None, -delta, self.basis), self.weight)

    def _length(self, values: Floats) -> float:
        return float(np.sqrt(self.weight @ self.design.rows.dots(values, values)))

    def solve(self, target: Floats, size: float | None = None) -> Floats:
        """(Σ w W'M W)⁺ target. `size` is the length that the tolerance is relative to; by default the target's."""
        if not self.design.factors:
            return self._inverse @ target
        size = float(np.linalg.norm(self._root.transposed_times(target))) if size is None else size
        return conjugate_gradients(self._system, target, self._root, self.tolerance * size + 1e-300)

    def coefficients(self, y: Floats) -> Floats:
        own = self.design.left_of(y, np.zeros(self.design.width), self.basis)
        target = self.design.totals(own, self.weight)
        if len(self.basis) == 1 and self.design.is_balanced:  # each level's mean over the units
            return target / self.weight.sum()
        return self.solve(target, self._length(own))

    def residuals(self, y: Floats) -> Floats:
        return self.design.left_of(y, self.coefficients(y), self.basis)

    def row_weights(self, direction: Floats) -> Floats:
        """Those that y has in direction'δ, before its unit's weight."""
        return self.design.left_of(None, -self.solve(direction), self.basis)

    @cached_property
    def probe(self) -> Floats:
        """A random δ, with which each column adds about 1 to the rows that have it."""
        columns = self.design.columns
        places = columns.places.ravel()
        squares = sums_by(places, columns.values.ravel() ** 2, columns.width)
        counts = sums_by(places, columns.values.ravel() != 0, columns.width)
        sizes = np.sqrt(np.where(squares > 0, squares / np.maximum(counts, 1), 1))
        return np.random.default_rng(0).standard_normal(columns.width) / sizes

    @cached_property
    def unseen(self) -> Floats:
        """A random δ that changes no residual: the part of a probe that least squares cannot recover from W δ.

        The data identify a combination of δ just if it is orthogonal to this, all but surely.
        """
        probe = self.probe
        if self.anchors is not None:
            probe = probe - self.anchors.T @ (pseudo_inverse(self.anchors @ self.anchors.T) @ (self.anchors @ probe))
        return probe - self.solve(self._system(probe), self._length(self.design.left_of(None, probe)))

    def determines(self, direction: Floats, sizes: Floats) -> bool:
        """Whether the data identify direction'δ. `sizes` are those of the terms in the direction's entries."""
        return bool(abs(direction @ self.unseen) <= UNSEEN * np.linalg.norm(sizes * self.probe))
