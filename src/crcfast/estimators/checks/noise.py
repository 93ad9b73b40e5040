"""Whether the noise depends on how much a unit's x moves.

With three or more waves, the part of a unit's changes that is orthogonal to its x is pure noise, whatever
its slope. Its mean square is compared across bins of the size of the move.
"""

from dataclasses import astuple, dataclass, replace

import numpy as np

from ...helpers.arrays import Floats, Indices
from ...kernels.summaries import quantiles
from ..estimate import POOL, NoiseCurve
from ..influence import sum_of_squares
from ..linear import pseudo_inverse

EDGES = (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.995)  # finest where moves weigh most
FIFTH = 0.2
CAP = 10.0  # times its expected value, past which a square stops counting; a normal one loses 0.3%
START_QUANTILE = 0.9  # of the squares; capping starts there, so that gross outliers never set the level
SCORING_STEPS = 8  # each shrinks the error by the capped share, which is small
STIFFNESS = 10.0  # pseudo-units that hold the curve's bend, and the exact stayers' own level, at zero
LEAST_RATIO = 1.1  # between the noisiest and the quietest fifth; less than this does no harm
LARGEST_LOG = 7.0  # of a bin's variance over the typical one, so that a bin without noise is not divided by zero


@dataclass(frozen=True, eq=False)
class NoiseFit:
    p: float | None  # of the test that the noise is the same at every size; None if all units move by one size
    ratio: float  # of its variance in the fifth of units that move most to that in the fifth that move least
    matters: bool  # whether the differences are large enough to bias a fit
    curve: NoiseCurve
    bins: Indices  # each unit's

    def scale(self, size: Floats) -> Floats:
        """Each unit's noise, as a multiple of the typical standard deviation."""
        return np.interp(size, self.curve.size, self.curve.fitted)

    def with_levels(self, levels: Floats, weight: Floats) -> "NoiseFit":
        """With an estimator's own variance for each unit in place of this check's curve."""
        share = np.bincount(self.bins, weight)
        logs = np.bincount(self.bins, weight * np.log(levels)) / share
        return replace(self, curve=replace(self.curve, fitted=np.exp((logs - np.average(logs, weights=share)) / 2)))

    def public_curve(self) -> NoiseCurve:
        """Without the bins that would give away a few units' values."""
        return NoiseCurve(*(values[np.bincount(self.bins) >= POOL] for values in astuple(self.curve)))


def _bins(size: Floats, weight: Floats) -> Indices:
    """Exact stayers, if there are any, and then movers by quantile. Ties stay together, and no bin is empty."""
    moves = size > 0
    edges = np.append(0, quantiles(size[moves], EDGES, weight[moves]) * (1 + 1e-9))
    place = np.searchsorted(edges, size)
    return (np.cumsum(np.bincount(place) > 0) - 1)[place]


def _log_levels(squares: Floats, place: Indices, weight: Floats, design: Floats, ridge: Floats) -> Floats:
    """Gamma regression of the capped squares on the bins' features, by Fisher scoring."""
    share, theta = np.bincount(place, weight), np.zeros(design.shape[1])
    inverse = pseudo_inverse((design.T * share) @ design + np.diag(ridge))
    for _ in range(SCORING_STEPS):
        relative = np.minimum(squares * np.exp(-design @ theta)[place], CAP)
        theta += inverse @ (design.T @ (np.bincount(place, weight * relative) - share) - ridge * theta)
    return np.clip(design @ theta, -LARGEST_LOG, LARGEST_LOG)


def _independence_p(capped: Floats, place: Indices, z: Floats, weight: Floats, cluster: Indices | None) -> float | None:
    """The variance is that under independence, times the clusters' design effect. With squares as skewed as
    these, a sandwich would reject twice too often."""
    from scipy.special import chdtrc

    powers = np.array([z, z * z])
    powers -= (powers @ np.bincount(place, weight))[:, None]
    covariance = (powers * np.bincount(place, weight**2)) @ powers.T * (weight @ (capped - 1) ** 2)
    if cluster is not None:
        terms = powers.take(place, 1) * (weight * (capped - 1))
        covariance *= max(1, sum_of_squares(terms, cluster).sum() / (sum_of_squares(terms, None).sum() + 1e-300))
    total, inverse = powers @ np.bincount(place, weight * (capped - 1)), pseudo_inverse(covariance)
    rank = round(np.vdot(inverse, covariance)) if len(z) > 1 else 0
    return float(chdtrc(rank, total @ inverse @ total)) if rank else None


def fit_noise(size: Floats, squares: Floats, weight: Floats, n: float, cluster: Indices | None) -> NoiseFit | None:
    """From each unit's root mean square change in x and its mean square of pure noise; None if there is none.

    With z the normal score of a bin, the test is a score test of z and z² in the regression of the capped
    squares, and the curve is log variance = a + b z + c z² + d z³ + e [exact stayer].
    """
    from scipy.special import ndtri

    weight = weight / weight.sum()
    level = weight @ np.minimum(squares, quantiles(squares, START_QUANTILE, weight))
    if not size.any() or not level > 0:
        return None
    for _ in range(SCORING_STEPS):
        level = weight @ np.minimum(squares, CAP * level)
    squares, place = squares / level, _bins(size, weight)
    share, capped = np.bincount(place, weight), np.minimum(squares, CAP)
    capped /= weight @ capped
    z = ndtri(share.cumsum() - share / 2)

    p = _independence_p(capped, place, z, weight, cluster)

    sizes = np.bincount(place, weight * size) / share
    design = np.column_stack([z**0, z, z**2 / 2, z**3 / 6, sizes == 0])
    logs = _log_levels(squares, place, weight, design, np.array([0, 0, 1, 1, 1]) * STIFFNESS / n)
    relative = np.minimum(squares * np.exp(-logs)[place], CAP)
    observed = np.exp(logs) * np.bincount(place, weight * relative) / share
    error = np.sqrt(weight @ (relative - 1) ** 2 / (n * share))
    # Each bin's part in each fifth of the units.
    parts = np.diff(np.minimum(np.append(0, share.cumsum()), np.arange(0, 1.1, FIFTH)[:, None]), axis=1)
    fifths = np.maximum(np.diff(parts, axis=0) @ observed, 1e-100)
    typical = np.exp(share @ logs / 2)
    curve = NoiseCurve(sizes, np.sqrt(observed) / typical, error / 2, np.exp(logs / 2) / typical)
    return NoiseFit(p, float(fifths[-1] / fifths[0]), bool(fifths.max() > LEAST_RATIO * fifths.min()), curve, place)
