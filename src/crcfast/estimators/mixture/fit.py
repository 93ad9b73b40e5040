"""Fits `Mixture`: step 2 on top of step 1, and both again on bootstrap draws.

levels → step 1 → each unit's equations → step 2 → density
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from ...data.sample import Sample
from ...data.views import Levels
from ...distributions.normal_mixture import NormalMixtures
from ...helpers.arrays import Floats
from ...helpers.errors import IdentificationError
from ...helpers.stretches import by_chunks
from ...kernels.likelihood import Equations
from ..estimate import Draws, Estimate, Nudges, Regression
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
from .optimizer import climb
from .parameters import Parameters
from .reduction import Reduction
from .scales import anonymous_unit
from .slope_features import SlopeFeatureMap, UnitFacts
from .step_one import StepOneFit, fit_step_one
from .step_two import Posterior, StepTwo
from .tuning import Mixture
from .uncertainty import StepOneDoubt, density_nudges
from .unit_model import FeatureMap, FittedLaw, UnitModel, equated

COMPONENTS = {0: 32, 10_000: 40, 100_000: 48}  # from so many effective units on
MAX_ITERATIONS = 200
DRAW_TURNS = 2  # of step 1; the first does nearly all


@dataclass(frozen=True, eq=False)
class MixtureFit(Fit):
    model: UnitModel
    reduction: Reduction
    doubt: StepOneDoubt
    second: StepTwo
    posterior: Posterior
    tabulator: Tabulator
    test: EqualSlopes
    has_atom: bool

    def nudges(self) -> Nudges | None:
        posterior = self.posterior
        if self.has_atom:  # no row of its density is to be trusted
            return None
        if self.reduction.units.has_atom:
            posterior = replace(posterior, for_scores=self.second.with_true_curvature(posterior))
        density = cast(NormalMixtures, self.estimate.density)
        return density_nudges(self.model, self.reduction, self.second, posterior, self.doubt, self.tabulator, density)

    def refit(self, multiplicity: Floats, rng: np.random.Generator) -> Draws:
        """Both steps again, from where the fit ended, with the features and the penalties held.

        A penalized fit varies less than it errs, since what the penalty holds back is not resampled. So each draw also
        shrinks toward its own draw from the prior, which makes the draws' covariance the posterior's.
        """
        model, posterior, units, features = (
            self.model,
            self.posterior,
            self.reduction.units,
            self.second.equations.features,
        )
        multiplicity, parameters = multiplicity[units.order], self.second.parameters
        weight = self.second.weight * multiplicity
        if not weight @ units.moves or (self.reduction.has_residuals and not weight @ units.freedom):
            raise IdentificationError("The sample has no movers, or none that shows its noise.")
        step_one, residuals = self.reduction.settle(model.step_one, weight, DRAW_TURNS, self.doubt.confidence)
        pure = PureNoise.of(units, step_one.noise, residuals)
        equations = model.law.equations.apply(
            step_one.noise, residuals, pure, features, self.estimate.tuning.stayer_scale
        )
        center = posterior.center + posterior.prior_root @ rng.standard_normal(len(posterior.center))
        evaluate = partial(parameters.evaluate, equations, weight)
        law = parameters.law(climb(evaluate, center, *posterior.for_draws, posterior.theta))
        placement = model.law.equations.location_and_width(model.scales)
        density = self.tabulator.density(law, features, weight * units.moves, *placement)
        # A mixture always has some width. Where the draw shows none at all, its variance counts as zero.
        shows_spread = multiplicity @ self.test.terms > 0
        return Draws(density, np.array([[float(shows_spread)]]))


class _WithoutStepTwo(NamedTuple):
    """What step 1 says of all units."""

    rows: Regression
    freedom: float
    test: EqualSlopes
    doubt: StepOneDoubt

    @classmethod
    def of(cls, first: StepOneFit, few: StepOneFit, about: Sample) -> "_WithoutStepTwo":
        within, test = agreement(first) if first.reduction.split else (within_variance(first), equal_slopes(first))
        regression = MeanRegression(first)
        from_covariance = (within_variance(few) if first.reduction.split else within).extra_variance
        doubt = StepOneDoubt(regression.inverse[:, : regression.n_common], first.residuals.confidence, from_covariance)
        return cls(*moment_rows(regression, within, about), test, doubt)


def _filled_in(tuning: Mixture, n: float) -> Mixture:
    return replace(
        tuning,
        n_components=tuning.n_components or max(count for least, count in COMPONENTS.items() if n >= least),
        smoothing=tuning.smoothing or 1.0,
        stayer_scale=tuning.stayer_scale or 1.0,
        max_iterations=tuning.max_iterations or MAX_ITERATIONS,
    )


def _maps(few: StepOneFit) -> tuple[FeatureMap, EquationMap]:
    pure = PureNoise.of(few.units, few.step_one.noise, few.residuals)
    facts = UnitFacts.of(few.reduction, few.step_one, few.residuals, pure.level)
    slopes = SlopeFeatureMap.learn(facts, few.weight, has_periods=few.feature_map.changes is not None)
    return FeatureMap(few.feature_map, slopes), EquationMap.learn(few, pure)


def _all_equations(
    reduction: Reduction, few: StepOneFit, maps: tuple[FeatureMap, EquationMap], stayer_scale: float, n_features: int
) -> Equations:
    """Of a large panel. Its features are most of its memory, and are kept in single precision."""

    def chunk(units: slice) -> Equations:
        part = reduction.at(units)
        residuals = part.residuals(few.step_one, np.ones(len(part.units.order)))
        equations, _ = equated(part, residuals, few.step_one, *maps, stayer_scale)
        return equations._replace(features=equations.features.astype(np.float32))

    return Equations(*by_chunks(chunk, len(reduction.units.order), n_features + reduction.units.n_common))


def fit_mixture(view: Levels, method: Mixture) -> MixtureFit:
    first = fit_step_one(view, method)
    few, reduction, weight, pilot = first.on_pilot(), first.reduction, first.weight, first.pilot
    rows, freedom, test, doubt = _WithoutStepTwo.of(first, few, view.about)
    del first  # and with it every unit's residuals
    units, tuning, (features, equation_map) = reduction.units, _filled_in(few.tuning, weight.sum()), _maps(few)

    stayer_scale = cast(float, tuning.stayer_scale)
    few_equations, groups = equated(few.reduction, few.residuals, few.step_one, features, equation_map, stayer_scale)
    equations = (
        few_equations
        if pilot is None
        else _all_equations(reduction, few, (features, equation_map), stayer_scale, few_equations.features.shape[1])
    )
    tabulated = reduction.split or pilot is not None  # exact sums are quick enough for the rest
    parameters = Parameters(groups, cast(int, tuning.n_components), equation_map, reduction.split, tabulated)
    expected = (few.reduction.features.for_mean @ few.step_one.mean - equation_map.center) / equation_map.scale
    second = StepTwo(parameters, equations, weight, pilot)
    posterior = second.fit(expected, tuning, few.signs.expectation * reduction.split, as_normal=units.has_atom)
    law, mean_covariance = (
        parameters.law(posterior.theta),
        posterior.covariance[parameters.mean, parameters.mean],
    )
    fitted = FittedLaw(equation_map, parameters.named(posterior.theta), mean_covariance)
    model = UnitModel(Encoding.learn(view), few.scales, few.step_one, features, fitted)

    tabulator, (location, width) = Tabulator(law), equation_map.location_and_width(few.scales)
    density = tabulator.density(law, equations.features, weight * units.moves, location, width)
    sd, noise = float(np.sqrt(density.mean_and_variance()[1][0])), diagnostics.noise_by_size(few)
    resolved = diagnostics.resolved_frequency(few_equations, law, few.weight, sd / width)
    report: MixtureDiagnostics = {
        "n_rows": int(units.n_waves.sum()),
        "exact_stayers": int((~units.moves).sum()),
        "effective_stayers": diagnostics.effective_stayers(few),
        "resolution": np.pi * sd / resolved,
        "shape_resolved": resolved >= SHAPE_FREQUENCY - 1e-6 and not view.about.is_heaped,
        "equal_slopes_p": test.p,
        "variance_floored": test.z < 1,
        "noise_test_p": noise.p if noise else None,
        "noise_ratio": noise.ratio if noise else None,
        "stable_slopes_p": few.signs.p,
        "noise_freedom": few.step_one.noise.freedom,
        "iterations": posterior.iterations,
        "converged": posterior.converged,
    }
    estimate = Estimate(
        density=density,
        tuning=tuning,
        diagnostics=report,
        changes=diagnostics.changes_in_x(few),
        regression=rows,
        freedom=freedom,
        noise=noise.public_curve() if noise else None,
        unit_model=model.anonymous(anonymous_unit(few.units)),
    )
    return MixtureFit(
        model, reduction, doubt, second, posterior, tabulator, test, view.about.has_atom, estimate=estimate
    )
