"""The public kernels. Each has a plain twin of the same name in `reference`."""

import numpy as np
from numpy.typing import ArrayLike

from .._ext import core
from ..helpers import options
from ..helpers.arrays import Complexes
from ..helpers.errors import CrcError, DataError
from ..helpers.threads import thread_count, using_threads
from .arguments import AnyFrequencies, complex_rows, nonzero_rows, shaped, smoothing_of, weights_of
from .directions import DirectionalSums, checked_bandwidth
from .empirical import empirical_sum
from .grid import Grid
from .irregular import IrregularPlan
from .plan import RatioSum
from .plane import Plane, PlaneSmoother
from .rays import Sources, Targets
from .regular import RegularPlan
from .runs import loose_units
from .smoothing import LineSmoother


def empirical_cf(
    z: ArrayLike, u: ArrayLike, *, weights: ArrayLike | None = None, n_threads: int | None = None
) -> Complexes:
    """The weighted mean of exp(i u z) at each of L frequencies. O(N L)."""
    values = shaped(z, "z", (None,))
    weight = weights_of(weights, len(values))
    with using_threads(n_threads):
        return AnyFrequencies(u).gather(lambda grid: empirical_sum(values, weight, grid)[1:] / weight.sum())


def regression_cf(
    z: ArrayLike,
    x: ArrayLike,
    u: ArrayLike,
    *,
    bandwidth: float | None = None,
    neighbors: int | None = None,
    weights: ArrayLike | None = None,
    n_threads: int | None = None,
) -> Complexes:
    """The Gaussian kernel regression of exp(i u z) on x, at each unit's own x: shape (N, L).

    x is (N,) or (N, 2), and weights must be positive. With `neighbors`, a unit's bandwidth is the
    distance to its k-th nearest other row, where a unit stands for `weights` rows. O(N L), or O(N L k).
    """
    values = shaped(z, "z", (None,))
    points, weight = shaped(x, "x", (len(values),), (len(values), 2)), weights_of(weights, len(values))
    smoothing = smoothing_of(bandwidth, neighbors, points)
    if not weight.all():
        raise DataError("regression_cf needs positive weights. Drop the units whose weight is zero.")

    def evaluate(grid: Grid) -> Complexes:
        if points.ndim == 2:
            plane = Plane(points[:, 0].copy(), points[:, 1].copy(), smoothing.amount)
            order, rows = plane.order, PlaneSmoother(plane, values, weight, grid).at(plane.order)
        else:
            order = core.argsort(points, thread_count())
            smoother = LineSmoother(points[order], values[order], weight[order], smoothing, grid)
            rows = core.expand(smoother.runs, smoother.at(smoother.runs.nodes), thread_count())
        out = np.empty((len(values), grid.size), complex)
        out[order] = grid.normalized(rows)
        return out

    with using_threads(n_threads):
        return AnyFrequencies(u).gather(evaluate)


def directional_cf(
    z: ArrayLike,
    directions: ArrayLike,
    points: ArrayLike,
    u: ArrayLike,
    *,
    bandwidth: float,
    weights: ArrayLike | None = None,
    n_threads: int | None = None,
) -> Complexes:
    """The CF of a vector D at u times each of M points, from projections z = s'D: shape (M, L).

    s is a row of the (N, 2) `directions`, scaled to length 1. The projections are weighted by a Gaussian
    kernel in the distance from s to the direction of u times the point. O((N + M) L).
    """
    values, where = shaped(z, "z", (None,)), shaped(points, "points", (None, 2))
    lines, weight = shaped(directions, "directions", (len(values), 2)), weights_of(weights, len(values))
    lines, radius = lines / nonzero_rows(lines, "directions")[:, None], nonzero_rows(where, "points")
    width, angle = checked_bandwidth("bandwidth", bandwidth), np.arctan2(lines[:, 1], lines[:, 0])
    order = np.flatnonzero(weight)[np.argsort(angle[weight > 0], kind="stable")]
    sources = Sources(values, weight, *lines.T).select(order)

    def along(sign: int, grid: Grid) -> Complexes:
        x, y = sign * where.T / radius
        angles = np.arctan2(y, x)
        sums, by_angle = (DirectionalSums(angle[order], sources, width, grid), np.argsort(angles, kind="stable"))
        out = np.empty((len(where), grid.size), complex)
        for block in sums.blocks(angles[by_angle]):
            out[by_angle[block]] = grid.normalized(sums.at(Targets(radius, angles, x, y).select(by_angle[block])))
        return out

    frequencies = AnyFrequencies(u)
    with using_threads(n_threads):
        if frequencies.u.min() >= 0:
            return frequencies.gather(lambda grid: along(1, grid))
        return frequencies.gather(lambda grid: (along(1, grid), along(-1, grid)))


def trimmed_ratio(
    numerator: ArrayLike,
    denominator: ArrayLike,
    *,
    trim: float = 1e-4,
    weights: ArrayLike | None = None,
    n_threads: int | None = None,
) -> Complexes:
    """The weighted mean over the rows of (N, L) ratios, counting as zero those with |denominator| <= trim."""
    top, bottom = complex_rows(numerator, "numerator"), complex_rows(denominator, "denominator")
    if top.shape != bottom.shape:
        raise DataError(f"numerator has shape {top.shape} and denominator {bottom.shape}. They must match.")
    weight, grid, runs = weights_of(weights, len(top)), Grid(0.0, 1.0, top.shape[1]), loose_units(len(top))
    rows = np.ones((2, len(top), grid.columns), complex)
    rows[..., grid.used] = top, bottom
    total = RatioSum(grid, 1, options.positive("trim", trim), 1.0)
    with using_threads(n_threads):
        total.add(0, 0, (runs, rows[0]), (runs, rows[1]), weight / weight.sum())
    return total.ratios.values[0, 0]


class Plan:
    """The paper's first stage m̂(u), sorted once for any number of weight vectors. O(N L) each.

    `dy` and `dx` of shape (N,) give the irregular design, which needs `stayer_threshold`; (N, 2) gives
    the regular one, which needs `direction_bandwidth`. The options are those of `crcfast.Paper`. A plan
    copies its data and may be shared between threads.
    """

    def __init__(
        self,
        dy: ArrayLike,
        dx: ArrayLike,
        u: ArrayLike,
        *,
        bandwidth: float | None = None,
        neighbors: int | None = None,
        stayer_threshold: float | None = None,
        stayer_bandwidth: float | None = None,
        direction_bandwidth: float | None = None,
        trim: float = 1e-4,
        n_threads: int | None = None,
    ) -> None:
        x = shaped(dx, "dx", (None,), (None, 2)).copy()
        y, self._n, self._n_threads = shaped(dy, "dy", x.shape), len(x), n_threads
        self._frequencies, self._smoothing = AnyFrequencies(u), smoothing_of(bandwidth, neighbors, x)
        self._trim = options.fraction("trim", trim)
        if any(
            value is not None
            for value in ([direction_bandwidth] if x.ndim == 1 else [stayer_threshold, stayer_bandwidth])
        ):
            raise CrcError("The stayer options go with dx of shape (N,), and direction_bandwidth with (N, 2).")
        with using_threads(n_threads):
            if x.ndim == 2:
                nonzero_rows(x, "dx")
                self._plan: RegularPlan | IrregularPlan = RegularPlan(
                    y, x, checked_bandwidth("direction_bandwidth", direction_bandwidth)
                )
            else:
                threshold = options.positive("stayer_threshold", stayer_threshold)
                width = (
                    threshold if stayer_bandwidth is None else options.positive("stayer_bandwidth", stayer_bandwidth)
                )
                self._plan = IrregularPlan(y, x, threshold, width)

    def evaluate(self, weights: ArrayLike | None = None) -> Complexes:
        """m̂ of shape (L,) for (N,) weights, or (B, L) for a stack of them. A weight of zero drops a unit."""
        stack = weights_of(weights, self._n, stacked=True)

        def evaluate(grid: Grid) -> tuple[Complexes, Complexes]:
            rows = [
                self._plan.evaluate(weight, [self._smoothing], grid, self._trim).values[0]
                for weight in np.atleast_2d(stack)
            ]
            positive, negative = np.stack(rows, axis=1).reshape(2, *stack.shape[:-1], grid.size)
            return positive, negative

        with using_threads(self._n_threads):
            return self._frequencies.gather(evaluate)
