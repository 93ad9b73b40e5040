"""What step 2 assumes before it sees the data. The values were set on the designs that docs/accuracy.md names."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....helpers.arrays import Floats
from ..unit_estimates import FeatureGroup
from .coefficients import INDEX_REACH, LOG_TAIL_RANGE, components
from .parameters import Places
from .penalties import Prior


class Normal(NamedTuple):
    mean: float | tuple[float, ...]
    precision: float | tuple[float, ...]


# Of the parameters whose penalty is fixed.
MEAN_LEVEL = Normal(0.0, 1e-4)
LOG_SD = Normal(0.0, 0.5)
LOG_TAIL = Normal(-5.0, 0.25)  # nearly normal unless the data insist
NOISE_LOGITS = Normal((0, 0, -2.5), 0.5)
NOISE_MEANS = Normal(0.0, 4.0)
NOISE_LOG_SDS = Normal((-0.3, 0.1, 0.7), 1.0)
STANDARD_LOGITS = Normal((0, 0, -4), 0.5)
STANDARD_LOG_SDS = Normal((-0.1, 0.1, 0.7), (20, 20, 4))
TRANSITORY = Normal((-1, 1, -2.5), (0.5, 1, 0.5))  # as in `Coefficients.passing`
NOTHING_TRANSITORY = np.array([-4, 0, -8])  # added to those means, where no transitory slopes are expected
REQUESTED_PRECISION = 0.1  # the user asked for those features, so they are hardly shrunk

HELD = 1e9  # the precision of a parameter that is not to move
ABSENT = -30.0  # the logit of a part that is not there
START_LOG_TAIL = -2.5  # heavy enough that outlying slopes do not wreck the first steps
FAR_LOG_TAIL = 0.0  # where some slopes are far off: two degrees of freedom, with which they are no outliers at all
CURVE_RIDGE = 0.033  # per unit of the index, beside the curve's third differences, which leave quadratics free


class BlockPrior(NamedTuple):
    """Of parameters that share an estimated penalty. `Prior` explains the last two."""

    first_strength: float
    parsimony: float
    entry: float

    def toward(self, other: "BlockPrior", share: float) -> "BlockPrior":
        """That share of the way, in logs."""
        return BlockPrior(*np.multiply(self, np.divide(other, self) ** share))


CURVE = BlockPrior(1.0, 1.0, 2.0)
SKEW = BlockPrior(3.0, 1.0, 2.0)
MEAN_FEATURES = BlockPrior(30.0, 1.5, 6.0)
SPREAD_FEATURES = BlockPrior(30.0, 1.5, 8.0)
# Where slopes are partly transitory, so is most of what one period's move says of them, or any feature of their spread.
FLEETING_FEATURES = BlockPrior(300.0, 3.0, 20.0)
NOISE_FEATURES = BlockPrior(1.0, 0.2, 1.0)  # in the density alone


def _fixed_part(at: Places, groups: tuple[FeatureGroup, ...], transitory_chance: float) -> tuple[Floats, Floats]:
    """The prior's center, and the precision that is not estimated."""
    center = np.zeros(at.size)
    precision = np.zeros(at.size)
    center[at.mean_level], precision[at.mean_level] = MEAN_LEVEL
    center[at.log_sd], precision[at.log_sd] = LOG_SD
    center[at.log_tail], precision[at.log_tail] = LOG_TAIL
    center[at.noise_logits], precision[at.noise_logits] = NOISE_LOGITS
    center[at.noise_means], precision[at.noise_means] = NOISE_MEANS
    center[at.noise_log_sds], precision[at.noise_log_sds] = NOISE_LOG_SDS
    if len(center[at.transitory]):
        center[at.transitory], precision[at.transitory] = TRANSITORY
        center[at.transitory] += (1 - transitory_chance) * NOTHING_TRANSITORY
    for group in groups:
        if group.is_requested:
            precision[group.columns] = REQUESTED_PRECISION
    return center, precision


def _roughness(n_components: int, reach: float) -> Floats:
    """curve'S curve is near the integral of its squared third derivative, plus the ridge."""
    step = components(n_components, reach).step
    identity = np.eye(n_components)
    third = np.diff(identity, 3, axis=0) / step**2.5
    return third.T @ third + CURVE_RIDGE * step * identity


def _blocks(at: Places, groups: tuple[FeatureGroup, ...], transitory_chance: float) -> list[tuple[slice, BlockPrior]]:
    blocks = [(at.curve, CURVE), (at.skew, SKEW)]
    for group in groups:
        if not group.is_requested:
            share = transitory_chance if group.is_fleeting else 0.0
            blocks.append((group.columns, MEAN_FEATURES.toward(FLEETING_FEATURES, share)))
        if group.moves_spread:
            blocks.append((at.in_spread(group), SPREAD_FEATURES.toward(FLEETING_FEATURES, transitory_chance)))
    return blocks


def free_prior(
    at: Places, groups: tuple[FeatureGroup, ...], smoothing: float, transitory_chance: float, reach: float = INDEX_REACH
) -> Prior:
    center, fixed = _fixed_part(at, groups, transitory_chance)
    matrices = np.eye(at.size)
    matrices[at.curve, at.curve] = _roughness(len(center[at.curve]), reach)
    blocks = _blocks(at, groups, transitory_chance)
    block_of = np.full(at.size, len(blocks))
    for number, (columns, _) in enumerate(blocks):
        block_of[columns] = number
    return Prior(
        center=center,
        fixed=fixed,
        matrices=matrices,
        block=block_of,
        first_strengths=np.array([block.first_strength for _, block in blocks]),
        parsimony=smoothing * np.array([block.parsimony for _, block in blocks]),
        entry=smoothing * np.array([block.entry for _, block in blocks]),
        curve_block=int(block_of[at.curve.start]),
        skew_block=int(block_of[at.skew.start]),
    )


def _noise_columns(at: Places, groups: tuple[FeatureGroup, ...]) -> list[slice]:
    columns = [group.columns for group in groups if group.is_of_noise]
    return columns + [at.in_spread(group) for group in groups if group.is_of_noise and group.moves_spread]


def without_noise_features(prior: Prior, at: Places, groups: tuple[FeatureGroup, ...]) -> Prior:
    """Where large residuals come with a large error in the unit's slope, they would make that error pass for real."""
    fixed = prior.fixed.copy()
    for columns in _noise_columns(at, groups):
        fixed[columns] = HELD
    return replace(prior, fixed=fixed)


def for_density(prior: Prior, at: Places, groups: tuple[FeatureGroup, ...]) -> Prior | None:
    """With the features of a unit's noise nearly free, if there are any. Without them, the quiet units would decide
    the density's mean and variance for all. Single units are better off with only the features that prove themselves.
    """
    if not (columns := _noise_columns(at, groups)):
        return None
    is_freed = np.isin(np.arange(len(prior.parsimony)), [prior.block[each.start] for each in columns])
    return replace(
        prior,
        first_strengths=np.where(is_freed, NOISE_FEATURES.first_strength, np.inf),
        parsimony=np.where(is_freed, NOISE_FEATURES.parsimony, prior.parsimony),
        entry=np.where(is_freed, NOISE_FEATURES.entry, prior.entry),
    )


def with_standard_noise(prior: Prior, at: Places) -> Prior:
    """Symmetric, and near the standard normal unless the pure noise shows otherwise."""
    center = prior.center.copy()
    fixed = prior.fixed.copy()
    fixed[at.noise_means] = HELD
    center[at.noise_logits], fixed[at.noise_logits] = STANDARD_LOGITS
    center[at.noise_log_sds], fixed[at.noise_log_sds] = STANDARD_LOG_SDS
    return replace(prior, center=center, fixed=fixed)


def held_normal(prior: Prior, at: Places) -> Prior:
    """With one normal for the slope, of one spread, one for its transitory part, and one for the noise."""
    is_free = np.zeros(at.size, bool)
    is_free[at.mean] = True
    is_free[at.log_sd] = True
    is_free[at.noise_log_sds][0] = True
    center = np.zeros(at.size)
    center[at.noise_logits][1:] = ABSENT
    center[at.log_tail] = LOG_TAIL_RANGE[0]
    if len(center[at.transitory]):
        is_free[at.transitory] = [True, False, False]
        center[at.transitory] = [0, 0, ABSENT]
    return replace(prior, center=np.where(is_free, prior.center, center), fixed=np.where(is_free, prior.fixed, HELD))


def starting_point(prior: Prior, at: Places, mean: Floats, reach: float) -> Floats:
    theta = prior.center.copy()
    theta[at.mean] = mean
    if prior.fixed[at.log_tail] < HELD:
        theta[at.log_tail] = START_LOG_TAIL if reach == INDEX_REACH else FAR_LOG_TAIL
    return theta
