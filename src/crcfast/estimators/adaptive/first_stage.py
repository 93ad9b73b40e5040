"""Steps 2 to 4 together: from fitted moments to the standardized slope's characteristic function."""

import math

import numpy as np

from ...helpers.arrays import Complexes, Floats, Indices
from ...helpers.stretches import threaded
from ...kernels.grid import Grid
from ...kernels.summaries import argsort
from ..moments.model import Model, MomentFit, squares
from .axes import cluster_directions, usable_axes
from .basis import Basis
from .cells import Cells, left_inverse, of_movers
from .error_cf import ErrorTables
from .pooling import Ratio, candidate_smoothers, choose_smoother
from .spreads import choose_spread_model, knot_spreads, spread_features
from .tuning import Adaptive

N_FREQUENCIES = {1: 48, 2: 23}  # by the number of slopes; with zero, they fill the kernels' rows of four
AXES_PER_DIFFERENCE = {1: 4, 2: 6}  # more would lose less of each move, but cost a table each
N_ANGLES = 12  # combinations of two slopes: enough to determine the largest joint sieve
GRID_TOPS = (6.0, 12.0, 24.0)  # in 1 / standard deviations; a normal CF is 1e-8 at the first
INFLUENCE_GROUPS = 256  # standard errors from this many groups are good to about 4%
NEGLIGIBLE_CF = 0.02  # a CF this small at the top of the grid leaves nothing to find beyond it
CLEAR_SIGNAL = 6  # times its variance, which the squared CF there must also exceed


def frequency_count(n_slopes: int) -> int:
    return N_FREQUENCIES[n_slopes] * (N_ANGLES if n_slopes > 1 else 1)


class FirstStage:
    """Tunes itself on the sample. `cf`, `variance` and `usable` are (directions, frequencies)."""

    def __init__(self, model: Model, moments: MomentFit, basis: Basis, slope_sd: float, method: Adaptive) -> None:
        self.model, self.basis, self.movers = model, basis, np.flatnonzero(model.moves)
        angle = np.pi * np.arange(N_ANGLES) / N_ANGLES
        self.directions = np.ones((1, 1)) if model.p == 1 else np.stack([np.cos(angle), np.sin(angle)], axis=1)
        self.n_axes = method.n_axes or (AXES_PER_DIFFERENCE[model.p] * len(model.y) if len(model.y) > 1 else 1)
        self.axes = usable_axes(self._wanted_axes(), model, slope_sd, method.stayer_scale or 1.0)
        self.tables = ErrorTables(self.axes, model, moments)
        self.cells = self._cells(basis, self.directions)
        self.cap = np.sqrt(model.trust[self.movers])
        self.spread_model = self._spread_model(moments, method.spread_model)
        self.spread_features = spread_features(self.cells[0], self.spread_model)

        group, size = self._groups(moments), N_FREQUENCIES[model.p]
        on_tables = self.tables.influence(moments, group, INFLUENCE_GROUPS)
        for limit in [method.max_frequency] if method.max_frequency else GRID_TOPS:
            self.max_frequency, self.grid = limit, Grid(0.0, limit / size, size)
            ratios = self._ratios(self.cells, self.grid, moments, basis, model.weight)
            self.smoother = choose_smoother(ratios, candidate_smoothers(method.smoother, method.bandwidth))
            self.kernels = [self.smoother.kernel(cells) for cells in self.cells]
            pairs = list(zip(ratios, self.kernels, strict=True))
            self.cf = np.array([ratio.cf(kernel) for ratio, kernel in pairs])
            self.influence = np.stack([*threaded(lambda pair: pair[0].influence(pair[1], group, on_tables), pairs)], 1)
            self.variance = np.maximum.accumulate((np.abs(self.influence) ** 2).sum(0), axis=1)
            self.usable = np.array([ratio.usable for ratio in ratios])
            if model.p > 1 or not self._informs_at_the_top():
                break
        self.noise_share = float(np.mean([ratio.cells.share @ (ratio.d == 0) for ratio in ratios]))

    def _informs_at_the_top(self) -> bool:
        """Whether the last quarter of the grid has mean |cf|² > NEGLIGIBLE_CF² + CLEAR_SIGNAL × variance."""
        top = slice(-self.grid.size // 4, None)
        return bool(
            np.mean(np.abs(self.usable * self.cf)[:, top] ** 2)
            > NEGLIGIBLE_CF**2 + CLEAR_SIGNAL * self.variance[:, top].mean()
        )

    def _wanted_axes(self) -> Floats:
        few = self.model.few
        movers = few[self.model.moves[few] > 0] if few is not None and self.model.moves[few].any() else self.movers
        x, weight = self.model.x.take(movers, 2), self.model.weight[movers]
        if len(x) == 1:
            return cluster_directions(x[0], weight, self.n_axes)
        loadings = [left_inverse(x, each) for each in self.basis.combinations(self.directions[:: N_ANGLES // 4])]
        return cluster_directions(np.hstack(loadings), np.tile(weight, len(loadings)), self.n_axes)

    def _cells(self, basis: Basis, directions: Floats) -> list[Cells]:
        return [Cells(self.model, self.tables, self.movers, each) for each in basis.combinations(directions)]

    def _spread_model(self, moments: MomentFit, given: str | None) -> str:
        if self.model.p > 1:
            return "constant"
        if given:
            return given
        z = self.cells[0].own_estimates(moments.mean.residual) * self.cap
        return choose_spread_model(self.cells[0], z, self.model.weight[self.movers] * self.model.n)

    def _groups(self, moments: MomentFit) -> Indices:
        """Deals the units into groups as if at random, but by a key that ignores row order, units and signs."""
        key = np.sqrt(squares(moments.mean.residual)) + np.pi * np.sqrt(squares(self.model.columns).sum(0))
        order = argsort(key + math.e * self.model.weight * len(key))
        group = np.empty(len(key), np.intp)
        group[order] = np.random.default_rng(0).permutation(len(key)) % INFLUENCE_GROUPS
        return group

    def _ratios(
        self, all_cells: list[Cells], grid: Grid, moments: MomentFit, basis: Basis, weight: Floats
    ) -> list[Ratio]:
        table, counts = self.tables.values(moments, weight), weight[self.movers] * self.model.n
        gap, ratios = of_movers(moments.mean.slope_mean, self.movers) - basis.center[:, None], []
        for cells in all_cells:
            z = cells.own_estimates(moments.mean.residual)
            spread = knot_spreads(cells, self.spread_features, z * self.cap, counts)
            ratios.append(Ratio(cells, grid, table, z, np.dot(cells.combination, gap), spread, counts))
        return ratios

    def along(self, directions: Floats, moments: MomentFit, basis: Basis, weight: Floats) -> Complexes:
        """The CF along any directions of the standardized slopes, with the tuning held fixed."""
        if self.model.p == 1:  # a new scale only stretches the grid, so the cells serve again
            grid = self.grid._replace(step=self.grid.step * self.basis.root[0, 0] / basis.root[0, 0])
            return self._ratios(self.cells, grid, moments, basis, weight)[0].cf(self.kernels[0])[None]
        ratios = self._ratios(self._cells(basis, directions), self.grid, moments, basis, weight)
        return np.array([ratio.cf(self.smoother.kernel(ratio.cells)) for ratio in ratios])
