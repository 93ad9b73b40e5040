"""How much spread a method reports when every unit has the same slope."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.panel import Panel
from ..estimators.moments.model import Model
from ..estimators.paper.tuning import Paper
from ..fitting import Method, check_panel, checked_method, fit_quietly
from ..helpers import options
from ..helpers.arrays import Floats, Indices
from ..helpers.extras import require
from ..helpers.threads import using_threads
from ..helpers.workers import Workers
from ..inference.resampling import canonical_order, seeds
from ..kernels.summaries import effective_count
from ..report.summary import wrapped
from ..results.result import Result

MAX_RUNS = 10_000


class Placebo:
    """What `placebo` returns: the fit to the real data in `result`, and the placebo fits in `runs`."""

    def __init__(self, result: Result, runs: list[Result], slope: float) -> None:
        self.result, self.runs, self.slope = result, runs, slope

    def var(self) -> float:
        """The median variance over the runs, where the truth is zero."""
        return float(np.median([run.var() for run in self.runs]))

    def pdf(self, b: ArrayLike) -> Any:
        """The mean density over the runs."""
        return np.mean([run.pdf(b) for run in self.runs], axis=0)

    def cdf(self, b: ArrayLike) -> Any:
        return np.mean([run.cdf(b) for run in self.runs], axis=0)

    def _records(self) -> list[dict[str, float]]:
        test = ["equal_slopes_p"] * (self.result._method == "adaptive")
        return [
            {"mean": run.mean(), "variance": run.var(), **{name: run.diagnostics[name] for name in test}}
            for run in self.runs
        ]

    def tidy(self) -> Any:
        """One row per run."""
        return require("pandas", "tidy()").DataFrame(self._records()).rename_axis("run")

    def summary(self) -> str:
        variances, real = np.array([run.var() for run in self.runs]), self.result.var()
        low, high = np.quantile(variances, [0.05, 0.95])
        if real <= high or self.var() > real / 2:
            verdict = "The method invents most of the spread that it reports here, so it is no evidence of any."
        else:
            verdict = "The real data show more spread than the method invents."
        return wrapped(
            [
                f"Placebo for the {self.result._method} estimator: one slope of {self.slope:.3g}, shuffled residuals",
                f"Variance on the real data: {real:.3g}",
                f"Variance on the placebo, where the truth is 0: {self.var():.3g} (the median of {len(variances)} "
                f"runs; 90% lie from {low:.3g} to {high:.3g})",
                verdict,
            ]
        )

    def plot(self, *, ax: Any = None) -> Any:
        return self.result.plot(ax=ax, label="real data", placebo=self)


def _run(panel: Panel, common: Floats, order: Indices, method: Method, seed: tuple[int, int]) -> Result:
    residual = np.empty_like(common)
    residual[order] = (panel.dy - common)[np.random.default_rng(seed).permutation(order)]
    return fit_quietly(replace(panel, dy=common + residual), method, seed)


def placebo(
    panel: Panel,
    *,
    method: Method = "adaptive",
    n_runs: int = 20,
    rng: Any = 0,
    n_threads: int | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Placebo:
    """Refit on data with one common slope and the residuals shuffled across units.

    `Paper` keeps the tuning that it chose on the real data; `Adaptive` tunes itself on each run.
    """
    check_panel(panel, one_slope_for="placebo")
    method, n_runs = checked_method(panel, method), options.whole("n_runs", n_runs, 1, MAX_RUNS)
    workers, generator = Workers(n_jobs, progress), options.generator(rng)
    with using_threads(n_threads):
        result = fit_quietly(panel, method, rng, workers)
        coefficients = Model(panel, panel._shares(), effective_count(panel._shares())).common_coefficients()
        common = np.concatenate([panel._x, panel._controls, panel._random_controls], axis=2) @ coefficients
        work = partial(
            _run, panel, common, canonical_order(panel), result.tuning if isinstance(method, Paper) else method
        )
        return Placebo(result, workers.map(work, seeds(generator, n_runs), "placebo"), float(coefficients[0]))
