"""Fits `Adaptive`: fills in its tuning, runs its five steps, and repeats them on bootstrap draws."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import options
from .._ext import core
from ..arrays import Complexes, Floats, Indices
from ..data.panel import Panel
from ..errors import CrcError, IdentificationError
from ..estimate import Estimate
from ..kernels.grid import Grid
from ..moments.estimates import regression_estimates
from ..moments.model import Model, Moments, squares, with_floor
from ..sieve.density import Densities
from ..sieve.hermite import extent
from ..sieve.joint import JointDensities
from ..sieve.selection import SieveChoice
from ..stats import effective_count
from ..threads import thread_count
from . import diagnostics
from .axes import cluster_directions, usable_axes
from .cells import Cells, left_inverse
from .errors import ErrorTables
from .pooling import Ratio, candidate_smoothers, choose_smoother
from .tuning import Adaptive

# By the number of slopes.
N_FREQUENCIES = {1: 48, 2: 23}
SIEVE_DIMS = {1: (1, 3, 4, 5, 6, 7, 9, 11, 13, 17, 21), 2: (1, 3, 4, 5, 6, 7, 9)}
WIDTHS = {1: (1.2, 1.0, 0.85, 0.7, 0.55, 0.42), 2: (1.0, 0.85, 0.7, 0.55)}
AXES_PER_DIFFERENCE = {1: 4, 2: 6}
N_ANGLES = 12
MAX_JOINT_DIM = 15

MAX_FREQUENCIES = (6.0, 12.0, 24.0)
INFLUENCE_GROUPS = 256
ERROR_FLOOR = 0.015  # added to the first stage's standard error at 2,000 units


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
        self.model = model = Model(panel, panel._shares())
        self.n = method.effective_units or effective_count(model.weight)
        self.movers = np.flatnonzero(model.moves)
        still = panel.n_units - len(self.movers)
        self.dropped: dict[str, int] = {}
        mean_model = method.mean_model or model.choose_mean_model(self.n)
        self.features = model.features.of(mean_model)
        self.moments = moments = model.fit(self.features, model.weight)
        self.center, self.root, residual_sd = self._basis(moments)

        angle = np.pi * np.arange(N_ANGLES) / N_ANGLES
        self.angles = np.ones((1, 1)) if model.p == 1 else np.stack([np.cos(angle), np.sin(angle)], axis=1)
        combinations = self.angles @ np.linalg.inv(self.root)
        n_axes = method.n_axes or (AXES_PER_DIFFERENCE[model.p] * len(model.y) if len(model.y) > 1 else 1)
        scale = method.stayer_scale or 1.0
        self.axes = usable_axes(self._wanted_axes(combinations, n_axes), model, self.n, residual_sd, scale)
        self.tables = ErrorTables(self.axes, model, moments, self.n)
        self.cells = [Cells(model, self.tables, self.movers, combination) for combination in combinations]

        group = self._groups()
        on_tables = self.tables.influence(moments, group, INFLUENCE_GROUPS)
        for limit in [method.max_frequency] if method.max_frequency else MAX_FREQUENCIES:
            self.grid = Grid(0.0, limit / N_FREQUENCIES[model.p], N_FREQUENCIES[model.p])
            ratios = self._ratios(self.cells, moments, model.weight)
            self.smoother = choose_smoother(ratios, candidate_smoothers(method.smoother, method.bandwidth))
            self.kernels = [self.smoother.kernel(cells) for cells in self.cells]
            pairs = zip(ratios, self.kernels, strict=True)
            influence = np.stack([ratio.influence(kernel, group, on_tables) for ratio, kernel in pairs], axis=1)
            variance = np.maximum.accumulate((np.abs(influence) ** 2).sum(0), axis=1)
            usable, cf = np.array([ratio.usable for ratio in ratios]), self._first_stage(ratios)
            top = slice(-self.grid.size // 6, None)
            if model.p > 1 or not (usable * (np.abs(cf) > 0.05 + 3 * np.sqrt(variance)))[:, top].all():
                break

        precision = (usable / (variance + ERROR_FLOOR**2 * (2000 / self.n) ** 0.8)).ravel()
        if method.precision is not None:
            if len(method.precision) != len(precision):
                raise CrcError(f"precision needs {len(precision)} values, one per frequency. Leave it out.")
            precision = np.array(method.precision)
        self.u = (self.angles[:, None] * self.grid.frequencies[:, None]).reshape(-1, model.p)
        self.sieves = self._sieves(method, precision, influence.reshape(len(influence), -1))
        winner, coefficients, scores = self.sieves.choose(cf, score_all=True)
        tuning = Adaptive(
            mean_model=mean_model,
            n_axes=n_axes,
            stayer_scale=scale,
            smoother=self.smoother.index,
            bandwidth=self.smoother.bandwidth,
            sieve_dim=winner.dim,
            width=winner.width,
            max_frequency=limit,
            effective_units=self.n,
            precision=tuple(precision),
        )
        density = self._density(coefficients, winner.width)
        regression = regression_estimates(model, self.features, moments, panel._cluster)
        errors = np.where(usable > 0, np.sqrt(variance), np.inf)
        frequencies, first_stage = self._in_user_units(self.u, cf)
        self.estimate = Estimate(
            density=density,
            tuning=tuning,
            frequencies=frequencies,
            first_stage=first_stage,
            cv=self.sieves.table(winner, scores) if len(scores) > 1 else None,
            diagnostics=diagnostics.collect(self, panel, ratios, errors, still),
            changes=diagnostics.changes(self, panel, 0),
            regression=regression,
        )
        if model.p > 1:
            self.estimate = replace(self.estimate, marginals=tuple(self._marginal(panel, j) for j in range(model.p)))

    def _basis(self, moments: Moments) -> tuple[Floats, Floats, float]:
        """The slopes' mean, a root of their covariance, and their typical spread around E[slope | X].
        No spread is taken to be below its standard error."""
        slopes = np.arange(self.model.p)
        error = np.sqrt((moments.variance.influence[slopes, slopes] ** 2 / self.model.weight).sum(1) / self.n)
        error = np.maximum(error, 1e-12)
        within, scale = moments.covariance[np.ix_(slopes, slopes)], np.sqrt(np.outer(error, error))
        total = with_floor((within + moments.explained) / scale, 1.0) * scale
        return moments.center, np.linalg.cholesky(total), float(np.sqrt((np.diag(within) + error).mean()))

    def _wanted_axes(self, combinations: Floats, count: int) -> Floats:
        x, weight = self.model.x.take(self.movers, 2), self.model.weight[self.movers]
        if len(x) == 1:
            return cluster_directions(x[0], weight, count)
        loadings = [left_inverse(x, combination) for combination in combinations[:: N_ANGLES // 4]]
        return cluster_directions(np.hstack(loadings), np.tile(weight, len(loadings)), count)

    def _groups(self) -> Indices:
        """Deals the units into groups as if at random, but by a key that ignores row order, units and signs."""
        model = self.model
        key = np.sqrt(squares(self.moments.mean.residual)) + np.pi * np.sqrt(squares(model.columns).sum(0))
        order = core.argsort(key + np.e * model.weight * len(key), thread_count())
        group = np.empty(len(key), np.intp)
        group[order] = np.random.default_rng(0).permutation(len(key)) % INFLUENCE_GROUPS
        return group

    def _ratios(self, all_cells: list[Cells], moments: Moments, weight: Floats) -> list[Ratio]:
        table, counts = self.tables.values(moments, weight), weight[self.movers] * (self.n / weight.sum())
        return [Ratio.of(cells, self.grid, table, moments, self.center, counts) for cells in all_cells]

    def _first_stage(self, ratios: list[Ratio]) -> Complexes:
        return np.concatenate([ratio.cf(kernel) for ratio, kernel in zip(ratios, self.kernels, strict=True)])

    def _sieves(self, method: Adaptive, precision: Floats, influence: Complexes) -> SieveChoice:
        p, zoom = self.model.p, max(self.grid.highest / MAX_FREQUENCIES[0], 1)
        dims = tuple(sorted(set(options.as_tuple(method.sieve_dim, SIEVE_DIMS[p]))))
        if p > 1 and dims[-1] > MAX_JOINT_DIM:
            raise CrcError(f"With two slopes, sieve_dim is at most {MAX_JOINT_DIM}. Lower it.")
        narrower = [WIDTHS[p][-1] * 0.75**k for k in range(1, int(np.log(zoom) / np.log(4 / 3)) + 1)]
        widths = tuple(dict.fromkeys(options.as_tuple(method.width, [*WIDTHS[p], *narrower])))
        return SieveChoice(self.u, precision, influence, dims, widths)

    @property
    def location(self) -> Floats:
        return self.model.removed[: self.model.p] + self.model.unit[: self.model.p] * self.center

    @property
    def scale(self) -> Floats:
        """Maps standardized slopes to the user's units."""
        return self.model.unit[: self.model.p, None] * self.root

    def _density(self, coefficients: Floats, width: float) -> Any:
        if self.model.p > 1:
            return JointDensities(coefficients[None], self.location[None], width * self.scale[None])
        reach = extent(max(*self.sieves.dims, *SIEVE_DIMS[1]))
        return Densities(coefficients[None], self.location, width * self.scale[0], (-reach, reach))

    def _in_user_units(self, u: Floats, cf: Complexes) -> tuple[Floats, Complexes]:
        frequencies = u @ np.linalg.inv(self.scale)
        values = cf * np.exp(1j * frequencies @ self.location)
        return (frequencies[:, 0] if self.model.p == 1 else frequencies), values

    def _marginal(self, panel: Panel, slope: int) -> Estimate:
        direction = self.root[slope] / np.linalg.norm(self.root[slope])
        cells = Cells(self.model, self.tables, self.movers, direction @ np.linalg.inv(self.root))
        cf = self._ratios([cells], self.moments, self.model.weight)[0].cf(self.smoother.kernel(cells))
        frequencies, first_stage = self._in_user_units(np.outer(self.grid.frequencies, direction), cf)
        joint, suffix = self.estimate, f"[{self.model.names[slope]}]"
        return replace(
            joint,
            density=joint.density.marginal(slope),
            frequencies=frequencies[:, slope],
            first_stage=first_stage,
            diagnostics={**joint.diagnostics, "resolution": joint.diagnostics["resolution"][slope]},
            changes=diagnostics.changes(self, panel, slope),
            regression={name: joint.regression[name + suffix] for name in ("moment_mean", "moment_variance")},
        )

    def refit(self, multiplicity: Floats) -> Any:
        """Units, axes, cells and weights stay; the moments, the tables, the ratio and the sieve are new."""
        weight = self.model.weight * multiplicity
        weight /= weight.sum()
        ratios = self._ratios(self.cells, self.model.fit(self.features, weight), weight)
        winner, coefficients, _ = self.sieves.choose(self._first_stage(ratios))
        return self._density(coefficients, winner.width)
