"""From a block to its `Model`. Each step returns a new one.

With the errors' covariance Σ = R R', whitening takes y to R⁻¹ y and x to R⁻¹ x, which leaves every slope as it is.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...data.views import Block
from ...helpers.arrays import Floats, Indices
from ...helpers.errors import CrcError, IdentificationError
from ...helpers.stretches import joined, summed
from ...kernels.summaries import median
from ..checks.regressors import collinearity
from ..linear import first_collinear, lag_matrices, nearest_in_span, with_floor
from ..robust import ROBUST_STARTS, check_has_error, excess
from ..subsample import MAX_CHECKED_UNITS, spread_over, subsample_key, thinning_step
from .mean import MeanFeatures
from .model import NEGLIGIBLE, Model, Weighting, squares

PASSES = 4  # of whitening and reweighting; a fifth changes little
PASSES_AFTER_DIVIDING = 3  # the first still has the old outliers
OUTLYING = 7.0  # standard deviations, past which a unit's weight in the regressions falls
LEAST_ERROR_SHARE = 0.05  # of the last pass's error variance, so that one noisy pass cannot collapse it
LEAST_SLOPE_VARIANCE = 0.01  # in weights, so that no single large move decides a regression


def _units_last(values: Floats) -> Floats:
    return joined(np.ascontiguousarray, values.T)


def _typical_size(column: Floats, weight: Floats) -> float:
    size = np.sqrt(squares(column))
    moving = size > 0
    return median(size[moving], weight[moving]) if moving.any() else 1.0


def _subsample(block: Block, columns: Floats) -> Indices | None:
    """By the size of the move, an order that neither the rows' nor the units of measurement alter."""
    if block.n_units < 2 * MAX_CHECKED_UNITS:
        return None
    return spread_over(subsample_key(squares(columns).sum(0)), thinning_step(block.n_units), block)


def _full_rank_units(x: Floats) -> Floats:
    lengths = squares(x)
    moves = lengths.min(0) > NEGLIGIBLE**2
    if len(x) == 2:
        moves &= np.einsum("tn,tn->n", *x) ** 2 < (1 - NEGLIGIBLE) * lengths.prod(0)
    return moves.astype(float)


def _check_collinearity(columns: Floats, weight: Floats, names: tuple[str, ...]) -> None:
    lengths = squares(columns)
    share = weight / (1 + lengths.sum(0))
    center = (columns @ (share / share.sum()))[..., None]
    gram = summed(lambda x, share: np.einsum("atn,btn->ab", (x - center) * share, x - center), columns, share)
    if (place := first_collinear(gram, 0, lengths @ share)) is not None:
        raise collinearity(names, place)


def _in_typical_moves(block: Block, weight: Floats, n: float, shrinkage: float) -> Model:
    names, p, q = (
        (*block.about.x, *block.design.controls.names, *block.design.random_controls),
        block.n_slopes,
        block.random_controls.shape[2],
    )
    columns = np.concatenate([_units_last(part) for part in (block.x, block.controls, block.random_controls)])
    sizes = np.array([_typical_size(column, weight) for column in columns])
    columns /= sizes[:, None, None]
    _check_collinearity(columns, weight, names)
    if not (moves := _full_rank_units(columns[:p])) @ weight:
        raise IdentificationError(
            "No unit's regressors move separately from each other: they are collinear within every unit, "
            "so no unit shows both slopes."
        )
    return Model(
        names=names,
        p=p,
        q=q,
        n=n,
        shrinkage=shrinkage,
        weight=weight,
        moves=moves,
        size=np.sqrt(squares(columns[:p]).mean(0) / block.n_differences) * (sizes[0] if p == 1 else 1),
        few=_subsample(block, columns),
        features=MeanFeatures(columns[:p], weight, n),
        y=_units_last(block.y),
        columns=columns,
        weighting=Weighting.of(columns, p, np.eye(p + q)),
        robust=not block.findings.has_atom,
        trust=np.ones(block.n_units),
        removed=np.zeros(len(columns)),
        unit=1 / sizes,
        period_axes=np.eye(block.n_differences),
    )


def _started(model: Model) -> Model:
    """Without a robust common slope, so that what follows sees neither outliers nor large offsets."""
    largest = np.abs(model.y).max()
    for _ in range(ROBUST_STARTS):
        fit = model.fit_mean(model.features.of("constant"), model.weight)
        check_has_error(np.abs(fit.residual).max(), largest)
        distance = model.precision.distance(fit.residual)
        removed = model.removed + np.roll(fit.coefficients[len(model.y) :], model.p) * model.unit
        model = replace(
            model,
            y=fit.residual,
            removed=removed,
            trust=1 / np.maximum(1, model.robust * excess(distance, model.weight)),
        )
    scale = np.sqrt(distance @ (model.weight * model.trust) / len(model.y))
    return replace(model, y=model.y / scale, unit=model.unit * scale, period_axes=model.period_axes * scale)


def _trusting(model: Model, residual: Floats) -> Model:
    """trust = min(1, limit² / e'Q e)."""
    limit = OUTLYING + math.sqrt(len(residual)) - 1
    return replace(model, trust=1 / np.maximum(1, model.robust * model.precision.distance(residual) / limit**2))


def _started_from_few(model: Model, block: Block) -> Model | None:
    """A huge panel takes its common slope and its whitening from a subsample, if that can be fitted."""
    if (rows := model.few) is None:
        return None
    try:
        few = whitened_model(block.subset(rows), model.weight[rows], model.n, model.shrinkage)
    except CrcError:  # such as for a control that is rare
        return None
    inverse, removed = np.linalg.inv(few.period_axes), few.removed / model.unit
    y = joined(lambda y, x: inverse @ (y - np.einsum("k,ktn->tn", removed, x)), model.y, model.columns)
    y -= np.median(y[:, rows] - few.y, axis=1, keepdims=True)
    scale = (few.unit / model.unit)[:, None, None]
    columns = joined(lambda columns: scale * inverse @ columns, model.columns)
    weighting = Weighting.of(columns, model.p, few.weighting.covariance)
    model = replace(model, y=y, columns=columns, weighting=weighting)
    return _trusting(replace(model, removed=few.removed, unit=few.unit, period_axes=few.period_axes), y)


def _shrunk(model: Model, error: Floats) -> Floats:
    """Toward the nearest covariance that, in the user's periods, depends on the lag alone."""
    if not model.shrinkage:
        return error
    inverse = np.linalg.inv(model.period_axes)
    stationary = nearest_in_span(error, inverse @ lag_matrices(len(error)) @ inverse.T)
    return error + model.shrinkage * (stationary - error)


def _whitened_once(model: Model) -> Model:
    """By the errors' covariance as it now seems, keeping a typical move at its size."""
    moments = model.fit(model.first_features(), model.weight)
    root = np.linalg.cholesky(with_floor(_shrunk(model, moments.variance.error), LEAST_ERROR_SHARE))
    inverse = np.linalg.inv(root)
    shrink = np.sqrt(len(root) / (inverse**2).sum())
    columns = joined(partial(np.matmul, shrink * inverse), model.columns)
    covariance = with_floor(moments.variance.coefficients, LEAST_SLOPE_VARIANCE) / shrink**2
    model = replace(
        model,
        y=joined(partial(np.dot, inverse), model.y),
        columns=columns,
        weighting=Weighting.of(columns, model.p, covariance),
        unit=model.unit * shrink,
        period_axes=model.period_axes @ root,
    )
    return _trusting(model, joined(partial(np.dot, inverse), moments.mean.residual))


def whitened_model(block: Block, weight: Floats, n: float, shrinkage: float = 0.0) -> Model:
    model = _in_typical_moves(block, weight / weight.sum(), n, shrinkage)
    if (started := _started_from_few(model, block)) is not None:
        del model
        return _whitened_once(started)
    model = _started(model)
    for _ in range(PASSES):
        model = _whitened_once(model)
    return model


def divided_by(model: Model, scale: Floats) -> Model:
    """Dividing a unit's y and x by any function of its x leaves its slope as it is. The period effects,
    which all units share, have to go first."""
    effects = model.fit_mean(model.first_features(), model.weight).coefficients[: len(model.y), None]
    columns = model.columns / scale
    weighting = Weighting.of(columns, model.p, model.weighting.covariance)
    model = replace(model, y=(model.y - effects) / scale, columns=columns, weighting=weighting, own_noise=True)
    for _ in range(PASSES_AFTER_DIVIDING):
        model = _whitened_once(model)
    return model
