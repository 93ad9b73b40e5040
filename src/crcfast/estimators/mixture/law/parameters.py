"""Step 2's parameters as one vector θ, which is what the optimizer moves."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....helpers.arrays import Floats
from ....kernels.likelihood import NOISE_PARTS, Equations, Law, Likelihood, Transitory, likelihood
from ....kernels.shape_table import TABULATED_COMPONENTS, ShapeTable
from ..unit_estimates import FeatureGroup, Features
from .coefficients import INDEX_REACH, Coefficients, components
from .equations import EquationMap


class Places(NamedTuple):
    """Of each kind of parameter in θ. The kernel's scores have the same order, and end before `log_tail`."""

    mean: slice
    spread: slice
    curve: slice
    noise_logits: slice
    noise_means: slice
    noise_log_sds: slice
    transitory: slice  # empty without halves
    log_tail: slice
    skew: slice

    @classmethod
    def of(cls, features: Features, n_components: int, has_halves: bool) -> "Places":
        counts = {
            "mean": features.values.shape[1],
            "spread": features.n_spread,
            "curve": n_components,
            "noise_logits": NOISE_PARTS,
            "noise_means": NOISE_PARTS,
            "noise_log_sds": NOISE_PARTS,
            "transitory": len(Transitory._fields) if has_halves else 0,
            "log_tail": 1,
            "skew": 1,
        }
        stops = np.cumsum([counts[name] for name in cls._fields]).tolist()
        return cls(*map(slice, [0, *stops], stops))

    @property
    def size(self) -> int:
        return self[-1].stop

    @property
    def mean_level(self) -> int:
        """The coefficient of the constant feature."""
        return self.mean.start

    @property
    def log_sd(self) -> int:
        """The typical spread."""
        return self.spread.start

    def in_spread(self, group: FeatureGroup) -> slice:
        return slice(self.spread.start + group.columns.start, self.spread.start + group.columns.stop)


@lru_cache(maxsize=4)
def shape_table(n_components: int) -> ShapeTable | None:
    """For the usual reach."""
    parts = components(n_components)
    return ShapeTable.of(parts.centers, parts.widths**2) if n_components in TABULATED_COMPONENTS else None


@dataclass(frozen=True, eq=False)
class Parameters:
    places: Places
    equations: EquationMap
    table: ShapeTable | None  # in place of exact sums
    reach: float = INDEX_REACH

    def named(self, theta: Floats) -> Coefficients:
        at = self.places
        transitory = theta[at.transitory]
        return Coefficients(
            mean=theta[at.mean],
            spread=theta[at.spread],
            curve=theta[at.curve],
            noise=np.array([theta[at.noise_logits], theta[at.noise_means], theta[at.noise_log_sds]]),
            passing=transitory if len(transitory) else None,
            log_tail=theta[at.log_tail].item(),
            skew=theta[at.skew].item(),
            reach=self.reach,
        )

    def law(self, theta: Floats) -> Law:
        return self.named(theta).law(self.equations, self.table)

    def evaluate(self, equations: Equations, weight: Floats, theta: Floats, with_outer: bool) -> Likelihood:
        """τ and the skew act through the components' logits, so their scores are combinations of the curve's."""
        named = self.named(theta)
        chain = named.student.derivatives
        curve = self.places.curve
        law = named.law(self.equations, self.table)
        value, gradient, outer = likelihood(equations, law, weight, with_outer=with_outer)
        gradient = np.concatenate([gradient, chain @ gradient[curve]])
        if outer is not None:
            outer = np.vstack([outer, chain @ outer[curve]])
            outer = np.hstack([outer, outer[:, curve] @ chain.T])
        return Likelihood(value, gradient, outer)

    def chained(self, scores: Floats, theta: Floats) -> Floats:
        """Rows of derivatives in the kernel's parameters, with those in τ and the skew added."""
        return np.hstack([scores, scores[:, self.places.curve] @ self.named(theta).student.derivatives.T])
