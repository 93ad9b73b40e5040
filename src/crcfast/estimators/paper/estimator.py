"""Fits `Paper`: fills in its tuning, runs both stages, and repeats them on bootstrap draws."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...data.panel import Panel
from ...distributions.hermite import extent
from ...distributions.sieve import Densities
from ...helpers import options
from ...helpers.arrays import Floats, Indices
from ...helpers.errors import CrcError, IdentificationError, InfeasibleError
from ...helpers.workers import Workers
from ...inference.resampling import canonical_order
from ...kernels.grid import Grid
from ...kernels.irregular import IrregularPlan
from ...kernels.plan import Ratios, Smoothing
from ...kernels.regular import RegularPlan
from ...kernels.summaries import spread
from ..checks.regressors import changes_histogram, is_one_sided, thinned
from ..checks.slope_scale import rough_location_and_sd
from ..checks.variance import variance_test
from ..estimate import Estimate, Scores
from ..moments.estimates import control_effects
from . import rules
from .crossval import Search
from .stages import Frequencies
from .tuning import CrossValidation, Paper

IRREGULAR_ONLY = ("stayer_scale", "stayer_threshold", "stayer_bandwidth", "neighbors")
LARGEST_COUNT = 10  # whole weights up to this are repeated rows when neighbors are counted
SHORT_WORK = 2500  # units; with more, one draw keeps all threads busy by itself


def check_design(panel: Panel, method: Paper) -> None:
    if panel._x.shape[2] > 1 or panel._random_controls.shape[2] or panel.n_differences > 2:
        raise CrcError(
            "The paper's estimator supports one slope, two or three waves and no random controls. Use the "
            "default method 'adaptive', or pick waves with waves=."
        )
    for name in IRREGULAR_ONLY if panel.n_differences == 2 else ("direction_bandwidth",):
        if getattr(method, name) is not None:
            raise CrcError(f"{name} does not apply to a panel of {panel.n_differences + 1} waves. Leave it out.")


def _row_counts(weights: Floats | None) -> Floats | None:
    if weights is None or (weights.max() <= LARGEST_COUNT and not (weights % 1).any()):
        return weights
    return weights / weights.mean()


class PaperEstimator:
    def __init__(self, panel: Panel, method: Paper, seed: int, workers: Workers) -> None:
        self.regular = panel.n_differences == 2
        self.rows: Indices | slice = slice(None)
        self.dropped: dict[str, int] = {}
        if self.regular and not (moves := np.abs(panel.dx).max(1) > 1e-100).all():
            self.rows = np.flatnonzero(moves)
            self.dropped = {"x never changes": int((~moves).sum())}
            panel = panel._units(self.rows)
        self.panel, self.weight = panel, _row_counts(panel.weights)
        self.x = panel.dx if self.regular else panel.dx[:, 0]
        self.releases_gil = panel.n_units <= SHORT_WORK
        self.trim = method.trim or 1e-4

        self.tuning = self._with_denominator_rules(method)
        y, effects = self._outcome(self.weight)
        self.plan = self._plan(y)
        self._check_sample()
        self.frequencies = Frequencies(self._max_frequency(y), method.n_frequencies or 101)
        weights = rules.frequency_weights(method.weight or "normal", self.frequencies.values)
        wanted = options.as_tuple(method.sieve_dim, rules.SIEVE_DIMS)
        self.sieves, dims = self.frequencies.sieves(wanted, weights, all_needed=method.sieve_dim is not None)
        smoothings = self._smoothings()

        scores, settings, (row, column) = None, method.cv, (0, 0)
        if len(smoothings) > 1 or len(dims) > 1:
            settings = settings or CrossValidation()
            scores = self._search(smoothings, settings).run(
                self.sieves, dims, np.random.default_rng(seed), workers, self.releases_gil
            )
            row, column = scores.selected
        self.smoothing, self.dim = smoothings[row], dims[column]
        self.tuning = replace(
            self.tuning,
            bandwidth=None if self.smoothing.by_neighbors else self.smoothing.amount,
            neighbors=int(self.smoothing.amount) if self.smoothing.by_neighbors else None,
            sieve_dim=self.dim,
            trim=self.trim,
            max_frequency=self.frequencies.limit,
            n_frequencies=self.frequencies.count,
            weight=tuple(weights) if callable(method.weight) else method.weight or "normal",
            support=method.support or (-extent(self.dim), extent(self.dim)),
            cv=settings,
        )
        self.estimate = self._estimate(y, scores, effects)

    def _with_denominator_rules(self, method: Paper) -> Paper:
        if self.regular:
            width = method.direction_bandwidth or rules.direction_bandwidth(self.x, self.weight)
            return replace(method, direction_bandwidth=width)
        scale, threshold = method.stayer_scale, method.stayer_threshold
        if threshold is None:
            scale = scale or 1.0
            threshold = rules.stayer_threshold(self.x, self.weight, scale)
        width = rules.stayer_bandwidth(method.stayer_bandwidth, threshold, len(self.x))
        return replace(method, stayer_scale=scale, stayer_threshold=threshold, stayer_bandwidth=width)

    def _outcome(self, weight: Floats | None) -> tuple[Floats, dict[str, tuple[float, float]]]:
        """y less the controls' part, and their coefficients."""
        if not self.panel._controls.shape[2]:
            return self.panel.dy, {}
        effects = control_effects(self.panel, np.ones(len(self.x)) if weight is None else weight)
        return self.panel.dy - self.panel._controls @ [value for value, _ in effects.values()], effects

    def _plan(self, y: Floats) -> IrregularPlan | RegularPlan:
        tuning: Any = self.tuning
        if self.regular:
            return RegularPlan(y, self.x, tuning.direction_bandwidth)
        return IrregularPlan(y[:, 0], self.x, tuning.stayer_threshold, tuning.stayer_bandwidth)

    def _check_sample(self) -> None:
        threshold = self.tuning.stayer_threshold
        if isinstance(self.plan, RegularPlan):
            if self.plan.uncovered().min() == 1:
                raise IdentificationError(
                    "The units' changes in x all point nearly the same way, so no unit stays put along the "
                    "directions in which others move, and the error's distribution there is unknown."
                )
        elif len(self.plan.stayers) == 0:
            raise IdentificationError(
                f"There are no stayers: no unit's x changes by less than {threshold:.3g} (the smallest change is "
                f"{np.abs(self.x).min():.3g}), so the error cannot be told from the slope. Raise stayer_scale "
                "only if such changes are negligible."
            )
        elif len(self.plan.movers) == 0:
            raise IdentificationError(
                f"There are no movers: every unit's x changes by less than {threshold:.3g}. Lower "
                "stayer_threshold or stayer_scale."
            )

    def _movers(self) -> tuple[Floats, Floats | None]:
        if isinstance(self.plan, RegularPlan):
            return self.x, self.weight
        return self.plan.x, None if self.weight is None else self.weight[self.plan.movers]

    def _max_frequency(self, y: Floats) -> float:
        if self.tuning.max_frequency != "auto":
            return float(self.tuning.max_frequency or 4.0)
        pooled = [Smoothing(1e3 * float(np.abs(self.x).max()))]

        def evaluate(grid: Grid) -> Ratios:
            return self.plan.evaluate(self.weight, pooled, grid, self.trim)

        return rules.max_frequency(evaluate, 8 * float(np.abs(self.x).mean()) / (spread(y.ravel()) or 1.0))

    def _smoothings(self) -> list[Smoothing]:
        x, weight = self._movers()
        if self.tuning.neighbors is not None:
            counts = sorted(options.as_tuple(self.tuning.neighbors, ()))
            if counts[-1] >= len(x):
                raise InfeasibleError(f"neighbors={counts[-1]} is too many for {len(x)} movers. Lower it.")
            return [Smoothing(count, True) for count in counts]
        if self.tuning.bandwidth is not None:
            return [Smoothing(width) for width in sorted(options.as_tuple(self.tuning.bandwidth, ()))]
        reference = rules.silverman(x, weight)
        return [Smoothing(multiple * reference) for multiple in rules.BANDWIDTH_MULTIPLES]

    def _search(self, smoothings: list[Smoothing], settings: CrossValidation) -> Search:
        pilot = Smoothing(settings.pilot * rules.silverman(*self._movers(), rules.PILOT_RATE))
        weight = np.ones(len(self.x)) if self.weight is None else self.weight
        order = canonical_order(self.panel)
        return Search(self.plan, weight, order, self.frequencies, smoothings, pilot, self.trim, settings)

    def _density(self, ratios: Ratios) -> Densities:
        if ratios.trimmed.min() > 1 - 1e-12:
            raise InfeasibleError(f"Every ratio is trimmed at trim={self.trim:g}. Lower trim.")
        assert self.tuning.support is not None
        coefficients = self.sieves.solve(self.frequencies.first_stage(ratios), self.dim)
        density = Densities(coefficients, np.zeros(1), np.ones(1), self.tuning.support)
        if not density.mass[0] > 1e-6:
            raise InfeasibleError(f"The fitted density has no mass within support={self.tuning.support}. Widen it.")
        return density

    def _estimate(self, y: Floats, scores: Scores | None, effects: dict[str, tuple[float, float]]) -> Estimate:
        grid, plan = self.frequencies.grid, self.plan
        ratios = plan.evaluate(self.weight, [self.smoothing], grid, self.trim)
        rows = thinned(plan.by_axis if isinstance(plan, RegularPlan) else plan.order)
        few_y, few_x = y[rows], self.panel.dx[rows]
        weight = np.ones(len(rows)) if self.weight is None else self.weight[rows]
        cluster = None if self.panel._cluster is None else self.panel._cluster[rows]
        location, sd = rough_location_and_sd(few_y, few_x)
        diagnostics: dict[str, Any] = {
            "effective_stayers": ratios.effective_sources,
            "trimmed_share": self.frequencies.share(ratios.trimmed),
            "noise_share": self.frequencies.share(ratios.noisy),
            "instability": ratios.instability,
            "resolution": np.pi / (rules.informative_up_to(ratios, grid) or self.frequencies.limit),
            "one_sided": is_one_sided(self.panel._x),
            "variance_test_p": variance_test((few_y - location * few_x).T, few_x.T[None], weight, cluster),
            "slope_location": location,
            "slope_sd": sd,
        }
        if isinstance(plan, RegularPlan):
            diagnostics["uncovered_share"] = float(np.average(plan.uncovered(), weights=self.weight))
        else:
            diagnostics["uncovered_share"] = 0.0
            diagnostics["stayer_share"] = len(plan.stayers) / len(self.x)
            diagnostics["support_range"] = rules.support_range(plan.stayer_y, thinned(plan.z), thinned(plan.x))
        return Estimate(
            density=self._density(ratios),
            tuning=self.tuning,
            frequencies=self.frequencies.values,
            first_stage=self.frequencies.first_stage(ratios)[0],
            cv=scores,
            diagnostics=diagnostics,
            changes=changes_histogram(few_x, self.tuning.stayer_threshold),
            regression=effects,
        )

    def refit(self, multiplicity: Floats) -> Densities:
        weight = multiplicity[self.rows] * (1.0 if self.weight is None else self.weight)
        plan = self._plan(self._outcome(weight)[0]) if self.panel._controls.shape[2] else self.plan
        return self._density(plan.evaluate(weight, [self.smoothing], self.frequencies.grid, self.trim))
