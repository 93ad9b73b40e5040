"""The moment model of a block, with its noise checked and, if need be, divided out."""

from typing import NamedTuple

import numpy as np

from ...data.views import Block
from ...kernels.summaries import effective_count
from ..checks.noise import NoiseFit
from ..linear import default_shrinkage
from ..protocol import CommonSlope
from ..remarks import TEST_LEVEL
from .model import Model

NOISE_MODELS = ("constant", "size")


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
    model = Model(block, block.shares(), n, shrinkage)
    noise = model.noise(block.cluster)
    if noise and (noise_model == "size" or (noise_model is None and noise.p < TEST_LEVEL and noise.matters)):
        model.divide_by(noise.scale(model.size))
    return Standardized(model, noise)


def common_slope(block: Block, noise_model: str | None = None) -> CommonSlope:
    model, noise = standardize(block, noise_model)
    coefficients = model.common_coefficients()
    fitted = np.concatenate([block.x, block.controls, block.random_controls], axis=2) @ coefficients
    fitted += np.average(block.y - fitted, axis=0, weights=model.weight * model.trust)
    scale = noise.scale(model.size) if noise and model.own_noise else np.ones(block.n_units)
    return CommonSlope(float(coefficients[0]), fitted, scale)
