"""Each wave's error variance σ², where x is common. A noisy wave would then pass for spread in slopes, or hide it.

With r what the common terms leave of y, and C the slopes' covariance, any two waves of a unit give

    E[(r_s - r_t)²] = σ_s² + σ_t² + (x_s - x_t)' C (x_s - x_t)

which is a regression over the pairs of waves. What it leaves open, as with three waves, comes from a smooth σ².
"""

from itertools import combinations_with_replacement

import numpy as np

from ...data.rows import Rows
from ...data.sample import Sample
from ...helpers.arrays import Floats, Indices
from ..absorbing.design import CommonDesign
from ..absorbing.regression import WithinRegression
from ..linear import pseudo_inverse
from .common_x import time_factor, with_time_effects

# With more, one noisy wave hardly biases the variance. And weights on a long series, such as a market's months, would
# move the estimates away from those of least squares.
MOST_WAVES = 40
CAP = 25.0  # times its wave's mean, past which a square stops counting
SMOOTHING = 30.0  # pairs of rows, that hold each second difference of σ² at zero
SAMPLING = 8.0  # over a wave's units: about the variance of its estimated log σ²
CLEAR = 3.0  # times that, from which the waves' variance in log σ² counts...
MATERIAL = 1.5  # ...if the noisiest has so many times the variance of the quietest
LEAST_RATIO = 0.03  # of a wave's variance to the mean


def _by_wave(view: Rows, wave: Indices, values: Floats) -> Floats:
    """(units, waves), with zeros for those that a unit lacks. Of several rows at one time, the last counts."""
    table = np.zeros((view.n_units, wave.max() + 1))
    table[view.rows.unit, wave] = values
    return table


def _pair_sums(one: Floats, other: Floats, seen: Floats) -> Floats:
    """(waves, waves): Σ (one_s - one_t) (other_s - other_t) over the units that have both."""
    half = (one * other).T @ seen - one.T @ other
    return half + half.T


def _variances(view: Rows, wave: Indices) -> tuple[Floats, Floats]:
    """With each wave's number of units."""
    design = CommonDesign.of(with_time_effects(view))
    rest = WithinRegression.with_intercepts(design, np.ones(view.n_units)).residuals(view.y)
    seen = _by_wave(view, wave, np.ones(len(wave)))
    r = _by_wave(view, wave, rest)
    bound = np.sqrt(CAP * (r * r).sum(0) / seen.sum(0))
    r = r.clip(-bound, bound) / (np.sqrt(np.mean(rest**2)) or 1)
    counts = seen.T @ seen
    pairs = np.nonzero(np.triu(counts, 1))
    x = [_by_wave(view, wave, view.rows.centered(each)) for each in view.x.T]
    on_slopes = [_pair_sums(*two, seen)[pairs] / counts[pairs] for two in combinations_with_replacement(x, 2)]
    identity = np.eye(len(counts))
    regressors = np.column_stack([identity[pairs[0]] + identity[pairs[1]], *on_slopes])
    squares = _pair_sums(r, r, seen)[pairs] / counts[pairs]
    weight = counts[pairs] / (squares + np.median(squares)) ** 2
    bends = np.pad(np.diff(identity, 2, axis=0), ((0, 0), (0, len(on_slopes))))
    gram = (regressors.T * weight) @ regressors + SMOOTHING * np.mean(weight / counts[pairs]) * bends.T @ bends
    return (pseudo_inverse(gram) @ ((weight * squares) @ regressors))[: len(counts)], counts.diagonal()


def with_wave_noise(about: Sample, view: Rows) -> Sample:
    """It stays as it is unless the waves clearly differ."""
    factor = time_factor(view)
    if factor is None or not 3 <= len(factor.labels) <= MOST_WAVES or not view.y.std():
        return about
    variances, counts = _variances(view, factor.codes)
    if not variances.mean() > 0:
        return about
    logs = np.log(np.maximum(variances / variances.mean(), LEAST_RATIO))
    logs -= np.average(logs, weights=counts)
    spread = np.average(logs**2, weights=counts)
    sampling = SAMPLING / counts
    logs *= spread / (spread + sampling)
    if spread < CLEAR * np.average(sampling, weights=counts) or np.ptp(logs) < np.log(MATERIAL):
        return about
    ratios = np.exp(logs) / np.average(np.exp(logs), weights=counts)
    return about.with_findings(noise_times=tuple(factor.labels.tolist()), noise_ratios=tuple(ratios.round(6).tolist()))
