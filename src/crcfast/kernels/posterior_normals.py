"""Each mover's posterior, written out as a mixture of normals. `likelihood` has the model.

It serves random draws, and is the plain form of what the kernel behind `likelihood.posteriors` summarizes.
"""

from typing import NamedTuple

import numpy as np

from ..helpers.arrays import Floats
from .likelihood import Equations, Law


class NoiseParts(NamedTuple):
    """Given the gap, y = x slope + a normal error, in one of a few parts. The first three are (units, parts, 1)."""

    share: Floats
    rest: Floats  # y, less the error's mean
    variance: Floats
    outlier: Floats  # the density that the outliers' part adds


class PosteriorNormals(NamedTuple):
    """Each is (units, normals)."""

    share: Floats
    mean: Floats
    sd: Floats

    def drawn(self, size: int, rng: np.random.Generator) -> Floats:
        """(units, size)."""
        counts = rng.multinomial(size, self.share).ravel()
        draws = self.mean.repeat(counts) + self.sd.repeat(counts) * rng.standard_normal(counts.sum())
        return rng.permuted(draws.reshape(len(self.share), size), axis=1)


def _cauchy(values: Floats, variance: Floats) -> Floats:
    """Its density, with a scale of 3 sqrt(variance)."""
    return 3 * np.sqrt(variance) / (np.pi * (9 * variance + values**2))


def noise_parts(x: Floats, y: Floats, level_error: Floats, halves: Floats, law: Law) -> NoiseParts:
    """It takes complex parameters too, so that a complex step gives exact derivatives."""
    noise = np.exp(2 * (law.noise.log_sds + level_error[:, None] * law.noise.nodes))[:, None, :]
    gap = halves[:, 0] if halves.size else 0 * x
    loads = x[:, None] * halves[:, 1:] if halves.size else np.zeros((len(x), 4))
    if law.transitory and halves.size:  # no half is outlying, or the first, or the second
        usual, extra, outlying = law.transitory
        transitory = usual + extra * np.eye(3)[:, 1:]
        chances = np.array([1 - 2 * outlying, outlying, outlying])
    else:
        transitory = np.zeros((1, 2))
        chances = np.ones(1)
    on_y, on_both, on_gap = (
        (loads[:, a::2] * loads[:, b::2] @ transitory.T)[..., None] for a, b in ((0, 0), (0, 1), (1, 1))
    )
    has_gap = loads[:, 1] != 0
    of_gap = noise + on_gap
    g = gap[:, None, None]
    gap_density = np.where(has_gap[:, None, None], np.exp(-g * g / of_gap / 2) / np.sqrt(2 * np.pi * of_gap), 1)
    share = chances[:, None] * law.noise.shares * gap_density
    rest = y[:, None, None] - law.noise.means - on_both / of_gap * g
    variance = noise + on_y - on_both**2 / of_gap

    outlier = law.outlier_share * _cauchy(y, 1 + gap**2 + x * x * law.outlier_variance)
    outlier *= np.where(has_gap, _cauchy(gap, 1 + (loads[:, 1::2] ** 2).sum(1) * law.outlier_variance), 1)
    share, rest, variance = (values.reshape(len(x), -1, 1) for values in (share, rest, variance))
    return NoiseParts(share, rest, variance, outlier)


def posterior_normals(equations: Equations, law: Law, mean_variance: Floats) -> PosteriorNormals:
    """One for each part of the noise and component of the slope, and last the outliers'."""
    m, s = (values[:, None, None] for values in law.locations_and_scales(equations.features))
    x = equations.x[:, None, None]
    parts = noise_parts(equations.x, equations.y, equations.level_error, equations.halves, law)
    center = m + s * law.centers
    prior = s**2 * law.variances + mean_variance[:, None, None]
    gap = parts.rest - x * center
    total = parts.variance + x**2 * prior
    share = parts.share * law.shares * np.exp(-gap * gap / total / 2) / np.sqrt(2 * np.pi * total)
    inside = share, center + x * prior * gap / total, np.sqrt(prior * parts.variance / total)

    # An outlier's excess is split between its slope and its noise as their variances are.
    of_noise = 1 + (equations.halves[:, :1] ** 2).sum(1)
    wide = of_noise + equations.x**2 * law.outlier_variance
    outlier = (
        parts.outlier,
        equations.y * equations.x * law.outlier_variance / wide,
        np.sqrt(law.outlier_variance * of_noise / wide * (9 + equations.y**2 / wide)),
    )
    share, mean, sd = (np.c_[each.reshape(len(x), -1), own] for each, own in zip(inside, outlier, strict=True))
    return PosteriorNormals(share / share.sum(1, keepdims=True), mean, sd)
