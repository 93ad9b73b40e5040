"""Fits `Adaptive`: runs its five steps, and repeats them on bootstrap draws."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ...data.views import Block
from ...distributions.hermite import extent
from ...distributions.joint_sieve import JointSieves
from ...helpers import options
from ...helpers.arrays import Floats
from ...kernels.summaries import upper_tail
from ..estimate import AnyEstimate, Draws, Estimate, Spectrum
from ..moments.estimates import block_stability, regression_estimates
from ..moments.model import MomentFit
from ..moments.noise import standardize
from ..protocol import Fit
from . import diagnostics
from .axes import REFERENCE_UNITS
from .basis import Basis, variance_errors
from .first_stage import GRID_TOPS, FirstStage
from .selection import SieveChoice
from .tuning import Adaptive

# Candidates, by the number of slopes. Dimension 2 adds only a shift, which the basis's center already makes.
SIEVE_DIMS = {1: (1, 3, 4, 5, 6, 7, 9, 11, 13, 17, 21), 2: (1, 3, 4, 5, 6, 7, 9)}
WIDTHS = {1: (1.2, 1.1, 1.0, 0.92, 0.84, 0.76, 0.66, 0.55, 0.42), 2: (1.0, 0.85, 0.7, 0.55)}  # in standard deviations
NARROWING = 0.75  # from one further width to the next, as between the last two above
OWN_NOISE_FLOOR = 0.7  # comparing units with their own noise doubles the variance's variance; the floor stays put
ERROR_FLOOR = 0.01  # added to every standard error at REFERENCE_UNITS, for the biases that they leave out
BIAS_RATE = 0.4  # those shrink like a kernel smoother's, as n^(-2/5)


@dataclass(frozen=True, eq=False)
class AdaptiveFit(Fit):
    stage: FirstStage
    sieves: SieveChoice
    mean_model: str
    least_variance: Floats
    reach: float

    @cached_property
    def features(self) -> Floats:
        return self.stage.model.features.for_draws(self.mean_model)

    def refit(self, multiplicity: Floats, rng: np.random.Generator) -> Draws:
        """The axes, smoother and weights stay; the moments, the basis, both CFs and the sieve are new."""
        model = self.stage.model
        weight = model.weight * multiplicity
        weight /= weight.sum()
        moments = model.fit(self.features, weight)
        basis = Basis.of(model, moments, self.least_variance)
        cf = self.stage.along(self.stage.directions, moments, basis, weight)
        winner = self.sieves.choose(cf, is_draw=True)
        return Draws(basis.density(winner.coefficients, winner.width, self.reach), basis.unfloored_share(moments)[None])


def fit_adaptive(block: Block, method: Adaptive) -> AdaptiveFit:
    model, noise = standardize(block, method.noise_model, method.effective_units, method.shrinkage)
    mean_model = method.mean_model or model.choose_mean_model()
    features = model.features.of(mean_model)
    moments = model.fit(features, model.weight)
    # A smaller variance could not be told from zero, and would leave the basis without a scale.
    least_variance = variance_errors(model, moments) * (OWN_NOISE_FLOOR if model.own_noise else 1)
    basis = Basis.of(model, moments, least_variance)
    slope_sd = np.sqrt(np.mean(np.diag(moments.covariance)[: model.p] + least_variance))
    stage = FirstStage(model, moments, basis, float(slope_sd), method)

    precision = _precision(stage, method)
    sieves = _sieves(stage, method, precision, least_variance)
    winner, reach = sieves.choose(stage.cf), extent(max(*sieves.dims, *SIEVE_DIMS[1]))
    density = basis.density(winner.coefficients, winner.width, reach)
    u = (stage.directions[:, None] * stage.grid.frequencies[:, None]).reshape(-1, model.p)
    frequencies, cf = basis.in_user_units(u, (stage.cf * stage.usable).ravel())
    floored = np.diag(moments.covariance)[: model.p] + np.diag(moments.explained) < least_variance
    found = diagnostics.collect(stage, moments, block, basis.relative_sd(density))
    found["variance_floored"] = bool(floored.any())
    found["noise_test_p"], found["noise_ratio"] = (noise.p, noise.ratio) if noise else (None, None)
    found["stable_slopes_p"] = block_stability(model, moments.mean, block.cluster)
    regression, freedom = regression_estimates(model, features, moments, block.cluster)
    estimate = Estimate(
        density=density,
        tuning=Adaptive(
            mean_model=mean_model,
            spread_model=stage.spread_model,
            n_axes=stage.n_axes,
            stayer_scale=method.stayer_scale or 1.0,
            smoother=stage.smoother.kind,
            bandwidth=stage.smoother.bandwidth,
            sieve_dim=winner.dim,
            width=winner.width,
            max_frequency=stage.max_frequency,
            effective_units=model.n,
            noise_model="size" if model.own_noise else "constant",
            shrinkage=model.shrinkage,
            precision=precision.ravel().tolist(),
        ),
        diagnostics=found,
        changes=diagnostics.changes(stage, block, 0),
        regression=regression,
        freedom=freedom,
        first_stage=Spectrum(frequencies[:, 0] if model.p == 1 else frequencies, cf),
        cv=winner.scores if winner.scores.score.size > 1 else None,
        noise=noise.public_curve() if noise else None,
    )
    if model.p > 1:
        marginals = tuple(_marginal(estimate, stage, moments, block, slope, floored[slope]) for slope in range(model.p))
        estimate = replace(estimate, marginals=marginals)
    return AdaptiveFit(stage, sieves, mean_model, least_variance, reach, estimate=estimate)


def _error_floor(n: float) -> float:
    return ERROR_FLOOR * (REFERENCE_UNITS / n) ** BIAS_RATE


def _precision(stage: FirstStage, method: Adaptive) -> Floats:
    """1 / (variance + floor²) at each usable frequency."""
    estimated = stage.usable / (stage.variance + _error_floor(stage.model.n) ** 2)
    return estimated if method.precision is None else np.reshape(method.precision, estimated.shape)


def _sieves(stage: FirstStage, method: Adaptive, precision: Floats, least_variance: Floats) -> SieveChoice:
    model = stage.model
    dims = tuple(sorted(set(options.as_tuple(method.sieve_dim, SIEVE_DIMS[model.p]))))
    # A grid that reaches k times as far can carry a basis k times as narrow.
    steps = int(np.log(stage.max_frequency / GRID_TOPS[0]) / np.log(1 / NARROWING))
    narrower = [WIDTHS[model.p][-1] * NARROWING ** (k + 1) for k in range(steps)]
    widths = tuple(dict.fromkeys(options.as_tuple(method.width, [*WIDTHS[model.p], *narrower])))

    # A mover's own estimate has variance 1 + t², so their weighted mean has 1 / Σ 1 / (1 + t²).
    information = np.mean([model.n * cells.share @ (1 / (1 + cells.t**2)) for cells in stage.cells])
    relative = np.mean(least_variance / (stage.basis.root**2).sum(1))
    errors = np.hypot([information**-0.5, relative], _error_floor(model.n))
    frequencies, influence = stage.grid.frequencies, stage.influence
    return SieveChoice(stage.directions, frequencies, precision, influence, tuple(errors), dims, widths)


def _marginal(
    joint: AnyEstimate, stage: FirstStage, moments: MomentFit, block: Block, slope: int, floored: bool
) -> AnyEstimate:
    suffix = f"[{stage.model.names[slope]}]"
    direction = stage.basis.root[slope] / np.linalg.norm(stage.basis.root[slope])
    cf = stage.along(direction[None], moments, stage.basis, stage.model.weight)[0]
    frequencies, cf = stage.basis.in_user_units(np.outer(stage.grid.frequencies, direction), cf)
    regression = {name: joint.regression[name + suffix] for name in ("moment_mean", "moment_variance")}
    # The other slope may vary, so the score test does not apply; this slope's own variance is tested instead.
    variance, error = regression["moment_variance"]
    own = {
        "resolution": joint.diagnostics["resolution"][slope],
        "equal_slopes_p": upper_tail(variance / max(error, 1e-300)),
        "variance_floored": bool(floored),
    }
    return replace(
        joint,
        density=cast(JointSieves, joint.density).marginal(slope),
        first_stage=Spectrum(frequencies[:, slope], cf),
        diagnostics=joint.diagnostics | own,
        changes=diagnostics.changes(stage, block, slope),
        regression=regression,
    )
