"""The numbers that are read from a density, and from its draws."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..distributions.joint_sieve import JointSieves
from ..distributions.protocol import Densities
from ..helpers.arrays import Floats
from ..inference.quantities import Quantity

QUANTILES = {"q10": 0.1, "q25": 0.25, "median": 0.5, "q75": 0.75, "q90": 0.9}
RANGES = {"variance": (0.0, math.inf), "sd": (0.0, math.inf), "share_negative": (0.0, 1.0)}
Family = TypeVar("Family")


def of_one_slope(densities: Densities) -> dict[str, Floats]:
    mean, variance = densities.mean_and_variance()
    quantiles = dict(zip(QUANTILES, densities.ppf(np.array(list(QUANTILES.values()))).T, strict=True))
    first = {"mean": mean, "variance": variance, "sd": np.sqrt(variance), "median": quantiles.pop("median")}
    return {**first, "share_negative": densities.cdf(np.zeros(1))[:, 0], **quantiles}


def association(densities: JointSieves) -> dict[str, Floats]:
    covariance = densities.mean_and_covariance()[1]
    scale = np.sqrt(covariance[:, 0, 0]) * np.sqrt(covariance[:, 1, 1])
    return {"covariance": covariance[:, 0, 1], "correlation": covariance[:, 0, 1] / scale}


def read_off(read: Callable[[Family], dict[str, Floats]], density: Family, draws: Family | None) -> dict[str, Quantity]:
    drawn = {} if draws is None else read(draws)
    return {
        name: Quantity(float(values[0]), drawn.get(name), RANGES.get(name, (-math.inf, math.inf)))
        for name, values in read(density).items()
    }
