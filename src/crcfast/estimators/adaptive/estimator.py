"""Fits `Adaptive`: runs its five steps, and repeats them on bootstrap draws."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...data.panel import Panel
from ...distributions.hermite import extent
from ...helpers import options
from ...helpers.arrays import Floats
from ...helpers.errors import CrcError, IdentificationError
from ...kernels.summaries import effective_count
from ..estimate import Estimate
from ..moments.estimates import regression_estimates
from ..moments.model import Model, Moments
from . import diagnostics
from .basis import Basis, variance_errors
from .first_stage import MAX_FREQUENCIES, FirstStage
from .selection import SieveChoice
from .tuning import Adaptive

SIEVE_DIMS = {1: (1, 3, 4, 5, 6, 7, 9, 11, 13, 17, 21), 2: (1, 3, 4, 5, 6, 7, 9)}  # by the number of slopes
WIDTHS = {1: (1.2, 1.1, 1.0, 0.92, 0.84, 0.76, 0.66, 0.55, 0.42), 2: (1.0, 0.85, 0.7, 0.55)}
MAX_JOINT_DIM = 15
ERROR_FLOOR = 0.01  # added to every standard error at 2,000 units, for the biases that they leave out


def check_design(panel: Panel) -> None:
    p, q, periods = panel._x.shape[2], panel._random_controls.shape[2], panel.n_differences
    if p > 2 or q > 2:
        raise CrcError(
            f"The panel has {p} regressors and {q} random controls. crcfast supports one or two of the first and "
            "up to two of the second; pass the others as controls=, with common coefficients."
        )
    if periods < p:
        raise IdentificationError(
            "Two correlated slopes need at least three waves (T >= p = 2), and the panel has two. With two waves, "
            "one slope is supported: pass the other regressor as controls= or random_controls=."
        )


class AdaptiveEstimator:
    releases_gil = False

    def __init__(self, panel: Panel, method: Adaptive) -> None:
        self.dropped: dict[str, int] = {}
        n = method.effective_units or round(effective_count(panel._shares()), 6)
        self.model = model = Model(panel, panel._shares(), n)
        mean_model = method.mean_model or model.choose_mean_model()
        self.features = model.features.of(mean_model)
        moments = model.fit(self.features, model.weight)
        self.least_variance = variance_errors(model, moments)  # a smaller one could not be told from zero
        basis = Basis.of(model, moments, self.least_variance)
        slope_sd = np.sqrt(np.mean(np.diag(moments.covariance)[: model.p] + self.least_variance))
        self.stage = stage = FirstStage(model, moments, basis, float(slope_sd), method)

        precision = self._precision(method)
        self.sieves = self._sieves(method, precision)
        winner = self.sieves.choose(stage.cf)
        self.reach = extent(max(*self.sieves.dims, *SIEVE_DIMS[1]))
        u = (stage.directions[:, None] * stage.grid.frequencies[:, None]).reshape(-1, model.p)
        frequencies, first_stage = basis.in_user_units(u, (stage.cf * stage.usable).ravel())
        density = basis.density(winner.coefficients, winner.width, self.reach)
        self.estimate = Estimate(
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
                effective_units=n,
                precision=precision.ravel().tolist(),
            ),
            frequencies=frequencies[:, 0] if model.p == 1 else frequencies,
            first_stage=first_stage,
            cv=winner.scores if winner.scores.score.size > 1 else None,
            diagnostics=diagnostics.collect(stage, moments, panel, basis.relative_sd(density)),
            changes=diagnostics.changes(stage, panel, 0),
            regression=regression_estimates(model, self.features, moments, panel._cluster),
        )
        if model.p > 1:
            marginals = tuple(self._marginal(panel, moments, slope) for slope in range(model.p))
            self.estimate = replace(self.estimate, marginals=marginals)

    @property
    def _error_floor(self) -> float:
        return ERROR_FLOOR * (2000 / self.model.n) ** 0.4

    def _precision(self, method: Adaptive) -> Floats:
        estimated = self.stage.usable / (self.stage.variance + self._error_floor**2)
        if method.precision is None:
            return estimated
        if len(method.precision) != estimated.size:
            raise CrcError(f"precision needs {estimated.size} values, one per frequency. Leave it out.")
        return np.reshape(method.precision, estimated.shape)

    def _sieves(self, method: Adaptive, precision: Floats) -> SieveChoice:
        model, stage = self.model, self.stage
        dims = tuple(sorted(set(options.as_tuple(method.sieve_dim, SIEVE_DIMS[model.p]))))
        if model.p > 1 and dims[-1] > MAX_JOINT_DIM:
            raise CrcError(f"With two slopes, sieve_dim is at most {MAX_JOINT_DIM}. Lower it.")
        steps = int(np.log(stage.max_frequency / MAX_FREQUENCIES[0]) / np.log(4 / 3))
        narrower = [WIDTHS[model.p][-1] * 0.75 ** (k + 1) for k in range(steps)]
        widths = tuple(dict.fromkeys(options.as_tuple(method.width, [*WIDTHS[model.p], *narrower])))

        # The mean's error is that of weighted least squares on the units' own estimates.
        information = np.mean([model.n * cells.share @ (1 / (1 + cells.t**2)) for cells in stage.cells])
        relative = np.mean(self.least_variance / (stage.basis.root**2).sum(1))
        errors = np.hypot([information**-0.5, relative], self._error_floor)
        frequencies, influence = stage.grid.frequencies, stage.influence
        return SieveChoice(stage.directions, frequencies, precision, influence, tuple(errors), dims, widths)

    def _marginal(self, panel: Panel, moments: Moments, slope: int) -> Estimate:
        stage, joint, suffix = self.stage, self.estimate, f"[{self.model.names[slope]}]"
        direction = stage.basis.root[slope] / np.linalg.norm(stage.basis.root[slope])
        cf = stage.along(direction[None], moments, stage.basis, self.model.weight)[0]
        frequencies, first_stage = stage.basis.in_user_units(np.outer(stage.grid.frequencies, direction), cf)
        return replace(
            joint,
            density=joint.density.marginal(slope),
            frequencies=frequencies[:, slope],
            first_stage=first_stage,
            diagnostics={**joint.diagnostics, "resolution": joint.diagnostics["resolution"][slope]},
            changes=diagnostics.changes(stage, panel, slope),
            regression={name: joint.regression[name + suffix] for name in ("moment_mean", "moment_variance")},
        )

    def refit(self, multiplicity: Floats) -> Any:
        """The axes, smoother and weights stay; the moments, the basis, both CFs and the sieve are new."""
        weight = self.model.weight * multiplicity
        weight /= weight.sum()
        moments = self.model.fit(self.features, weight)
        basis = Basis.of(self.model, moments, self.least_variance)
        cf = self.stage.along(self.stage.directions, moments, basis, weight)
        winner = self.sieves.choose(cf, favor_normal=False)
        return basis.density(winner.coefficients, winner.width, self.reach)
