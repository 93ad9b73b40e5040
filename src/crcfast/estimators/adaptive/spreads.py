"""How the slope's spread varies with x.

Dividing it out leaves only the shape to be borrowed between units, which matters because high
frequencies are seen through the largest movers alone.
"""

import numpy as np

from ...helpers.arrays import Floats
from .cells import Cells

SPREAD_MODELS = ("constant", "linear", "size", "sizes by period", "linear and size")
PENALTY = 10.0  # per coefficient; strict, because a spread that is not there distorts the shape
RIDGE = 10.0  # pseudo-units that hold a coefficient at zero where the data say little
SCORING_STEPS = 20  # a cap; a fit usually takes about five
TOLERANCE = 1e-2  # in logs of variances, and in scores: far below their standard errors
FEATURE_LIMIT = 2.5  # spreads of x, past which the slope's spread is held flat
LARGEST_RATIO = 2.5  # of a knot's spread to the typical one; the sieve's grid cannot be stretched further


def spread_features(cells: Cells, model: str) -> Floats:
    """(features, knots), centered."""
    path = np.clip(cells.knot_path, -FEATURE_LIMIT, FEATURE_LIMIT)
    size = np.minimum(cells.knot_size, FEATURE_LIMIT)
    blocks = {"linear": [path], "size": [size], "sizes by period": [np.abs(path)], "linear and size": [path, size]}
    features = np.vstack([np.empty((0, len(cells.knot_share))), *blocks.get(model, [])])
    return features - (features @ cells.knot_share)[:, None]


def _fit(cells: Cells, features: Floats, z: Floats, weight: Floats) -> tuple[Floats, Floats, float]:
    """Gamma regression of z^2 on exp(features) + noise t^2, by Fisher scoring over the knots.

    Returns each knot's log spread, its expected z^2, and the deviance up to a constant.
    """
    count = np.bincount(cells.unit_knot, weight, features.shape[1])
    observed = np.bincount(cells.unit_knot, weight * z * z, len(count)) / np.maximum(count, 1e-300)
    noise = cells.by_knot(cells.share * cells.t**2) / cells.knot_share
    design, theta = np.vstack([np.ones(len(count)), features]), np.zeros(len(features) + 2)
    ridge = np.append([1.0, 1.0], np.full(len(features), RIDGE))
    for _ in range(SCORING_STEPS):
        signal, error = np.exp(theta[1:] @ design), np.exp(theta[0]) * noise
        expected = signal + error
        slopes = np.vstack([error, design * signal]) / expected
        information = (slopes * count) @ slopes.T + np.diag(ridge)
        step = np.linalg.solve(information, slopes @ (count * (observed / expected - 1)) - ridge * theta)
        theta += step / max(1, np.abs(step).max())
        if np.abs(step).max() < TOLERANCE:
            break
    return theta[2:] @ features / 2, expected, float(2 * count @ (observed / expected + np.log(expected)))


def knot_spreads(cells: Cells, features: Floats, z: Floats, weight: Floats) -> Floats:
    """Each knot's spread relative to the typical one."""
    if not len(features):
        return np.ones(len(cells.knot_share))
    return np.clip(np.exp(_fit(cells, features, z, weight)[0]), 1 / LARGEST_RATIO, LARGEST_RATIO)


def choose_spread_model(cells: Cells, z: Floats, weight: Floats) -> str:
    """The least deviance / dispersion + PENALTY × coefficients; of ties, the first."""
    candidates = [spread_features(cells, model) for model in SPREAD_MODELS]
    fits = [_fit(cells, features, z, weight) for features in candidates]
    dispersion = max(np.average((z * z / fits[0][1][cells.unit_knot] - 1) ** 2, weights=weight), 1.0)
    scores = np.array([fit[2] / dispersion + PENALTY * len(each) for fit, each in zip(fits, candidates, strict=True)])
    return SPREAD_MODELS[int(np.argmax(scores <= scores.min() + TOLERANCE))]
