"""Standard errors from each unit's influence ψ on an estimate: variance = Σ over clusters of (Σ ψ)²."""

import math
from typing import NamedTuple

import numpy as np

from ..helpers.arrays import Floats, Indices
from ..kernels.summaries import effective_count, weighted_gram
from .linear import pseudo_inverse

LEAST_FREEDOM = 5.0  # below it, Student's quantiles would run past what a few hundred draws can show
MANY_CLUSTERS = 30  # behind a row, from which its interval needs no widening of its own


class Term(NamedTuple):
    """An estimate, with each unit's influence on it."""

    value: float
    influence: Floats
    extra_variance: float = 0.0  # from what the influence leaves out

    def plus(self, other: "Term") -> "Term":
        return Term(
            self.value + other.value, self.influence + other.influence, self.extra_variance + other.extra_variance
        )

    def std_error(self, cluster: Indices | None) -> float:
        return float(np.sqrt(sum_of_squares(self.influence, cluster) + self.extra_variance))


def first_coefficient(y: Floats, design: Floats, weight: Floats) -> Term:
    """In weighted least squares. A unit's influence is weight × (Gram⁻¹ its row of the design)[0] × its residual."""
    gram = weighted_gram(weight, design, y[:, None])
    inverse = pseudo_inverse(gram[:-1, :-1])
    coefficients = inverse @ gram[:-1, -1]
    return Term(float(coefficients[0]), weight * (design @ inverse[0]) * (y - design @ coefficients))


def cluster_sums(influence: Floats, cluster: Indices | None, count: int = 0) -> Floats:
    """Along the last axis. Without clusters, each unit is its own."""
    return (
        influence
        if cluster is None
        else np.apply_along_axis(lambda row: np.bincount(cluster, row, count), -1, influence)
    )


def _corrected_sums(influence: Floats, cluster: Indices | None) -> Floats:
    """Scaled for the mean that was taken out."""
    if cluster is None:
        return influence
    n_clusters = int(np.count_nonzero(np.bincount(cluster)))
    return cluster_sums(influence, cluster) * np.sqrt(n_clusters / max(n_clusters - 1, 1))


def sum_of_squares(influence: Floats, cluster: Indices | None) -> Floats:
    """The variance of each row's sum over units, where units of one cluster may be correlated."""
    totals = _corrected_sums(influence, cluster)
    return np.einsum("...n,...n->...", totals, totals)


def error_inflation(n: float, n_coefficients: float) -> float:
    """Of a standard error: residuals fall short of the errors by the coefficients that were fitted to them."""
    return math.sqrt(n / max(n - 1 - n_coefficients, n / 2))


def degrees_of_freedom(influence: Floats, cluster: Indices | None) -> float:
    """Of `sum_of_squares`: Satterthwaite's (Σ ψ²)² / Σ ψ⁴, which is small where few units or clusters dominate."""
    totals = _corrected_sums(influence, cluster)
    squares = (totals / (np.abs(totals).max() or 1)) ** 2
    return max(effective_count(squares), LEAST_FREEDOM) if squares.any() else LEAST_FREEDOM
