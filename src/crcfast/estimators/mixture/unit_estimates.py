"""All that crosses from step 1 to step 2. For each unit:

own slope = β + ε / sqrt(precision),   where ε is of order 1
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...helpers.arrays import Floats, Indices, Mask
from .outcomes import Outcome

PILOT_UNITS = 12_000  # a panel with twice as many or more starts from about this many


class FeatureRows(NamedTuple):
    """Features of the slope's mean that share a penalty."""

    rows: Floats  # (features, units)
    moves_spread: bool = False  # whether the slope's spread depends on them too. Such groups come first
    is_fleeting: bool = False  # whether what they say of a slope is mostly transitory, if anything is
    is_requested: bool = False  # by the user, and so hardly shrunk
    is_of_noise: bool = False  # whether they tell its own level of noise, and so how much a unit counts


class FeatureGroup(NamedTuple):
    """Where some `FeatureRows` stand among all."""

    columns: slice
    moves_spread: bool
    is_fleeting: bool
    is_requested: bool
    is_of_noise: bool


class Features(NamedTuple):
    values: Floats  # (units, features), the first of which is 1
    groups: tuple[FeatureGroup, ...]

    @classmethod
    def of(cls, parts: Iterable[FeatureRows], n_units: int) -> "Features":
        kept = [part for part in parts if len(part.rows)]
        values = np.ones((n_units, 1 + sum(len(part.rows) for part in kept)))
        groups = []
        start = 1
        for part in kept:
            columns = slice(start, start + len(part.rows))
            values[:, columns] = part.rows.T
            groups.append(FeatureGroup(columns, *part[1:]))
            start = columns.stop
        return cls(values, tuple(groups))

    @property
    def n_spread(self) -> int:
        """How many of them, from the first on, the spread depends on."""
        return max((group.columns.stop for group in self.groups if group.moves_spread), default=1)


class HalfGap(NamedTuple):
    """Where step 1 leaves transitory slopes to step 2: what shows them, the gap between a unit's halves."""

    gap: Floats  # in units of the noise
    early_load: Floats  # what an extra slope in the early half adds to the unit's own slope
    gap_load: Floats  # what it adds to the gap, over sqrt(precision)


class UnitEstimates(NamedTuple):
    slope: Floats  # the unit's own
    precision: Floats  # at its own level of noise; zero if its x does not move
    side: Floats  # ±1: whether its x mostly rises or falls, which decides the sign of a skewed noise
    freedom: Indices  # the degrees of freedom of its own that stand behind its level of noise...
    prior_freedom: float | None  # ...and those that the other units lend it; None if its level counts as known
    pure_noise: Floats  # one draw of ε alone...
    has_pure_noise: Mask  # ...if it has one...
    pure_freedom: Indices  # ...and the degrees of freedom of the level that this was divided by
    features: Features
    halves: HalfGap | None = None

    @property
    def moves(self) -> Mask:
        return self.precision > 0

    def at(self, units: Indices | slice) -> "UnitEstimates":
        arrays: dict[str, Any] = {
            name: value[units] for name, value in self._asdict().items() if isinstance(value, np.ndarray)
        }
        return self._replace(
            features=self.features._replace(values=self.features.values[units]),
            halves=self.halves and HalfGap(*(values[units] for values in self.halves)),
            **arrays,
        )


class CommonInfluence(NamedTuple):
    """How units act on each other through the terms that all share, such as period effects. Both are (units, terms)."""

    on_common: Floats  # each unit's influence on the terms' estimates
    slope_falls: Floats  # how its own slope falls as each term rises


class SlopeScale(NamedTuple):
    """A slope in the user's units is origin + unit × the slope in some other."""

    origin: float
    unit: float

    def to_user(self, slope: Floats) -> Floats:
        return self.origin + self.unit * slope


@dataclass(frozen=True, eq=False)
class EstimatedPanel:
    """Step 1's word on all units. A large panel's estimates would fill memory, so they are made on demand."""

    estimates: Callable[[slice], UnitEstimates]
    influence: Callable[[Indices], CommonInfluence]
    weight: Floats  # sums to the effective number of units
    cluster: Indices | None
    pilot: Indices | None  # an even sample of a large panel. The next four are of these units, or else of all
    pilot_estimates: UnitEstimates
    pilot_weight: Floats  # has the sum of all
    pilot_means: Floats  # step 1's E[slope | features]
    slope_variance: float  # around those means
    # An error in the common terms moves all units' slopes together: each by so much for one standard error.
    pilot_common_loads: Floats
    variance_of_variance: float  # what the errors' estimated covariance adds to that of the slopes' variance
    transitory_chance: float  # from 0 to 1: how far step 2 should expect transitory slopes
    noise_is_standard: bool  # whether step 1 vouches that ε is symmetric, with a variance near 1
    level_follows_error: bool  # whether a unit's residuals, and so its level of noise, go with the error in its slope
    scale: SlopeScale
    outcome: Outcome
