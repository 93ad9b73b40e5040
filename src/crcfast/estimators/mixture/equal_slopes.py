"""The test that all slopes are equal: one-sided, on a statistic that is the sum of the units' terms."""

from typing import NamedTuple

import numpy as np

from ...helpers.arrays import Floats, Indices
from ...kernels.summaries import upper_tail
from ..influence import Term, sum_of_squares

TEST_BOUND = 2.5  # standard deviations, at which a slope levels off in the test, so that outlying ones do not rule it


def bounded(z: Floats) -> Floats:
    return z / np.sqrt(1 + (z / TEST_BOUND) ** 2)


class EqualSlopes(NamedTuple):
    terms: Floats
    z: float
    p: float

    @classmethod
    def of(cls, terms: Floats, weight: Floats, cluster: Indices | None) -> "EqualSlopes":
        variance = sum_of_squares(terms - weight * terms.sum() / weight.sum(), cluster)
        z = float(terms.sum() / np.sqrt(variance + 1e-300))
        return cls(terms, z, upper_tail(z))

    @classmethod
    def of_term(cls, variance: Term, weight: Floats, cluster: Indices | None) -> "EqualSlopes":
        """Each unit's term is its influence on the estimate, plus its share of that."""
        return cls.of(variance.influence + variance.value / weight.sum() * weight, weight, cluster)

    @property
    def is_floored(self) -> bool:
        """Whether the data cannot tell the variance from zero."""
        return self.z < 1

    def shows_spread(self, multiplicity: Floats) -> bool:
        """In a bootstrap replication that has each unit so many times."""
        return bool(multiplicity @ self.terms > 0)
