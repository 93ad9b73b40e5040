"""Fits `Mixture`: step 2 on top of step 1, and both again on bootstrap draws. Step 2 maximizes

Σ weight log p(Y | X, features; θ) + Σ weight log p(pure noise; θ) - penalty(θ)
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from ...data.views import Levels
from ...helpers.arrays import Floats
from ...helpers.errors import IdentificationError
from ...kernels.likelihood import Equations
from ...kernels.summaries import weighted_gram
from ..estimate import Draws, Estimate
from ..protocol import Fit
from ..remarks import SHAPE_FREQUENCY
from . import diagnostics
from .agreement import agreement
from .density import Tabulator
from .diagnostics import MixtureDiagnostics
from .encoding import Encoding
from .equations import EquationMap, PureNoise
from .excess_spread import EqualSlopes, equal_slopes, within_variance
from .moment_rows import MeanRegression, moment_rows
from .optimizer import FROM_PILOT, FROM_SCRATCH, Optimum, climb, inverse_of, maximize
from .parameters import Parameters
from .penalties import Prior
from .slope_features import SlopeFeatureMap, UnitFacts
from .step_one import StepOneFit, fit_step_one
from .tuning import Mixture
from .unit_model import FeatureMap, FittedLaw, UnitModel

COMPONENTS = {0: 32, 10_000: 40, 100_000: 48}  # from so many effective units on
MAX_ITERATIONS = 200
START_RIDGE = 1e-3  # of the units, in the regression that starts the mean from step 1's
DRAW_TURNS = 2  # of step 1; the first does nearly all
# A block that tuning switched off is not known to be zero, so draws cap its penalty. Without the caps, bands cover
# too seldom where the shape is only weakly resolved.
DRAW_STRENGTH = 400.0
DRAW_CURVE = 3.0  # for the first two blocks, which bend and skew the shape


@dataclass(frozen=True, eq=False)
class Posterior:
    """Step 2's normal approximation, which draws start from."""

    theta: Floats
    center: Floats
    penalty: Floats
    prior_root: Floats  # times standard normals, a draw from the prior
    covariance: Floats

    @classmethod
    def of(cls, found: Optimum, prior: Prior) -> "Posterior":
        caps = np.full(len(found.strengths), DRAW_STRENGTH)
        caps[:2] = DRAW_CURVE
        penalty = prior.precision(np.minimum(found.strengths, caps))
        root = np.linalg.inv(np.linalg.cholesky(penalty)).T
        return cls(found.theta, prior.center, penalty, root, inverse_of(found.outer + penalty))


@dataclass(frozen=True, eq=False)
class MixtureFit(Fit):
    model: UnitModel
    first: StepOneFit
    features: Floats
    parameters: Parameters
    posterior: Posterior
    tabulator: Tabulator
    test: EqualSlopes

    def refit(self, multiplicity: Floats, rng: np.random.Generator) -> Draws:
        """Both steps again, from where the fit ended, with the features and the penalties held.

        A penalized fit varies less than it errs, since what the penalty holds back is not resampled. So each draw also
        shrinks toward its own draw from the prior, which makes the draws' covariance the posterior's.
        """
        model, first, posterior, units = self.model, self.first, self.posterior, self.first.units
        multiplicity = multiplicity[units.order]
        weight = first.weight * multiplicity
        if not weight @ units.moves or (first.reduction.has_residuals and not weight @ units.freedom):
            raise IdentificationError("The sample has no movers, or none that shows its noise.")
        step_one, residuals = first.reduction.settle(model.step_one, weight, DRAW_TURNS, first.residuals.confidence)
        pure = PureNoise.of(units, step_one.noise, residuals)
        equations = model.law.equations.apply(
            step_one.noise, residuals, pure, self.features, self.estimate.tuning.stayer_scale
        )
        center = posterior.center + posterior.prior_root @ rng.standard_normal(len(posterior.center))
        evaluate = partial(self.parameters.evaluate, equations, weight)
        law = self.parameters.law(climb(evaluate, center, posterior.penalty, posterior.covariance, posterior.theta))
        placement = model.law.equations.location_and_width(model.scales)
        density = self.tabulator.density(law, self.features, weight * units.moves, *placement)
        # A mixture always has some width. Where the draw shows none at all, its variance counts as zero.
        shows_spread = multiplicity @ self.test.terms > 0
        return Draws(density, np.array([[float(shows_spread)]]))


def _maximize(
    first: StepOneFit, equations: Equations, parameters: Parameters, expected: Floats, tuning: Mixture
) -> tuple[Optimum, Prior]:
    """A large panel finds its way and its first penalties on the pilot, and then takes a few steps on all units."""
    passing = first.signs.expectation if first.reduction.split else 0.0
    (prior, strengths), pilot, weight = (
        parameters.prior(cast(float, tuning.smoothing), passing),
        first.pilot,
        first.weight,
    )
    prior = parameters.as_normal(prior) if first.units.has_atom else prior
    few, few_weight, expected = (
        (equations, weight, expected) if pilot is None else (equations.at(pilot), weight[pilot], expected[pilot])
    )
    movers, most = few_weight * (few.x != 0), cast(int, tuning.max_iterations)
    gram = weighted_gram(movers, few.features) + START_RIDGE * movers.sum() * np.eye(few.features.shape[1])
    start = parameters.start(prior, np.linalg.solve(gram, (movers * expected) @ few.features))
    found = maximize(
        partial(parameters.evaluate, few, few_weight), prior, start, strengths, few_weight.sum(), most, FROM_SCRATCH
    )
    if pilot is None:
        return found, prior
    # Blocks that the pilot could not support get another chance.
    growth, evaluate = weight.sum() / few_weight.sum(), partial(parameters.evaluate, equations, weight)
    strengths = np.minimum(found.strengths, strengths * growth)
    final = maximize(evaluate, prior, found.theta, strengths, weight.sum(), most, FROM_PILOT)
    return final._replace(iterations=found.iterations + final.iterations), prior


def _filled_in(tuning: Mixture, n: float) -> Mixture:
    return replace(
        tuning,
        n_components=tuning.n_components or max(count for least, count in COMPONENTS.items() if n >= least),
        smoothing=tuning.smoothing or 1.0,
        stayer_scale=tuning.stayer_scale or 1.0,
        max_iterations=tuning.max_iterations or MAX_ITERATIONS,
    )


def fit_mixture(view: Levels, method: Mixture) -> MixtureFit:
    first = fit_step_one(view, method)
    units, weight, tuning = first.units, first.weight, _filled_in(first.tuning, first.weight.sum())
    regression, noise = MeanRegression(first), diagnostics.noise_by_size(first)
    within, test = agreement(first) if first.reduction.split else (within_variance(first), equal_slopes(first))
    rows, freedom = moment_rows(regression, within, view.about)

    pure = PureNoise.of(units, first.step_one.noise, first.residuals)
    facts = UnitFacts.of(first.reduction, first.step_one, first.residuals, pure.level)
    feature_map = SlopeFeatureMap.learn(facts, weight, has_periods=first.feature_map.changes is not None)
    features, equation_map = feature_map.apply(facts, first.feature_map), EquationMap.learn(first, pure)
    equations = equation_map.apply(
        first.step_one.noise, first.residuals, pure, features.values, cast(float, tuning.stayer_scale)
    )
    parameters = Parameters(features.groups, cast(int, tuning.n_components), equation_map, first.reduction.split)
    expected = (regression.expected - equation_map.center) / equation_map.scale
    found, prior = _maximize(first, equations, parameters, expected, tuning)
    law, posterior = parameters.law(found.theta), Posterior.of(found, prior)
    fitted = FittedLaw(
        equation_map, parameters.named(found.theta), posterior.covariance[parameters.mean, parameters.mean]
    )
    model = UnitModel(
        Encoding.learn(view), first.scales, first.step_one, FeatureMap(first.feature_map, feature_map), fitted
    )

    tabulator, (location, width) = Tabulator(law), equation_map.location_and_width(first.scales)
    density = tabulator.density(law, features.values, regression.share, location, width)
    sd = float(np.sqrt(density.mean_and_variance()[1][0]))
    resolved = diagnostics.resolved_frequency(equations, law, weight, sd / width)
    report: MixtureDiagnostics = {
        "n_rows": int(units.n_waves.sum()),
        "exact_stayers": int((~units.moves).sum()),
        "effective_stayers": diagnostics.effective_stayers(first),
        "resolution": np.pi * sd / resolved,
        "shape_resolved": resolved >= SHAPE_FREQUENCY - 1e-6,
        "equal_slopes_p": test.p,
        "variance_floored": test.z < 1,
        "noise_test_p": noise.p if noise else None,
        "noise_ratio": noise.ratio if noise else None,
        "stable_slopes_p": first.signs.p,
        "noise_freedom": first.step_one.noise.freedom,
        "iterations": found.iterations,
        "converged": found.converged,
    }
    estimate = Estimate(
        density=density,
        tuning=tuning,
        diagnostics=report,
        changes=diagnostics.changes_in_x(first),
        regression=rows,
        freedom=freedom,
        noise=noise.public_curve() if noise else None,
        unit_model=model.anonymous(first.scales.anonymous(units, weight)),
    )
    return MixtureFit(model, first, features.values, parameters, posterior, tabulator, test, estimate=estimate)
