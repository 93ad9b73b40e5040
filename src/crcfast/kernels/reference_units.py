"""Plain NumPy twins of the kernels that work unit by unit: the formulas as written, on dense arrays."""

import numpy as np
from scipy import optimize, stats

from ..helpers.arrays import Floats
from .likelihood import Equations, Law, Likelihood
from .reduction import Reduced, UnitLevels


def weighted_gram(weight: Floats, left: Floats, right: Floats) -> Floats:
    rows = np.hstack([left, right])
    return (rows.T * weight) @ rows


def _side(solved: Floats) -> float:
    t = np.arange(len(solved))
    return -1.0 if solved @ (t * (1 + t / (100 * np.pi))) < 0 else 1.0


def _reduce_unit(y: Floats, x: Floats, design: Floats, seen: list[int], covariance: Floats) -> list[object]:
    identity = np.eye(len(y))
    differences = np.diff(identity[seen], axis=0)
    precision = differences.T @ np.linalg.inv(differences @ covariance @ differences.T) @ differences
    information = x @ precision @ x
    loading = precision @ x / (information or np.inf)
    orthogonal = precision - information * np.outer(loading, loading)
    shifted = np.append(0, np.roll(np.diff(x[seen]), -1).cumsum()) @ identity[seen]
    pure = 0.0
    if len(seen) - 1 > (information > 0):
        candidates = (shifted, identity[seen[0]], identity[seen[1]])
        v = next(v for v in candidates if v @ orthogonal @ v > 1e-8 * v @ precision @ v)
        pure = float(_side(orthogonal @ v) * (v @ orthogonal @ y) / np.sqrt(v @ orthogonal @ v))
    own = [information, loading @ y, y @ orthogonal @ y, _side(precision @ x), pure]
    return [*own, loading @ design, y @ orthogonal @ design, design.T @ precision @ design, precision]


def reduce_units(
    levels: UnitLevels, covariance: Floats, common: Floats, design_weight: Floats, precision_weight: Floats
) -> Reduced:
    units, waves = [], len(covariance)
    for y, x, controls, pattern in zip(*levels, strict=True):
        design, seen = np.hstack([np.eye(waves), controls]), [t for t in range(waves) if int(pattern) >> t & 1]
        units.append(_reduce_unit(y - design @ common, x, design, seen, covariance))
    *own, designs, precisions = map(np.array, zip(*units, strict=True))
    return Reduced(*own, np.tensordot(design_weight, designs, 1), np.tensordot(precision_weight, precisions, 1))  # type: ignore[call-arg]


def _noise_variances(law: Law, looseness: Floats) -> Floats:
    return np.exp(2 * (law.noise[2] + looseness[:, None] * law.noise[3]))[..., None]


def _stray(law: Law, x: Floats, y: Floats) -> Floats:
    return law.stray_share * stats.cauchy.pdf(y, 0, 3 * np.sqrt(1 + x * x * law.stray_variance))


def _scores(features: Floats, x: Floats, y: Floats, looseness: Floats, law: Law) -> tuple[Floats, Floats]:
    """Arrays are (units, noise components, slope components)."""
    m, s = law.locations_and_scales(features)
    load, noise = (x * s)[:, None, None], _noise_variances(law, looseness)
    gap, variance = (
        (y - x * m)[:, None, None] - law.noise[1, :, None] - load * law.centers,
        noise + load**2 * law.variances,
    )
    density = law.noise[0, :, None] * law.shares * stats.norm.pdf(gap, 0, np.sqrt(variance))
    inside, on_mean, on_variance = (
        density.sum((1, 2)),
        density * gap / variance,
        density * (gap**2 - variance) / variance**2,
    )
    on_load = (on_mean * load * law.centers + on_variance * load**2 * law.variances).sum((1, 2))
    slack = 1 - ((np.log(s) - law.spread[0]) / law.spread_bound) ** 2
    scores = np.column_stack(
        [
            features * (x * on_mean.sum((1, 2)))[:, None],
            on_load,
            features[:, 1 : len(law.spread)] * (slack * on_load)[:, None],
            density.sum(1) - inside[:, None] * law.shares,
            density.sum(2) - inside[:, None] * law.noise[0],
            on_mean.sum(2),
            (on_variance * noise).sum(2),
        ]
    )
    total = inside + _stray(law, x, y)
    return np.log(total), scores / total[:, None]


def likelihood(equations: Equations, law: Law, weight: Floats) -> Likelihood:
    features, x, y, pure, pure_weight, looseness, pure_looseness = equations
    as_mover, as_stayer = _scores(features, x, y, looseness, law), _scores(features, 0 * x, pure, pure_looseness, law)
    scores = as_mover[1] * (x != 0)[:, None] + as_stayer[1] * pure_weight[:, None]
    value = weight @ (as_mover[0] * (x != 0) + as_stayer[0] * pure_weight)
    return Likelihood(float(value), weight @ scores, (scores.T * weight) @ scores)


def _summary(share: Floats, mean: Floats, sd: Floats, tail: float, threshold: float) -> list[float]:
    def excess(b: float, level: float = 0.0) -> float:
        return float(share @ stats.norm.cdf(b, mean, sd) - level)

    ends = (mean - 10 * sd).min(), (mean + 10 * sd).max()
    quantiles = [optimize.brentq(excess, *ends, (level,)) for level in (tail, 1 - tail)]
    center = float(share @ mean)
    return [center, float(np.sqrt(share @ ((mean - center) ** 2 + sd**2))), *quantiles, excess(threshold)]


def posteriors(equations: Equations, law: Law, doubt: Floats, tail: float, threshold: float) -> Floats:
    m, s, x, y, extra = (
        v[:, None, None] for v in (*law.locations_and_scales(equations.features), *equations[1:3], doubt)
    )
    prior, noise = s**2 * law.variances + extra, _noise_variances(law, equations.looseness)
    gap, total = y - law.noise[1, :, None] - x * (m + s * law.centers), noise + x**2 * prior
    share = law.noise[0, :, None] * law.shares * stats.norm.pdf(gap, 0, np.sqrt(total))
    parts = share, m + s * law.centers + x * prior * gap / total, np.sqrt(prior * noise / total)
    wide = 1 + x**2 * law.stray_variance
    stray = _stray(law, x, y), y * x * law.stray_variance / wide, np.sqrt(law.stray_variance / wide * (9 + y**2 / wide))
    share, mean, sd = (np.c_[part.reshape(len(x), -1), own.ravel()] for part, own in zip(parts, stray, strict=True))
    return np.array(
        [_summary(*unit, tail, threshold) for unit in zip(share / share.sum(1, keepdims=True), mean, sd, strict=True)]
    )
