"""The panel in units where errors are white and a typical move is 1, with its first two moments fitted."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...data.views import Block
from ...helpers.arrays import Floats, Indices
from ...helpers.errors import CrcError, DataError, IdentificationError
from ...helpers.stretches import joined, summed
from ...kernels.summaries import argsort, median, quantiles
from ..checks.noise import NoiseFit, fit_noise
from ..checks.regressors import MAX_CHECKED_UNITS, collinearity, thinned
from ..linear import first_collinear, lag_matrices, nearest_in_span, with_floor
from .mean import MEAN_MODELS, Features, MeanFit, NormalEquations, Precision, fit_mean
from .variance import VarianceFit, fit_variance

ROBUST_STARTS = 3  # each cuts a gross outlier's pull by orders of magnitude
START_QUANTILE = 0.97  # of the squared residuals; up to 3% of the units may be gross outliers
START_OUTLYING = 3  # times the residual at that quantile, past which the start downweights a unit
PASSES = 4  # of whitening and reweighting; a fifth changes little
PASSES_AFTER_DIVIDING = 3  # the first still has the old outliers
OUTLYING = 7.0  # standard deviations, past which a unit's weight in the regressions falls
LEAST_ERROR_SHARE = 0.05  # of the last pass's error variance, so that one noisy pass cannot collapse it
LEAST_SLOPE_VARIANCE = 0.01  # in weights, so that no single large move decides a regression
EVENNESS = 0.5  # how fast weight in the variance regression falls with the squared size of a move
PENALTY = 5.0  # per coefficient of the mean; stricter than Akaike's 2, since a spurious one widens the density
UNITS_PER_COEFFICIENT = 10  # the fewest with which a mean model is tried
SCORE_TIE = 1e-2  # with one difference some models coincide, and rounding must not choose among them
NEGLIGIBLE = 1e-10  # of a typical move: rounding, not movement


def _units_last(values: Floats) -> Floats:
    return joined(np.ascontiguousarray, values.T)


def squares(values: Floats) -> Floats:
    return np.einsum("...tn,...tn->...n", values, values)


def orthogonal_mean_squares(residual: Floats, columns: Floats) -> Floats:
    """Per unit, the residual's mean square over the directions that its columns do not span, by Gram-Schmidt."""
    freedom, directions = np.full(residual.shape[1], len(residual)), list[Floats]()
    for column in columns:
        for direction in directions:
            column = column - direction * np.einsum("tn,tn->n", direction, column)
        length = np.sqrt(squares(column))
        directions.append(column / np.where(length > NEGLIGIBLE, length, np.inf))
        residual = residual - directions[-1] * np.einsum("tn,tn->n", directions[-1], residual)
        freedom -= length > NEGLIGIBLE
    return squares(residual) / freedom


def _typical_size(column: Floats, weight: Floats) -> float:
    size = np.sqrt(squares(column))
    moving = size > 0
    return median(size[moving], weight[moving]) if moving.any() else 1.0


def _subsample(block: Block, columns: Floats) -> Indices | None:
    """Of a huge panel, for choices that need no more. It is spread evenly over the size of the move, an order that
    neither the rows' nor the units of measurement alter."""
    if block.n_units < 2 * MAX_CHECKED_UNITS:
        return None
    size = squares(columns).sum(0)
    order = argsort(size)
    if not np.diff(size[order]).all():
        order = block.canonical_order()
        order = order[argsort(size[order])]
    return np.sort(thinned(order))


@dataclass
class Moments:
    """One fit of the mean and the variance, in the model's units."""

    mean: MeanFit
    variance: VarianceFit
    covariance: Floats  # of slopes and random controls' coefficients around their conditional mean
    mover_share: Floats

    @property
    def center(self) -> Floats:
        return self.mean.slope_mean @ self.mover_share

    @property
    def explained(self) -> Floats:
        """Var(E[slope | X])."""
        gap = self.mean.slope_mean - self.center[:, None]
        return (gap * self.mover_share) @ gap.T


class Model:
    """`unit[j]` turns a coefficient on column j of [x, controls, random controls] back into the user's units."""

    def __init__(self, block: Block, weight: Floats, n: float, shrinkage: float = 0.0) -> None:
        self.n = n  # the effective number of units
        self.shrinkage = shrinkage  # of the errors' covariance toward a stationary one
        self.own_noise = False  # whether the level of the noise differs between units
        self.names = (*block.about.x, *block.about.controls, *block.about.random_controls)
        self.p, self.q = block.x.shape[2], block.random_controls.shape[2]
        self.weight = weight = weight / weight.sum()
        columns = np.concatenate([_units_last(part) for part in (block.x, block.controls, block.random_controls)])
        sizes = np.array([_typical_size(column, weight) for column in columns])
        self.columns, self.unit = columns / sizes[:, None, None], 1 / sizes
        self.y, self.few = _units_last(block.y), _subsample(block, self.columns)
        self.period_axes = np.eye(len(self.y))  # turns whitened y back into the user's
        self.moves = self._full_rank_units()
        # The root mean square change: in the user's units for one regressor, and in typical moves for two.
        self.size = np.sqrt(squares(self.x).mean(0) / len(self.y)) * (sizes[0] if self.p == 1 else 1)
        self._check_collinearity()
        self.features = Features(self.x, weight, n)
        self.covariance: Floats = np.eye(self.p + self.q)
        self.trust = np.ones(block.n_units)
        self.removed: Floats = np.zeros(len(self.columns))  # common coefficients, in the user's units, that y has lost

        enough = n > UNITS_PER_COEFFICIENT * self.p * len(self.features.of("linear and size"))
        self._pilot_features = self.features.of("linear and size" if enough else "constant")
        if self._start_from_few(block):
            self._settle(1)
        else:
            self._start()
            self._settle(PASSES)

    def _start_from_few(self, block: Block) -> bool:
        """A huge panel takes its common slope and its whitening from a subsample, if that can be fitted."""
        if (rows := self.few) is None:
            return False
        try:
            few = Model(block.subset(rows), self.weight[rows], self.n, self.shrinkage)
        except CrcError:  # such as for a control that is rare
            return False
        inverse, removed = np.linalg.inv(few.period_axes), few.removed / self.unit
        self.y = joined(lambda y, x: inverse @ (y - np.einsum("k,ktn->tn", removed, x)), self.y, self.columns)
        self.y -= np.median(self.y[:, rows] - few.y, axis=1, keepdims=True)
        scale = (few.unit / self.unit)[:, None, None]
        self.columns = joined(lambda columns: scale * inverse @ columns, self.columns)
        self.removed, self.unit, self.period_axes, self.covariance = (
            few.removed,
            few.unit,
            few.period_axes,
            few.covariance,
        )
        self._set_precision()
        self._set_trust(self.y)
        return True

    def _set_trust(self, residual: Floats) -> None:
        self.trust = 1 / np.maximum(
            1, self.precision.distance(residual) / (OUTLYING + math.sqrt(len(residual)) - 1) ** 2
        )

    def _settle(self, passes: int) -> None:
        """Each pass whitens by the errors' covariance, and sets trust = min(1, limit² / e'Q e)."""
        for _ in range(passes):
            moments = self.fit(self._pilot_features, self.weight)
            self.covariance = with_floor(moments.variance.coefficients, LEAST_SLOPE_VARIANCE)
            root = np.linalg.cholesky(with_floor(self._shrunk(moments.variance.error), LEAST_ERROR_SHARE))
            self._whiten(root)
            self._set_trust(joined(partial(np.dot, np.linalg.inv(root)), moments.mean.residual))

    def _shrunk(self, error: Floats) -> Floats:
        """Toward the nearest covariance that, in the user's periods, depends on the lag alone."""
        if not self.shrinkage:
            return error
        inverse = np.linalg.inv(self.period_axes)
        stationary = nearest_in_span(error, inverse @ lag_matrices(len(error)) @ inverse.T)
        return error + self.shrinkage * (stationary - error)

    @property
    def shows_pure_noise(self) -> bool:
        """Whether a unit's changes have a direction that no random coefficient reaches."""
        return len(self.y) > len(self.z)

    def noise(self, cluster: Indices | None) -> NoiseFit | None:
        """How the pure noise depends on the size of the move, if the panel shows it."""
        if not self.shows_pure_noise:
            return None
        residual = self.fit_mean(self._pilot_features, self.weight).residual
        return fit_noise(self.size, joined(orthogonal_mean_squares, residual, self.z), self.weight, self.n, cluster)

    def divide_by(self, scale: Floats) -> None:
        """Dividing a unit's y and x by any function of its x leaves its slope as it is. The period effects,
        which all units share, have to go first."""
        effects = self.fit_mean(self._pilot_features, self.weight).coefficients[: len(self.y), None]
        self.y, self.columns, self.own_noise = (self.y - effects) / scale, self.columns / scale, True
        self._set_precision()
        self._settle(PASSES_AFTER_DIVIDING)

    @property
    def x(self) -> Floats:
        return self.columns[: self.p]

    @property
    def controls(self) -> Floats:
        return self.columns[self.p :]

    @property
    def random_controls(self) -> Floats:
        return self.columns[len(self.columns) - self.q :]

    def _full_rank_units(self) -> Floats:
        lengths = squares(self.x)
        moves = lengths.min(0) > NEGLIGIBLE**2
        if self.p == 2:
            moves &= np.einsum("tn,tn->n", *self.x) ** 2 < (1 - NEGLIGIBLE) * lengths.prod(0)
        return moves.astype(float)

    def _check_collinearity(self) -> None:
        lengths = squares(self.columns)
        share = self.weight / (1 + lengths.sum(0))
        center = (self.columns @ (share / share.sum()))[..., None]
        gram = summed(lambda x, share: np.einsum("atn,btn->ab", (x - center) * share, x - center), self.columns, share)
        if (place := first_collinear(gram, 0, lengths @ share)) is not None:
            raise collinearity(self.names, place)
        if not self.moves @ self.weight:
            raise IdentificationError(
                "No unit's regressors move separately from each other: they are collinear within every unit, "
                "so no unit shows both slopes."
            )

    def _whiten(self, root: Floats) -> None:
        """Apply root^-1 to every unit's periods, keeping a typical move at its size."""
        inverse = np.linalg.inv(root)
        shrink = np.sqrt(len(root) / (inverse**2).sum())
        self.y, self.columns = (
            joined(partial(np.dot, inverse), self.y),
            joined(partial(np.matmul, shrink * inverse), self.columns),
        )
        self.unit, self.covariance = self.unit * shrink, self.covariance / shrink**2
        self.period_axes = self.period_axes @ root
        self._set_precision()

    def _set_precision(self) -> None:
        self.z = np.concatenate([self.x, self.random_controls]) if self.q else self.x
        self.precision, self.variance_weight = Precision(self.z, self.covariance), joined(self._variance_weight, self.z)

    def _variance_weight(self, z: Floats) -> Floats:
        """With v = trace(Z V Z'), e e' has a variance near (1 + v)², whose inverse weights its regression."""
        from_slopes = np.einsum("atn,ab,btn->n", z, self.covariance, z)
        # The square alone is efficient if Var(slope | X) is constant, but then the largest movers speak
        # for everyone. The last factor gives up some precision to spread the weight more evenly.
        largeness = np.minimum(from_slopes, EVENNESS * squares(z[: self.p]).mean(0))
        return 1 / ((1 + from_slopes) ** 2 * (1 + largeness))

    def _start(self) -> None:
        """Take out a robust common slope, so that what follows sees neither outliers nor large offsets."""
        self._set_precision()
        largest = np.abs(self.y).max()
        for _ in range(ROBUST_STARTS):
            fit = self.fit_mean(self.features.of("constant"), self.weight)
            self.y = fit.residual
            self.removed += np.roll(fit.coefficients[len(self.y) :], self.p) * self.unit
            if np.abs(self.y).max() <= max(1e-14 * largest, 1e-60):
                raise DataError(
                    "y is an exact linear function of x, or never changes: every unit has the same slope and there "
                    "is no error, so there is no distribution to estimate. Check the columns."
                )
            distance = self.precision.distance(self.y)
            limit = max(
                START_OUTLYING**2 * float(quantiles(distance, START_QUANTILE, self.weight)), 1e-40 * distance.max()
            )
            self.trust = 1 / np.maximum(1, distance / limit)
        scale = np.sqrt(distance @ (self.weight * self.trust) / len(self.y))
        self.y, self.unit, self.period_axes = self.y / scale, self.unit * scale, self.period_axes * scale

    def fit_mean(self, features: Floats, weight: Floats) -> MeanFit:
        return fit_mean(self.y, self.x, self.controls, features, self.precision, weight * self.trust)

    def fit(self, features: Floats, weight: Floats) -> Moments:
        mean = self.fit_mean(features, weight)
        # Scaling an outlier's residual caps its square, where dropping it would lower the variance.
        capped = joined(lambda e, trust: e * np.sqrt(trust), mean.residual, self.trust)
        variance = fit_variance(capped, self.z, self.p, weight * self.variance_weight, self.own_noise)
        share = weight * self.moves
        if not share.any():
            raise IdentificationError("The sample has no movers, so it says nothing about the slope.")
        return Moments(mean, variance, with_floor(variance.coefficients, 0), share / share.sum())

    def common_coefficients(self) -> Floats:
        """On x and the controls, in the user's units, if all units had the same ones."""
        fit = self.fit_mean(self.features.of("constant"), self.weight)
        return self.removed + np.roll(fit.coefficients[len(self.y) :], self.p) * self.unit

    def period_effects(self, block: Block, fit: MeanFit) -> Floats:
        """In the user's units."""
        p, periods = self.p, len(self.y)
        slopes = self.removed[:p, None] + self.unit[:p, None] * fit.slope_mean
        others = self.removed[p:] + self.unit[p:] * fit.coefficients[periods : periods + len(self.controls)]
        controls = np.concatenate([block.controls, block.random_controls], axis=2) @ others
        left = block.y - np.einsum("ntp,pn->nt", block.x, slopes) - controls
        return self.weight @ (left - (self.period_axes @ fit.residual).T)

    def choose_mean_model(self) -> str:
        """The least n T log(loss) + PENALTY × rank."""
        weight = self.weight * self.trust
        equations = NormalEquations(self.y, self.x, self.controls, self.features.values, self.precision, weight)
        best, least = "constant", np.inf
        for model in MEAN_MODELS:
            rows = self.features.rows_of(model)
            if model == "constant" or UNITS_PER_COEFFICIENT * self.p * len(rows) <= self.n:
                _, _, loss, rank = equations.solve(rows)
                score = self.n * len(self.y) * np.log(max(loss, 1e-300)) + PENALTY * rank
                if score < least - SCORE_TIE:
                    best, least = model, score
        return best
