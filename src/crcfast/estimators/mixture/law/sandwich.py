"""The covariance of step 2's estimates, as a sandwich. With C = (curvature + penalty)⁻¹, each unit moves θ by

    C (its weighted score + R its influence on step 1's common terms)

where R is how all units' scores respond to those terms. It also moves the share of units in its own bin. These are
summed by cluster. A penalized fit errs by more than it varies, so the prior adds C penalty C, as in a posterior.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....helpers.arrays import Floats, Indices, sums_by
from ....helpers.stretches import summed_chunks
from ....kernels.likelihood import unit_scores
from ....kernels.summaries import weighted_gram
from ...influence import cluster_sums
from ...subsample import by_importance
from ..unit_estimates import EstimatedPanel
from .climbing import Approximation
from .step_two import StepTwo

LEAST_UNITS = 12_000  # a much larger panel takes the sums over a sample of whole clusters...
LEAST_CLUSTERS = 1000  # ...that has about this many of them too


class UnitSample(NamedTuple):
    units: Indices
    expansion: Floats  # how many like it each one stands for

    @classmethod
    def of(cls, second: StepTwo, cluster: Indices | None) -> "UnitSample":
        weight = second.weight
        everyone = cls(np.arange(len(weight)), np.ones(len(weight)))
        if second.pilot is None:
            return everyone
        if cluster is None:
            return cls(second.pilot, np.full(len(second.pilot), weight.sum() / weight[second.pilot].sum()))
        codes = np.unique(cluster, return_inverse=True)[1]
        share = max(LEAST_UNITS / len(weight), LEAST_CLUSTERS / (codes.max() + 1))
        if share > 1 / 2:
            return everyone
        # Clusters are drawn by their rough part in the variance of the mean slope and of the slopes' variance.
        x = second.equations.x
        shrunk = x * second.equations.y / (1 + x * x)
        parts = [sums_by(codes, weight * (each - each.mean()) / each.std()) for each in (shrunk, shrunk**2)]
        importance = np.square(parts).sum(0)
        expansion = by_importance(importance + importance.mean(), share * len(importance))[codes]
        return cls(np.flatnonzero(expansion), expansion[expansion > 0])


class UnitTerms(NamedTuple):
    """Sums over the panel of each unit's terms t: its weighted score, its influence, and its share of each bin."""

    covariance: Floats  # of Σ t
    response: Floats  # R

    @classmethod
    def of(
        cls, panel: EstimatedPanel, second: StepTwo, theta: Floats, bin_shares: Callable[[Indices], Floats]
    ) -> "UnitTerms":
        parameters = second.parameters
        law = parameters.law(theta)
        sample = UnitSample.of(second, panel.cluster)
        cluster = None if panel.cluster is None else np.unique(panel.cluster[sample.units], return_inverse=True)[1]

        def sums(part: slice) -> tuple[Floats, Floats, Floats]:
            units = sample.units[part]
            expansion = sample.expansion[part]
            weight = second.weight[units]
            influence = panel.influence(units)
            scores = parameters.chained(unit_scores(second.equations.at(units), law), theta)
            terms = np.hstack([weight[:, None] * scores, influence.on_common, bin_shares(units)])
            # A higher common term lowers the unit's own slope as a higher m would. By the information equality, its
            # scores then change by -score × its score in m.
            on_slope = expansion * weight * scores[:, parameters.places.mean_level] / parameters.equations.scale
            response = -(scores.T * on_slope) @ influence.slope_falls
            if cluster is None:
                return weighted_gram(expansion, terms, weight[:, None]), expansion @ terms, response
            with_weight = np.vstack([terms.T, weight]) * np.sqrt(expansion)
            return cluster_sums(with_weight, cluster[part], cluster.max() + 1), expansion @ terms, response

        # `products` are of the terms with the weight beside them, so that their mean can be taken out afterward.
        products, total, response = summed_chunks(sums, len(sample.units), 2 * len(theta))
        if cluster is not None:
            n_clusters = cluster.max() + 1
            products = products @ products.T * n_clusters / max(n_clusters - 1, 1)
        mean = total / (sample.expansion @ second.weight[sample.units])
        centering = np.column_stack([np.eye(len(mean)), -mean])
        return cls(centering @ products @ centering.T, response)


def sandwich(terms: UnitTerms, near: Approximation) -> Floats:
    """The covariance of θ, and then of the bins' shares."""
    from scipy.linalg import block_diag

    size, n_common = terms.response.shape
    on_theta = near.covariance @ np.hstack([np.eye(size), terms.response])
    carried = block_diag(on_theta, np.eye(len(terms.covariance) - size - n_common))
    covariance = carried @ terms.covariance @ carried.T
    covariance[:size, :size] += near.covariance @ near.penalty @ near.covariance
    return covariance
