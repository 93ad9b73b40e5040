"""Generalized least squares for period effects, controls and a smooth E[slope | X].

Arrays here have units along the last axis: y is (T, N), and x is (p, T, N).
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..stats import quantiles

MEAN_MODELS = {
    "constant": (),
    "linear": ("linear",),
    "size": ("size",),
    "linear and size": ("linear", "size"),
    "sizes by period": ("sizes",),
    "linear and sizes by period": ("linear", "sizes"),
    "quadratic": ("linear", "size", "quadratic"),
    "full": ("linear", "size", "sizes", "quadratic"),
}
CLIP = 0.995  # features stop growing at this quantile of |x|, so that no unit extrapolates alone


class Features:
    """Functions of a unit's regressors, in blocks that the mean models combine."""

    def __init__(self, x: Floats, weight: Floats) -> None:
        periods = x.shape[1]
        x = x.reshape(-1, x.shape[-1])
        limits = np.array([quantiles(np.abs(row), CLIP, weight) for row in x])[:, None]
        x = np.clip(x, -limits, limits) / np.where(limits > 0, limits, 1)
        size = np.sqrt((x * x).reshape(-1, periods, x.shape[-1]).mean(1))
        length = np.sqrt((size * size).mean(0))
        blocks = {
            "linear": x,
            "size": size,
            "sizes": np.abs(x) if periods > 1 else size,
            "quadratic": np.vstack([x * length, length**2]),
        }
        self.rows, count = {}, 1
        for name, block in blocks.items():
            self.rows[name] = np.arange(count, count + len(block))
            count += len(block)
        self.values = np.vstack([np.ones(x.shape[-1]), *blocks.values()])

    def of(self, model: str) -> Floats:
        rows = np.concatenate([[0], *(self.rows[name] for name in MEAN_MODELS[model])])
        return self.values[rows]


def _root(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))


class Precision:
    """Each unit's (I + Z V Z')^-1, kept as I - sum of h h' and built by the Sherman-Morrison formula."""

    def __init__(self, z: Floats, covariance: Floats) -> None:
        self.factors: list[Floats] = []
        for column in np.tensordot(_root(covariance).T, z, 1):
            solved = self.apply(column)
            self.factors.append(solved / np.sqrt(1 + np.einsum("tn,tn->n", column, solved)))

    def apply(self, values: Floats) -> Floats:
        solved = values
        for h in self.factors:
            solved = solved - h * np.einsum("tn,...tn->...n", h, values)[..., None, :]
        return solved

    def total(self, weight: Floats, periods: int) -> Floats:
        return weight.sum() * np.eye(periods) - sum((h * weight) @ h.T for h in self.factors)


def pseudo_inverse(gram: Floats) -> Floats:
    """Ignores combinations that the data do not determine, whatever the columns' units."""
    scale = 1 / np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
    values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    kept = vectors[:, values > 1e-9] * scale[:, None]
    return (kept / values[values > 1e-9]) @ kept.T


@dataclass
class MeanFit:
    """Coefficients are ordered: T period effects, the controls, then each slope's features."""

    coefficients: Floats
    inverse_gram: Floats
    slope_mean: Floats  # (p, N)
    residual: Floats
    rank: int


def fit_mean(y: Floats, x: Floats, controls: Floats, features: Floats, precision: Precision, weight: Floats) -> MeanFit:
    periods, n_controls, n_slopes = len(y), len(controls), len(x)
    columns = np.concatenate([controls, y[None]])
    solved_columns, solved_x = precision.apply(columns) * weight, precision.apply(x) * weight
    effects_by_columns = solved_columns.sum(-1).T
    columns_by_columns = np.tensordot(columns, solved_columns, ([1, 2], [1, 2]))
    effects_by_slopes = np.hstack([solved @ features.T for solved in solved_x])
    columns_by_slopes = np.hstack([np.einsum("ctn,tn->cn", columns, solved) @ features.T for solved in solved_x])
    slopes_by_slopes = np.block(
        [[(features * np.einsum("tn,tn->n", one, other)) @ features.T for other in solved_x] for one in x]
    )
    whole = np.block(
        [
            [precision.total(weight, periods), effects_by_columns, effects_by_slopes],
            [effects_by_columns.T, columns_by_columns, columns_by_slopes],
            [effects_by_slopes.T, columns_by_slopes.T, slopes_by_slopes],
        ]
    )
    outcome = periods + n_controls
    others = np.arange(len(whole)) != outcome
    gram = whole[others][:, others]
    inverse = pseudo_inverse(gram)
    coefficients = inverse @ whole[others, outcome]
    slope_mean = coefficients[outcome:].reshape(n_slopes, -1) @ features
    residual = y - coefficients[:periods, None] - np.einsum("ptn,pn->tn", x, slope_mean)
    if n_controls:
        residual -= np.tensordot(coefficients[periods:outcome], controls, 1)
    return MeanFit(coefficients, inverse, slope_mean, residual, round((inverse * gram).sum()))


def scores(fit: MeanFit, x: Floats, controls: Floats, features: Floats, precision: Precision, weight: Floats) -> Floats:
    """Each unit's term in the normal equations: (coefficients, N)."""
    solved = precision.apply(fit.residual) * weight
    by_slope = [features * np.einsum("tn,tn->n", column, solved) for column in x]
    return np.vstack([solved, np.einsum("ctn,tn->cn", controls, solved), *by_slope])
