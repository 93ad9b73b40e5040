"""Step 2's parameters by name, and the laws of the slope and of the noise that they give.

Slopes are standardized by step 1's mean and variance, so that every parameter is of order 1. The shares of e's
fixed components are a skewed Student t's, tilted by a smooth curve:

    log share = log width - (1 / τ + 1 / 2) log(1 + τ z² / 2) + curve,   z = center exp(-skew lean(center))

where lean(c) is near c / 6, so that a small skew is about e's skewness.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ....helpers.arrays import Floats
from ....kernels.likelihood import Law, NoiseMixture, Transitory
from ....kernels.shape_table import ShapeTable
from .equations import EquationMap

INDEX_REACH = 4.6  # centers are 2 sinh(index / 2): dense in the middle, and out to 10 standard deviations
FARTHEST_REACH = 9.0  # and to 90, where some units need that
OVERLAP = 0.65  # a component's width over the spacing; narrower would ripple
LEAN_REACH = 3.5  # standard deviations, past which the skew stops stretching one tail and squeezing the other
SPREAD_BOUND = 1.2  # on the log of a unit's spread over the typical one, lest quiet units blow up the variance
SKEW_RANGE = (-20.0, 20.0)  # this and the next two only keep far-off trial steps finite
LOG_SD_RANGE = (-9.0, 5.0)
LOG_TAIL_RANGE = (-12.0, 2.0)
NOISE_NODES = np.array([-0.6, 0.6, 2.3])  # where the noise's components stand, in standard errors of a unit's log noise


def _within(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _softmax(logits: Floats) -> Floats:
    shares = np.exp(logits - logits.max())
    return shares / shares.sum()


class Student(NamedTuple):
    """The skewed t at the components' centers."""

    log_density: Floats
    derivatives: Floats  # (2, components): in log τ, and in the skew


class Components(NamedTuple):
    """The fixed normals that e is mixed from."""

    step: float  # of the index
    centers: Floats
    widths: Floats
    lean: Floats

    def student(self, log_tail: float, skew: float) -> Student:
        tail = math.exp(_within(log_tail, *LOG_TAIL_RANGE))
        z = self.centers * np.exp(-_within(skew, *SKEW_RANGE) * self.lean)
        bend = tail / 2 * z**2
        power = 1 / tail + 0.5
        log_bend = np.log1p(bend)
        on_log_bend = power * bend / (1 + bend)  # minus the log density's derivative in log(bend)
        return Student(-power * log_bend, np.array([log_bend / tail - on_log_bend, 2 * on_log_bend * self.lean]))


@lru_cache(maxsize=16)
def components(count: int, reach: float = INDEX_REACH) -> Components:
    index = np.linspace(-reach, reach, count)
    step = index[1] - index[0]
    centers = 2 * np.sinh(index / 2)
    widths = OVERLAP * step * np.cosh(index / 2)
    return Components(step, centers, widths, lean=LEAN_REACH * np.tanh(centers / LEAN_REACH) / 6)


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Its fields have the names that saved files give them."""

    mean: Floats
    spread: Floats  # the log of the typical one, and then the features' coefficients
    curve: Floats  # one for each component
    noise: Floats  # (3, 3): the logits, means and log sds of its components
    passing: Floats | None  # the log sd of a half's transitory slope, that of an outlying half's extra, and its logit
    log_tail: float
    skew: float
    reach: float  # of the components' index

    def __post_init__(self) -> None:
        if not INDEX_REACH <= self.reach <= FARTHEST_REACH:
            raise ValueError("has a reach out of range")

    @cached_property
    def student(self) -> Student:
        return components(len(self.curve), self.reach).student(self.log_tail, self.skew)

    def _transitory(self) -> Transitory | None:
        if self.passing is None:
            return None
        usual_sd, extra_sd, odds = np.exp(self.passing.clip(*LOG_SD_RANGE)).tolist()
        return Transitory(usual_sd**2, extra_sd**2, outlying_chance=odds / (1 + 2 * odds))

    def law(self, equations: EquationMap, table: ShapeTable | None = None) -> Law:
        parts = components(len(self.curve), self.reach)
        spread = self.spread.copy()
        spread[0] = _within(spread[0], *LOG_SD_RANGE)
        noise_logits, noise_means, noise_log_sds = self.noise
        return Law(
            mean=self.mean,
            spread=spread,
            centers=parts.centers,
            variances=parts.widths**2,
            shares=_softmax(np.log(parts.widths) + self.student.log_density + self.curve),
            noise=NoiseMixture(_softmax(noise_logits), noise_means, noise_log_sds, NOISE_NODES),
            transitory=self._transitory(),
            spread_bound=SPREAD_BOUND,
            outlier_share=equations.stray_share,
            outlier_variance=equations.total_variance,
            table=table,
        )
