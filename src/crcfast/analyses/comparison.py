"""The slope's distribution by group or by period, and the differences between them."""

import html
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.keys import show
from ..data.panel import Panel
from ..fitting import (
    Method,
    as_result,
    check_panel,
    checked_draws,
    checked_method,
    fit_estimator,
    raise_warnings,
    streams,
)
from ..helpers import options
from ..helpers.arrays import Floats, Indices
from ..helpers.errors import CrcError
from ..helpers.extras import require
from ..helpers.threads import using_threads
from ..helpers.workers import Workers
from ..inference.bootstrap import bootstrap
from ..inference.intervals import band
from ..inference.resampling import Resampler
from ..report.formats import as_html, as_text
from ..report.notes import notes
from ..report.plots import finish, literal, new_axes, slope_label
from ..report.summary import sample_lines, wrapped
from ..report.tables import one_result, side_by_side
from ..results.base import Quantity, Row, tidy_frame
from ..results.result import Result, elementwise

MAX_GROUPS = 20


class Comparison:
    """What `compare` returns. `results` maps each label to its fit; each contrast is one of them less the first."""

    def __init__(self, results: dict[str, Result], by: str, sample: Any) -> None:
        self.results, self._by, self._sample = results, by, sample

    def _contrasts(self) -> Iterator[tuple[str, Result, Result]]:
        (first, reference), *others = self.results.items()
        return ((f"{label} minus {first}", result, reference) for label, result in others)

    def _differences(self, level: float) -> dict[str, dict[str, Row]]:
        def difference(one: Quantity, other: Quantity) -> Quantity:
            draws = None if one.draws is None or other.draws is None else one.draws - other.draws
            return Quantity(one.estimate - other.estimate, draws)

        return {
            contrast: {
                name: difference(quantity, reference._quantities[name]).row(level, result._reflects)
                for name, quantity in result._quantities.items()
            }
            for contrast, result, reference in self._contrasts()
        }

    def _table_columns(self, level: float) -> list[tuple[str, dict[str, Row]]]:
        return [
            *((label, result._rows(level)) for label, result in self.results.items()),
            *self._differences(level).items(),
        ]

    def tidy(self, level: float = 0.9) -> Any:
        """The differences, indexed by quantity, with a `contrast` column."""
        frames = [tidy_frame(rows).assign(contrast=name) for name, rows in self._differences(level).items()]
        return require("pandas", "tidy()").concat(frames)

    def density_difference(
        self, b: ArrayLike, label: Any = None, level: float = 0.9, uniform: bool = False
    ) -> tuple[Any, Any, Any]:
        """(estimate, lower, upper) for one label's density, by default the second's, less the first's."""
        first, *others = self.results
        name = others[0] if label is None else options.one_of("label", show(label), others)
        result, reference = self.results[name], self.results[first]

        def curves(points: Floats) -> tuple[Floats, Floats]:
            (one, draws), (other, other_draws) = (result._curves("pdf", points), reference._curves("pdf", points))
            return one - other, draws - other_draws

        def values(points: Floats) -> Floats:
            whole = self._curve_points() if uniform else None
            return np.array([curves(points)[0], *band(curves, points, level, result._reflects, whole)])

        estimate, lower, upper = elementwise(values, b, "b")
        return estimate, lower, upper

    def _curve_points(self) -> Floats:
        points = np.array([result._curve_points() for result in self.results.values()])
        return np.linspace(points.min(), points.max(), points.shape[1])

    def _header(self, level: float) -> list[str]:
        result = next(iter(self.results.values()))
        sizes = "; ".join(f"{label}: {each._sample.n_units:,} units" for label, each in self.results.items())
        lines = [
            f"The {slope_label(result)} by {self._by} ({result._method} estimator)",
            *sample_lines(self._sample),
            sizes,
        ]
        if result._n_boot:
            lines.append(
                f"Standard errors and {100 * level:g}% intervals from {len(result._draws):,} joint bootstrap draws"
            )
        return lines

    def _notes(self) -> list[str]:
        labels: dict[str, list[str]] = {}
        for label, result in self.results.items():
            texts = [note.text for note in notes(result)]
            texts += [f"{count:,} units are dropped: {why}." for why, count in result._sample.dropped.items()]
            for text in texts:
                labels.setdefault(text, []).append(label)
        return [f"{self._by.capitalize()} {', '.join(which)}: {text}" for text, which in labels.items()]

    def summary(self, level: float = 0.9) -> str:
        parts = [wrapped(self._header(level)), as_text(side_by_side(self._table_columns(level)[: len(self.results)]))]
        parts += [f"Difference, {name}\n{as_text(one_result(rows))}" for name, rows in self._differences(level).items()]
        return "\n\n".join([*parts, wrapped(self._notes(), "* ")]).rstrip()

    def _repr_html_(self) -> str:
        header, remarks = ("<br>".join(map(html.escape, lines)) for lines in (self._header(0.9), self._notes()))
        return f"<p>{header}</p>\n{as_html(side_by_side(self._table_columns(0.9)))}\n<p>{remarks}</p>"

    def plot(self, kind: str = "density", *, ax: Any = None, level: float = 0.9, uniform: bool = False) -> Any:
        """Overlay the "density" or "cdf" of each label, or draw the densities' "difference"."""
        options.one_of("kind", kind, ("density", "cdf", "difference"))
        ax = new_axes() if ax is None else ax
        if kind != "difference":
            for label, result in self.results.items():
                result.plot(kind, ax=ax, level=level, uniform=uniform, label=f"{self._by} {label}")
            return ax
        b = self._curve_points()
        for label, (contrast, *_) in zip(list(self.results)[1:], self._contrasts(), strict=True):
            estimate, lower, upper = self.density_difference(b, label, level, uniform)
            (line,) = ax.plot(b, estimate, label=literal(contrast))
            ax.fill_between(b, lower, upper, color=line.get_color(), alpha=0.2, lw=0)
        ax.axhline(0, color="0.5", lw=0.8)
        return finish(ax, slope_label(self.results[label]), "difference in density")


def _split(panel: Panel, by: str) -> list[tuple[str, Panel, Indices | slice]]:
    if by == "period":
        if panel.n_differences < 2:
            raise CrcError("Comparing periods takes at least three waves, and the panel has two.")
        return [
            (" to ".join(panel.waves[t : t + 2]), panel._period(t), slice(None)) for t in range(panel.n_differences)
        ]
    if panel._group is None:
        raise CrcError("The panel has no groups to compare. Build it with group= (--group).")
    codes = np.unique(panel._group.codes)
    if not 2 <= len(codes) <= MAX_GROUPS:
        raise CrcError(f"Comparing takes 2 to {MAX_GROUPS} groups, but the group column has {len(codes):,}.")
    members = [np.flatnonzero(panel._group.codes == code) for code in codes]
    return [
        (show(panel._group.labels[code]), panel._units(rows), rows) for code, rows in zip(codes, members, strict=True)
    ]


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
    method: Method = "adaptive",
    n_boot: int = 499,
    rng: Any = 0,
    n_threads: int | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Comparison:
    """Fit each "group", or each "period" between adjacent waves, and compare the distributions.

    One bootstrap resamples the whole panel, so differences allow for shared units and clusters. The
    other arguments are those of `fit`.
    """
    check_panel(panel, one_slope_for="compare")
    parts, n_boot = _split(panel, options.one_of("by", by, ("group", "period"))), checked_draws(n_boot)
    workers, (tuning_seed, draw_rng) = Workers(n_jobs, progress), streams(rng)
    with using_threads(n_threads):
        resampler, estimators = Resampler(panel) if n_boot else None, []
        for label, part, _ in parts:
            with _naming(by, label):
                tuning = checked_method(part, method)
        for label, part, _ in parts:
            with _naming(by, label):
                estimators.append(fit_estimator(part, tuning, tuning_seed, workers))
        fitted = [(estimator, rows) for estimator, (_, _, rows) in zip(estimators, parts, strict=True)]
        draws = bootstrap(resampler, fitted, n_boot, draw_rng, workers) if resampler else [None] * len(parts)
    results = {}
    for (label, part, _), estimator, part_draws in zip(parts, estimators, draws, strict=True):
        results[label] = as_result(part, estimator, part_draws, n_boot)
        raise_warnings(results[label], f"In {by} {label}: ")
    return Comparison(results, by, panel._describe())
