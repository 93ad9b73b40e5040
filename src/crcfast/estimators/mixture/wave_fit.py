"""Fits `Mixture` to a short panel: step 2 on top of the step 1 of `waves/`, and both again in the bootstrap."""

from dataclasses import dataclass

import numpy as np

from ...data.views import Levels
from ...helpers.arrays import Floats
from ...helpers.errors import IdentificationError
from ..estimate import Draws, Estimate, Nudges
from ..protocol import Fit
from .diagnostics import MixtureDiagnostics
from .equal_slopes import EqualSlopes
from .law.fit import LawFit, fit_law
from .tuning import Mixture
from .wave_model import WaveModel
from .waves import checks
from .waves.estimates import ReducedPanel
from .waves.findings import find
from .waves.scales import anonymous_unit

BOOTSTRAP_TURNS = 2  # of step 1; the first does nearly all


@dataclass(frozen=True, eq=False)
class WaveFit(Fit):
    model: WaveModel  # before it is made anonymous
    reduced: ReducedPanel
    law: LawFit
    test: EqualSlopes

    def nudges(self) -> Nudges | None:
        return self.law.nudges()

    def refit(self, multiplicity: Floats, rng: np.random.Generator) -> Draws:
        """Both steps again, from where the fit ended, with the features held."""
        reduction = self.reduced.reduction
        multiplicity = multiplicity[reduction.units.order]
        weight = self.reduced.weight * multiplicity
        lacks_noise = reduction.has_pure_noise and not weight @ reduction.units.freedom
        if not weight @ reduction.units.moves or lacks_noise:
            raise IdentificationError("The sample has no movers, or none that shows its noise.")
        estimates = self.reduced.reestimated(weight, BOOTSTRAP_TURNS, self.law.features)
        # A mixture always has some width. Where the replication shows none at all, its variance counts as zero.
        variance_share = 1.0 if self.test.shows_spread(multiplicity) else 0.0
        return Draws(self.law.replicated(estimates, weight, rng), np.array([[variance_share]]))


def fit_on_waves(view: Levels, method: Mixture) -> WaveFit:
    found = find(view, method)
    pilot = found.pilot
    units = found.reduced.reduction.units
    law = fit_law(found.estimated, pilot.tuning)
    fitted_waves = tuple(map(bool, np.bincount(view.wave, minlength=len(view.design.waves))))
    model = WaveModel(fitted_waves, pilot.scales, pilot.step_one, found.reduced.features, law.fitted(given_shape=False))

    noise = checks.noise_by_size(pilot)
    resolution = law.resolution()
    report: MixtureDiagnostics = {
        "n_rows": int(units.n_waves.sum()),
        "exact_stayers": int((~units.moves).sum()),
        "effective_stayers": checks.effective_stayers(pilot),
        "resolution": resolution.width,
        "shape_resolved": resolution.shows_shape,
        "equal_slopes_p": found.test.p,
        "variance_floored": found.test.is_floored,
        "noise_test_p": noise.p if noise else None,
        "noise_ratio": noise.ratio if noise else None,
        "stable_slopes_p": pilot.transitory.p,
        "noise_freedom": pilot.step_one.noise.freedom,
        "shared_shift": pilot.scales.shift,
        "has_far_slopes": law.has_far_slopes,
        "iterations": law.maximum.found.iterations,
        "converged": law.maximum.found.converged,
    }
    estimate = Estimate(
        density=law.density,
        tuning=law.tuning,
        diagnostics=report,
        changes=checks.changes_in_x(pilot),
        regression=found.rows,
        freedom=found.freedom,
        noise=noise.public_curve() if noise else None,
        unit_model=model.anonymous(anonymous_unit(pilot.units)),
    )
    return WaveFit(model, found.reduced, law, found.test, estimate=estimate)
