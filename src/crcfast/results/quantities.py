"""The numbers that are read from a density, and from its draws."""

import math
from itertools import combinations

import numpy as np

from ..data.sample import of_pair
from ..distributions.copula import NormalCopulas
from ..distributions.joint_sieve import JointSieves
from ..distributions.protocol import Densities
from ..helpers.arrays import Floats
from ..inference.quantities import Quantity

QUANTILES = {"q10": 0.1, "q25": 0.25, "median": 0.5, "q75": 0.75, "q90": 0.9}
RANGES = {"variance": (0.0, math.inf), "sd": (0.0, math.inf), "share_negative": (0.0, 1.0)}
SHAPE_ROWS = (*QUANTILES, "share_negative")
LOCATION_ROWS = ("mean", "share_negative")
SPREAD_ROWS = ("variance", "sd")
Values = dict[str, Floats]


def of_one_slope(densities: Densities, variance_share: Floats | None = None) -> Values:
    """With `variance_share`, the variances are those that the data show before any floor."""
    mean, variance = densities.mean_and_variance()
    variance = variance if variance_share is None else variance * variance_share[:, 0]
    quantiles = dict(zip(QUANTILES, densities.ppf(np.array(list(QUANTILES.values()))).T, strict=True))
    first = {"mean": mean, "variance": variance, "sd": np.sqrt(variance.clip(0)), "median": quantiles.pop("median")}
    return {**first, "share_negative": densities.cdf(np.zeros(1))[:, 0], **quantiles}


def association(densities: JointSieves | NormalCopulas, names: tuple[str, ...]) -> Values:
    if isinstance(densities, NormalCopulas):
        pairs = combinations(range(len(names)), 2)
        return {of_pair("correlation", names, k, j): densities.correlation[:, k, j] for k, j in pairs}
    covariance = densities.mean_and_covariance()[1]
    scale = np.sqrt(covariance[:, 0, 0]) * np.sqrt(covariance[:, 1, 1])
    return {"covariance": covariance[:, 0, 1], "correlation": covariance[:, 0, 1] / scale}


def paired(estimates: Values, draws: Values) -> dict[str, Quantity]:
    return {
        name: Quantity(float(values[0]), draws.get(name), RANGES.get(name, (-math.inf, math.inf)))
        for name, values in estimates.items()
    }
