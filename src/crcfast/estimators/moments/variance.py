"""The covariances of the errors and of the random coefficients.

A unit's residual has E[e e' | Z] = Σ + Z V Z'. So V comes from weighted least squares of e e' on the
products of Z's columns, with a free intercept Σ, in the inner product <A, B> = trace(A B).

With `own_noise`, each matrix first loses its multiple of the identity. After whitening, that compares a
unit's square along Z with its own squares in the other directions, so its level of noise drops out.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from ...helpers.arrays import Floats
from ...helpers.stretches import joined, summed
from ..linear import pseudo_inverse


def _mean_outer(a: Floats, b: Floats, share: Floats) -> Floats:
    mean = summed(lambda a, b, share: (a * share) @ b.T, a, b, share)
    return (mean + mean.T) / 2


class _Centered:
    """Per unit, the symmetric part of a b', less its weighted mean. The T x T matrices are never formed."""

    def __init__(self, a: Floats, b: Floats, mean: Floats, traceless: bool) -> None:
        self.a, self.b, self.mean, self.traceless = a, b, mean, traceless

    def inner(self, other: "_Centered") -> Floats:
        """Per unit, <a b' - M, c d' - N> = (a'c b'd + a'd b'c) / 2 - a'N b - c'M d + <M, N>."""

        def dot(left: Floats, right: Floats) -> Floats:
            return np.einsum("tn,tn->n", left, right)

        own = dot(self.a, other.a) * dot(self.b, other.b)
        if self.a is not self.b and other.a is not other.b:
            own = (own + dot(self.a, other.b) * dot(self.b, other.a)) / 2
        cross = dot(self.a, np.dot(other.mean, self.b)) + dot(other.a, np.dot(self.mean, other.b))
        product = own - cross + (self.mean * other.mean).sum()
        if self.traceless:
            first, second = (dot(each.a, each.b) - np.trace(each.mean) for each in (self, other))
            product -= first * second / len(self.a)
        return product


def outer_covariance(a: Floats, b: Floats, share: Floats, own_noise: bool) -> Floats:
    """Each unit's term in the covariance between a a' and b b'."""
    first, second = _mean_outer(a, a, share), _mean_outer(b, b, share)
    return share * joined(
        lambda a, b: _Centered(a, a, first, own_noise).inner(_Centered(b, b, second, own_noise)), a, b
    )


@dataclass
class VarianceFit:
    error: Floats  # (T, T)
    coefficients: Floats  # (k, k), not forced to be positive semidefinite
    influence: Floats  # (k, k, N)


def fit_variance(residual: Floats, z: Floats, n_slopes: int, weight: Floats, own_noise: bool = False) -> VarianceFit:
    """z holds the regressors and then the random controls, whose coefficients are independent of theirs."""
    share, k = weight / weight.sum(), len(z)
    pairs = [(a, b) for a, b in combinations_with_replacement(range(k), 2) if (a < n_slopes) == (b < n_slopes)]
    means, total = [_mean_outer(z[a], z[b], share) for a, b in pairs], _mean_outer(residual, residual, share)

    def products(residual: Floats, z: Floats) -> Floats:
        columns, target = list(z), _Centered(residual, residual, total, own_noise)
        terms = [_Centered(columns[a], columns[b], mean, own_noise) for (a, b), mean in zip(pairs, means, strict=True)]
        return np.array([[term.inner(other) for other in (*terms, target)] for term in terms])

    both = joined(products, residual, z)
    among, with_target = both[:, :-1], both[:, -1]
    inverse = pseudo_inverse(among @ share)
    solution = inverse @ (with_target @ share)
    effects = np.dot(inverse, (with_target - np.einsum("ijn,j->in", among, solution)) * share)

    covariance, influence = np.zeros((k, k)), np.zeros((k, k, len(share)))
    for (a, b), value, effect in zip(pairs, solution, effects, strict=True):
        half = 1 if a == b else 0.5
        covariance[a, b] = covariance[b, a] = half * value
        influence[a, b] = influence[b, a] = half * effect
    explained = sum(value * mean for value, mean in zip(solution, means, strict=True))
    return VarianceFit(total - explained, covariance, influence)
