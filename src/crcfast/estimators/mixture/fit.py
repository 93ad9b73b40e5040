"""Fits `Mixture`: step 2 on top of step 1, and both again on bootstrap draws."""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from ...data.views import Levels
from ...helpers.arrays import Floats
from ...helpers.errors import IdentificationError
from ...kernels.likelihood import Equations
from ...kernels.summaries import upper_tail, weighted_gram
from ..checks.regressors import changes_histogram, thinned
from ..estimate import Draws, Estimate
from ..protocol import Fit
from ..remarks import SHAPE_FREQUENCY
from . import diagnostics
from .density import Tabulator
from .diagnostics import MixtureDiagnostics
from .equations import equations_of, slope_features, slope_units
from .moments import EqualSlopes, Moments
from .optimizer import FROM_PILOT, FROM_SCRATCH, Optimum, climb, inverse_of, maximize
from .parameters import Parameters
from .penalties import Prior
from .step_one import StepOne, step_one
from .tuning import Mixture

COMPONENTS = {0: 32, 10_000: 40, 100_000: 48}  # from so many effective units on
MAX_ITERATIONS = 200
START_RIDGE = 1e-3  # of the units, in the regression that starts the mean from step 1's
DRAW_TURNS = 2  # of step 1; the first does nearly all
# A block that tuning switched off is not known to be zero, so draws cap its penalty. Without the caps, bands covered
# too seldom where the shape was only weakly resolved.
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
    first: StepOne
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
        first, posterior, units = self.first, self.posterior, self.first.reduction.units
        multiplicity = multiplicity[units.order]
        weight = first.weight * multiplicity
        if not weight @ units.moves or (first.reduction.has_residuals and not weight @ units.freedom):
            raise IdentificationError("The sample has no movers, or none that shows its noise.")
        shared, seen = first.reduction.settle(first.shared, weight, DRAW_TURNS, first.seen.confidence)
        equations = equations_of(units, shared, seen, self.features, first.memory, self.estimate.tuning.stayer_scale)
        center = posterior.center + posterior.prior_root @ rng.standard_normal(len(posterior.center))
        evaluate = partial(self.parameters.evaluate, equations, weight)
        law = self.parameters.law(climb(evaluate, center, posterior.penalty, posterior.covariance, posterior.theta))
        sizes = slope_units(first.memory)
        density = self.tabulator.density(law, self.features, weight * units.moves, sizes.location, sizes.width)
        # A mixture always has some width. Where the draw shows none at all, its variance counts as zero.
        shows_spread = multiplicity @ self.test.terms > 0
        return Draws(density, np.array([[float(shows_spread)]]))


def _maximize(
    first: StepOne, equations: Equations, parameters: Parameters, expected: Floats, tuning: Mixture
) -> tuple[Optimum, Prior]:
    """A large panel finds its way and its first penalties on the pilot, and then takes a few steps on all units."""
    (prior, strengths), pilot, weight = parameters.prior(cast(float, tuning.smoothing)), first.pilot, first.weight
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


def fit_mixture(view: Levels, method: Mixture) -> MixtureFit:
    first = step_one(view, method)
    memory, units, weight = first.memory, first.reduction.units, first.weight
    tuning = replace(
        first.tuning,
        n_components=method.n_components or max(count for least, count in COMPONENTS.items() if weight.sum() >= least),
        smoothing=method.smoothing or 1.0,
        stayer_scale=method.stayer_scale or 1.0,
        max_iterations=method.max_iterations or MAX_ITERATIONS,
    )
    moments = Moments(first.reduction, first.shared, first.seen, weight)
    center, scale = moments.share @ moments.expected, np.sqrt(first.shared.slope_variance)
    expected = (moments.expected - center) / scale
    memory["standardization"], memory["stray variance"] = (
        np.array([center, scale]),
        np.array(1 + moments.share @ expected**2),
    )
    (regression, freedom), test = moments.regression(view.about, *memory["start"]), moments.equal_slopes()
    noise = diagnostics.noise_by_size(first.reduction, first.seen, weight, memory["start"][2])

    features = slope_features(first.maker, first.shared, first.seen)
    equations = equations_of(units, first.shared, first.seen, features.values, memory, cast(float, tuning.stayer_scale))
    parameters = Parameters(features.groups, cast(int, tuning.n_components), float(memory["stray variance"]))
    found, prior = _maximize(first, equations, parameters, expected, tuning)
    law, sizes, posterior = parameters.law(found.theta), slope_units(memory), Posterior.of(found, prior)
    memory["theta"], memory["mean covariance"] = found.theta, posterior.covariance[parameters.mean, parameters.mean]
    tabulator = Tabulator(law)
    density = tabulator.density(law, features.values, moments.share, sizes.location, sizes.width)

    sd = float(np.sqrt(density.mean_and_variance()[1][0]))
    resolved = diagnostics.resolved_frequency(equations, law, weight, sd / sizes.width)
    report: MixtureDiagnostics = {
        "n_rows": int(units.n_waves.sum()),
        "exact_stayers": int((~units.moves).sum()),
        "effective_stayers": diagnostics.effective_stayers(first.shared, first.seen, weight),
        "resolution": np.pi * sd / resolved,
        "shape_resolved": resolved >= SHAPE_FREQUENCY - 1e-6,
        "equal_slopes_p": upper_tail(test.z),
        "variance_floored": test.z < 1,
        "noise_test_p": noise.p if noise else None,
        "noise_ratio": noise.ratio if noise else None,
        "noise_freedom": first.shared.noise.freedom if np.isfinite(first.shared.noise.freedom) else None,
        "iterations": found.iterations,
        "converged": found.converged,
    }
    few = thinned(np.arange(len(weight)))
    observed = view.observed[units.order[few]]
    changes = units.changes[few][observed[:, 1:] & (observed.cumsum(1)[:, :-1] > 0)] * memory["start"][2]
    estimate = Estimate(
        density=density,
        tuning=tuning,
        diagnostics=report,
        changes=changes_histogram(changes, None),
        regression=regression,
        freedom=freedom,
        noise=noise.curve if noise else None,
        unit_model=dict(memory),
    )
    return MixtureFit(first, features.values, parameters, posterior, tabulator, test, estimate=estimate)
