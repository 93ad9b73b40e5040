"""Fits one slope's distribution to what step 1 estimated, and again for each bootstrap replication."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np

from ....distributions.normal_mixture import NormalMixtures
from ....helpers.arrays import Floats
from ....helpers.stretches import by_chunks
from ....kernels.likelihood import Equations
from ...estimate import Nudges
from ...remarks import SHAPE_FREQUENCY
from ..tuning import COMPONENT_RANGE, Mixture
from ..unit_estimates import EstimatedPanel, Features, UnitEstimates
from .climbing import Approximation, climb
from .coefficients import INDEX_REACH
from .density import Tabulator
from .equations import EquationMap
from .fitted import FittedLaw
from .parameters import Parameters, Places, shape_table
from .priors import for_density, free_prior, held_normal, with_standard_noise, without_noise_features
from .reach import needed_reach
from .resolution import resolved_frequency
from .step_two import Maximum, StepTwo, feature_coefficients
from .uncertainty import density_nudges

COMPONENTS = {0: 32, 10_000: 40, 100_000: 48}  # from so many effective units on
MAX_ITERATIONS = 200
TABLE_UNITS = 8000  # from which the shape's table pays for itself even without halves


class Resolution(NamedTuple):
    width: float  # in the slope's units
    shows_shape: bool


class _BootstrapPrior(NamedTuple):
    near: Approximation
    root: Floats  # times standard normals, a draw from it


@dataclass(frozen=True, eq=False)
class LawFit:
    panel: EstimatedPanel
    tuning: Mixture
    second: StepTwo
    maximum: Maximum  # behind the density
    of_units: Maximum  # behind their prior

    @property
    def theta(self) -> Floats:
        return self.maximum.found.theta

    @property
    def has_far_slopes(self) -> bool:
        return self.second.parameters.reach > INDEX_REACH

    @property
    def features(self) -> Features:
        """Of all units."""
        return Features(self.second.equations.features, self.panel.pilot_estimates.features.groups)

    @cached_property
    def _tabulator(self) -> Tabulator:
        return Tabulator(self.second.parameters.law(self.theta))

    def _density_at(self, theta: Floats, weight: Floats) -> NormalMixtures:
        parameters = self.second.parameters
        equations = self.second.equations
        share = np.where(equations.x != 0, weight, 0)
        share /= share.sum()
        scale = parameters.equations.scale_of_e(self.panel.scale)
        return self._tabulator.density(parameters.law(theta), equations.features, share, scale)

    @cached_property
    def density(self) -> NormalMixtures:
        return self._density_at(self.theta, self.second.weight)

    def fitted(self, *, given_shape: bool) -> FittedLaw:
        """A tilt of the curve undoes a shift in the mean's constant, so that constant alone is far less certain than
        any unit's mean. `given_shape` leaves that out of the units' posteriors. Fits on waves keep it, as released."""
        parameters = self.second.parameters
        mean = parameters.places.mean
        covariance = self.of_units.for_units().covariance
        if given_shape:
            with_shape = np.r_[parameters.places.curve, parameters.places.skew]
            across = covariance[:, with_shape]
            covariance = covariance - across @ np.linalg.solve(across[with_shape], across.T)
        return FittedLaw(
            parameters.equations,
            parameters.named(self.of_units.found.theta),
            covariance[mean, mean],
            self._common_loads(),
        )

    def _common_loads(self) -> Floats | None:
        """Step 1's, as coefficients on the features."""
        panel = self.panel
        if not panel.pilot_common_loads.any():
            return None
        loads = panel.pilot_common_loads / self.second.parameters.equations.scale
        return feature_coefficients(
            panel.pilot_estimates.features.values, loads, panel.pilot_weight * panel.pilot_estimates.moves
        )

    def resolution(self) -> Resolution:
        panel = self.panel
        sd = float(np.sqrt(self.density.mean_and_variance()[1][0]))
        x = np.sqrt(panel.pilot_estimates.precision) * (sd / panel.scale.unit)
        frequency = resolved_frequency(x, panel.pilot_weight, self.second.parameters.law(self.theta).noise)
        shows_shape = frequency >= SHAPE_FREQUENCY - 1e-6 and not panel.outcome.is_linear
        return Resolution(np.pi * sd / frequency, shows_shape)

    def nudges(self) -> Nudges | None:
        if not self.panel.outcome.has_standard_errors:
            return None
        near = self.maximum.for_sandwich()
        if self.panel.outcome.is_linear:
            near = self.second.with_true_curvature(self.theta, near.penalty)
        return density_nudges(self.panel, self.second, self.theta, near, self._tabulator, self.density)

    @cached_property
    def _bootstrap_prior(self) -> _BootstrapPrior:
        near = self.maximum.for_bootstrap()
        return _BootstrapPrior(near, np.linalg.inv(np.linalg.cholesky(near.penalty)).T)

    def replicated(self, estimates: UnitEstimates, weight: Floats, rng: np.random.Generator) -> NormalMixtures:
        """From where the fit ended, with the penalties held.

        A penalized fit varies less than it errs, since what the penalty holds back is not resampled. So each
        replication shrinks toward its own draw from the prior, which makes their covariance the posterior's.
        """
        parameters = self.second.parameters
        near, root = self._bootstrap_prior
        equations = parameters.equations.apply(estimates, cast(float, self.tuning.stayer_scale))
        center = self.maximum.prior.center + root @ rng.standard_normal(len(self.theta))
        theta = climb(partial(parameters.evaluate, equations, weight), center, near, self.theta)
        return self._density_at(theta, weight)


def _filled_in(tuning: Mixture, n: float) -> Mixture:
    return replace(
        tuning,
        n_components=tuning.n_components or max(count for least, count in COMPONENTS.items() if n >= least),
        smoothing=tuning.smoothing or 1.0,
        stayer_scale=tuning.stayer_scale or 1.0,
        max_iterations=tuning.max_iterations or MAX_ITERATIONS,
    )


def _all_equations(panel: EstimatedPanel, equation_map: EquationMap, stayer_scale: float) -> Equations:
    """A large panel's features are most of its memory, and are kept in single precision."""
    if panel.pilot is None:
        return equation_map.apply(panel.pilot_estimates, stayer_scale)

    def chunk(units: slice) -> Equations:
        equations = equation_map.apply(panel.estimates(units), stayer_scale)
        return equations._replace(features=equations.features.astype(np.float32))

    n_features = panel.pilot_estimates.features.values.shape[1]
    return Equations(*by_chunks(chunk, len(panel.weight), n_features + 8))


def fit_law(panel: EstimatedPanel, tuning: Mixture) -> LawFit:
    tuning = _filled_in(tuning, panel.weight.sum())
    groups = panel.pilot_estimates.features.groups
    has_halves = panel.pilot_estimates.halves is not None

    equation_map = EquationMap.learn(panel)
    equations = _all_equations(panel, equation_map, cast(float, tuning.stayer_scale))
    means = (panel.pilot_means - equation_map.center) / equation_map.scale
    on_pilot = equations if panel.pilot is None else equations.at(panel.pilot)
    reach = INDEX_REACH if panel.outcome.is_linear else needed_reach(on_pilot, means)
    n_components = min(round(cast(int, tuning.n_components) * reach / INDEX_REACH), COMPONENT_RANGE[1])
    places = Places.of(panel.pilot_estimates.features, n_components, has_halves)
    is_slow = has_halves or len(panel.weight) >= TABLE_UNITS  # by exact sums
    table = shape_table(n_components) if is_slow and reach == INDEX_REACH else None
    second = StepTwo(Parameters(places, equation_map, table, reach), equations, panel.weight, panel.pilot)

    prior = free_prior(places, groups, cast(float, tuning.smoothing), panel.transitory_chance, reach)
    if panel.noise_is_standard:
        prior = with_standard_noise(prior, places)
    if panel.outcome.is_linear:
        prior = held_normal(prior, places)
    for_units = without_noise_features(prior, places, groups) if panel.level_follows_error else prior
    found = second.fit(for_units, means, cast(int, tuning.max_iterations))
    maximum = of_units = Maximum(found, for_units, panel.transitory_chance)
    if freer := for_density(prior, places, groups):
        maximum = Maximum(second.refit(freer, found, cast(int, tuning.max_iterations)), freer, panel.transitory_chance)
    return LawFit(panel, tuning, second, maximum, of_units)
