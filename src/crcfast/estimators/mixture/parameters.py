"""Step 2's parameters: from one vector to the laws of the slope and of the noise, and their prior.

Slopes are standardized by step 1's mean and variance, so that every parameter is of order 1. The shares of e's
fixed components are a skewed Student t's, tilted by a smooth curve:

    log share = log width - (1 / τ + 1 / 2) log(1 + τ z² / 2) + curve,   z = center exp(-skew lean(center))

where lean(c) is near c / 6, so that a small skew is about e's skewness.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ...helpers.arrays import Floats
from ...kernels.likelihood import Equations, Law, Likelihood, likelihood
from ...kernels.shape_table import TABULATED_COMPONENTS, ShapeTable
from .equations import EquationMap
from .penalties import Prior
from .slope_features import PERIOD_GROUPS, SPREAD_GROUPS

INDEX_REACH = 4.6  # centers are 2 sinh(index / 2): dense in the middle, and out to 10 standard deviations
OVERLAP = 0.65  # a component's width over the spacing; narrower would ripple
LEAN_REACH = 3.5  # standard deviations, past which the skew stops stretching one tail and squeezing the other
SPREAD_BOUND = 1.2  # on the log of a unit's spread over the typical one, lest quiet units blow up the variance
LARGEST_SKEW = 20.0  # this and the two ranges only keep wild trial steps finite
LOG_SD_RANGE = (-9.0, 5.0)
LOG_TAIL_RANGE = (-12.0, 2.0)
NOISE_NODES = (-0.6, 0.6, 2.3)  # where the noise's three components stand, in sds of a unit's log noise

# The mean and the precision of each parameter that no block holds.
LEVEL_PRIOR = (0.0, 1e-4)
LOG_SD_PRIOR = (0.0, 0.5)
LOG_TAIL_PRIOR = (-5.0, 0.25)  # nearly normal unless the data insist
NOISE_PRIORS = ((0, 0, -2.5), 0.5), ((0, 0, 0), 4.0), ((-0.3, 0.1, 0.7), 1.0)  # logits, means and log sds
PASSING_PRIOR = ((-1, 1, -2.5), (0.5, 1, 0.5))  # in the order of `Coefficients.passing`
TRAIT_PRECISION = 0.1  # the user asked for them, so they are hardly shrunk
HELD, ABSENT = 1e9, 30.0  # the precision of a parameter that is not to move, and the logit of a part that is not there
START_LOG_TAIL = -2.5  # heavy enough that outlying slopes do not wreck the first steps

# Each block's first strength, parsimony and entry. They were set on the designs that docs/accuracy.md names.
FEATURE_BLOCK = (30.0, 1.5, 6.0)
SPREAD_BLOCK = (30.0, 1.5, 8.0)
SKEW_BLOCK = (3.0, 1.0, 2.0)
CURVE_BLOCK = (1.0, 1.0, 2.0)
# Where slopes pass, what one period's move says of the slope, or any feature of its spread, mostly passes too.
WARY_BLOCK = (300.0, 3.0, 20.0)
NOTHING_PASSES = (-4, 0, -8)  # added to the means of PASSING_PRIOR, where no passing slopes are expected
CURVE_RIDGE = 0.033  # per unit of the index, beside the curve's third differences, which leave quadratics free


def _within(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _softmax(logits: Floats) -> Floats:
    shares = np.exp(logits - logits.max())
    return shares / shares.sum()


class Components(NamedTuple):
    """The fixed normals that e is mixed from."""

    step: float  # of the index
    centers: Floats
    widths: Floats
    lean: Floats

    def student(self, log_tail: float, skew: float) -> tuple[Floats, Floats]:
        """The skewed t's log density at the centers, and its derivatives in log τ and in the skew."""
        tail = math.exp(_within(log_tail, *LOG_TAIL_RANGE))
        bend = tail / 2 * (self.centers * np.exp(-_within(skew, -LARGEST_SKEW, LARGEST_SKEW) * self.lean)) ** 2
        power, log_bend = 1 / tail + 0.5, np.log1p(bend)
        slope = power * bend / (1 + bend)
        return -power * log_bend, np.array([log_bend / tail - slope, 2 * slope * self.lean])


@cache
def _components(count: int) -> Components:
    index = np.linspace(-INDEX_REACH, INDEX_REACH, count)
    step, centers = index[1] - index[0], 2 * np.sinh(index / 2)
    return Components(
        step, centers, OVERLAP * step * np.cosh(index / 2), LEAN_REACH * np.tanh(centers / LEAN_REACH) / 6
    )


@lru_cache(maxsize=4)
def _table(count: int) -> ShapeTable:
    return ShapeTable.of(_components(count).centers, _components(count).widths ** 2)


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The parameters by name."""

    mean: Floats
    spread: Floats
    curve: Floats  # one for each component
    noise: Floats  # (3, 3): the logits, means and log sds of its components
    passing: Floats | None  # the log sd of a usual half's passing slope, that of a wild one's extra, and its logit
    log_tail: float
    skew: float

    @cached_property
    def student(self) -> tuple[Floats, Floats]:
        return _components(len(self.curve)).student(self.log_tail, self.skew)

    def law(self, equations: EquationMap, table: ShapeTable | None = None) -> Law:
        parts = _components(len(self.curve))
        logits = np.log(parts.widths) + self.student[0] + self.curve
        spread, noise = self.spread.copy(), np.concatenate([self.noise, [NOISE_NODES]])
        spread[0], noise[0] = _within(spread[0], *LOG_SD_RANGE), _softmax(noise[0])
        shape = parts.centers, parts.widths**2, _softmax(logits)
        passing = np.empty(0)
        if self.passing is not None:
            usual, wild, odds = np.exp(self.passing.clip(*LOG_SD_RANGE)).tolist()
            passing = np.array([usual**2, wild**2, odds / (1 + 2 * odds)])
        return Law(
            self.mean,
            spread,
            *shape,
            noise,
            passing,
            SPREAD_BOUND,
            equations.stray_share,
            equations.total_variance,
            table,
        )


class Parameters:
    """The vector holds the fields of `Coefficients`, in their order."""

    def __init__(
        self, groups: dict[str, slice], n_components: int, equations: EquationMap, lasting: bool, tabulated: bool
    ) -> None:
        self.groups, self.components, self.equations = groups, _components(n_components), equations
        self.lasting, self.table = (
            lasting,
            _table(n_components) if tabulated and n_components in TABULATED_COMPONENTS else None,
        )
        n_mean = max((columns.stop for columns in groups.values()), default=1)
        n_spread = max((columns.stop for name, columns in groups.items() if name in SPREAD_GROUPS), default=1)
        ends = np.cumsum([0, n_mean, n_spread, n_components, 9, 3 * lasting]).tolist()
        self.mean, self.spread, self.curve, self.noise, self.passing = map(slice, ends, ends[1:])
        self.size = ends[-1] + 2

    def named(self, theta: Floats) -> Coefficients:
        noise, passing = theta[self.noise].reshape(3, 3), theta[self.passing] if self.lasting else None
        return Coefficients(
            theta[self.mean], theta[self.spread], theta[self.curve], noise, passing, *theta[-2:].tolist()
        )

    def law(self, theta: Floats) -> Law:
        return self.named(theta).law(self.equations, self.table)

    def evaluate(self, equations: Equations, weight: Floats, theta: Floats, with_outer: bool) -> Likelihood:
        """τ and the skew act through the logits, so their scores are combinations of the curve's."""
        named = self.named(theta)
        law, chain = named.law(self.equations, self.table), named.student[1]
        value, gradient, outer = likelihood(equations, law, weight, with_outer=with_outer)
        gradient = np.concatenate([gradient, chain @ gradient[self.curve]])
        if outer is not None:
            outer = np.vstack([outer, chain @ outer[self.curve]])
            outer = np.hstack([outer, outer[:, self.curve] @ chain.T])
        return Likelihood(value, gradient, outer)

    def chained(self, scores: Floats, theta: Floats) -> Floats:
        """Rows of derivatives in the kernel's parameters, with those in τ and the skew added."""
        return np.hstack([scores, scores[:, self.curve] @ self.named(theta).student[1].T])

    def prior(self, smoothing: float, passing: float) -> tuple[Prior, Floats]:
        """With the blocks' first strengths. `passing`, from 0 to 1, is how far passing slopes are expected."""

        def wary(block: tuple[float, ...]) -> tuple[float, ...]:
            return tuple(np.multiply(block, np.divide(WARY_BLOCK, block) ** passing))

        center, fixed, matrices = np.zeros(self.size), np.zeros(self.size), np.eye(self.size)
        for place, (mean, precision) in ((0, LEVEL_PRIOR), (self.spread.start, LOG_SD_PRIOR), (-2, LOG_TAIL_PRIOR)):
            center[place], fixed[place] = mean, precision
        center[self.noise] = np.ravel([means for means, _ in NOISE_PRIORS])
        fixed[self.noise] = np.repeat([precision for _, precision in NOISE_PRIORS], 3)
        if self.lasting:
            center[self.passing], fixed[self.passing] = PASSING_PRIOR
            center[self.passing] += (1 - passing) * np.array(NOTHING_PASSES)
        step, identity = self.components.step, np.eye(len(self.components.centers))
        third = np.diff(identity, 3, axis=0) / step**2.5
        matrices[self.curve, self.curve] = third.T @ third + CURVE_RIDGE * step * identity

        blocks: list[tuple[slice, tuple[float, ...]]] = [(self.curve, CURVE_BLOCK), (slice(-1, None), SKEW_BLOCK)]
        for name, columns in self.groups.items():
            if name == "traits":
                fixed[columns] = TRAIT_PRECISION
            else:
                blocks.append((columns, wary(FEATURE_BLOCK) if name in PERIOD_GROUPS else FEATURE_BLOCK))
            if name in SPREAD_GROUPS:
                blocks.append(
                    (slice(self.spread.start + columns.start, self.spread.start + columns.stop), wary(SPREAD_BLOCK))
                )
        block = np.full(self.size, len(blocks))
        for number, (columns, _) in enumerate(blocks):
            block[columns] = number
        strengths, parsimony, entry = np.transpose([settings for _, settings in blocks])
        return Prior(center, fixed, matrices, block, smoothing * parsimony, smoothing * entry), strengths

    def as_normal(self, prior: Prior) -> Prior:
        """With one normal for the slope, of one spread, and one for the noise. Then the fit is linear in y, and finds
        the mean and the variance whatever their true shapes are."""
        center, fixed = prior.center.copy(), prior.fixed.copy()
        held = np.r_[self.spread.start + 1 : self.size]
        center[held], fixed[held] = 0, HELD
        center[self.noise.start + 1 : self.noise.start + 3], center[-2], center[self.passing][2:] = (
            -ABSENT,
            LOG_TAIL_RANGE[0],
            -ABSENT,
        )
        for place in (self.noise.start + 6, *range(self.size)[self.passing][:1]):
            center[place], fixed[place] = prior.center[place], prior.fixed[place]
        return replace(prior, center=center, fixed=fixed)

    def start(self, prior: Prior, mean: Floats) -> Floats:
        theta = prior.center.copy()
        theta[self.mean], theta[-2] = mean, START_LOG_TAIL if prior.fixed[-2] < HELD else theta[-2]
        return theta
