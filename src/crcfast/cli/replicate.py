"""The paper's application: its tables and figures, with our values beside the published ones."""

import math
import warnings
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from ..data.panel import Panel
from ..estimators.paper import rules
from ..estimators.paper.published import FIRST, REGULAR, ROWS, SECOND, SIEVE_DIM, SUPPORT, Published
from ..estimators.paper.tuning import Paper
from ..fitting import fit
from ..helpers.errors import CrcError, CrcWarning
from ..helpers.extras import require
from ..helpers.labels import match_name
from ..io.files import read
from ..report.formats import Cell, as_text
from ..report.plots import finish, grid_of_axes
from ..report.summary import wrapped
from ..results.result import Result
from .commands import write_plot
from .inputs import check_before_work, check_distinct, running

if TYPE_CHECKING:
    import pandas as pd

Y, X = ["Y0", "Y1", "Y2"], ["X0", "X1", "X2"]
SAMPLES = {None: "all", 1: "RPS = 1", 0: "RPS = 0"}
PERIODS = {REGULAR: "2000-2002", FIRST: "2000-2001", SECOND: "2001-2002"}
Fits = dict[Published, Result]


def panel_of(data: "pd.DataFrame", row: Published) -> Panel:
    sample = data if row.rps is None else data[data[match_name("RPS", list(data.columns))] == row.rps]
    return Panel.from_wide(sample, y=Y, x=X, waves=row.waves)


def published_tuning(panel: Panel, row: Published) -> Paper:
    x = panel.dx
    if row.waves != REGULAR:
        x = x[np.abs(x) >= rules.stayer_threshold(x[:, 0], None, 1.0)]
    bandwidth = row.multiple * rules.silverman(x, None)
    return Paper(bandwidth=bandwidth, direction_bandwidth=row.direction_bandwidth, sieve_dim=SIEVE_DIM, support=SUPPORT)


def _tables(fits: Fits) -> str:
    tuning: list[list[Cell]] = [["sample", "h", "paper", "h_S", "paper", "S", "paper", "stayers %", "paper"]]
    moments: list[list[Cell]] = [["sample", "mean", "paper", "variance", "paper", "sd", "paper"]]
    support: list[list[Cell]] = [["sample", "lower", "paper", "upper", "paper"]]
    closing: list[str] = []
    for row, result in fits.items():
        name, chosen, found, rows = (
            f"{SAMPLES[row.rps]}, {PERIODS[row.waves]}",
            result.record.estimate.tuning,
            result.diagnostics,
            result.record.column(0.9).rows,
        )
        widths = chosen.bandwidth, row.bandwidth, chosen.direction_bandwidth, row.direction_bandwidth
        shares = (f"{100 * found['stayer_share']:.1f}", f"{row.stayers}") if row.stayers else ("", "")
        tuning.append(
            [name, *(f"{width:.3f}" if width else "" for width in widths), chosen.sieve_dim, SIEVE_DIM, *shares]
        )
        pairs = [pair for label in ("mean", "variance", "sd") for pair in (rows[label][:2], getattr(row, label))]
        moments.append(
            [name, *(f"{value:.3f}" + f" ({error:.3f})" * (not math.isnan(error)) for value, error in pairs)]
        )
        closing += [f"{name}: {note.text}" for note in result.record.notes() if "bootstrap" in note.text]
        if row.support:
            support.append(
                [
                    name,
                    *(f"{end:.2f}" for ends in zip(found["support_range"], row.support, strict=True) for end in ends),
                ]
            )
    closing += [
        "The support diagnostic follows the paper's text, which does not reproduce its printed ranges.",
        "These slopes are narrower than the paper's fixed basis, which sets much of the variance above: see "
        "'crcfast placebo --method paper'.",
    ]
    titles = ("Tuning", "Moments, with bootstrap standard errors", "Indicative range of the slope")
    tables = [f"{title}\n{as_text(cells)}" for title, cells in zip(titles, (tuning, moments, support), strict=True)]
    return "\n\n".join([*tables, wrapped(closing, "* ")])


def _histograms(panel: Panel) -> NDArray[Any]:
    axes = grid_of_axes(2, 2, (9, 6))
    for row, changes, name in zip(axes, (panel.dx, panel.dy), ("log expenditure", "log calories"), strict=True):
        for ax, values, waves in zip(row, changes.T, (FIRST, SECOND), strict=True):
            ax.hist(values, bins=50, color="0.6")
            finish(ax, f"change in {name}, {PERIODS[waves]}", "households")
    return axes


def _densities(fits: Fits, panels: dict[str, dict[str, tuple[int | None, tuple[int, ...]]]]) -> NDArray[Any]:
    by_key = {(row.rps, row.waves): result for row, result in fits.items()}
    axes = grid_of_axes(1, len(panels), (4.4 * len(panels), 3.6), sharey=True)[0]
    for ax, (title, curves) in zip(axes, panels.items(), strict=True):
        for label, key in curves.items():
            by_key[key].plot(ax=ax, label=label)
        ax.set(title=title, xlim=SUPPORT, xlabel="calorie-expenditure elasticity")
    axes[0].set_ylim(0, 1.05 * max(ax.dataLim.y1 for ax in axes))
    return axes


def replicate(arguments: Namespace) -> None:
    """Reproduce the paper's calorie tables and figures."""
    check_before_work(arguments)
    require("matplotlib", "crcfast replicate")
    data, folder, fits = read(arguments.file, columns=[*Y, *X, "RPS"]), Path(arguments.out), {}
    figures = [folder / f"{name}.png" for name in ("histograms", "irregular", "regular")]
    check_distinct(arguments, figures)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise CrcError(f"Cannot make the folder {folder}: {error.strerror}. Name another with --out.") from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CrcWarning)  # the closing notes say it once for all nine rows
        for row in ROWS:
            panel = panel_of(data, row)
            method = Paper(support=SUPPORT) if arguments.cv else published_tuning(panel, row)
            fits[row] = cast(Result, fit(panel, method=method, n_boot=arguments.bootstrap, **running(arguments)))
    print(_tables(fits), flush=True)
    irregular: Any = {SAMPLES[rps]: {PERIODS[waves]: (rps, waves) for waves in (FIRST, SECOND)} for rps in (0, 1, None)}
    regular: Any = {"all": {"all": (None, REGULAR)}, "by treatment": {SAMPLES[rps]: (rps, REGULAR) for rps in (1, 0)}}
    write_plot(_histograms(panel_of(data, ROWS[0])), figures[0])
    write_plot(_densities(fits, irregular), figures[1])
    write_plot(_densities(fits, regular), figures[2])
