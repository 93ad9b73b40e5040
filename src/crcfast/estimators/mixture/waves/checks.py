"""What step 1 shows of the design: how x moves, how many units reveal the noise, and if that grows with moves."""

import numpy as np

from ....helpers.arrays import running_counts
from ....kernels.summaries import median
from ...checks.noise import NoiseFit, fit_noise
from ...checks.regressors import changes_histogram
from ...estimate import Histogram
from ...subsample import thinned
from .step_one import StepOneFit


def effective_stayers(first: StepOneFit) -> float:
    """How many units show the noise in the direction in which a typical mover moves: those that move across it,
    and those whose slope adds little."""
    reduced = first.residuals.reduced
    step_one = first.step_one
    hidden_by_slope = 1 - (1 + step_one.slope_variance * reduced.information / first.residuals.level) ** -2
    shown = reduced.precision_across(first.weight * hidden_by_slope)
    movers = thinned(np.flatnonzero(reduced.information))
    directions = reduced.along[movers, : first.units.waves] @ step_one.covariance
    counts = np.einsum("nt,nt->n", directions @ shown, directions) * reduced.information[movers]
    return max(median(counts, first.weight[movers]), 0.0)


def noise_by_size(first: StepOneFit) -> NoiseFit | None:
    if not first.reduction.has_pure_noise:
        return None
    shows_noise = np.flatnonzero(first.units.freedom)
    units = first.units.at(shows_noise)
    weight = first.weight[shows_noise]
    mean_squares = first.residuals.reduced.squares[shows_noise] / units.freedom
    n = min(weight.sum(), len(units))
    found = fit_noise(first.scales.x_unit * units.size, mean_squares, weight, n, units.cluster)
    return found and found.with_levels(first.residuals.typical[shows_noise], weight)


def changes_in_x(first: StepOneFit) -> Histogram:
    """Between each unit's consecutive observations."""
    units = first.units.at(thinned(np.arange(len(first.units))))
    observed = units.observed()
    follows_another = observed & (running_counts(observed) > 1)
    return changes_histogram(units.changes[follows_another[:, 1:]] * first.scales.x_unit, None)
