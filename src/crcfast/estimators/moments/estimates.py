"""Regression estimates in the user's units, with standard errors from their influence functions."""

import math

import numpy as np

from ...data.views import Block
from ...helpers.arrays import Floats, Indices
from ...helpers.stretches import joined
from ...kernels.summaries import upper_tail
from ..checks.stability import check_stability, rows_of_changes
from ..estimate import Regression
from ..influence import degrees_of_freedom, error_inflation, sum_of_squares
from .mean import MeanFit, influence_on
from .model import Model, MomentFit, squares
from .variance import outer_covariance
from .whitening import whitened_model

NOMINAL_UNITS = 2000  # fixed, so that the controls' coefficients need no tuning value
RESIDUAL_BOUND = 6  # on a squared residual in the test, as a multiple of the typical one; normal ones barely feel it
MOVE_BOUND = 8  # likewise for a squared move


def _with_error(value: float, influence: Floats, unit: float, cluster: Indices | None) -> tuple[float, float]:
    return float(value), float(abs(unit) * np.sqrt(sum_of_squares(influence, cluster)))


def _coefficient_influence(model: Model, features: Floats, mean: MeanFit) -> Floats:
    weight = model.weight * model.trust
    return influence_on(mean, model.x, model.controls, features, model.precision, weight)


def _control_rows(model: Model, mean: MeanFit, influence: Floats, cluster: Indices | None) -> Regression:
    rows = {}
    for j in range(model.p, len(model.names)):
        place, unit = len(model.y) + j - model.p, model.unit[j]
        kind = "mean" if j >= len(model.names) - model.q else "coefficient"
        value = model.removed[j] + unit * mean.coefficients[place]
        rows[f"{kind}[{model.names[j]}]"] = _with_error(value, influence[place], unit, cluster)
    return rows


def control_effects(block: Block, weight: Floats) -> Regression:
    """The controls' common coefficients."""
    present = np.flatnonzero(weight)
    block = block.subset(present)
    model = whitened_model(block, weight[present], NOMINAL_UNITS)
    features = model.features.of("linear and size")
    mean = model.fit_mean(features, model.weight)
    return _control_rows(model, mean, _coefficient_influence(model, features, mean), block.cluster)


def regression_estimates(
    model: Model, features: Floats, moments: MomentFit, cluster: Indices | None
) -> tuple[Regression, float]:
    """The slopes' means and variances, and the controls' coefficients. Over the movers,

        mean = E[m(X)],   variance = V + Var(m(X)) - what the noise in m's coefficients adds to that

    where m is the fitted E[slope | X]. Variances are not cut at zero. Also returns the means' degrees of freedom.
    """
    influence, share = _coefficient_influence(model, features, moments.mean), moments.mover_share
    inflation = error_inflation(model.n, model.p * len(features))
    by_slope = influence[len(model.y) + len(model.controls) :].reshape(model.p, len(features), -1)
    average = features @ share
    centered = features - average[:, None]
    feature_covariance, rows, freedom = (centered * share) @ centered.T, {}, math.inf
    for j, (name, unit) in enumerate(zip(model.names, model.unit[: model.p], strict=False)):
        suffix = f"[{name}]" if model.p > 1 else ""
        gap = moments.mean.slope_mean[j] - moments.center[j]
        value = model.removed[j] + unit * moments.center[j]
        effect = average @ by_slope[j] + share * gap
        rows[f"moment_mean{suffix}"] = _with_error(value, effect, unit, cluster)
        freedom = min(freedom, degrees_of_freedom(effect, cluster))

        explained = share @ gap**2
        from_noise = (feature_covariance * (by_slope[j] @ by_slope[j].T)).sum()
        value = unit**2 * (moments.variance.coefficients[j, j] + explained - from_noise)
        effect = moments.variance.influence[j, j] + share * (gap**2 - explained)
        effect += 2 * (centered @ (share * gap)) @ by_slope[j]
        rows[f"moment_variance{suffix}"] = _with_error(value, effect, unit**2, cluster)

    rows |= _control_rows(model, moments.mean, influence, cluster)
    for k in range(-model.q, 0):
        unit, fit = model.unit[k] ** 2, moments.variance
        rows[f"variance[{model.names[k]}]"] = _with_error(
            unit * fit.coefficients[k, k], fit.influence[k, k], unit, cluster
        )
    return {name: (value, inflation * error) for name, (value, error) in rows.items()}, freedom


def equal_slopes_p(model: Model, cluster: Indices | None) -> float:
    """A score test that residuals around one common slope spread more where x moves more:
    z = Σ w <x x' - mean, e e' - mean>, over its standard error.

    Under the null they are independent of x, so bounded versions of both serve, and heavy tails do not
    distort the size. Where the panel shows pure noise, each unit is compared with its own, so the test also
    holds if that grows with x. Random controls break the independence; the variance regression stands in there.
    """
    constant = model.features.of("constant")
    if model.q:
        fit, slopes = model.fit(constant, model.weight).variance, slice(model.p)
        total, terms = np.trace(fit.coefficients[slopes, slopes]), np.trace(fit.influence[slopes, slopes])
    else:
        residual = model.fit_mean(constant, model.weight).residual
        bounded = joined(lambda e: e / np.sqrt(1 + squares(e) / (RESIDUAL_BOUND * len(e))), residual)
        x = joined(lambda x: x / np.sqrt(1 + squares(x) / MOVE_BOUND)[:, None], model.x)
        terms = np.sum(
            [outer_covariance(column, bounded, model.weight, model.shows_pure_noise) for column in x], axis=0
        )
        total = terms.sum()
        terms -= model.weight * total
    z = total / np.sqrt(sum_of_squares(terms, cluster) + 1e-300)
    return upper_tail(z)


def block_stability(model: Model, mean: MeanFit, cluster: Indices | None) -> float | None:
    """The test of stable slopes, which works in the user's periods."""
    if len(model.y) < model.p + model.q + 2:
        return None
    rows = slice(None) if model.few is None else model.few
    y, x = ((model.period_axes @ values[..., rows]).T for values in (mean.residual, model.weighting.z))
    return check_stability(rows_of_changes(y, x), model.weight[rows], None if cluster is None else cluster[rows]).p
