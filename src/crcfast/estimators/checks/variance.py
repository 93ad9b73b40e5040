"""The paper's testable implication: Var(Y | x, w) - w Var(D) w' is positive semidefinite.

Along an axis s, stayers show s' Var(D) s, so no group of movers may vary less than they do.
"""

import numpy as np

from ...helpers.arrays import Floats, Indices
from ...helpers.stretches import threaded
from ...kernels.summaries import interpolated_quantiles, upper_tail
from ..influence import sum_of_squares

SHARES = (0.15, 0.45, 0.75)  # quantiles of the size of the move that separate stayers and three rings
MIN_GROUP = 30
NEAR_ZERO = 0.5  # the stayers' moves must be below this share of the outer ring's


def _axes(periods: int) -> Floats:
    """Each period, and the sum and the difference of adjacent ones."""
    single = np.eye(periods)
    return np.vstack([single, single[1:] + single[:-1], single[1:] - single[:-1]])


def _winsorized(error: Floats, group: Indices, n_groups: int) -> Floats:
    """Around each group's median. Otherwise one outlier among the stayers makes all movers look too quiet."""
    members = (error[group == g] for g in range(n_groups))
    error = error - np.array([interpolated_quantiles(each, 0.5) if len(each) else 0.0 for each in members])[group]
    low, high = interpolated_quantiles(error, (0.025, 0.975))
    return error.clip(low, high)


def _contrasts(error: Floats, move: Floats, weight: Floats, cluster: Indices | None) -> Floats:
    """z statistics of the log variance of each ring, on each side of zero, less the stayers'."""
    size = np.sqrt(np.einsum("pn,pn->n", move, move))
    edges = interpolated_quantiles(size, SHARES)
    ring = np.searchsorted(edges * (1 + 1e-9), size)
    if edges[0] > NEAR_ZERO * edges[-1]:
        return np.empty(0)
    group = np.where(ring == 0, 0, 2 * ring - (move[0] < 0))
    n_groups = 2 * len(SHARES) + 1
    total = np.maximum(np.bincount(group, weight, n_groups), 1e-300)
    share, error = weight / total[group], _winsorized(error, group, n_groups)
    square = (error - np.bincount(group, share * error, n_groups)[group]) ** 2
    variance = np.bincount(group, share * square, n_groups)
    usable = (np.bincount(group, minlength=n_groups) >= MIN_GROUP) & (variance > 0)
    if not usable[0]:
        return np.empty(0)
    relative = square / np.where(usable, variance, 1)[group] - 1
    # A group that happens to miss the tail has both a low variance and too small a standard error.
    scatter = np.bincount(group, share * relative**2, n_groups) + 1e-12
    typical = np.average(scatter[usable], weights=total[usable])
    influence = share * relative * np.sqrt(np.maximum(1, typical / scatter))[group]
    rings = np.flatnonzero(usable)[1:]
    if cluster is None:
        noise = np.bincount(group, influence**2, n_groups)
        noise = noise[rings] + noise[0]
    else:
        noise = np.array([sum_of_squares(influence * ((group == g) * 1.0 - (group == 0)), cluster) for g in rings])
    return np.log(variance[rings] / variance[0]) / np.sqrt(noise + 1e-300)


def variance_test(
    residual: Floats, x: Floats, weight: Floats, cluster: Indices | None, controls: Floats | None = None
) -> float | None:
    """A Bonferroni p-value from (T, N) residuals and (p, T, N) changes; None if no axis can be tested.

    `controls` are (q, T, N) random controls, scaled so that their coefficients and the errors are white.
    """

    def along(axis: Floats) -> Floats:
        used = slice(*np.flatnonzero(axis)[[0, -1]] + [0, 1])
        error = np.dot(axis[used], residual[used])
        if controls is not None:
            error = error / np.sqrt(axis @ axis + ((axis @ controls) ** 2).sum(0))
        return _contrasts(error, np.einsum("t,ptn->pn", axis[used], x[:, used]), weight, cluster)

    z = np.concatenate([*threaded(along, list(_axes(len(residual))), len(weight))])
    return min(1.0, len(z) * upper_tail(-z.min())) if len(z) else None
