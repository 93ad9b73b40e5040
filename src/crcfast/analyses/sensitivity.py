"""How far the answer moves with the stayer window and the bandwidth."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ..data.panel import Panel
from ..estimators.paper.tuning import Paper
from ..fitting import Method, check_panel, checked_method, fit_quietly
from ..helpers import options
from ..helpers.errors import CrcError
from ..helpers.extras import require
from ..helpers.threads import using_threads
from ..helpers.workers import Workers
from ..report.formats import as_text
from ..report.plots import finish, new_axes, slope_label
from ..report.summary import wrapped
from ..results.result import Result

SHOWN = ("mean", "variance", "median", "share_negative")
Setting = tuple[float, float]  # multiples of the stayer window and of the bandwidth


class Sensitivity:
    """What `sensitivity` returns: the chosen fit in `result`, and the others in `results` by their
    (stayer, bandwidth) multiples. `failures` says why a setting gave no fit."""

    def __init__(self, result: Result, outcomes: dict[Setting, Result | str]) -> None:
        self.result = result
        self.results = {setting: each for setting, each in outcomes.items() if not isinstance(each, str)}
        self.failures = {setting: each for setting, each in outcomes.items() if isinstance(each, str)}

    def _records(self) -> list[dict[str, float]]:
        b = self.result._curve_points()
        return [
            {
                "stayer_scale": stayers,
                "bandwidth_scale": bandwidth,
                **{name: result._quantities[name].estimate for name in SHOWN},
                "cdf_distance": float(np.abs(result.cdf(b) - self.result.cdf(b)).max()),
            }
            for (stayers, bandwidth), result in self.results.items()
        ]

    def tidy(self) -> Any:
        """One row per setting. `cdf_distance` is the largest gap to the chosen fit's CDF."""
        return require("pandas", "tidy()").DataFrame(self._records())

    def summary(self) -> str:
        records, lines = self._records(), []
        for name in SHOWN[:2] if records else ():
            values = [record[name] for record in records]
            chosen = self.result._quantities[name].estimate
            lines.append(
                f"The {name} runs from {min(values):.3g} to {max(values):.3g}; the chosen fit has {chosen:.3g}."
            )
        if records and all(result.tuning.sieve_dim == 1 for result in self.results.values()):
            lines.append("Every setting picks a normal curve, which the moment regression mostly sets.")
        lines += [f"No fit at stayers × {a:g}, bandwidth × {b:g}: {why}" for (a, b), why in self.failures.items()]
        table = as_text([list(records[0]), *(list(record.values()) for record in records)]) if records else ""
        return f"{table}\n\n{wrapped(lines)}".strip()

    def plot(self, *, ax: Any = None) -> Any:
        ax, b = new_axes() if ax is None else ax, self.result._curve_points()
        windows, widths = (sorted({setting[k] for setting in self.results}) for k in range(2))
        for (window, width), result in self.results.items():
            color, dashes = f"C{windows.index(window)}", (":", "-", "--", "-.")[widths.index(width) % 4]
            ax.plot(
                b, result.pdf(b), color=color, ls=dashes, lw=1, label=f"stayers × {window:g}, bandwidth × {width:g}"
            )
        ax.plot(b, self.result.pdf(b), color="black", lw=2, label="chosen")
        return finish(ax, slope_label(self.result), "density")


def _varied(method: Any, chosen: Any, setting: Setting) -> Any:
    stayers, bandwidth = setting
    if isinstance(chosen, Paper):
        scales = {
            "stayer_threshold": stayers,
            "stayer_bandwidth": stayers,
            "direction_bandwidth": stayers,
            "bandwidth": bandwidth,
        }
        changes = {name: value * scale for name, scale in scales.items() if (value := getattr(chosen, name))}
        count: Any = chosen.neighbors
        return replace(chosen, **changes, neighbors=count and math.ceil(count * bandwidth))
    # A pooled fit has no bandwidth to scale: narrower ones start from one spread of x.
    pooled = chosen.smoother == "pooled"
    smoother = "path" if pooled and bandwidth < 1 else chosen.smoother
    width = 2 * bandwidth if pooled else chosen.bandwidth * bandwidth
    return replace(method, stayer_scale=chosen.stayer_scale * stayers, smoother=smoother, bandwidth=width)


def _try(panel: Panel, method: Any) -> Result | str:
    try:
        return fit_quietly(panel, method, 0)
    except CrcError as error:
        return str(error)


def sensitivity(
    panel: Panel,
    *,
    method: Method = "adaptive",
    stayer_scales: Sequence[float] = (0.5, 1, 2),
    bandwidth_scales: Sequence[float] = (0.5, 1, 2),
    rng: Any = 0,
    n_threads: int | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Sensitivity:
    """Refit at these multiples of the chosen stayer window and bandwidth."""
    check_panel(panel, one_slope_for="sensitivity")
    method, workers, check = (
        checked_method(panel, method),
        Workers(n_jobs, progress),
        options.candidates(options.positive),
    )
    scales = check("stayer_scales", stayer_scales), check("bandwidth_scales", bandwidth_scales)
    settings = list(product(options.as_tuple(scales[0], [1.0]), options.as_tuple(scales[1], [1.0])))
    with using_threads(n_threads):
        result = fit_quietly(panel, method, rng, workers)
        methods = [_varied(method, result.tuning, setting) for setting in settings]
        outcomes = workers.map(partial(_try, panel), methods, "sensitivity")
    return Sensitivity(result, dict(zip(settings, outcomes, strict=True)))
