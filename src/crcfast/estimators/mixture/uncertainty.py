"""The density's standard errors from the fit's own scores. With C the posterior's covariance, each unit moves θ by

    C (its weighted score + what its influence on step 1's common terms does to the others' scores)

and moves the share of units that are like it. These are summed by cluster. The prior adds C penalty C, as it does in a
draw, and the doubt about the errors' covariance adds to the spread. The density follows by its derivatives.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...distributions.normal_mixture import CENTERS, EDGES, WIDTHS, NormalMixtures
from ...helpers.arrays import Floats, Indices, sums_by
from ...helpers.stretches import summed_chunks
from ...kernels.likelihood import Law, unit_scores
from ...kernels.summaries import quantiles, weighted_gram
from ..estimate import Nudges
from ..influence import cluster_sums
from ..subsample import by_importance, spread_over
from .density import Tabulator
from .reduction import Reduction
from .step_two import Posterior, StepTwo
from .unit_model import UnitModel

LEAST_UNITS, LEAST_CLUSTERS = 12_000, 1000  # a larger panel takes the sums over a sample of whole clusters
SLOPE_UNITS = 600  # that the density's derivatives are averaged over
LOCATION_BINS, SCALE_BINS = 12, 2  # of units that count as alike
DIRECTIONS = 24  # that are kept; the rest hold next to nothing of the variance
NUDGE = 1e-3  # standard errors, so that every quantity is linear over it


class StepOneDoubt(NamedTuple):
    inverse: Floats  # of its normal equations, in the columns of the common terms
    confidence: Floats
    spread_variance: float  # of Var(slope), in step 1's units, from the errors' covariance


def _sample(second: StepTwo, cluster: Indices | None) -> tuple[Indices, Floats]:
    """The units that the sums are taken over, and how many like it each one stands for."""
    weight, pilot = second.weight, second.pilot
    if pilot is None:
        return np.arange(len(weight)), np.ones(len(weight))
    if cluster is None:
        return pilot, np.full(len(pilot), weight.sum() / weight[pilot].sum())
    codes = np.unique(cluster, return_inverse=True)[1]
    x, y = second.equations.x, second.equations.y
    slope = x * y / (1 + x * x)
    if (share := max(LEAST_UNITS / len(weight), LEAST_CLUSTERS / (codes.max() + 1))) > 1 / 2:
        return np.arange(len(weight)), np.ones(len(weight))
    # A cluster's rough part in the variance of the mean slope, and in that of the slopes' variance.
    parts = [sums_by(codes, weight * (each - each.mean()) / each.std()) for each in (slope, slope**2)]
    importance = np.square(parts).sum(0)
    expansion = by_importance(importance + importance.mean(), share * len(importance))[codes]
    return np.flatnonzero(expansion), expansion[expansion > 0]


class _Bins(NamedTuple):
    """Of units by their m and their s."""

    locations: Floats
    scales: Floats

    @classmethod
    def learn(cls, law: Law, features: Floats, weight: Floats) -> "_Bins":
        m, s = law.locations_and_scales(features)
        return cls(
            *(
                quantiles(values, np.arange(1, count) / count, weight)
                for values, count in ((m, LOCATION_BINS), (s, SCALE_BINS))
            )
        )

    def of(self, law: Law, features: Floats) -> Indices:
        m, s = law.locations_and_scales(features)
        return np.searchsorted(self.locations, m) * SCALE_BINS + np.searchsorted(self.scales, s)


def _covariance(
    model: UnitModel, reduction: Reduction, second: StepTwo, posterior: Posterior, doubt: StepOneDoubt, bins: _Bins
) -> Floats:
    """Of θ, and then of the bins' shares."""
    law, weight, cluster, size = (
        second.parameters.law(posterior.theta),
        second.weight,
        reduction.units.cluster,
        len(posterior.theta),
    )
    (sample, expansion), n_common = _sample(second, cluster), len(model.step_one.common)
    mover_weight = weight @ reduction.units.moves
    codes = None if cluster is None else np.unique(cluster[sample], return_inverse=True)[1]
    width = size + n_common + LOCATION_BINS * SCALE_BINS

    def sums(part: slice) -> tuple[Floats, Floats, Floats]:
        units = sample[part]
        own, equations, w = replace(reduction.at(units), split=False), second.equations.at(units), weight[units]
        residuals = own.residuals(model.step_one, w, doubt.confidence[units])
        scores = second.parameters.chained(unit_scores(equations, law), posterior.theta)
        pull, reduced = (residuals.slope_weight * residuals.gap)[:, None], residuals.reduced
        first = np.hstack(
            [pull * reduced.along + residuals.design_weight[:, None] * reduced.across, pull * own.features.for_mean]
        )
        members = (bins.of(law, equations.features)[:, None] == np.arange(width - size - n_common)) * (
            w * own.units.moves / mover_weight
        )[:, None]
        terms = np.hstack([w[:, None] * scores, first @ doubt.inverse, members])
        # By the information equality. A higher common term lowers Y as a higher m would.
        times = expansion[part]
        response = -(scores.T * (times * w * scores[:, 0] / model.law.equations.scale)) @ reduced.along
        if codes is None:
            return weighted_gram(times, terms, w[:, None]), times @ terms, response
        rooted = np.vstack([terms.T, w]) * np.sqrt(times)
        return cluster_sums(rooted, codes[part], codes.max() + 1), times @ terms, response

    products, total, response = summed_chunks(sums, len(sample), width)
    if codes is not None:
        products = products @ products.T * (codes.max() + 1) / max(codes.max(), 1)
    centering = np.column_stack([np.eye(width), -total / (expansion @ weight[sample])])
    (penalty, inverse), carried = posterior.for_scores, np.zeros((width - n_common, width))
    carried[:size, : size + n_common] = inverse @ np.hstack([np.eye(size), response])
    carried[size:, size + n_common :] = np.eye(width - size - n_common)
    covariance = (carried @ centering) @ products @ (carried @ centering).T
    covariance[:size, :size] += inverse @ penalty @ inverse
    return covariance


def density_nudges(
    model: UnitModel,
    reduction: Reduction,
    second: StepTwo,
    posterior: Posterior,
    doubt: StepOneDoubt,
    tabulator: Tabulator,
    density: NormalMixtures,
) -> Nudges:
    law, parameters = second.parameters.law(posterior.theta), second.parameters
    movers = (
        np.flatnonzero(second.equations.x)
        if second.pilot is None
        else second.pilot[second.equations.x[second.pilot] != 0]
    )
    m, s = law.locations_and_scales(second.equations.features[movers])
    movers = movers[spread_over(np.abs(m - m.mean()) + np.pi * s, -(-len(movers) // SLOPE_UNITS))]
    features, weight = np.asarray(second.equations.features[movers], float), second.weight[movers]
    bins, (location, width) = _Bins.learn(law, features, weight), model.law.equations.location_and_width(model.scales)
    edges = (density.center[0] + density.width[0] * EDGES - location) / width
    slopes, shaping = tabulator.mass_slopes(law, features, weight, bins.of(law, features), edges), parameters.curve.stop
    on_theta = parameters.chained(
        np.pad(slopes[:, :shaping], ((0, 0), (0, parameters.size - 2 - shaping))), posterior.theta
    )
    on_bins = np.pad(slopes[:, shaping:], ((0, 0), (0, LOCATION_BINS * SCALE_BINS + shaping - slopes.shape[1])))
    jacobian = np.hstack([on_theta, on_bins])
    covariance = jacobian @ _covariance(model, reduction, second, posterior, doubt, bins) @ jacobian.T

    widening = on_theta[:, parameters.spread.start]
    per_log_sd = (density.width[0] / model.scales.slope_unit) ** 2 * (widening @ CENTERS**2)
    covariance += np.outer(widening, widening) * doubt.spread_variance / per_log_sd**2
    importance = WIDTHS**-0.5 + CENTERS**2  # to the curve, and to the variance
    values, vectors = np.linalg.eigh(covariance * np.outer(importance, importance))
    steps = np.ascontiguousarray((vectors * np.sqrt(values.clip(0)))[:, -DIRECTIONS:].T / importance)
    moved = NormalMixtures(
        density.coefficients + NUDGE * steps, density.center.repeat(DIRECTIONS), density.width.repeat(DIRECTIONS)
    )
    return Nudges(moved, NUDGE)
