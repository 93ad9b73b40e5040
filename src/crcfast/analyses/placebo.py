"""How much spread a method reports when every unit has the same slope."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..data.panel import Panel
from ..data.views import ByRow
from ..estimators.own_regressions import OwnRegressions
from ..estimators.protocol import CommonSlope, Method
from ..estimators.remarks import TEST_LEVEL
from ..fitting import Task, fresh_warnings
from ..helpers import options
from ..helpers.arrays import Floats, Indices
from ..helpers.errors import CrcError
from ..helpers.notes import announce
from ..helpers.threads import using_threads
from ..helpers.workers import Workers
from ..report.summary import summary_text
from ..results.result import Result
from .listing import Entry, Listing

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MAX_RUNS = 10_000
LEAST_LEFT = 0.01  # of a row's error, that its residual has to show


class Placebo(Listing):
    """What `placebo` returns.

    Attributes
    ----------
    result
        The fit to the real data.
    runs
        The placebo fits.
    slope
        The one slope that they share.
    """

    def __init__(self, result: Result, runs: list[Result], slope: float) -> None:
        self.result, self.runs, self.slope = result, runs, slope

    def var(self) -> float:
        """The median variance over the runs, where the truth is zero."""
        return float(np.median([run.var() for run in self.runs]))

    def pdf(self, b: ArrayLike) -> Floats:
        """The mean density over the runs."""
        return np.mean([run.pdf(b) for run in self.runs], axis=0)

    def cdf(self, b: ArrayLike) -> Floats:
        """The mean CDF over the runs."""
        return np.mean([run.cdf(b) for run in self.runs], axis=0)

    def entries(self) -> list[Entry]:
        """For the command, and not public."""
        test = [name for name in ("equal_slopes_p", "variance_floored") if name in self.result.diagnostics]
        return [
            {"mean": run.mean(), "variance": run.var(), **{name: run.diagnostics[name] for name in test}}
            for run in self.runs
        ]

    def tidy(self) -> "pd.DataFrame":
        """One row per run."""
        return self._frame().rename_axis("run")

    def summary(self) -> str:
        """The two variances, and a verdict."""
        variances, real = np.array([run.var() for run in self.runs]), self.result.var()
        method = self.result.record.method
        residuals = (
            "residuals with random signs" if self.result.record.sample.findings.common_x else "shuffled residuals"
        )
        low, high = np.quantile(variances, [0.05, 0.95])
        if real <= high or self.var() > real / 2 or self.result.diagnostics.get("equal_slopes_p", 0) > TEST_LEVEL:
            verdict = "The method invents most of the spread that it reports here, so it is no evidence of any."
        else:
            verdict = "The real data show more spread than the method invents."
        return summary_text(
            [
                f"Placebo for the {method} estimator: one slope of {self.slope:.3g}, {residuals}",
                f"Variance on the real data: {real:.3g}{_floor_remark([self.result])}",
                f"Variance on the placebo, where the truth is 0: {self.var():.3g} (the median of {len(variances)} "
                f"runs; 90% lie from {low:.3g} to {high:.3g}){_floor_remark(self.runs)}",
                verdict,
            ],
            [],
            self.result.record.warnings(),
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The real data's density over the placebo's."""
        return self.result.plot(ax=ax, label="real data", placebo=self)


def _floor_remark(results: list[Result]) -> str:
    count = sum(result.diagnostics.get("variance_floored", False) for result in results)
    which = "it is" if len(results) == 1 else f"{count} of them are"
    return f"; {which} floored" if count else ""


def _with_random_signs(view: ByRow, residuals: Floats, order: Indices, rng: np.random.Generator) -> Floats:
    """Where x is common, another unit's residuals would bring its slope along. So each unit keeps those around its own
    slope, scaled up by the root of 1 - their leverage. A row that decides that slope takes the size of the others."""
    rows = view.rows
    own = OwnRegressions(rows, view.x)
    for direction in own.basis:
        residuals = residuals - rows.times(direction, rows.dots(direction, residuals))
    left = 1 - own.leverage()
    typical = rows.repeated(rows.dots(residuals, residuals) / np.maximum(rows.sums(left), LEAST_LEFT))
    sizes = np.sqrt(np.where(left > LEAST_LEFT, residuals**2 / np.maximum(left, LEAST_LEFT), typical))
    sizes[rows.rows_of(order)] *= rng.choice([-1, 1], len(sizes))
    return sizes


def _run(task: Task, common: CommonSlope, order: Indices, seed: tuple[int, int]) -> Result:
    view = task.view
    rng = np.random.default_rng(seed)
    if view.findings.common_x and isinstance(view, ByRow):
        noise = _with_random_signs(view, view.y - common.fitted, order, rng)
    else:
        noise = common.scale * view.shuffled((view.y - common.fitted) / common.scale, order, rng)
    return replace(task, view=replace(view, y=common.fitted + noise)).quiet_result(seed)


def placebo(
    panel: Panel,
    *,
    method: str | Method = "adaptive",
    n_runs: int = 20,
    rng: options.Seed = 0,
    n_threads: int | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Placebo:
    """Refit on data with one common slope and the residuals shuffled across units.

    The true variance is then zero, so whatever a method reports is invented. Where the noise depends on
    how much a unit moves, the residuals are rescaled so that it still does. Where x is the same for all, each
    unit keeps its residuals around its own slope, with random signs. `Paper` keeps the tuning that it
    chose on the real data; the others tune themselves on each run.

    Parameters
    ----------
    panel
        With one slope.
    n_runs
        How many shuffles to fit.
    method, rng, n_threads, n_jobs, progress
        As in `fit`.

    Returns
    -------
    Placebo

    Examples
    --------
    >>> outcome = crcfast.placebo(crcfast.simulate.draw("a"), n_runs=5)
    >>> outcome.var() < outcome.result.var() / 10
    True
    """
    task, n_runs = Task.of(panel, method, "placebo").checked(), options.whole("n_runs", n_runs, 1, MAX_RUNS)
    if task.view.design.formula and not task.view.findings.common_x:
        raise CrcError(
            "placebo deals residuals to other units with as many waves, so it takes a panel from Panel.from_long. "
            "For a formula, read the fit's test of equal slopes, or use crcfast.validate."
        )
    workers, generator = Workers(n_jobs, progress), options.generator(rng)
    with using_threads(n_threads):
        result = task.quiet_result(rng, workers)
        announce(fresh_warnings(result.record))
        common = task.estimator.common_slope(task.view, result.tuning)
        each = replace(task, tuning=task.estimator.placebo_tuning(task.tuning, result.tuning))
        work = partial(_run, each, common, task.view.canonical_order())
        return Placebo(result, workers.map(work, options.seeds(generator, n_runs), "placebo"), common.slope)
