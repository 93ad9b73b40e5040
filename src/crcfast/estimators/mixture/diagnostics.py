"""What a mixture fit can say about how far to trust it. With d the noise's CF at u / X:

resolution = π / u,   at the highest u with 1 / sqrt(Σ |d|²) ≤ RESOLVED_ERROR
"""

from bisect import bisect_left

import numpy as np

from ...helpers.arrays import Floats
from ...kernels.likelihood import Equations, Law
from ...kernels.summaries import median
from ..checks.noise import NoiseFit, fit_noise
from ..checks.regressors import changes_histogram
from ..estimate import Histogram, SharedDiagnostics
from ..remarks import RESOLVED_ERROR
from ..subsample import thinned
from .step_one import StepOneFit

FREQUENCIES = np.geomspace(0.125, 32, 65)  # in 1 / standard deviations


class MixtureDiagnostics(SharedDiagnostics):
    """docs/diagnostics.md explains each."""

    n_rows: int
    exact_stayers: int
    effective_stayers: float
    resolution: float
    noise_freedom: float | None
    iterations: int
    converged: bool


def resolved_frequency(equations: Equations, law: Law, weight: Floats, sd: float) -> float:
    """The highest u / sd at which the slope's CF is resolved."""
    x, few = thinned(equations.x), thinned(weight)
    squares, few = np.square(x[x != 0] * sd), few[x != 0] * (weight.sum() / few.sum())
    shares, variances = law.noise[0], np.exp(2 * law.noise[2])

    def is_lost(k: int) -> bool:
        cf = np.exp(np.outer(-0.5 * FREQUENCIES[k] ** 2 / squares, variances)) @ shares
        return bool(few @ cf**2 < RESOLVED_ERROR**-2)

    return float(FREQUENCIES[max(bisect_left(range(len(FREQUENCIES)), True, key=is_lost) - 1, 0)])


def effective_stayers(first: StepOneFit) -> float:
    """How many units show the noise in the direction in which a typical mover moves: those that move across it,
    and those whose slope adds little."""
    reduced, step_one, weight = first.residuals.reduced, first.step_one, first.weight
    hidden = 1 - (1 + step_one.slope_variance * reduced.information / first.residuals.level) ** -2
    shown = reduced.precision_across(weight * hidden)
    movers = thinned(np.flatnonzero(reduced.information))
    directions = reduced.along[movers, : len(step_one.covariance)] @ step_one.covariance
    counts = np.einsum("nt,nt->n", directions @ shown, directions) * reduced.information[movers]
    return max(median(counts, weight[movers]), 0.0)


def noise_by_size(first: StepOneFit) -> NoiseFit | None:
    if not first.reduction.has_residuals:
        return None
    units, rows = first.units, np.flatnonzero(first.units.freedom)
    squares, weight = first.residuals.reduced.squares[rows] / units.freedom[rows], first.weight[rows]
    cluster = None if units.cluster is None else units.cluster[rows]
    found = fit_noise(first.scales.x_unit * units.size[rows], squares, weight, min(weight.sum(), len(rows)), cluster)
    return found and found.with_levels(first.residuals.typical[rows], weight)


def changes_in_x(first: StepOneFit) -> Histogram:
    """Between each unit's consecutive observations."""
    few = first.units.at(thinned(np.arange(len(first.weight))))
    observed = few.observed()
    changes = few.changes[observed[:, 1:] & (observed.cumsum(1)[:, :-1] > 0)]
    return changes_histogram(changes * first.scales.x_unit, None)
