"""Waves after the last that a fit saw. Their errors go on as the last one's did:

Δu_(t + 1) = Σ_j φ_j Δu_(t - j) + a new shock,   with the φ and the shock's variance of the last fitted change
"""

from dataclasses import replace

import numpy as np

from ....helpers.arrays import Floats
from ...error_covariance import START_CORRELATION
from ...linear import in_levels
from .reduction import Reduction, StepOne, normal_equations

TURNS = 3  # for their period effects; the first has levels of noise that still hold them


def continued(covariance: Floats, n_waves: int) -> Floats:
    """The errors' covariance in levels, for so many waves in all."""
    if n_waves == len(covariance):
        return covariance
    known = np.diff(np.diff(covariance, axis=0), axis=1)
    if len(known) == 1:  # two waves do not show how changes are correlated
        weights = np.array([START_CORRELATION])
        shock = (1 - START_CORRELATION**2) * known[0, 0]
    else:
        weights = np.linalg.solve(known[:-1, :-1], known[:-1, -1])
        shock = known[-1, -1] - known[-1, :-1] @ weights
    # Where the last wave was much noisier than the others, the recursion could explode.
    if (radius := np.abs(np.roots(np.append(1, -weights[::-1]))).max(initial=0)) > 1:
        weights = weights / radius ** np.arange(len(weights), 0, -1)
    changes = np.pad(known, (0, n_waves - len(covariance)))
    for t in range(len(known), len(changes)):
        recent = slice(t - len(weights), t)
        changes[t, :t] = changes[:t, t] = weights @ changes[recent, :t]
        changes[t, t] = changes[t, recent] @ weights + shock
    return in_levels(changes)


def extended(step_one: StepOne, n_later: int) -> StepOne:
    """Their period effects start at the last one's."""
    waves = len(step_one.covariance)
    common = np.insert(step_one.common, waves, np.full(n_later, step_one.common[waves - 1]))
    return replace(step_one, covariance=continued(step_one.covariance, waves + n_later), common=common)


def with_later_effects(reduction: Reduction, step_one: StepOne, n_later: int) -> StepOne:
    """By GLS on the units at hand, with all else held."""
    waves = reduction.units.waves
    held = np.delete(np.eye(len(step_one.common)), np.s_[waves - n_later : waves], axis=0)
    weight = np.ones(len(reduction.units))
    no_features = np.empty((len(weight), 0))
    gls_weight = reduction.residuals(step_one, weight).gls_weight
    for _ in range(TURNS):
        found = reduction.residuals(step_one, weight, gls_weight)
        inverse, gradient = normal_equations(
            found.reduced, found.design_weight, found.slope_weight, no_features, found.gap, held
        )
        step_one = replace(step_one, common=step_one.common + inverse @ gradient)
        gls_weight = found.gls_weight
    return step_one
