"""The plots of one slope's result."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..helpers import options
from ..helpers.arrays import Floats
from ..helpers.errors import CrcError
from ..helpers.labels import show
from ..report.plots import axes_or_new, caption, draw_curve, finish, literal
from .record import Record
from .units import unit_frame

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

HEADROOM = 1.05
PLOTTED_UNITS = 2000  # more intervals than this would only darken the plot
NAMED_UNITS = 40  # whose ids fit under the axis
NOISE_HEADROOM = 1.3  # room for the legend, whose automatic place ignores error bars
LOG_SCALE_RATIO = 10  # between the worst score and the best, past which a linear axis hides the best ones


class Curves(Protocol):
    """What `crcfast.placebo` returns, as far as a plot goes."""

    def pdf(self, b: Floats, /) -> Floats: ...

    def cdf(self, b: Floats, /) -> Floats: ...


def _first_stage(record: Record, ax: "Axes") -> "Axes":
    spectrum = record.estimate.first_stage
    if spectrum is None:
        raise CrcError(f"The {record.method} estimator has no first stage to plot. Plot its density.")
    u, fitted = spectrum.frequencies, record.density.cf(spectrum.frequencies)
    for part, name, color in ((np.real, "real", "C0"), (np.imag, "imaginary", "C1")):
        ax.plot(u, part(spectrum.values), ".", color=color, label=f"first stage, {name}")
        ax.plot(u, part(fitted), color=color, label=f"sieve, {name}")
    return finish(ax, "frequency", "characteristic function")


def _scores(record: Record, ax: "Axes") -> "Axes":
    scores = record.estimate.cv
    if scores is None:
        raise CrcError("This fit searched no sieves, so it has no scores to plot. Leave sieve_dim out to search.")
    for candidate, score, error in zip(scores.candidates, scores.score, scores.std_error, strict=True):
        shown = np.isfinite(score)
        label = f"{scores.parameter} {candidate:.3g}"
        ax.errorbar(np.array(scores.sieve_dims)[shown], score[shown], error[shown], marker=".", label=label)
    chosen = scores.sieve_dims[scores.selected[1]], scores.score[scores.selected]
    ax.plot(*chosen, "o", markersize=12, fillstyle="none", color="black", label="selected")
    is_wide = scores.score.max() > LOG_SCALE_RATIO * scores.score.min()
    ax.set(xticks=scores.sieve_dims, yscale="log" if is_wide else "linear")
    return finish(ax, "sieve dimension", record.estimator.score_label)


def _changes(record: Record, ax: "Axes") -> "Axes":
    changes = record.estimate.changes
    ax.stairs(changes.shares, changes.edges, fill=True, color="0.6")
    if changes.window is not None:
        ax.axvspan(-changes.window, changes.window, color="C1", alpha=0.25, lw=0, label="stayer window")
    return finish(ax, f"change in {record.sample.x[0]}", "share of changes")


def _noise(record: Record, ax: "Axes") -> "Axes":
    curve = record.estimate.noise
    if curve is None:
        raise CrcError("This result has no pure noise to plot. With one slope, that takes three waves.")
    ax.errorbar(
        curve.size,
        curve.observed,
        curve.observed * curve.relative_error,
        fmt="o",
        ms=4,
        label="units, binned, ± 1 s.e.",
    )
    ax.plot(curve.size, curve.fitted, label="fitted")
    ax.axhline(1, color="0.5", lw=0.8, ls="--", label="homoskedastic")
    ax.set_ylim(0, NOISE_HEADROOM * ax.dataLim.y1)
    return finish(ax, f"root mean square change in {record.sample.x[0]}", "error sd, relative to the typical one")


def _ranked(frame: "pd.DataFrame", ax: "Axes", level: float, label: str) -> "Axes":
    ranked = frame.dropna().sort_values("estimate")
    if ranked.empty:
        raise CrcError("No unit of this panel has a slope to plot. That takes two waves, and an x that changes.")
    shown = np.unique(np.linspace(0, len(ranked) - 1, PLOTTED_UNITS).round().astype(int))
    ranked, rank = ranked.iloc[shown], shown + 1
    ax.vlines(
        rank,
        ranked.lower,
        ranked.upper,
        color="C0",
        alpha=0.3,
        lw=min(3, 400 / len(rank) + 0.2),
        label=f"{100 * level:g}% interval",
    )
    ax.plot(rank, ranked.estimate, ".", color="C0", ms=3, label="posterior mean")
    if ranked.lower.min() < 0 < ranked.upper.max():
        ax.axhline(0, color="0.5", lw=0.8)
    if len(rank) <= NAMED_UNITS:
        ax.set_xticks(rank, [literal(show(name)) for name in ranked.index], rotation=90, fontsize="small")
    finish(ax, "units, ranked", label).legend(frameon=False, fontsize="small", loc="lower right")
    return ax


def caption_doubts(ax: "Axes", slopes: Sequence[Record], figure: str) -> None:
    """The gravest one about any of the slopes that are drawn."""
    sample = slopes[0].sample
    reports = [each.estimate.diagnostics for each in slopes]
    if sample.findings.has_atom:
        caption(ax, f"This {figure} cannot be trusted: {sample.y} often does not change at all")
    elif any(report.get("variance_floored") for report in reports):
        caption(ax, f"The data do not show the width of this {figure}: the slopes may all be equal")
    elif any(report.get("shape_resolved") is False for report in reports):
        caption(ax, f"The data do not resolve the shape of this {figure}")


_OTHER_KINDS = {"first_stage": _first_stage, "cv": _scores, "changes": _changes, "noise": _noise}
KINDS = ("density", "cdf", *_OTHER_KINDS, "unit_slopes")


def plot_record(
    record: Record,
    kind: str,
    ax: "Axes | None",
    level: float,
    uniform: bool,
    label: str | None,
    placebo: Curves | None,
    panel: object,
) -> "Axes":
    options.one_of("kind", kind, KINDS)
    if kind == "unit_slopes":
        return _ranked(unit_frame(record, panel, level), axes_or_new(ax), level, record.slope_label)
    ax = axes_or_new(ax)
    if kind in _OTHER_KINDS:
        return _OTHER_KINDS[kind](record, ax)
    b, curve = record.curve_points(), "pdf" if kind == "density" else "cdf"
    if placebo is not None:
        ax.plot(b, getattr(placebo, curve)(b), "--", color="0.35", label="placebo: one common slope")
    band = record.band(curve, b, level, uniform) if record.has_bands else None
    band_label = None if label else f"{100 * level:g}% {'uniform' if uniform else 'pointwise'} band"
    draw_curve(ax, b, getattr(record.density, curve)(b)[0], band, label, band_label)
    caption_doubts(ax, [record], "curve")
    ax.set_ylim(0, HEADROOM * ax.dataLim.y1)
    return finish(ax, record.slope_label, "density" if kind == "density" else "share of units below")
