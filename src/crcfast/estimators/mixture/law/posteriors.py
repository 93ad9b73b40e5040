"""Units' empirical Bayes posteriors of one slope:

p(β | the unit's data) ∝ p(β | its features) p(Y | X, β)
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....helpers.arrays import Floats, Indices
from ....kernels.likelihood import Equations, Law, posteriors
from ....kernels.posterior_normals import posterior_normals
from ...unit_protocol import UNIT_COLUMNS, SharedErrors
from ..unit_estimates import SlopeScale

DRAWN_UNITS = 1024  # at a time
ANY_TAIL = 0.25  # where no quantile is wanted


class Evidence(NamedTuple):
    """All that a unit's posterior depends on, in the units of e. The first four are as in `Equations`."""

    x: Floats
    y: Floats
    level_error: Floats
    halves: Floats
    location: Floats  # m
    spread_index: Floats  # the features' part of log s, before it levels off
    mean_variance: Floats  # of m
    common_load: Floats  # how far the slope moves with one standard error in the common terms

    def at(self, units: Indices | slice) -> "Evidence":
        return Evidence._make(values[units] for values in self)

    def equations(self) -> Equations:
        """For a law whose only features are 1, m and the spread's index."""
        features = np.column_stack([np.ones(len(self.x)), self.location, self.spread_index])
        unused = np.zeros(len(self.x))
        return Equations(features, self.x, self.y, unused, unused, self.level_error, unused, self.halves)


@dataclass(frozen=True, eq=False)
class SlopePosteriors:
    """Of some among `n_units`. The others have NaN throughout."""

    evidence: Evidence
    law: Law
    scale: SlopeScale  # of e
    places: Indices
    n_units: int

    @classmethod
    def of(cls, evidence: Evidence, law: Law, scale: SlopeScale, places: Indices, n_units: int) -> "SlopePosteriors":
        """It keeps the units whose x moves."""
        movers = np.flatnonzero(evidence.x)
        law = law._replace(mean=np.array([0.0, 1, 0]), spread=np.array([law.spread[0], 0, 1]))
        return cls(evidence.at(movers), law, scale, places[movers], n_units)

    def among_all(self, values: Floats) -> Floats:
        whole = np.full((self.n_units, *values.shape[1:]), np.nan)
        whole[self.places] = values
        return whole

    def _summaries(self, tail: float, threshold: float) -> Floats:
        evidence = self.evidence
        if not len(evidence.x):
            return np.empty((0, 5))
        of_e = (threshold - self.scale.origin) / self.scale.unit
        return posteriors(evidence.equations(), self.law, evidence.mean_variance, evidence.common_load**2, tail, of_e)

    def table(self, level: float) -> Floats:
        """(units, UNIT_COLUMNS)."""
        mean, sd, lower, upper, below_zero = self._summaries((1 - level) / 2, 0.0).T
        columns = {
            "estimate": self.scale.to_user(mean),
            "std_error": self.scale.unit * sd,
            "lower": self.scale.to_user(lower),
            "upper": self.scale.to_user(upper),
            "prob_negative": below_zero,
            "own_estimate": self.scale.to_user(self.evidence.y / self.evidence.x),
        }
        return self.among_all(np.column_stack([columns[name] for name in UNIT_COLUMNS]))

    def below(self, threshold: float) -> Floats:
        return self.among_all(self._summaries(ANY_TAIL, threshold)[:, -1])

    @cached_property
    def mean_and_sd(self) -> tuple[Floats, Floats]:
        estimate, std_error = self.table(1 - 2 * ANY_TAIL)[:, :2].T
        return estimate, std_error

    def shifted(self, by: float) -> "SlopePosteriors":
        return replace(self, scale=self.scale._replace(origin=self.scale.origin + by))

    def draws(self, size: int, errors: SharedErrors, rng: np.random.Generator) -> Iterator[tuple[slice, Floats]]:
        """For runs of the movers, as (units, size). Three errors are shared by all units in a draw.

        That in the common terms moves a slope by its load. With k = posterior variance / prior variance, that in the
        mean moves it by k, and that in the log variance by k (the posterior's mean - the prior's). A unit's own part
        gives way to the last two, so that its draws have the mean and the variance that `table` reports.
        """
        law = self.law
        shape_mean = law.shares @ law.centers
        shape_variance = law.shares @ (law.centers**2 + law.variances) - shape_mean**2
        of_mean = np.sqrt(max((errors.mean / self.scale.unit) ** 2 - self.evidence.common_load.mean() ** 2, 0))
        shared = rng.standard_normal((3, size))
        for first in range(0, len(self.places), DRAWN_UNITS):
            part = slice(first, first + DRAWN_UNITS)
            evidence = self.evidence.at(part)
            equations = evidence.equations()
            normals = posterior_normals(equations, law, evidence.mean_variance)
            mean = np.einsum("nk,nk->n", normals.share, normals.mean)
            variance = np.einsum("nk,nk->n", normals.share, (normals.mean - mean[:, None]) ** 2 + normals.sd**2)
            m, s = law.locations_and_scales(equations.features)
            k = np.minimum(variance / (s * s * shape_variance + evidence.mean_variance), 1)
            loads = np.column_stack([k * of_mean, k * errors.log_variance * (mean - m - s * shape_mean)])
            shared_share = (loads**2).sum(1) / variance
            loads /= np.sqrt(np.maximum(shared_share, 1))[:, None]
            own = (normals.drawn(size, rng) - mean[:, None]) * np.sqrt(1 - np.minimum(shared_share, 1))[:, None]
            yield part, self.scale.to_user(mean[:, None] + own + np.c_[loads, evidence.common_load] @ shared)
