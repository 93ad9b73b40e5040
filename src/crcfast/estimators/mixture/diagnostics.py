"""What a mixture fit can say about how far to trust it."""

from bisect import bisect_left

import numpy as np

from ...helpers.arrays import Floats
from ...kernels.likelihood import Equations, Law
from ...kernels.summaries import median
from ..checks.noise import NoiseFit, fit_noise
from ..checks.regressors import thinned
from ..estimate import SharedDiagnostics
from ..remarks import RESOLVED_ERROR
from .reduction import Reduction, Seen, Shared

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
    """The highest u / sd at which the slope's CF has a standard error of RESOLVED_ERROR: that is 1 / sqrt(Σ |d|²),
    where d is the noise's CF at u / x."""
    x, few = thinned(equations.x), thinned(weight)
    squares, few = np.square(x[x != 0] * sd), few[x != 0] * (weight.sum() / few.sum())
    shares, variances = law.noise[0], np.exp(2 * law.noise[2])

    def is_lost(k: int) -> bool:
        cf = np.exp(np.outer(-0.5 * FREQUENCIES[k] ** 2 / squares, variances)) @ shares
        return bool(few @ cf**2 < RESOLVED_ERROR**-2)

    return float(FREQUENCIES[max(bisect_left(range(len(FREQUENCIES)), True, key=is_lost) - 1, 0)])


def effective_stayers(shared: Shared, seen: Seen, weight: Floats) -> float:
    """How many units show the noise in the direction in which a typical mover moves: those that move across it,
    and those whose slope adds little."""
    reduced, waves = seen.reduced, len(shared.covariance)
    hidden = 1 - (1 + shared.slope_variance * reduced.information / seen.level) ** -2
    shown = reduced.precision_across(weight * hidden)
    movers = thinned(np.flatnonzero(reduced.information))
    directions = reduced.along[movers, :waves] @ shared.covariance
    counts = np.einsum("nt,nt->n", directions @ shown, directions) * reduced.information[movers]
    return max(median(counts, weight[movers]), 0.0)


def noise_by_size(reduction: Reduction, seen: Seen, weight: Floats, x_unit: float) -> NoiseFit | None:
    if not reduction.has_residuals:
        return None
    units = reduction.units
    rows = np.flatnonzero(units.freedom)
    squares, cluster = (
        seen.reduced.squares[rows] / units.freedom[rows],
        None if units.cluster is None else units.cluster[rows],
    )
    return fit_noise(x_unit * units.size[rows], squares, weight[rows], weight[rows].sum(), cluster)
