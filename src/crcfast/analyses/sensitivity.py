"""How far the answer moves with the stayer window and the bandwidth, and on a long table with the model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from ..data.panel import Panel
from ..estimators.protocol import Method, Multiples
from ..fitting import Task, check_panel, fresh_warnings
from ..helpers import options
from ..helpers.arrays import Floats
from ..helpers.errors import CrcError, IdentificationError
from ..helpers.notes import announce
from ..helpers.threads import using_threads
from ..helpers.workers import Workers
from ..report.formats import as_text
from ..report.plots import axes_or_new, finish
from ..report.summary import summary_text, wrapped
from ..report.tables import from_records
from ..results.result import Result
from .listing import Entry, Listing

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

SHOWN = ("mean", "variance", "median", "share_negative")
SAME_FIT = 1e-9  # between two CDFs: rounding
Setting = tuple[float, float]  # multiples of the stayer window and of the bandwidth
Model = tuple[str, str]  # the mixture's `errors` and `slopes`
MULTIPLES = (0.5, 1, 2)


def _model_of(result: Result) -> Model:
    models = result.record.estimator.models(result.tuning)
    return next(model for model, tuning in models.items() if tuning == result.tuning)


class Sensitivity(Listing):
    """What `sensitivity` returns.

    Attributes
    ----------
    result
        The fit with the chosen tuning.
    results
        The other fits, by their (stayer, bandwidth) multiples.
    failures
        Why a setting gave no fit.
    models
        For a formula's panel: the fit under each (errors, slopes) of `Mixture` that the table can bear.
    """

    def __init__(
        self, result: Result, outcomes: dict[Setting, Result | str], models: dict[Model, Result] | None = None
    ) -> None:
        self.result = result
        self.models = models or {}
        self.results = {setting: each for setting, each in outcomes.items() if not isinstance(each, str)}
        self.failures = {setting: each for setting, each in outcomes.items() if isinstance(each, str)}

    def _entry(self, setting: Setting, result: Result) -> Entry:
        b = self.result.record.curve_points()
        return {
            **(dict(zip(("errors", "slopes"), _model_of(result), strict=True)) if self.models else {}),
            "stayer_scale": setting[0],
            "bandwidth_scale": setting[1],
            **{name: result.record.quantities[name].estimate for name in SHOWN},
            "cdf_distance": float(np.abs(result.cdf(b) - self.result.cdf(b)).max()),
        }

    @cached_property
    def _distinct(self) -> list[Setting]:
        """Of settings that give one and the same fit, only the nearest to the chosen one."""
        b, curves = self.result.record.curve_points(), dict[Setting, Floats]()
        for setting in sorted(self.results, key=lambda setting: np.abs(np.log(setting)).sum()):
            curve = self.results[setting].cdf(b)
            if all(np.abs(curve - other).max() > SAME_FIT for other in curves.values()):
                curves[setting] = curve
        return [setting for setting in self.results if setting in curves]

    def entries(self) -> list[Entry]:
        """For the command, and not public."""
        by_setting = [self._entry(setting, self.results[setting]) for setting in self._distinct]
        return by_setting + [self._entry((1.0, 1.0), result) for result in self._other_models().values()]

    def _other_models(self) -> dict[Model, Result]:
        return {model: result for model, result in self.models.items() if model != _model_of(self.result)}

    def tidy(self) -> "pd.DataFrame":
        """One row for each setting that gives a fit of its own.

        `cdf_distance` is the largest gap to the chosen fit's CDF.
        """
        return self._frame()

    def summary(self) -> str:
        """The table, and the range of the mean and of the variance."""
        records, lines = self.entries(), []
        for name in SHOWN[:2] if records else ():
            values = [float(record[name]) for record in records]
            chosen = self.result.record.quantities[name].estimate
            lines.append(
                f"The {name} runs from {min(values):.3g} to {max(values):.3g}; the chosen fit has {chosen:.3g}."
            )
        if records and all(result.record.estimator.is_normal(result.tuning) for result in self.results.values()):
            lines.append("Every setting picks a normal curve, which the moment regression mostly sets.")
        if repeats := len(self.results) - len(records):
            lines.append(f"{repeats} more settings change nothing in the fit. They are no evidence, and are left out.")
        if floored := sum(self.results[each].diagnostics.get("variance_floored", False) for each in self._distinct):
            lines.append(f"In {floored} of these rows the variance is a floor: too small to tell from zero.")
        lines += [f"No fit at stayers × {a:g}, bandwidth × {b:g}: {why}" for (a, b), why in self.failures.items()]
        table = as_text(from_records(records)) if records else ""
        return summary_text([], [table, wrapped(lines)], self.result.record.warnings())

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Each setting's density, and the chosen one."""
        ax, b = axes_or_new(ax), self.result.record.curve_points()
        windows, widths = (sorted({setting[k] for setting in self.results}) for k in range(2))
        for window, width in self._distinct:
            result = self.results[window, width]
            color, dashes = f"C{windows.index(window)}", (":", "-", "--", "-.")[widths.index(width) % 4]
            ax.plot(
                b, result.pdf(b), color=color, ls=dashes, lw=1, label=f"stayers × {window:g}, bandwidth × {width:g}"
            )
        for place, ((errors, slopes), result) in enumerate(self._other_models().items(), len(windows)):
            ax.plot(b, result.pdf(b), color=f"C{place}", lw=1, label=f"{errors} errors, {slopes} slopes")
        ax.plot(b, self.result.pdf(b), color="black", lw=2, label="chosen")
        return finish(ax, self.result.record.slope_label, "density")


def _try(task: Task, chosen: Method, setting: Setting) -> Result | str:
    try:
        tuning = task.estimator.varied(task.tuning, chosen, Multiples(*setting))
        return replace(task, tuning=tuning).quiet_result(0)
    except CrcError as error:
        return str(error)


def _try_model(task: Task, tuning: Method) -> Result | None:
    """None, if the table cannot bear it, as correlated errors without a time."""
    try:
        return replace(task, tuning=tuning).quiet_result(0)
    except IdentificationError:
        return None


def _models(task: Task, workers: Workers) -> dict[Model, Result]:
    models = task.estimator.models(task.tuning)
    found = workers.map(partial(_try_model, task), list(models.values()), "sensitivity")
    return {model: result for model, result in zip(models, found, strict=True) if result is not None}


def sensitivity(
    panel: Panel,
    *,
    method: str | Method | None = None,
    stayer_scales: Sequence[float] = MULTIPLES,
    bandwidth_scales: Sequence[float] = MULTIPLES,
    rng: options.Seed = 0,
    n_threads: int | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Sensitivity:
    """Refit at multiples of the chosen stayer window and bandwidth.

    A formula's panel is also refitted with correlated and with independent errors, and with permanent and with constant
    slopes. Those matter more there, so unless a `method` or multiples are given, they are all that varies.

    Parameters
    ----------
    panel
        With one slope.
    stayer_scales, bandwidth_scales
        The multiples. Every pair of them is fitted.
    method
        By default "adaptive", and "mixture" for a formula's panel.
    rng, n_threads, n_jobs, progress
        As in `fit`.

    Returns
    -------
    Sensitivity

    Examples
    --------
    >>> outcome = crcfast.sensitivity(crcfast.simulate.draw("b"), bandwidth_scales=[1])
    >>> outcome.tidy().stayer_scale.tolist()
    [0.5, 1.0, 2.0]
    """
    check_panel(panel)
    has_formula = bool(panel.given.design.formula)
    task = Task.of(panel, method or ("mixture" if has_formula else "adaptive"), "sensitivity").checked()
    workers = Workers(n_jobs, progress)
    if has_formula and method is None and stayer_scales is bandwidth_scales is MULTIPLES:
        stayer_scales = bandwidth_scales = (1,)
    if task.view.about.x[0] in task.view.findings.unidentified:
        raise CrcError("sensitivity reports the mean slope, which the factors absorb here. Leave out that factor.")
    check = options.candidates(options.positive)
    scales = check("stayer_scales", stayer_scales), check("bandwidth_scales", bandwidth_scales)
    settings = list(product(options.as_tuple(scales[0], [1.0]), options.as_tuple(scales[1], [1.0])))
    with using_threads(n_threads):
        result = task.quiet_result(rng, workers)
        announce(fresh_warnings(result.record))
        outcomes = workers.map(partial(_try, task, result.tuning), settings, "sensitivity")
        models = _models(task, workers) if has_formula else {}
    return Sensitivity(result, dict(zip(settings, outcomes, strict=True)), models)
