"""The slope's distribution by group or by period, and the differences between them."""

import copy
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from ..data.panel import Panel
from ..data.rows import Rows
from ..data.sample import SLOPES, Sample
from ..data.views import View
from ..estimators.checks.wording import sample_lines
from ..estimators.estimate import Nudges
from ..estimators.protocol import Method
from ..fitting import Task, check_panel, checked_draws, fresh_warnings, streams
from ..helpers import options
from ..helpers.arrays import Floats, Indices
from ..helpers.errors import CrcError
from ..helpers.extras import require
from ..helpers.labels import show
from ..helpers.notes import Note, announce
from ..helpers.threads import using_threads
from ..helpers.workers import Workers
from ..inference.bootstrap import bootstrap
from ..inference.resampling import Resampler
from ..inference.spread import band
from ..report.formats import as_text
from ..report.plots import axes_or_new, draw_curve, finish
from ..report.summary import summary_html, summary_text, wrapped
from ..report.tables import Column, legends, one_result, side_by_side, tidy_frame, with_one_contrast
from ..results.loading import as_result
from ..results.points import elementwise
from ..results.record import Record
from ..results.result import Result
from ..results.tables import Tabular

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MAX_GROUPS = 20  # more would not fit in a table or a plot, and suggest a wrong column


class _ByLabel(dict[str, Result]):
    """Groups that a file's value labels name can also be looked up by their codes."""

    def __init__(self, aliases: dict[str, str]) -> None:
        self.aliases = aliases

    def __missing__(self, code: str) -> Result:
        if self.aliases.get(code, code) == code:
            raise KeyError(code)
        return self[self.aliases[code]]

    def __reduce__(self) -> tuple[object, ...]:
        return _ByLabel, (self.aliases,), None, None, iter(self.items())


def _independent(one: Record, other: Record, holds: bool) -> tuple[Record, Record]:
    """Each is nudged while the other stays. Fits that share units or clusters need joint draws instead."""
    if not holds:
        return replace(one, nudges=None), replace(other, nudges=None)
    moved = [cast(Nudges, each.nudges) for each in (one, other)]
    still = [[each.density] * len(nudges.density) for each, nudges in zip((one, other), moved[::-1], strict=True)]
    stacks = [moved[0].density, *still[0]], [*still[1], moved[1].density]
    first, second = (replace(moved[0], density=one.estimate.density.stack(parts)) for parts in stacks)
    return replace(one, nudges=first), replace(other, nudges=second)


class Comparison(Tabular):
    """What `compare` returns. Each contrast is one label's fit less the first's.

    Attributes
    ----------
    results
        Each group's or period's `Result`, by its label. With several slopes, each is a `JointResult`.
    """

    def __init__(self, results: dict[str, Result], by: str, sample: Sample) -> None:
        self.results, self._by, self._sample = results, by, sample

    @property
    def _reference(self) -> Record:
        return next(iter(self.results.values())).record

    def _pair(self, label: str) -> tuple[Record, Record, Record]:
        """A label's record and the first's, whose other densities differ as the two do; and the less certain one."""
        one, other = self.results[label].record, self._reference
        if one.nudges and other.nudges:
            one, other = _independent(one, other, self._by == "group" and not self._sample.counts.n_clusters)
        elif one.nudges or other.nudges:
            one, other = replace(one, nudges=None), replace(other, nudges=None)
        return one, other, min(one, other, key=lambda each: each.estimate.freedom or np.inf)

    def _label(self, given: Hashable) -> str:
        text = show(given)
        return text if text in self.results else getattr(self.results, "aliases", {}).get(text, text)

    def _contrasts(self) -> dict[str, str]:
        first, *others = self.results
        return {label: f"{label} minus {first}" for label in others}

    def _differences(self, level: float) -> list[Column]:
        columns = []
        for label, contrast in self._contrasts().items():
            record, reference, widest = self._pair(label)
            clusters = min(each.sample.effective_clusters(SLOPES) for each in (reference, record))
            rows = {
                name: widest.row(each.minus(reference.quantities[name]), level, clusters)
                for name, each in record.quantities.items()
                if name in reference.quantities
            }
            columns.append(Column(rows, contrast, reference.marks() | record.marks()))
        return columns

    def _levels(self, level: float) -> list[Column]:
        return [result.record.column(level)._replace(title=label) for label, result in self.results.items()]

    def table_columns(self, level: float) -> list[Column]:
        """For `table`, and not public: each label, and then each contrast."""
        return self._levels(level) + self._differences(level)

    def tidy(self, level: float = 0.9) -> "pd.DataFrame":
        """The differences, indexed by quantity, with a `contrast` column."""
        frames = [tidy_frame(column).assign(contrast=column.title) for column in self._differences(level)]
        return require("pandas", "tidy()").concat(frames)

    def marginal(self, name: str | int) -> "Comparison":
        """The comparison of one slope, by the regressor's name or position."""
        results = copy.copy(self.results)
        results.update({label: result.marginal(name) for label, result in self.results.items()})
        return Comparison(results, self._by, self._sample.marginal(self._reference.place_of(name), ()))

    def _check_one_slope(self) -> None:
        if len(self._sample.x) > 1:
            raise CrcError(
                f"Densities are compared for one slope. Pick it first, as in marginal({self._sample.x[0]!r})."
            )

    def density_difference(
        self, b: ArrayLike, label: Hashable | None = None, level: float = 0.9, uniform: bool = False
    ) -> tuple[Floats, Floats, Floats]:
        """(estimate, lower, upper) for one label's density, by default the second's, less the first's."""
        self._check_one_slope()
        others = list(self._contrasts())
        record, reference, widest = self._pair(
            others[0] if label is None else options.one_of("label", self._label(label), others)
        )

        def curves(points: Floats) -> tuple[Floats, Floats]:
            (one, draws), (other, other_draws) = record.curves("pdf", points), reference.curves("pdf", points)
            return one - other, draws - other_draws

        def values(points: Floats) -> Floats:
            whole = self._curve_points() if uniform else None
            return np.array([curves(points)[0], *band(curves, points, level, widest.spread, whole)])

        estimate, lower, upper = elementwise(values, b, "b")
        return estimate, lower, upper

    def _curve_points(self) -> Floats:
        points = np.array([result.record.curve_points() for result in self.results.values()])
        return np.linspace(points.min(), points.max(), points.shape[1])

    def _header(self, level: float) -> list[str]:
        record = self._reference
        sizes = "; ".join(
            f"{label}: {each.record.sample.counts.n_units:,} units" for label, each in self.results.items()
        )
        slopes = f"slope{'s' if len(record.sample.x) > 1 else ''} of {record.sample.y} on {record.sample.slope_names()}"
        title = f"The {slopes} by {self._by} ({record.method} estimator)"
        source = (
            f"Standard errors and {100 * level:g}% intervals from {record.usable_draws:,} joint bootstrap replications"
        )
        if not record.n_boot:
            source = f"Standard errors and {100 * level:g}% intervals from each fit's sandwich formula"
            source += "; differences need the bootstrap (n_boot=499)" * (
                self._by == "period" or bool(self._sample.counts.n_clusters)
            )
        return [title, *sample_lines(self._sample), sizes, *[source] * record.has_bands]

    def _notes(self) -> list[str]:
        labels: dict[str, list[str]] = {}
        for (label, result), column in zip(self.results.items(), with_one_contrast(self._levels(0.9)), strict=True):
            texts = [note.text for note in result.record.notes()]
            texts += [note.text for note in column.warnings if note.text not in texts]
            texts += [
                f"{count:,} units are dropped: {why}." for why, count in result.record.sample.counts.dropped.items()
            ]
            for text in texts:
                labels.setdefault(text, []).append(label)
        return [f"{self._by.capitalize()} {', '.join(which)}: {text}" for text, which in labels.items()]

    def summary(self, level: float = 0.9) -> str:
        """The fits side by side, each contrast, and their notes."""
        tables = [as_text(side_by_side(with_one_contrast(self._levels(level))))]
        tables += [f"Difference, {column.title}\n{as_text(one_result(column))}" for column in self._differences(level)]
        return summary_text(self._header(level), [*tables, wrapped(legends(self._levels(level)))], self._notes())

    def _repr_html_(self) -> str:
        columns = with_one_contrast(self.table_columns(0.9))
        return summary_html(self._header(0.9), side_by_side(columns), legends(columns) + self._notes())

    def plot(
        self, kind: str = "density", *, ax: "Axes | None" = None, level: float = 0.9, uniform: bool = False
    ) -> "Axes":
        """Overlay the "density" or "cdf" of each label, or draw the densities' "difference"."""
        options.one_of("kind", kind, ("density", "cdf", "difference"))
        self._check_one_slope()
        ax = axes_or_new(ax)
        if kind != "difference":
            for label, result in self.results.items():
                result.plot(kind, ax=ax, level=level, uniform=uniform, label=f"{self._by} {label}")
            return ax
        b = self._curve_points()
        for label, contrast in self._contrasts().items():
            estimate, *bounds = self.density_difference(b, label, level, uniform)
            draw_curve(ax, b, estimate, np.array(bounds), contrast)
        ax.axhline(0, color="0.5", lw=0.8)
        return finish(ax, self._sample.slope_label(), "difference in density")


def _split(view: View, by: str) -> dict[str, tuple[View, Indices]]:
    """Each label's part of the view, and the units in it."""
    waves, group = view.design.waves, view.units.group
    if by == "period":
        if len(waves) < 3:
            raise CrcError("Comparing periods takes at least three waves, and the panel has two.")
        return {" to ".join(waves[t : t + 2]): view.period(t) for t in range(len(waves) - 1)}
    if group is None:
        raise CrcError("The panel has no groups to compare. Build it with group= (--group).")
    codes = np.unique(group.codes)
    if not 2 <= len(codes) <= MAX_GROUPS:
        raise CrcError(f"Comparing takes 2 to {MAX_GROUPS} groups, but the group column has {len(codes):,}.")
    members = [np.flatnonzero(group.codes == code) for code in codes]
    labels = [group.name(code) for code in codes]
    if len(set(labels)) < len(labels):  # a file may give two codes one value label
        labels = [f"{group.name(code)} ({group.labels[code]!r})" for code in codes]
    return {label: (view.subset(rows), rows) for label, rows in zip(labels, members, strict=True)}


def _by_waves(task: Task, panel: Panel) -> Task:
    """A period has two waves, however many the panel has."""
    if isinstance(panel.levels, Rows) or panel.given.n_slopes > 1:
        raise CrcError("Comparing periods takes one slope, and waves from Panel.from_long. Compare groups instead.")
    return replace(task, view=task.estimator.view_to_split(panel, task.tuning))


@contextmanager
def _naming(by: str, label: str) -> Iterator[None]:
    try:
        yield
    except CrcError as error:
        raise type(error)(f"In {by} {label}: {error}") from None


def compare(
    panel: Panel,
    by: str = "group",
    *,
    method: str | Method | None = None,
    n_boot: int = 499,
    rng: options.Seed = 0,
    n_threads: int | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Comparison:
    """Fit each group, or each period between adjacent waves, and compare the distributions.

    One bootstrap resamples the whole panel, so differences allow for shared units and clusters.

    Parameters
    ----------
    panel
        For groups, built with `group=`. Only the mixture compares several slopes.
    by
        "group" or "period".
    method
        As in `fit`. By default "adaptive", and for a formula's panel "mixture".
    n_boot, rng, n_threads, n_jobs, progress
        As in `fit`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> comparison = crcfast.compare(crcfast.simulate.draw("a", periods=2), by="period", n_boot=9)
    >>> list(comparison.results)
    ['0 to 1', '1 to 2']
    """
    check_panel(panel)
    whole = Task.of(panel, method or ("mixture" if panel.given.design.formula else "adaptive"))
    if not whole.estimator.has_unit_slopes:
        check_panel(panel, one_slope_for=f"compare with the {whole.estimator.name} estimator")
    n_boot = checked_draws(n_boot)
    if options.one_of("by", by, ("group", "period")) == "period" and whole.estimator.has_unit_slopes:
        whole = _by_waves(whole, panel)
    parts = _split(whole.view, by)
    workers, (tuning_seed, draw_rng) = Workers(n_jobs, progress), streams(rng)
    with using_threads(n_threads):
        resampler, tasks, fits = Resampler(whole.view) if n_boot else None, {}, []
        for label, (part, _) in parts.items():
            with _naming(by, label):
                tasks[label] = replace(whole, view=part).checked()
        for label, (_, rows) in parts.items():
            with _naming(by, label):
                fits.append((tasks[label].fit(tuning_seed, workers), rows))
        draws = bootstrap(resampler, fits, n_boot, draw_rng, workers) if resampler else [None] * len(parts)
    group = whole.view.units.group if by == "group" else None
    results = _ByLabel(
        {show(group.labels[group.codes[rows[0]]]): label for label, (_, rows) in parts.items()} if group else {}
    )
    for (label, task), (fitted, _), part_draws in zip(tasks.items(), fits, draws, strict=True):
        with using_threads(n_threads):
            results[label] = cast(Result, as_result(task.record(fitted, part_draws, n_boot)))
    labels: dict[Note, list[str]] = {}
    for label, result in results.items():
        for note in fresh_warnings(result.record):
            labels.setdefault(note, []).append(label)
    announce(replace(note, finding=f"In {by} {', '.join(which)}: {note.finding}") for note, which in labels.items())
    return Comparison(results, by, whole.view.sample())
