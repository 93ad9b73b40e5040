"""`fit`: from a panel to a result."""

from dataclasses import replace
from typing import Any

import numpy as np

from .data.panel import Panel
from .estimators.adaptive import estimator as adaptive
from .estimators.adaptive.tuning import Adaptive
from .estimators.checks.regressors import check_variation
from .estimators.estimate import Estimator
from .estimators.paper import estimator as paper
from .estimators.paper.tuning import Paper
from .helpers import options
from .helpers.errors import CrcError, warn
from .helpers.threads import using_threads
from .helpers.workers import Workers
from .inference.bootstrap import bootstrap
from .inference.resampling import Resampler
from .report.notes import notes
from .results.joint import JointResult
from .results.result import Result

Method = str | Paper | Adaptive
METHODS = {"adaptive": Adaptive, "paper": Paper}


def as_method(method: Method) -> Any:
    if isinstance(method, Paper | Adaptive):
        return method
    return METHODS[options.one_of("method", method, METHODS)]()


def check_panel(panel: Panel, one_slope_for: str | None = None) -> None:
    if not isinstance(panel, Panel):
        raise CrcError(f"Expected a crcfast.Panel, not {type(panel).__name__}. Build one with Panel.from_long.")
    if one_slope_for and panel._x.shape[2] > 1:
        raise CrcError(f"{one_slope_for} supports one slope. Pass the other regressors as controls=.")


def checked_method(panel: Panel, method: Method) -> Any:
    """Refuse what cannot be fitted before any long work starts."""
    check_panel(panel)
    tuning = as_method(method)
    if isinstance(tuning, Paper):
        paper.check_design(panel, tuning)
    else:
        adaptive.check_design(panel)
    check_variation(panel)
    return tuning


def checked_draws(n_boot: int) -> int:
    if options.whole("n_boot", n_boot, 0, options.MAX_DRAWS) == 1:
        raise CrcError("One bootstrap draw gives no standard error. Use n_boot=0, or 499 for intervals.")
    return int(n_boot)


def streams(rng: Any) -> tuple[int, np.random.Generator]:
    """A seed for tuning and a stream for draws, which are then the same whether or not tuning is searched for."""
    tuning_seed, draw_seed = options.generator(rng).integers(2**63, size=2)
    return int(tuning_seed), np.random.default_rng(draw_seed)


def fit_estimator(panel: Panel, tuning: Paper | Adaptive, seed: int, workers: Workers) -> Estimator:
    if isinstance(tuning, Paper):
        return paper.PaperEstimator(panel, tuning, seed, workers)
    return adaptive.AdaptiveEstimator(panel, tuning)


def as_result(panel: Panel, estimator: Estimator, draws: Any = None, n_boot: int = 0) -> Any:
    sample = panel._describe()
    n_units = sample.n_units - sum(estimator.dropped.values())
    sample = replace(sample, n_units=n_units, dropped={**sample.dropped, **estimator.dropped})
    return (Result if len(sample.x) == 1 else JointResult)(estimator.estimate, sample, draws, n_boot)


def fit_quietly(panel: Panel, method: Method, rng: Any, workers: Workers | None = None) -> Any:
    """A point estimate that raises no warnings, for loops over many fits."""
    return as_result(panel, fit_estimator(panel, checked_method(panel, method), streams(rng)[0], workers or Workers()))


def raise_warnings(result: Any, prefix: str = "") -> None:
    for note in notes(result):
        if note.warns:
            warn(prefix + note.text)


def fit(
    panel: Panel,
    *,
    method: Method = "adaptive",
    n_boot: int = 0,
    rng: Any = 0,
    n_threads: int | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Any:
    """Estimate the distribution of the slope. Returns a `Result`, or a `JointResult` for two slopes.

    Parameters
    ----------
    method : "adaptive", "paper", or an `Adaptive` or `Paper` with tuning values.
    n_boot : bootstrap draws, by cluster if the panel has clusters.
    rng : a seed or a NumPy Generator, for the bootstrap and the paper's cross-validation.
    n_threads : threads for the kernels; all cores by default. The result does not depend on it.
    n_jobs : joblib workers for draws and cross-validation repeats. Nor does it depend on this.
    progress : whether to show progress bars; "auto" shows them for long work in a terminal or notebook.
    """
    tuning, n_boot = checked_method(panel, method), checked_draws(n_boot)
    workers, (tuning_seed, draw_rng) = Workers(n_jobs, progress), streams(rng)
    with using_threads(n_threads):
        resampler = Resampler(panel) if n_boot else None
        estimator = fit_estimator(panel, tuning, tuning_seed, workers)
        draws = bootstrap(resampler, [(estimator, slice(None))], n_boot, draw_rng, workers)[0] if resampler else None
        result = as_result(panel, estimator, draws, n_boot)
        raise_warnings(result)
    return result
