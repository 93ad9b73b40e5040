"""Plain NumPy twins of the kernels that work unit by unit: the formulas as written, on dense arrays."""

import numpy as np
from scipy import optimize, stats

from ..helpers.arrays import Floats, Indices
from ..helpers.coded import CodedColumns
from .likelihood import Equations, Law, Likelihood, NoiseMixture, Transitory
from .posterior_normals import noise_parts, posterior_normals
from .reduction import Halves, Reduced, UnitLevels
from .stability import OnMoves, UnitRows

COMPLEX_STEP = 1e-30  # f'(x) = Im f(x + i step) / step, with no cancellation


def weighted_gram(weight: Floats, left: Floats, right: Floats) -> Floats:
    rows = np.hstack([left, right])
    return (rows.T * weight) @ rows


def coded_gram(columns: CodedColumns, first: Indices, directions: Floats, weight: Floats) -> tuple[Floats, Floats]:
    units = list(zip(weight, np.split(columns.dense(), first[1:]), np.split(directions.T, first[1:]), strict=True))
    whole = np.sum([w * rows.T @ rows for w, rows, _ in units], 0)
    return whole, whole - np.sum([w * rows.T @ own @ own.T @ rows for w, rows, own in units], 0)


def coded_residuals(
    columns: CodedColumns, first: Indices, directions: Floats, y: Floats | None, coefficients: Floats
) -> Floats:
    residuals = (0 if y is None else y) - columns.dense() @ coefficients
    for direction in directions:
        units = zip(np.split(residuals, first[1:]), np.split(direction, first[1:]), strict=True)
        residuals = np.concatenate([own - along * (along @ own) for own, along in units])
    return residuals


def coded_totals(columns: CodedColumns, first: Indices, by_row: Floats, weight: Floats) -> Floats:
    return (weight.repeat(np.diff(first, append=len(by_row))) * by_row) @ columns.dense()


def _side(solved: Floats) -> float:
    t = np.arange(len(solved))
    return -1.0 if solved @ (t * (1 + t / (100 * np.pi))) < 0 else 1.0


def _differences(pattern: np.uint64, covariance: Floats, extra: Floats | float = 0.0) -> tuple[Floats, Floats, Floats]:
    """The matrices that place a unit's rows among the waves and difference them there, and the precision of its
    changes, to whose variances `extra` is added."""
    placing = np.eye(len(covariance))[[t for t in range(len(covariance)) if int(pattern) >> t & 1]]
    differences = np.diff(placing, axis=0)
    return (
        placing,
        differences,
        np.linalg.inv(differences @ covariance @ differences.T + extra * np.eye(len(differences))),
    )


def _without(precision: Floats, v: Floats) -> Floats:
    return precision - np.outer(precision @ v, precision @ v) / (v @ precision @ v)


def _reduce_unit(y: Floats, x: Floats, design: Floats, placing: Floats, precision: Floats, middle: int) -> list[object]:
    own, count = placing @ x, len(placing)
    information = x @ precision @ x
    loading, across = precision @ x / (information or np.inf), _without(precision, x) if information else precision
    early = own[np.minimum(np.arange(count), middle)] @ placing
    has_gap = early @ across @ early > 1e-8 * information
    length = np.sqrt(early @ across @ early) if has_gap else np.inf
    halves = [early @ across @ y / length, loading @ early, length / np.sqrt(information) if has_gap else 0.0]
    within, pure = _without(across, early) if has_gap else across, 0.0
    if count - 1 > int(information > 0) + has_gap:
        candidates = (np.append(0, np.roll(np.diff(own), -1).cumsum()) @ placing, *placing)
        v = next(v for v in candidates if v @ within @ v > 1e-8 * v @ precision @ v)
        pure = float(_side(within @ v) * (v @ within @ y) / np.sqrt(v @ within @ v))
    scalars = [information, loading @ y, y @ across @ y, _side(precision @ x), pure]
    return [*scalars, loading @ design, y @ across @ design, design.T @ precision @ design, precision, halves]


def reduce_units(
    levels: UnitLevels,
    covariance: Floats,
    common: Floats,
    design_weight: Floats,
    precision_weight: Floats,
    middle: Indices | None = None,
    passing: float = 0.0,
) -> Reduced:
    units, controls = [], levels.controls.dense()
    middles = np.zeros_like(levels.first) if middle is None else middle
    for first, pattern, own_middle in zip(levels.first, levels.pattern, middles, strict=True):
        moves = np.diff(levels.x[first : first + int(pattern).bit_count()])
        placing, differences, inverse = _differences(pattern, covariance, passing * moves**2)
        y, x, own = (
            placing.T @ (values[first : first + len(placing)] - values[first])
            for values in (levels.y, levels.x, controls)
        )
        design = np.hstack([np.eye(len(covariance)), own])
        units.append(
            _reduce_unit(y - design @ common, x, design, placing, differences.T @ inverse @ differences, own_middle)
        )
    *own, designs, precisions, halves = map(np.array, zip(*units, strict=True))
    sums = np.tensordot(design_weight, designs, 1), np.tensordot(precision_weight, precisions, 1)
    return Reduced(*own, *sums, None if middle is None else Halves(*halves.T))  # type: ignore[call-arg, arg-type]


def residuals_on_moves(
    rows: UnitRows, covariance: Floats, weight: Floats, softening: float, adjacent: float
) -> OnMoves:
    terms, sums = np.zeros((len(weight), 4)), np.zeros((2, *covariance.shape))
    for i, (first, pattern) in enumerate(zip(rows.first, rows.pattern, strict=True)):
        placing, differences, inverse = _differences(pattern, covariance)
        y, x = (np.diff(values[first : first + len(placing)], axis=0) for values in (rows.y, rows.x))
        across = inverse - inverse @ x @ np.linalg.pinv(x.T @ inverse @ x, 1e-10) @ x.T @ inverse
        if freedom := len(y) - np.linalg.matrix_rank(x):
            passing = x @ x.T * (np.eye(len(y)) + adjacent * (np.eye(len(y), k=1) + np.eye(len(y), k=-1)))
            r, level = across @ y, y @ across @ y / freedom
            terms[i] = freedom, level, r @ passing @ r, np.vdot(passing, across)
            sums += (
                weight[i]
                / (level + softening)
                * differences.T
                @ np.array([np.outer(r, r), level * across])
                @ differences
            )
    return OnMoves(*terms.T, *sums)


def _log_density(features: Floats, x: Floats, y: Floats, level_error: Floats, halves: Floats, law: Law) -> Floats:
    (m, s), (share, rest, variance, outlier) = (
        law.locations_and_scales(features),
        noise_parts(x, y, level_error, halves, law),
    )
    load = (x * s)[:, None, None]
    gap, total = rest - (x * m)[:, None, None] - load * law.centers, variance + load**2 * law.variances
    return np.log(
        (share * law.shares * np.exp(-gap * gap / total / 2) / np.sqrt(2 * np.pi * total)).sum((1, 2)) + outlier
    )


def _moved(law: Law, step: Floats) -> Law:
    """Along the parameters that the scores are in."""
    ends = np.cumsum([len(law.mean), len(law.spread), len(law.shares), *[len(law.noise.shares)] * 3])
    mean, spread, logits, noise_logits, noise_means, noise_log_sds, in_transitory = np.split(step, ends)
    shares = law.shares * np.exp(logits)
    noise_shares = law.noise.shares * np.exp(noise_logits)
    noise = NoiseMixture(
        noise_shares / noise_shares.sum(),
        law.noise.means + noise_means,
        law.noise.log_sds + noise_log_sds,
        law.noise.nodes,
    )
    if transitory := law.transitory:
        usual, extra, odds = np.exp(in_transitory)
        chance = transitory.outlying_chance * odds / (1 + 2 * transitory.outlying_chance * (odds - 1))
        transitory = Transitory(transitory.usual_variance * usual**2, transitory.extra_variance * extra**2, chance)
    return law._replace(
        mean=law.mean + mean,
        spread=law.spread + spread,
        shares=shares / shares.sum(),
        noise=noise,
        transitory=transitory,
    )


def likelihood(equations: Equations, law: Law, weight: Floats) -> Likelihood:
    features, x, y, pure, pure_weight, level_error, pure_level_error, halves = equations

    def by_unit(law: Law) -> Floats:
        as_stayer = _log_density(
            features,
            0 * x,
            pure,
            pure_level_error,
            halves[:, :0],
            law._replace(shares=law.shares.sum(keepdims=True), centers=np.zeros(1), variances=np.zeros(1)),
        )
        return _log_density(features, x, y, level_error, halves, law) * (x != 0) + as_stayer * pure_weight

    size = len(law.mean) + len(law.spread) + len(law.shares) + 9 + len(law.transitory or ())
    scores = np.array([by_unit(_moved(law, step)).imag / COMPLEX_STEP for step in 1j * COMPLEX_STEP * np.eye(size)])
    return Likelihood(float(weight @ by_unit(law)), scores @ weight, (scores * weight) @ scores.T)


def _summary(share: Floats, mean: Floats, sd: Floats, tail: float, threshold: float) -> list[float]:
    def excess(b: float, level: float = 0.0) -> float:
        return float(share @ stats.norm.cdf(b, mean, sd) - level)

    ends = (mean - 10 * sd).min(), (mean + 10 * sd).max()
    quantiles = [optimize.brentq(excess, *ends, (level,), xtol=1e-15, maxiter=500) for level in (tail, 1 - tail)]
    center = float(share @ mean)
    return [center, float(np.sqrt(share @ ((mean - center) ** 2 + sd**2))), *quantiles, excess(threshold)]


def posteriors(
    equations: Equations, law: Law, mean_variance: Floats, shift_variance: Floats, tail: float, threshold: float
) -> Floats:
    share, mean, sd = posterior_normals(equations, law, mean_variance)
    sd = np.sqrt(sd**2 + shift_variance[:, None])
    return np.array([_summary(*unit, tail, threshold) for unit in zip(share, mean, sd, strict=True)])
