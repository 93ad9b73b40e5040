"""Generalized least squares for period effects, controls and a smooth E[slope | X].

With design D = [I, controls, x × features] and each unit's precision Q = (I + Z V Z')^-1,

    coefficients = (Σ w D'Q D)^-1 Σ w D'Q y

Arrays here have units along the last axis: y is (T, N), and x is (p, T, N).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...helpers.arrays import Floats, Indices
from ...helpers.stretches import joined, summed
from ...kernels.summaries import quantiles
from ..linear import pseudo_inverse

MEAN_MODELS = {
    "constant": (),
    "linear": ("linear",),
    "direction": ("direction",),
    "size": ("size",),
    "linear and size": ("linear", "size"),
    "sizes by period": ("sizes",),
    "linear and sizes by period": ("linear", "sizes"),
    "quadratic": ("linear", "size", "quadratic"),
    "full": ("linear", "direction", "size", "sizes", "quadratic"),
    "signs": ("signs",),
    "linear and signs": ("linear", "signs"),
    "log size": ("log size",),
}
CLIPPED_UNITS = 10  # features stop growing for the largest moves, so that no unit extrapolates alone
MOST_CLIPPED = 0.02  # of the units, in small samples
TURN = 0.03  # of the largest move: moves this small have no clear direction
SIGN_TURN = 0.003  # with more periods, other moves show the slope of a unit near zero, so a jump can be sharp


def _feature_blocks(x: Floats, limits: Floats) -> dict[str, Floats]:
    _, periods, n = x.shape
    x = np.clip(x.reshape(-1, n), -limits, limits) / np.where(limits > 0, limits, 1)
    size = np.sqrt((x * x).reshape(-1, periods, n).mean(1))
    length = np.sqrt((size * size).mean(0))
    return {
        "constant": np.ones((1, n)),
        "linear": x,
        "direction": x / np.sqrt(length**2 + TURN**2),
        "size": size,
        "sizes": np.abs(x) if periods > 1 else size,
        "quadratic": np.vstack([x * length, length**2]),
        "log size": np.log(size + TURN),
        "signs": x / np.sqrt(x * x + (SIGN_TURN if periods > 1 else TURN) ** 2),
    }


class MeanFeatures:
    """Functions of a unit's regressors, in blocks that the mean models combine."""

    def __init__(self, x: Floats, weight: Floats, n: float) -> None:
        share = 1 - min(CLIPPED_UNITS / n, MOST_CLIPPED)
        limits = np.array([[quantiles(np.abs(row), share, weight)] for row in x.reshape(-1, x.shape[-1])])
        self.rows, count = {}, 0
        for name, block in _feature_blocks(x[..., :1], limits).items():
            self.rows[name] = np.arange(count, count + len(block))
            count += len(block)
        self.values = joined(lambda part: np.vstack([*_feature_blocks(part, limits).values()]), x)

    def rows_of(self, *models: str) -> Indices:
        blocks = dict.fromkeys(block for model in models for block in MEAN_MODELS[model])
        return np.concatenate([[0], *(self.rows[name] for name in blocks)])

    def of(self, model: str) -> Floats:
        return self.values[:1] if model == "constant" else self.values[self.rows_of(model)]

    def for_draws(self, model: str) -> Floats:
        """The data tell poorly how a slope that goes with the size of the move goes on toward the smallest moves.
        So draws leave both forms open, and intervals carry that doubt."""
        forms = ("size", "log size") if any("size" in block for block in MEAN_MODELS[model]) else ()
        return self.values[self.rows_of(model, *forms)]


def _root(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))


def _less_factors(factors: Floats, values: Floats) -> Floats:
    """(I - Σ h h') values."""
    solved = values
    for h in factors:
        solved = solved - h * np.einsum("tn,...tn->...n", h, values)[..., None, :]
    return solved


def _factors(root: Floats, z: Floats) -> Floats:
    factors = np.einsum("ab,atn->btn", root, z)
    for k, column in enumerate(factors):
        solved = _less_factors(factors[:k], column)
        factors[k] = solved / np.sqrt(1 + np.einsum("tn,tn->n", column, solved))
    return factors


class Precision:
    """Each unit's (I + Z V Z')^-1, kept as I - Σ h h'. By the Sherman-Morrison formula, adding a column c
    of Z V^(1/2) adds h = Q c / sqrt(1 + c'Q c)."""

    def __init__(self, z: Floats, covariance: Floats) -> None:
        self.factors = joined(partial(_factors, _root(covariance)), z)

    def apply(self, values: Floats) -> Floats:
        return joined(_less_factors, self.factors, values)

    def distance(self, residual: Floats) -> Floats:
        """e'Q e, for each unit."""
        return joined(lambda h, e: np.einsum("tn,tn->n", e, _less_factors(h, e)), self.factors, residual)


@dataclass
class MeanFit:
    """Coefficients are ordered: T period effects, the controls, then each slope's features."""

    coefficients: Floats
    inverse_gram: Floats
    slope_mean: Floats  # (p, N)
    residual: Floats


def _upper_products(
    y: Floats, x: Floats, controls: Floats, features: Floats, factors: Floats, weight: Floats
) -> Floats:
    periods, columns = len(y), np.concatenate([controls, y[None]])
    fixed, size = periods + len(columns), len(features)
    solved_columns, solved_x = _less_factors(factors, columns) * weight, _less_factors(factors, x) * weight
    upper = np.zeros((fixed + len(x) * size,) * 2)
    upper[:periods, :periods] = weight.sum() * np.eye(periods) - sum((h * weight) @ h.T for h in factors)
    upper[:periods, periods:fixed] = solved_columns.sum(-1).T
    upper[periods:fixed, periods:fixed] = columns.reshape(len(columns), -1) @ solved_columns.reshape(len(columns), -1).T
    blocks = [slice(first, first + size) for first in range(fixed, len(upper), size)]
    for j, (block, solved) in enumerate(zip(blocks, solved_x, strict=True)):
        upper[:periods, block] = solved @ features.T
        upper[periods:fixed, block] = np.einsum("ctn,tn->cn", columns, solved) @ features.T
        for other, column in zip(blocks, x[: j + 1], strict=False):
            upper[other, block] = (features * np.einsum("tn,tn->n", column, solved)) @ features.T
    return upper


class NormalEquations:
    """Σ w [D, y]'Q [D, y], from which any subset of the features can be solved."""

    def __init__(
        self, y: Floats, x: Floats, controls: Floats, features: Floats, precision: Precision, weight: Floats
    ) -> None:
        upper = summed(_upper_products, y, x, controls, features, precision.factors, weight)
        self.products, self.outcome = np.triu(upper) + np.triu(upper, 1).T, len(y) + len(controls)
        self.slope_starts = np.arange(self.outcome + 1, len(upper), len(features))

    def solve(self, feature_rows: Indices) -> tuple[Floats, Floats, float, int]:
        """With these features alone: the coefficients, the inverse Gram matrix, the loss and the rank."""
        used = np.append(np.arange(self.outcome), self.slope_starts[:, None] + feature_rows)
        gram, right = self.products[used][:, used], self.products[used, self.outcome]
        inverse = pseudo_inverse(gram)
        coefficients = inverse @ right
        loss = self.products[self.outcome, self.outcome] - coefficients @ right
        return coefficients, inverse, float(loss), round((inverse * gram).sum())


def fit_mean(y: Floats, x: Floats, controls: Floats, features: Floats, precision: Precision, weight: Floats) -> MeanFit:
    equations = NormalEquations(y, x, controls, features, precision, weight)
    coefficients, inverse, _, _ = equations.solve(np.arange(len(features)))
    slope_mean = np.dot(coefficients[equations.outcome :].reshape(len(x), -1), features)

    def residual(y: Floats, x: Floats, controls: Floats, slope_mean: Floats) -> Floats:
        rest = y - coefficients[: len(y), None] - np.einsum("ptn,pn->tn", x, slope_mean)
        return rest - np.tensordot(coefficients[len(y) : equations.outcome], controls, 1) if len(controls) else rest

    return MeanFit(coefficients, inverse, slope_mean, joined(residual, y, x, controls, slope_mean))


def influence_on(
    fit: MeanFit, x: Floats, controls: Floats, features: Floats, precision: Precision, weight: Floats
) -> Floats:
    """Each unit's, on the coefficients: the inverse Gram matrix times its term w D'Q residual."""

    def work(
        residual: Floats, x: Floats, controls: Floats, features: Floats, factors: Floats, weight: Floats
    ) -> Floats:
        solved = _less_factors(factors, residual) * weight
        by_slope = [features * np.einsum("tn,tn->n", column, solved) for column in x]
        return fit.inverse_gram @ np.vstack([solved, np.einsum("ctn,tn->cn", controls, solved), *by_slope])

    return joined(work, fit.residual, x, controls, features, precision.factors, weight)
