"""How many clusters a row of the table really rests on. With a_g the leverage of cluster g on the row:

    effective number = (Σ a_g²)² / Σ a_g⁴

as in Carter, Schnepel and Steigerwald (2017). It is read from the design and not from the residuals, which are zero
where one cluster decides an estimate.
"""

from collections.abc import Iterator

import numpy as np

from ...data.sample import SLOPES
from ...data.views import Levels, View
from ...helpers.arrays import Floats
from ...kernels.summaries import effective_count, quantiles, weighted_gram
from ..absorbing.regression import WithinRegression
from ..influence import MANY_CLUSTERS, cluster_sums
from ..linear import pseudo_inverse

Support = dict[str, tuple[float, str]]
LARGEST_MOVE = 0.98  # the quantile of moves past which a unit's leverage stops growing, as it does in the robust fits
BLAME = 2.0  # times as many, that a row has to rest on without its weights or clusters for these to be the cause


def _count(sizes: Floats) -> float:
    return effective_count((sizes / sizes.max()) ** 2) if sizes.any() else np.inf


def capped(sizes: Floats) -> Floats:
    return np.minimum(sizes, quantiles(sizes, LARGEST_MOVE, np.ones(len(sizes))))


def support_of(view: View, sizes: dict[str, list[Floats]]) -> Support:
    """From each unit's leverage before its weight. Where a row has several measures of it, the worst counts."""
    weight, found = view.shares(), {}
    for row, measures in sizes.items():
        counts = [_count(cluster_sums(weight * size, view.cluster)) for size in measures]
        if (count := min(counts)) < MANY_CLUSTERS:
            size = measures[counts.index(count)]
            by_weights = _count(cluster_sums(size, view.cluster)) > BLAME * count
            by_clusters = _count(weight * size) > BLAME * count
            found[row] = count, "heavily weighted unit" if by_weights else "cluster" if by_clusters else "unit"
    return found


def _column_sizes(view: Levels) -> Iterator[list[Floats]]:
    """For each control and then each regressor: whether it moves in a unit, and what the others leave of it there."""
    regression = WithinRegression.two_way(view)
    design = regression.design
    count = view.controls.width + view.n_slopes + view.random_controls.shape[1]
    for direction in np.eye(design.width)[-count:]:
        own = view.rows.centered(design.columns.times(direction))
        left = regression.row_weights(direction)
        yield [1.0 * (view.rows.dots(own, own) > 0), capped(np.sqrt(view.rows.dots(left, left)))]


def fit_support(view: View) -> Support:
    about, movers = view.about, 1.0 * view.movers()
    sizes = {SLOPES: [movers]}
    if about.design.controls.names or view.cluster is not None:
        for k, measures in enumerate(_column_sizes(view.in_levels())):
            sizes.setdefault(
                f"coefficient[{about.design.controls.names[k]}]" if k < len(about.design.controls.names) else SLOPES, []
            ).extend(measures)
    if about.design.traits.names and isinstance(view, Levels):
        design = np.column_stack([np.ones(view.n_units), view.units.traits])
        center = np.append(0, np.average(view.units.traits, 0, view.shares() * movers))
        inverse = pseudo_inverse(weighted_gram(view.shares() * movers, design - center))
        inverse[0] -= center @ inverse
        for name, direction in zip(("intercept", *about.design.traits.names), inverse, strict=True):
            sizes[f"projection[{name}]"] = [movers * np.abs(design @ direction - center @ direction)]
    return support_of(view, sizes)
