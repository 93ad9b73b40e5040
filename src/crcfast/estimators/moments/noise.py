"""The moment model of a block, with its noise checked and, if need be, divided out."""

from typing import NamedTuple

import numpy as np

from ...data.views import Block
from ...helpers.arrays import Floats, Indices
from ...helpers.stretches import joined
from ...kernels.summaries import effective_count
from ..checks.noise import NoiseFit, fit_noise
from ..linear import default_shrinkage
from ..protocol import CommonSlope
from ..remarks import TEST_LEVEL
from .model import NEGLIGIBLE, Model, squares
from .whitening import divided_by, whitened_model

NOISE_MODELS = ("constant", "size")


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


def _noise_by_size(model: Model, cluster: Indices | None) -> NoiseFit | None:
    if not model.shows_pure_noise:
        return None
    residual = model.fit_mean(model.first_features(), model.weight).residual
    pure = joined(orthogonal_mean_squares, residual, model.weighting.z)
    return fit_noise(model.size, pure, model.weight, model.n, cluster)


class Standardized(NamedTuple):
    model: Model
    noise: NoiseFit | None


def standardize(
    block: Block, noise_model: str | None = None, n: float | None = None, shrinkage: float | None = None
) -> Standardized:
    """What is None, the data choose."""
    n = n or round(effective_count(block.shares()), 6)
    if shrinkage is None:
        shrinkage = default_shrinkage(block.n_differences + 1, n) if block.n_differences > 1 else 0.0
    model = whitened_model(block, block.shares(), n, shrinkage)
    noise = _noise_by_size(model, block.cluster)
    differs = noise is not None and noise.p is not None and noise.p < TEST_LEVEL and noise.matters
    if noise and (noise_model == "size" or (noise_model is None and model.robust and differs)):
        model = divided_by(model, noise.scale(model.size))
    return Standardized(model, noise)


def common_slope(block: Block, noise_model: str | None = None) -> CommonSlope:
    model, noise = standardize(block, noise_model)
    coefficients = model.common_coefficients()
    fitted = np.concatenate([block.x, block.controls, block.random_controls], axis=2) @ coefficients
    fitted += np.average(block.y - fitted, axis=0, weights=model.weight * model.trust)
    scale = noise.scale(model.size) if noise and model.own_noise else np.ones(block.n_units)
    return CommonSlope(float(coefficients[0]), fitted, scale[:, None])
