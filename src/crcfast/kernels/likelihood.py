"""The likelihood of y = x slope + noise, where both are mixtures of normals.

    slope = m + s e,   m = features'mean,   log s = spread[0] + bound tanh(features[1:]'spread[1:] / bound)

Where slopes have a transitory part, it is v1 in the early half of a unit's moves and v2 in the late one. Each adds to y
and to a second equation, the gap between the halves, whose noise is of the same component as y's but has no mean.
`reference_units` has the NumPy twins.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .._ext import core
from ..helpers.arrays import Floats, Indices
from ..helpers.threads import thread_count
from .shape_table import ShapeTable

NOISE_PARTS = 3  # normals that the noise is mixed from
POSTERIOR_TOLERANCE = 1e-5  # a typical error is a hundred times smaller


class Equations(NamedTuple):
    """One for each unit. x is zero for an exact stayer, which gives only its pure noise."""

    features: Floats  # (units, features). The spread takes the first few, and the very first is 1. It may be float32
    x: Floats
    y: Floats
    pure: Floats  # a draw of the noise alone
    pure_weight: Floats  # relative to the unit's; zero where there is no such draw
    level_error: Floats  # the standard error of the log of the unit's noise sd, less the usual one
    pure_level_error: Floats
    # (units, 5): the gap; and, over x, the loads of v1 on y and on the gap, and those of v2. No columns without v
    halves: Floats

    def at(self, rows: Indices) -> "Equations":
        return Equations(*(np.take(values, rows, 0) for values in self))


class NoiseMixture(NamedTuple):
    shares: Floats
    means: Floats
    log_sds: Floats
    nodes: Floats  # how each log sd grows with a unit's `level_error`


class Transitory(NamedTuple):
    """The law of v. At most one half is outlying."""

    usual_variance: float
    extra_variance: float  # in an outlying half
    outlying_chance: float  # of each half


class Law(NamedTuple):
    mean: Floats
    spread: Floats
    centers: Floats  # of e's components
    variances: Floats
    shares: Floats
    noise: NoiseMixture
    transitory: Transitory | None
    spread_bound: float
    outlier_share: float  # of a Cauchy density with a scale of 3 sqrt(1 + x² outlier_variance), which is added
    outlier_variance: float
    table: ShapeTable | None = None  # of these components, to stand in for the likelihood's exact sums

    def locations_and_scales(self, features: Floats) -> tuple[Floats, Floats]:
        """m and s."""
        index = features[:, 1 : len(self.spread)] @ self.spread[1:] / self.spread_bound
        return features @ self.mean, np.exp(self.spread[0] + self.spread_bound * np.tanh(index))


class Likelihood(NamedTuple):
    """Scores are in `mean`, `spread`, the logits of `shares`, and the noise's logits, means and log sds.

    With halves, those in the two log sds of v and in the logit of an outlying half follow.
    """

    value: float
    gradient: Floats
    outer: Floats | None  # Σ weight score score'


def likelihood(equations: Equations, law: Law, weight: Floats, *, with_outer: bool) -> Likelihood:
    return Likelihood(*core.mixture_likelihood(equations, law, weight, with_outer, False, thread_count())[:3])


def unit_scores(equations: Equations, law: Law) -> Floats:
    """(units, scores). With a table, those in the shares are rough, here as in the outer product."""
    return core.mixture_likelihood(equations, law, np.ones(len(equations.x)), False, True, thread_count())[3]


def posteriors(
    equations: Equations, law: Law, mean_variance: Floats, shift_variance: Floats, tail: float, threshold: float
) -> Floats:
    """(movers, 5): the slope's mean, sd, quantiles at tail and 1 - tail, and probability below the threshold.

    `mean_variance` is the variance of each unit's m, and adds to every component's. `shift_variance` is that of an
    error which moves m and the unit's own slope alike, and so adds to the posterior's.

    With halves, the sums are in single
    precision: results are good to POSTERIOR_TOLERANCE of the unit's sd, and probabilities to a tenth of that. Where the
    density is next to zero, a quantile may instead be that of a tail which is off by that share.
    """
    return core.mixture_posteriors(
        equations, law, mean_variance, shift_variance, tail, NormalDist().inv_cdf(tail), threshold, thread_count()
    )
