"""Designs beyond the seven in crcfast.simulate: other slope shapes, random controls, and two slopes."""

import numpy as np
from scipy import stats

from crcfast import Panel
from crcfast.simulate import DESIGNS, Design

NORMAL_POINTS = stats.norm.ppf((np.arange(400) + 0.5) / 400)


def serial_errors(rng, n, periods, sd):
    """Differences of AR(1) errors with Laplace innovations."""
    level = rng.laplace(0, sd / 2, (n, periods + 1))
    for t in range(periods):
        level[:, t + 1] += 0.5 * level[:, t]
    return np.diff(level)


def _shape(name, slope, pdf, rounded=False):
    def sample(rng, n, periods):
        x = rng.standard_normal((n, periods))
        x = x.round() if rounded else x
        return x * slope(rng, x[:, 0])[:, None] + serial_errors(rng, n, periods, 0.5), x

    return Design(sample, pdf, name)


def _independent(name, law, rounded=False):
    return _shape(name, lambda rng, x: law.rvs(len(x), random_state=rng), law.pdf, rounded)


OTHER_SHAPES = [
    _independent("heavy tails", stats.t(3, 1, 0.7)),
    _independent("lognormal", stats.lognorm(0.6)),
    _independent("uniform", stats.uniform(-1, 3)),
    _independent("discrete x", stats.gamma(3, scale=0.5), rounded=True),
    _shape(
        "spread rises with x",
        lambda rng, x: rng.normal(0, 0.3 + 0.5 * np.abs(x)),
        lambda b: stats.norm.pdf(b[:, None], 0, 0.3 + 0.5 * np.abs(NORMAL_POINTS)).mean(1),
    ),
    _shape(
        "mean jumps at x = 0",
        lambda rng, x: rng.normal(np.sign(x), 0.5),
        lambda b: stats.norm.pdf(b[:, None], [-1, 1], 0.5).mean(1),
    ),
]

ALL = [*DESIGNS.values(), *OTHER_SHAPES]

SKEWED = stats.gamma(6, scale=0.25)


def covariate_sample(seed, n, periods, q=1):
    """A skewed slope that rises with x, and covariates that move with x and have skewed slopes."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, periods))
    w = 0.6 * x[..., None] + 0.8 * rng.standard_normal((n, periods, q))
    slope = 0.3 * x[:, 0] + SKEWED.rvs(n, random_state=rng)
    y = x * slope[:, None] + (w * rng.gamma(4, 0.3, (n, 1, q))).sum(2) + serial_errors(rng, n, periods, 0.5)
    return y, x, w


def covariate_pdf(b):
    return SKEWED.pdf(b[:, None] - 0.3 * NORMAL_POINTS).mean(1)


# Two slopes: a mixture of two normals, so that the truth is not in the smallest sieve, plus a term in X.
_SHIFT = np.array([0.45, 0.3])
_ON_X = 0.3
JOINT_MEAN = np.array([1.0, -0.5])
JOINT_COVARIANCE = np.array([[0.64, 0.28], [0.28, 0.49]])  # a correlation of 0.5
_WEIGHTS, _PLACES = np.array([0.7, 0.3]), np.array([-0.3, 0.7]) / 0.21**0.5
_WITHIN = JOINT_COVARIANCE - np.outer(_SHIFT, _SHIFT)


def joint_sample(seed, n, periods):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, periods, 2))
    slopes = JOINT_MEAN + np.outer(rng.choice(_PLACES, n, p=_WEIGHTS), _SHIFT) + _ON_X * x[:, 0]
    slopes += rng.multivariate_normal([0, 0], _WITHIN - _ON_X**2 * np.eye(2), n)
    return np.einsum("ntp,np->nt", x, slopes) + serial_errors(rng, n, periods, 0.6), x


def joint_panel(seed, n, periods):
    return Panel.from_differences(*joint_sample(seed, n, periods))


def joint_pdf(points):
    parts = [stats.multivariate_normal(JOINT_MEAN + place * _SHIFT, _WITHIN).pdf(points) for place in _PLACES]
    return _WEIGHTS[0] * parts[0] + _WEIGHTS[1] * parts[1]


LINE = np.linspace(-6, 9, 751)
PLANE = JOINT_MEAN + np.stack(np.meshgrid(*[np.linspace(-4, 4, 65)] * 2), axis=-1)


def ise(estimate, truth):
    """Integrated squared error, from values on LINE or on PLANE."""
    cell = LINE[1] - LINE[0] if estimate.ndim == 1 else (PLANE[0, 1, 0] - PLANE[0, 0, 0]) ** 2
    return float(((estimate - truth) ** 2).sum() * cell)


def own_slopes_density(y, x):
    """The naive alternative: a kernel density of unit-by-unit slopes, with a robust Silverman bandwidth."""
    x = x.reshape(*y.shape, -1)
    slopes = (np.linalg.pinv(x) @ y[..., None])[..., 0]
    n, p = slopes.shape
    widths = (0.9 if p == 1 else 1.0) * stats.iqr(slopes, axis=0) / 1.34 * n ** (-1 / (4 + p))
    if p == 1:
        return stats.norm.pdf(LINE[:, None], slopes[:, 0], widths[0]).mean(1)
    across = stats.norm.pdf(PLANE[0, :, :1], slopes[:, 0], widths[0])
    return stats.norm.pdf(PLANE[:, 0, 1:], slopes[:, 1], widths[1]) @ across.T / n
