"""What each command does. The docstrings are its help."""

import json
import runpy
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .. import fitting, simulate
from ..analyses import comparison, familiar, montecarlo, validation
from ..analyses.placebo import Placebo
from ..analyses.placebo import placebo as run_placebo
from ..analyses.sensitivity import Sensitivity
from ..analyses.sensitivity import sensitivity as run_sensitivity
from ..data.panel import Panel
from ..helpers.errors import CrcError
from ..helpers.records import plain
from ..inference.quantities import COLUMNS
from ..report.plots import finish, grid_of_axes, save_figure
from ..report.tables import Column
from ..results.averages import Averages
from ..results.base import Fitted
from ..results.flat_sample import flat
from ..results.joint import JointResult
from ..results.result import Result
from ..results.tables import table
from ..results.unit_files import check_units_file, write_units
from .inputs import check_before_work, check_distinct, method_from, numbered, panel_from, running, split

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLOTS_ACROSS = 3
TITLE_PAD = 18  # points, which leave room for a plot's own caption


def _named(column: Column) -> dict[str, dict[str, float]]:
    return {name: dict(zip(COLUMNS, row, strict=True)) for name, row in column.rows.items()}


def _described(result: Fitted, level: float) -> dict[str, object]:
    record = result.record
    return {
        "method": record.method,
        "sample": flat(record.sample),
        "level": level,
        "estimates": _named(record.column(level)),
        "marks": {row: mark.legend for row, mark in record.marks().items()},
        "tuning": result.tuning,
        "diagnostics": result.diagnostics,
        "notes": [note.text for note in record.notes()],
    }


def _print(arguments: Namespace, summary: str, content: object) -> None:
    """Before any file is written, so that a failure there does not lose the result."""
    with suppress(BrokenPipeError):  # as into `head`; the files are still wanted
        print(json.dumps(plain(content), indent=2) if arguments.json else summary, flush=True)


def write_plot(axes: "Axes | NDArray[Any]", path: str | Path) -> None:
    save_figure(axes, path)
    print(f"Wrote {path}", file=sys.stderr)


def _write_files(arguments: Namespace, result: Fitted | Averages) -> None:
    if arguments.save:
        result.save(arguments.save)
    if arguments.table:
        table(result, path=arguments.table, level=arguments.level)


def _inputs(arguments: Namespace) -> dict[str, Any]:
    check_before_work(arguments)
    return {"method": method_from(arguments), "panel": panel_from(arguments), **running(arguments)}


def _for_each_slope(names: Sequence[str], draw: Callable[[str, "Axes"], object]) -> NDArray[Any]:
    columns = min(len(names), PLOTS_ACROSS)
    rows = -(-len(names) // columns)
    axes = grid_of_axes(rows, columns, (5 * columns, 4 * rows)).ravel()
    for name, ax in zip(names, axes, strict=False):
        draw(name, ax)
        ax.set_title(name, pad=TITLE_PAD)
    for ax in axes[len(names) :]:
        ax.set_visible(False)
    return axes


def _joint_plot(result: JointResult, arguments: Namespace, panel: Panel) -> "Axes | NDArray[Any]":
    """The contours of a joint sieve, or else a plot for each slope."""
    if arguments.plot_kind == "density" and result.record.estimate.unit_model is None:
        return result.plot()
    style = {"level": arguments.level, "uniform": arguments.uniform, "panel": panel}
    return _for_each_slope(
        result.names, lambda name, ax: result.marginal(name).plot(arguments.plot_kind, ax=ax, **style)
    )


def fit(arguments: Namespace) -> None:
    """Estimate the slope's distribution from a file."""
    inputs, level = _inputs(arguments), arguments.level
    panel = inputs["panel"]
    if arguments.unit_slopes:
        check_units_file(arguments.unit_slopes, panel.given.n_units * panel.given.n_slopes)
    invented = run_placebo(**inputs) if arguments.placebo else None
    result = fitting.fit(**inputs, n_boot=arguments.bootstrap)
    summary, content = result.summary(level), _described(result, level)
    if invented:
        summary, content = f"{summary}\n\n{invented.summary()}", {**content, "placebo": invented.entries()}
    _print(arguments, summary, content)
    _write_files(arguments, result)
    if arguments.unit_slopes:
        write_units(result.unit_slopes(panel, level), panel.given.units.ids, arguments.unit_slopes)
        print(f"Wrote {arguments.unit_slopes}", file=sys.stderr)
    if arguments.plot and isinstance(result, Result):
        style = {"level": level, "uniform": arguments.uniform, "placebo": invented, "panel": panel}
        write_plot(result.plot(arguments.plot_kind, **style), arguments.plot)
    elif arguments.plot and isinstance(result, JointResult):
        write_plot(_joint_plot(result, arguments, panel), arguments.plot)


def regress(arguments: Namespace) -> None:
    """Estimate the distribution of each unit's slopes in any long table, by a formula."""
    fit(arguments)


def compare(arguments: Namespace) -> None:
    """Compare the slope's distribution between groups or periods."""
    by, level = arguments.by or ("group" if arguments.group else "period"), arguments.level
    inputs = _inputs(arguments)
    if arguments.save:
        given = inputs["panel"].given
        most = (
            len(np.unique(given.units.group.codes))
            if by == "group" and given.units.group
            else len(given.design.waves) - 1
        )
        check_distinct(arguments, [numbered(arguments.save, place + 1) for place in range(most)])
    outcome = comparison.compare(**inputs, by=by, n_boot=arguments.bootstrap)
    differences = outcome.table_columns(level)[len(outcome.results) :]
    content = {
        "results": {label: _described(result, level) for label, result in outcome.results.items()},
        "differences": {column.title: _named(column) for column in differences},
    }
    _print(arguments, outcome.summary(level), content)
    for place, (label, result) in enumerate(outcome.results.items() if arguments.save else (), 1):
        result.save(path := numbered(arguments.save, place))
        print(f"Saved {by} {label} in {path}", file=sys.stderr)
    if arguments.table:
        table(outcome, path=arguments.table, level=level)
    if arguments.plot:
        names = inputs["panel"].given.about.x
        style = {"level": level, "uniform": arguments.uniform}
        if len(names) > 1:
            write_plot(
                _for_each_slope(names, lambda name, ax: outcome.marginal(name).plot(ax=ax, **style)), arguments.plot
            )
        else:
            write_plot(outcome.plot(**style), arguments.plot)


def averages(arguments: Namespace) -> None:
    """Estimate fixed effects, the mean group, the trimmed mean and the variance of the slope."""
    check_before_work(arguments)
    options = {name: getattr(arguments, name) for name in ("period_effects", "slope_shifts", "trim")}
    result, level = familiar.averages(panel_from(arguments), **options), arguments.level
    content = {
        "sample": flat(result.record.sample),
        "level": level,
        "estimates": _named(result.table_columns(level)[0]),
    }
    _print(arguments, result.summary(level), content | {"diagnostics": result.diagnostics})
    _write_files(arguments, result)


def validate(arguments: Namespace) -> None:
    """Check whether units' slopes from half of the waves predict the other half."""
    outcome, level = validation.validate(**_inputs(arguments)), arguments.level
    content = {"level": level, "estimates": _named(outcome.table_columns(level)[0]), "verdict": outcome.verdict()}
    _print(arguments, outcome.summary(level), content)
    if arguments.table:
        table(outcome, path=arguments.table, level=level)
    if arguments.plot:
        write_plot(outcome.plot(level=level), arguments.plot)


def _report(arguments: Namespace, outcome: Placebo | Sensitivity | montecarlo.Study) -> None:
    _print(arguments, outcome.summary(), outcome.entries())
    if arguments.plot:
        write_plot(outcome.plot(), arguments.plot)


def placebo(arguments: Namespace) -> None:
    """Show how much spread the method invents when all slopes are equal."""
    _report(arguments, run_placebo(**_inputs(arguments), n_runs=arguments.runs))


def sensitivity(arguments: Namespace) -> None:
    """Refit across stayer windows and bandwidths, or for a formula across models."""
    inputs = _inputs(arguments)
    if arguments.formula is not None and arguments.method == "mixture" and inputs["method"] == type(inputs["method"])():
        del inputs["method"]  # no tuning was given
    _report(arguments, run_sensitivity(**inputs))


def _design(name: str) -> str | simulate.Design:
    if not name.endswith(".py"):
        return name
    try:
        defined = runpy.run_path(name)
        design = simulate.Design(defined["sample"], defined["pdf"], Path(name).stem)
        simulate.density(design, [0.0, 1.0])
    except Exception as error:
        raise CrcError(f"{name} must run and define sample(rng, n, periods) and pdf(b), but gave {error!r}.") from None
    return design


def study(arguments: Namespace) -> None:
    """Run the paper's Monte Carlo study, or one of your own design."""
    check_before_work(arguments)
    designs = [_design(name) for name in split(",".join(arguments.design or "abcd"))]
    size = {name: getattr(arguments, name) for name in ("n", "periods", "replications")}
    _report(
        arguments,
        montecarlo.study(designs, **size, methods=arguments.method and [arguments.method], **running(arguments)),
    )


def demo(arguments: Namespace) -> None:
    """Fit simulated data with two modes, and plot the estimate against the truth."""
    check_before_work(arguments)
    panel = simulate.draw("d", 5000, periods=2, rng=arguments.seed)
    result = fitting.fit(panel, n_boot=arguments.bootstrap, **running(arguments))
    print(result.summary(), flush=True)
    ax, b = result.plot(), result.record.curve_points()
    ax.lines[0].set_label("estimate")
    ax.plot(b, simulate.density("d", b), "--", color="black", label="truth")
    write_plot(finish(ax, result.record.sample.slope_label(), "density"), arguments.plot)
