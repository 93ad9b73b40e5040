"""`fit` and `regress`: from a panel, or from a formula and a table, to a result."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from .data.layouts import Names
from .data.panel import Panel
from .data.rows import Rows
from .data.values import Missing
from .data.views import Levels, View
from .estimators.checks.identification import null_directions
from .estimators.checks.screening import screened, with_delays
from .estimators.checks.support import fit_support
from .estimators.estimate import Draws
from .estimators.mixture.tuning import Mixture
from .estimators.protocol import AnyEstimator, Fit, Method
from .estimators.registry import resolve
from .helpers import options
from .helpers.errors import CrcError, explaining_memory
from .helpers.notes import Note, announce
from .helpers.threads import using_threads
from .helpers.workers import Workers
from .inference.bootstrap import bootstrap
from .inference.resampling import Resampler
from .results.joint import JointResult
from .results.loading import as_result
from .results.record import Record
from .results.result import Result


def check_panel(panel: Panel, one_slope_for: str | None = None) -> None:
    if not isinstance(panel, Panel):
        raise CrcError(f"Expected a crcfast.Panel, not {type(panel).__name__}. Build one with Panel.from_long.")
    if one_slope_for and panel.given.n_slopes > 1:
        raise CrcError(f"{one_slope_for} supports one slope. Pass the other regressors as controls=.")


def checked_draws(n_boot: int) -> int:
    if options.whole("n_boot", n_boot, 0, options.MAX_DRAWS) == 1:
        raise CrcError("One bootstrap replication gives no standard error. Use n_boot=0, or 499 for intervals.")
    return int(n_boot)


def streams(rng: options.Seed) -> tuple[int, np.random.Generator]:
    """A seed for tuning and a stream for draws, which are then the same whether or not tuning is searched for."""
    tuning_seed, draw_seed = options.generator(rng).integers(2**63, size=2)
    return int(tuning_seed), np.random.default_rng(draw_seed)


@dataclass(frozen=True, eq=False)
class Task:
    """An estimator, its tuning and its data."""

    estimator: AnyEstimator
    tuning: Method
    view: View
    unscreened: View | None = None  # once it is checked: the view with the columns that the checks left out

    @classmethod
    def of(cls, panel: Panel, method: str | Method, one_slope_for: str | None = None) -> "Task":
        check_panel(panel, one_slope_for)
        estimator, tuning = resolve(method)
        return cls(estimator, tuning, estimator.view(panel, tuning))

    def checked(self) -> "Task":
        view = screened(self.view)
        self.estimator.check(view, self.tuning)
        return replace(self, view=view, unscreened=self.view)

    def fit(self, seed: int, workers: Workers) -> Fit:
        return self.estimator.fit(self.view, self.tuning, seed, workers)

    def record(self, fitted: Fit, draws: Draws | None = None, n_boot: int = 0, *, in_full: bool = True) -> Record:
        """Not `in_full`, it lacks the standard errors and the tests that a loop over many fits has no use for."""
        sample = with_delays(self.view, self.view.sample()) if in_full else self.view.sample()
        counts = sample.counts
        n_units = counts.n_units - sum(fitted.dropped.values())
        sample = sample.with_counts(n_units=n_units, dropped=counts.dropped | fitted.dropped)
        sample = sample.with_findings(support=fit_support(self.view) if fitted.support is None else fitted.support)
        if in_full and self.estimator.has_unit_slopes and isinstance(self.unscreened, Levels | Rows):
            sample = sample.with_findings(null_directions=null_directions(self.unscreened, sample))
        return Record(
            self.estimator.name,
            fitted.estimate,
            sample,
            draws,
            n_boot,
            fitted.nudges() if in_full and draws is None else None,
        )

    def quiet_result(self, rng: options.Seed, workers: Workers | None = None) -> Result:
        """A point estimate for one slope that raises no warnings, for loops over many fits."""
        task = self.checked()
        return Result(task.record(task.fit(streams(rng)[0], workers or Workers()), in_full=False))


def fresh_warnings(record: Record) -> list[Note]:
    """Without those that building the panel raised."""
    return [note for note in record.notes() if note.warns and note not in record.sample.findings.cautions]


def fit(
    panel: Panel,
    *,
    method: str | Method = "adaptive",
    n_boot: int = 0,
    rng: options.Seed = 0,
    n_threads: int | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Result | JointResult:
    """Estimate the distribution of β_i in `y_it = a_i + x_it β_i + u_it`.

    The slope may depend on x in any way, and the error may be serially correlated.

    Parameters
    ----------
    panel
        The data.
    method
        "adaptive", "mixture" or "paper", or an `Adaptive`, `Mixture` or `Paper` with tuning values. The
        mixture uses every row of an unbalanced panel, and gives each unit's slope.
    n_boot
        Bootstrap draws, by cluster if the panel has clusters. 499 is usual. The mixture has intervals and bands
        without them, from its own scores; the other methods need them.
    rng
        A seed or a NumPy Generator, for the bootstrap and the paper's cross-validation.
    n_threads
        Threads for the kernels; all cores by default. The result does not depend on it.
    n_jobs
        joblib workers for draws and cross-validation repeats. Nor does it depend on this.
    progress
        Whether to show progress bars; "auto" shows them for long work in a terminal or notebook.

    Returns
    -------
    Result or JointResult
        The second for several slopes. In typed code, `isinstance` tells them apart.

    Examples
    --------
    >>> result = crcfast.fit(crcfast.simulate.draw("linear", 20_000), n_boot=19)
    >>> print(result.tidy().estimate[["mean", "variance"]].round(1).to_dict())
    {'mean': 1.0, 'variance': 0.5}
    """
    task, n_boot = Task.of(panel, method), checked_draws(n_boot)
    workers, (tuning_seed, draw_rng) = Workers(n_jobs, progress), streams(rng)
    with explaining_memory(), using_threads(n_threads):
        task = task.checked()
        resampler = Resampler(task.view) if n_boot else None
        fitted = task.fit(tuning_seed, workers)
        draws = bootstrap(resampler, [(fitted, slice(None))], n_boot, draw_rng, workers)[0] if resampler else None
        record = task.record(fitted, draws, n_boot)
        announce(fresh_warnings(record))
    return as_result(record)


def regress(
    formula: str,
    data: object,
    *,
    time: Names | None = None,
    traits: Names | None = None,
    weights: Hashable | None = None,
    cluster: Names | None = None,
    missing: Missing = None,
    if_varying: str | None = None,
    categorical: Names | None = None,
    method: str | Mixture = "mixture",
    n_boot: int = 0,
    rng: options.Seed = 0,
    n_threads: int | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Result | JointResult:
    """Estimate the distribution of each unit's slopes in any long table.

    It is `fit(Panel.from_formula(formula, data, ...), method="mixture")`.

    Parameters
    ----------
    formula, data, time, traits, weights, cluster, missing, if_varying, categorical
        As in `Panel.from_formula`.
    method
        A `Mixture` with tuning values.
    n_boot, rng, n_threads, n_jobs, progress
        As in `fit`.

    Returns
    -------
    Result or JointResult
        The second for several slopes. Either has `marginal(name)`, and `unit_slopes(data)`.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> person = np.arange(500).repeat(20)
    >>> dose = rng.normal(size=10_000)
    >>> response = rng.normal(2, 1, 500)[person] * dose + rng.normal(size=10_000)
    >>> result = crcfast.regress("y ~ 1 | person[dose]", {"y": response, "person": person, "dose": dose})
    >>> round(result.mean()), round(result.std())
    (2, 1)
    """
    if not isinstance(resolve(method)[1], Mixture):
        raise CrcError("regress always fits the mixture. For another method, use Panel.from_long and fit.")
    panel = Panel.from_formula(
        formula,
        data,
        time=time,
        traits=traits,
        weights=weights,
        cluster=cluster,
        missing=missing,
        if_varying=if_varying,
        categorical=categorical,
    )
    return fit(panel, method=method, n_boot=n_boot, rng=rng, n_threads=n_threads, n_jobs=n_jobs, progress=progress)
