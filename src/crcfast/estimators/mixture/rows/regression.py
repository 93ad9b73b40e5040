"""GLS for all that units share: the slopes' means on their features, the controls, and the absorbed effects.

    (D'P D + ridge + anchors) coefficients = D'P y,   D = [x ⊗ features, W]

P is the precision of a unit's rows with its intercept and its slopes integrated out. Where the factors could take over
a slope's mean, an anchor holds their effects orthogonal to that x.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ....helpers.arrays import Floats, Indices, Mask
from ....kernels.filter import Solved, combined, precision_times
from ...absorbing.conjugate import Preconditioner, conjugate_gradients
from ...absorbing.design import CommonDesign
from ...linear import inverse_root, pseudo_inverse
from .reduction import UnitGrams

TOLERANCE = 1e-3  # in standard errors, about
INFLUENCE_TOLERANCE = 1e-3  # relative
STIFFNESS = 10.0  # of an anchor, against what little the data say where x is not quite common
JITTER = 1e-9  # of a variance, which keeps a matrix positive definite
RARE_UNITS = 4  # a category with fewer has a prior on its effect...
RARE_EFFECT = 5.0  # ...whose sd is so many of the slopes'
HELD_AT_ZERO = 1e3  # a ridge, for each unit


class CommonCoefficients(NamedTuple):
    means: Floats  # (slopes, features)
    delta: Floats  # of W

    def flat(self) -> Floats:
        return np.concatenate([self.means.ravel(), self.delta])


class Bearing(NamedTuple):
    """How each unit bears on one combination of the coefficients."""

    influence: Floats
    leverage: Callable[[], Floats]  # before its sampling weight. It costs a pass, and few rows need it
    covariance: CommonCoefficients  # of all coefficients with the combination, under the model


@dataclass(frozen=True, eq=False)
class CommonRegression:
    units: UnitGrams  # they give P and the features
    design: CommonDesign
    y: Floats
    sampling_weight: Floats
    anchored: Sequence[Floats] = ()  # columns that the factors would absorb
    absorbed_traits: tuple[
        tuple[int, int], ...
    ] = ()  # a slope and a trait that they do, which then has no effect on it
    periods: tuple[Indices, Floats] | None = None  # as `period_levels` gives them
    held: Mask | None = None  # the entries of δ that are not to move. The means then do not either

    @cached_property
    def weight(self) -> Floats:
        return self.sampling_weight * self.units.robust_weight

    @cached_property
    def _row_weight(self) -> Floats:
        """Of a typical row of each unit."""
        return self.weight * self.units.row_precision / self.units.level

    def _split(self, flat: Floats) -> CommonCoefficients:
        means, delta = np.split(flat, [self.units.shared.means.size])
        return CommonCoefficients(means.reshape(self.units.shared.means.shape), delta)

    @cached_property
    def _ridge(self) -> Floats:
        """Its prior lets the features explain about as much of a slope's variance as they leave. Traits have none,
        but for a category of a few units, whose effect could otherwise be all noise.
        """
        n_features = self.units.mean_features.shape[1]
        is_shrunk = np.zeros(n_features)
        is_shrunk[1 : n_features - len(self.units.description.traits)] = 1
        ridge = np.outer(is_shrunk.sum() / self.units.variances.covariance.diagonal(), is_shrunk)
        for place in range(n_features - len(self.units.description.traits), n_features):
            dummy = self.units.mean_features[:, place]
            if np.count_nonzero(dummy > dummy.min()) < RARE_UNITS:
                ridge[:, place] = (np.ptp(dummy) / RARE_EFFECT) ** 2 / self.units.variances.covariance.diagonal()
        for k, trait in self.absorbed_traits:
            ridge[k, trait - len(self.units.description.traits)] = HELD_AT_ZERO * self.weight.sum()
        return ridge.ravel()

    @cached_property
    def means_system(self) -> Floats:
        """The block of the slopes' means: Σ weight information ⊗ features features', and the ridge."""
        features = self.units.mean_features
        information = self.units.pulls.information * (self.weight / self.units.kept)[:, None, None]
        slopes = range(information.shape[1])
        blocks = [[(features.T * information[:, k, j]) @ features for j in slopes] for k in slopes]
        return np.block(blocks) + np.diag(self._ridge)

    def features_used(self) -> float:
        """For each slope, beside the constant: the degrees of freedom that the ridge leaves them."""
        held = pseudo_inverse(self.means_system).diagonal() @ self._ridge
        return float((len(self._ridge) - held) / len(self.units.shared.means) - 1)

    @cached_property
    def _root(self) -> Preconditioner:
        common = self.design.preconditioner(self._row_weight)
        if self.held is not None:
            size = self.units.shared.means.size + len(common.dense)
            return Preconditioner(np.zeros((size, size)), common.diagonal * ~self.held[len(common.dense) :])
        root = common._replace(dense=block_diag(inverse_root(self.means_system), common.dense))
        if self.periods is None or self.units.table.gap is None:
            return root
        places, times = self.periods
        return root._replace(correlated=(places, self._errors_root(times)))

    def _errors_root(self, times: Floats) -> Floats:
        """L, where L L' is a typical unit's R at these times, scaled to a determinant of 1.

        Period effects err as the mean of the units' errors does, so without it persistent errors take many steps.
        """
        errors = self.units.variances.errors
        squares = np.median(np.exp(2 * self.units.description.log_size), axis=1)
        stationary = (errors.shock + errors.by_move @ squares) / (1 - errors.persistence**2)
        covariance = stationary * errors.persistence ** np.abs(times[:, None] - times)
        root = np.linalg.cholesky(
            covariance + np.eye(len(times)) * (errors.white + errors.by_level.sum() + JITTER * stationary)
        )
        return root / np.exp(np.log(root.diagonal()).mean())

    @cached_property
    def _anchors(self) -> Floats:
        """Rows A, scaled so that A'A adds STIFFNESS² times the curvature that the data give any other direction."""
        anchors = np.zeros((len(self.anchored), self.units.shared.means.size + self.design.width))
        for anchor, column in zip(anchors, self.anchored, strict=True):
            totals = self.design.totals(column, self.sampling_weight)
            totals[: self.design.controls.width] = 0
            self._split(anchor).delta[:] = totals
            anchor *= STIFFNESS / np.linalg.norm(self._root.transposed_times(anchor))
        return anchors

    def _fitted(self, coefficients: CommonCoefficients) -> Floats:
        table = self.units.table
        effects = self.units.mean_features @ coefficients.means.T @ table.columns.slopes
        effects[:, table.columns.values] = -1
        fitted = self.design.left_of(None, coefficients.delta)
        return combined(table, fitted, effects, out=fitted)

    @cached_property
    def _covariance(self) -> Floats:
        """Of each unit's effects. The units' matrices count for κ, but here each row counts in full."""
        units = self.units
        return units.variances.integrated(
            units.matrices / units.kept[:, None, None], units.level, with_covariance=True
        ).covariance

    def _weighed(self, values: Floats) -> Solved:
        """P values, written over them, since such arrays are most of a large table's memory."""
        units = self.units
        return precision_times(
            units.table, units.variances.errors, values, self._covariance, self.weight / units.level, out=values
        )

    def _totals(self, weighed: Solved) -> Floats:
        """D' times that."""
        on_means = weighed.on_slopes.T @ self.units.mean_features
        return CommonCoefficients(on_means, self.design.totals(weighed.by_row)).flat()

    def _penalty(self, flat: Floats) -> Floats:
        pull = self._anchors.T @ (self._anchors @ flat)
        pull[: len(self._ridge)] += self._ridge * flat[: len(self._ridge)]
        return pull

    def _system(self, flat: Floats) -> Floats:
        return self._totals(self._weighed(self._fitted(self._split(flat)))) + self._penalty(flat)

    def solve(self, start: CommonCoefficients) -> CommonCoefficients:
        flat = start.flat()
        target = self._totals(self.residuals(start)) - self._penalty(flat)
        return self._split(flat + conjugate_gradients(self._system, target, self._root, TOLERANCE))

    def residuals(self, coefficients: CommonCoefficients) -> Solved:
        """P (y - D coefficients)."""
        fitted = self._fitted(coefficients)
        return self._weighed(np.subtract(self.y, fitted, out=fitted))

    def bearing(self, direction: CommonCoefficients, residuals: Solved) -> Bearing:
        """With a = system⁻¹ direction, a unit's influence is (D a)'P residual, and its leverage sqrt((D a)'P D a).

        Its residuals fall short of its errors by the root of κ.
        """
        target = direction.flat()
        tolerance = INFLUENCE_TOLERANCE * float(np.linalg.norm(self._root.transposed_times(target)))
        solved = self._split(conjugate_gradients(self._system, target, self._root, tolerance))
        influence = self.design.rows.dots(self._fitted(solved), residuals.by_row) / np.sqrt(self.units.kept)
        return Bearing(influence, partial(self._leverage, solved), solved)

    def _leverage(self, solved: CommonCoefficients) -> Floats:
        fitted = self._fitted(solved)
        return np.sqrt(
            self.design.rows.dots(fitted, self._weighed(fitted.copy()).by_row).clip(0) / self.sampling_weight
        )

    def direct_covariance(self, direction: Floats) -> Floats:
        """Of the means with a (slopes, features) combination of them, if the common terms were known."""
        return (pseudo_inverse(self.means_system) @ direction.ravel()).reshape(direction.shape)

    def direct_influence(self, direction: Floats, residuals: Solved) -> Floats:
        """On such a combination, likewise."""
        on_slopes = self.units.mean_features @ self.direct_covariance(direction).T
        return np.einsum("nk,nk->n", on_slopes, residuals.on_slopes) / np.sqrt(self.units.kept)
