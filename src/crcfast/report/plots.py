"""Plots of one result, and the pieces that other figures share."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from ..helpers import options
from ..helpers.arrays import Floats
from ..helpers.atomic import PathLike, write_atomically
from ..helpers.errors import CrcError
from ..helpers.extras import require

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg")
CONTOUR_MASSES = (0.95, 0.9, 0.75, 0.5, 0.25)


def literal(text: object) -> str:
    """Matplotlib reads $...$ as mathematics, and hides legend labels that start with an underscore."""
    text = str(text).replace("$", r"\$")
    return " " * text.startswith("_") + text


def new_axes(rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.2), **shared: Any) -> Any:
    pyplot = require("matplotlib.pyplot", "Plotting")
    return pyplot.subplots(rows, columns, figsize=size, layout="constrained", **shared)[1]


def finish(ax: Any, xlabel: str, ylabel: str) -> Any:
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small")
    return ax


def slope_label(result: Any, slope: int = 0) -> str:
    return f"slope of {result._sample.y} on {result._sample.x[slope]}"


def figure_format(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in FIGURE_SUFFIXES:
        raise CrcError(
            f"Cannot tell a figure format from {path}. End the name with one of {', '.join(FIGURE_SUFFIXES)}."
        )
    return suffix[1:]


def save_figure(figure: Any, path: PathLike) -> None:
    content = io.BytesIO()
    figure.savefig(content, format=figure_format(path), dpi=150)
    require("matplotlib.pyplot", "Plotting").close(figure)
    write_atomically(path, content.getvalue())


def _curve(result: Any, ax: Any, curve: str, b: Floats, level: float, uniform: bool, label: str | None) -> None:
    (line,) = ax.plot(b, getattr(result, curve)(b), label=label and literal(label))
    if result._draws is not None:
        name = None if label else f"{100 * level:g}% {'uniform' if uniform else 'pointwise'} band"
        ax.fill_between(b, *result._band(curve, b, level, uniform), color=line.get_color(), alpha=0.2, lw=0, label=name)
    if result._estimate.diagnostics.get("shape_resolved") is False:
        ax.set_title("The data do not resolve the shape of this curve", loc="left", fontsize="small", color="0.4")
    ax.set_ylim(0, 1.05 * ax.dataLim.y1)


def _first_stage(result: Any, ax: Any) -> Any:
    u, cf, fitted = result.frequencies, result.first_stage, result.cf(result.frequencies)
    for part, name, color in ((np.real, "real", "C0"), (np.imag, "imaginary", "C1")):
        ax.plot(u, part(cf), ".", color=color, label=f"first stage, {name}")
        ax.plot(u, part(fitted), color=color, label=f"sieve, {name}")
    return finish(ax, "frequency", "characteristic function")


def _scores(result: Any, ax: Any) -> Any:
    scores = result.cv
    if scores is None:
        raise CrcError("This fit's tuning was given, so it has no scores to plot. Leave sieve_dim out to search.")
    for candidate, score, error in zip(scores.candidates, scores.score, scores.std_error, strict=True):
        shown = np.isfinite(score)
        label = f"{scores.parameter} {candidate:.3g}"
        ax.errorbar(np.array(scores.sieve_dims)[shown], score[shown], error[shown], marker=".", label=label)
    chosen = scores.sieve_dims[scores.selected[1]], scores.score[scores.selected]
    ax.plot(*chosen, "o", markersize=12, fillstyle="none", color="black", label="selected")
    ax.set(xticks=scores.sieve_dims, yscale="log" if scores.score.max() > 10 * scores.score.min() else "linear")
    return finish(ax, "sieve dimension", "cross-validation score" if result._method == "paper" else "penalized loss")


def _changes(result: Any, ax: Any) -> Any:
    changes = result._estimate.changes
    ax.stairs(changes.shares, changes.edges, fill=True, color="0.6")
    if changes.window is not None:
        ax.axvspan(-changes.window, changes.window, color="C1", alpha=0.25, lw=0, label="stayer window")
    return finish(ax, f"change in {result._sample.x[0]}", "share of changes")


_OTHER_KINDS = {"first_stage": _first_stage, "cv": _scores, "changes": _changes}


def plot_result(result: Any, kind: str, ax: Any, level: float, uniform: bool, label: str | None, placebo: Any) -> Any:
    options.one_of("kind", kind, ("density", "cdf", *_OTHER_KINDS))
    ax = new_axes() if ax is None else ax
    if kind in _OTHER_KINDS:
        return _OTHER_KINDS[kind](result, ax)
    b, curve = result._curve_points(), "pdf" if kind == "density" else "cdf"
    if placebo is not None:
        ax.plot(b, getattr(placebo, curve)(b), "--", color="0.35", label="placebo: one common slope")
    _curve(result, ax, curve, b, level, uniform, label)
    return finish(ax, slope_label(result), "density" if kind == "density" else "share of units below")


def draw_contours(ax: Any, pdf: Any, center: Floats, sd: Floats) -> None:
    """Each contour is labelled with the share of the mass inside it."""
    x, y = np.meshgrid(*(center[:, None] + sd[:, None] * np.linspace(-3.7, 3.7, 121)))
    heights = pdf(np.stack([x, y], axis=-1))
    ordered = np.sort(heights, axis=None)[::-1]
    labels = dict(
        zip(np.interp(CONTOUR_MASSES, ordered.cumsum() / ordered.sum(), ordered), CONTOUR_MASSES, strict=True)
    )
    ax.contourf(x, y, heights, [*labels, 1.001 * ordered[0]], cmap="Blues", alpha=0.7)
    lines = ax.contour(x, y, heights, list(labels), colors="0.25", linewidths=0.7)
    ax.clabel(lines, fmt={height: f"{mass:.0%}" for height, mass in labels.items()}, fontsize="small")


def plot_joint(result: Any, ax: Any) -> Any:
    ax = new_axes(size=(5.4, 5)) if ax is None else ax
    draw_contours(ax, result.pdf, result.mean(), np.sqrt(np.diag(result.cov())))
    return finish(ax, slope_label(result, 0), slope_label(result, 1))
