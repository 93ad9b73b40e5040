"""Several slopes, each with a density of its own, joined by a normal copula:

f(b) = Π f_k(b_k) × exp(-z'(R⁻¹ - I) z / 2) / sqrt(det R),   z_k = Φ⁻¹(F_k(b_k))
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from ..helpers.arrays import Floats
from .normal_mixture import NormalMixtures

LEAST_TAIL = 1e-12  # of a marginal, which keeps its normal score finite


@dataclass(frozen=True, eq=False)
class NormalCopulas:
    """R is the slopes' own correlation. Unless they are normal, the density's is a little nearer to zero."""

    kind: ClassVar[str] = "normal copula"
    coefficients: Floats  # (rows, slopes, components): with the next two, each slope's `NormalMixtures`
    center: Floats
    width: Floats
    correlation: Floats  # (rows, slopes, slopes)

    def __post_init__(self) -> None:
        object.__setattr__(self, "correlation", np.array(self.correlation, float))  # a saved one comes as lists

    @classmethod
    def of(cls, marginals: Sequence[NormalMixtures], correlation: Floats) -> Self:
        """With one correlation matrix for all rows."""
        return cls(
            np.stack([each.coefficients for each in marginals], 1),
            np.stack([each.center for each in marginals], 1),
            np.stack([each.width for each in marginals], 1),
            np.broadcast_to(correlation, (len(marginals[0]), *correlation.shape)),
        )

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        names = "coefficients", "center", "width", "correlation"
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def __len__(self) -> int:
        return len(self.center)

    def marginal(self, slope: int) -> NormalMixtures:
        own = (values[:, slope] for values in (self.coefficients, self.center, self.width))
        return NormalMixtures(*map(np.ascontiguousarray, own))

    def only(self, slopes: list[int]) -> Self:
        correlation = self.correlation[:, slopes][:, :, slopes]
        return type(self)(self.coefficients[:, slopes], self.center[:, slopes], self.width[:, slopes], correlation)

    def mean_and_covariance(self) -> tuple[Floats, Floats]:
        moments = [self.marginal(k).mean_and_variance() for k in range(self.center.shape[1])]
        mean, variance = np.transpose(moments, (1, 2, 0))
        sd = np.sqrt(variance)
        return mean, self.correlation * sd[:, :, None] * sd[:, None, :]

    def pdf(self, points: Floats) -> Floats:
        """At (points, slopes)."""
        from scipy.special import ndtri

        marginals = [(self.marginal(k), np.ascontiguousarray(b)) for k, b in enumerate(points.T)]
        heights = np.prod([each.pdf(b) for each, b in marginals], axis=0)
        z = ndtri(np.stack([each.cdf(b) for each, b in marginals], 2).clip(LEAST_TAIL, 1 - LEAST_TAIL))
        excess = np.linalg.inv(self.correlation) - np.eye(points.shape[1])
        exponent = -np.einsum("rpk,rkj,rpj->rp", z, excess, z) / 2
        return heights * np.exp(exponent) / np.sqrt(np.linalg.det(self.correlation))[:, None]
