"""The density's standard errors without a bootstrap, by the delta method:

    Var(masses of the density's cells) = J Var(θ, the shares of units in bins) J'

They are kept as `Nudges`: the density, moved a little along each principal direction of that covariance.
"""

from typing import NamedTuple

import numpy as np

from ....distributions.normal_mixture import CENTERS, EDGES, WIDTHS, NormalMixtures
from ....helpers.arrays import Floats, Indices
from ....kernels.likelihood import Law
from ....kernels.summaries import quantiles
from ...estimate import Nudges
from ...subsample import spread_over, subsample_key
from ..unit_estimates import EstimatedPanel
from .climbing import Approximation
from .density import MassDerivatives, Tabulator
from .parameters import Parameters
from .sandwich import UnitTerms, sandwich
from .step_two import StepTwo

JACOBIAN_UNITS = 600  # that the density's derivatives are averaged over
LOCATION_BINS = 12  # of units that count as alike in m...
SCALE_BINS = 2  # ...and in s
N_BINS = LOCATION_BINS * SCALE_BINS
DIRECTIONS = 24  # that are kept; the rest hold next to nothing of the variance
NUDGE = 1e-3  # standard errors, so that every quantity is linear over it


class _Bins(NamedTuple):
    """Of units by their m and their s. Another sample would have other shares of them, and so another density."""

    law: Law
    location_edges: Floats
    scale_edges: Floats

    @classmethod
    def learn(cls, law: Law, features: Floats, weight: Floats) -> "_Bins":
        m, s = law.locations_and_scales(features)
        return cls(
            law,
            quantiles(m, np.arange(1, LOCATION_BINS) / LOCATION_BINS, weight),
            quantiles(s, np.arange(1, SCALE_BINS) / SCALE_BINS, weight),
        )

    def of(self, features: Floats) -> Indices:
        m, s = self.law.locations_and_scales(features)
        return np.searchsorted(self.location_edges, m) * SCALE_BINS + np.searchsorted(self.scale_edges, s)


def _some_movers(second: StepTwo, law: Law) -> Indices:
    """Evenly spread over their m and s."""
    candidates = np.arange(len(second.weight)) if second.pilot is None else second.pilot
    movers = candidates[second.equations.x[candidates] != 0]
    m, s = law.locations_and_scales(second.equations.features[movers])
    return movers[spread_over(subsample_key(np.abs(m - m.mean()), s), -(-len(movers) // JACOBIAN_UNITS))]


def _jacobian(derivatives: MassDerivatives, parameters: Parameters, theta: Floats) -> Floats:
    """J. The density does not depend on the noise's parameters, nor on the transitory slopes'."""
    at = parameters.places
    on_kernel = np.zeros((len(derivatives.mean), at.log_tail.start))
    on_kernel[:, at.mean] = derivatives.mean
    on_kernel[:, at.spread] = derivatives.spread
    on_kernel[:, at.curve] = derivatives.logits
    on_bins = np.pad(derivatives.bins, ((0, 0), (0, N_BINS - derivatives.bins.shape[1])))  # the last may be empty
    return np.hstack([parameters.chained(on_kernel, theta), on_bins])


def _as_nudges(covariance: Floats, density: NormalMixtures) -> Nudges:
    importance = WIDTHS**-0.5 + CENTERS**2  # of each cell to the curve, and to the variance
    values, vectors = np.linalg.eigh(covariance * np.outer(importance, importance))
    steps = np.ascontiguousarray((vectors * np.sqrt(values.clip(0)))[:, -DIRECTIONS:].T / importance)
    moved = NormalMixtures(
        density.coefficients + NUDGE * steps, density.center.repeat(DIRECTIONS), density.width.repeat(DIRECTIONS)
    )
    return Nudges(moved, NUDGE)


def density_nudges(
    panel: EstimatedPanel,
    second: StepTwo,
    theta: Floats,
    near: Approximation,
    tabulator: Tabulator,
    density: NormalMixtures,
) -> Nudges:
    parameters = second.parameters
    law = parameters.law(theta)
    movers = _some_movers(second, law)
    features = np.asarray(second.equations.features[movers], float)
    bins = _Bins.learn(law, features, second.weight[movers])
    scale = parameters.equations.scale_of_e(panel.scale)
    edges = (density.center[0] + density.width[0] * EDGES - scale.origin) / scale.unit
    derivatives = tabulator.derivatives(law, features, second.weight[movers], bins.of(features), edges)
    jacobian = _jacobian(derivatives, parameters, theta)

    mover_weight = np.where(second.equations.x != 0, second.weight, 0)
    mover_share = mover_weight / mover_weight.sum()

    def bin_shares(units: Indices) -> Floats:
        is_member = bins.of(second.equations.features[units])[:, None] == np.arange(N_BINS)
        return np.where(is_member, mover_share[units, None], 0)

    covariance = jacobian @ sandwich(UnitTerms.of(panel, second, theta, bin_shares), near) @ jacobian.T

    # An error in step 1's covariance of the errors acts as one in the typical spread.
    widening = jacobian[:, parameters.places.log_sd]
    variance_per_log_sd = (density.width[0] / panel.scale.unit) ** 2 * (widening @ CENTERS**2)
    covariance += np.outer(widening, widening) * panel.variance_of_variance / variance_per_log_sd**2
    return _as_nudges(covariance, density)
