"""Whether units' slopes from some waves predict how y follows x in the others."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from ..data.panel import Panel
from ..data.rows import Rows
from ..data.sample import Sample
from ..data.views import Levels, View
from ..estimators.checks.screening import screened
from ..estimators.checks.support import capped, support_of
from ..estimators.checks.wording import atom_notes, finding_notes, sample_lines
from ..estimators.protocol import Method
from ..estimators.unit_protocol import UnitScorer
from ..fitting import Task
from ..helpers import options
from ..helpers.arrays import Floats, Indices, sums_by
from ..helpers.errors import CrcError, IdentificationError, explaining_memory
from ..helpers.notes import Note, announce
from ..helpers.threads import using_threads
from ..helpers.workers import Workers
from ..inference.intervals import critical_value
from ..inference.quantities import Row, symmetric_rows
from ..report.plots import axes_or_new, finish
from ..report.tables import Column
from ..results.base import Quantities
from .forecasts import ForecastScores, HeldOut
from .halving import Half, halves_of
from .verdicts import verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ROWS = ("forecast_slope", "gain")


class Direction(NamedTuple):
    """One of the two ways round."""

    fitted: str  # the half's name
    held_out: str
    is_lasting: bool
    forecast_slope: float
    gain: float

    def line(self) -> str:
        fitted, held_out = (name.removeprefix("waves ") for name in (self.fitted, self.held_out))
        return (
            f"{'Lasting' if self.is_lasting else 'Constant'} slopes from {fitted}, scored on {held_out}: forecast "
            f"slope {self.forecast_slope:.2f}, gain {self.gain:.1%}"
        )


class Validation(Quantities):
    """What `validate` returns. Its rows pool both ways round.

    `forecast_slope` is 1 if the units' slopes are right on average in waves that they were not fitted to, and 0 if they
    say nothing there. `gain` is the share by which they lower the squared error, against one common slope.
    """

    def __init__(self, sample: Sample, directions: list[Direction], is_lasting: bool, scores: ForecastScores) -> None:
        self._sample = sample
        self._directions = directions
        self._is_lasting = is_lasting  # in the fit to all waves
        self._scores = scores

    def _intervals(self, level: float) -> dict[str, Row]:
        return symmetric_rows(self._scores.rows, level, self._scores.freedom, self._sample)

    def _cautions(self) -> list[Note]:
        notes = [*atom_notes(self._sample), *finding_notes(self._sample)]
        if any(each.is_lasting != self._is_lasting for each in self._directions):
            text = (
                "This checks constant slopes, while a fit to all waves has permanent ones: a half has too few waves or "
                "moves to tell what lasts. That fit may hold up better."
            )
            advice = 'To fit the model that was checked, give slopes="constant".'
            notes.insert(0, Note(text, warns=True, advice=advice))
        return notes

    def table_columns(self, level: float) -> list[Column]:
        """For `table`, and not public."""
        warnings = [note for note in self._cautions() if note.warns]
        column = Column(
            self._intervals(level),
            counts=self._sample.sizes(),
            warnings=warnings,
            variables=(self._sample.y, *self._sample.x),
        )
        return [column]

    def verdict(self) -> str:
        """In plain words, from the 90% intervals."""
        rows = self._intervals(0.9)
        return verdict(rows["gain"], rows["forecast_slope"])

    def _header(self, level: float) -> list[str]:
        sample = self._sample
        other = "rows" if sample.design.formula else "waves"
        return [
            f"Do units' slopes of {sample.y} on {sample.slope_names()} predict their other {other}?",
            *sample_lines(sample),
            *(each.line() for each in self._directions),
            f"Intervals: {100 * level:g}%, from standard errors by {'cluster' if sample.counts.n_clusters else 'unit'}",
        ]

    def _notes(self) -> list[Note]:
        meaning = (
            "forecast_slope is the calibration slope: 1 if the units' slopes are right on average, and 0 if they "
            "predict nothing. gain is the out-of-sample R² against one common slope."
        )
        return [Note(self.verdict()), Note(meaning), *self._cautions()]

    def plot(self, *, ax: "Axes | None" = None, level: float = 0.9) -> "Axes":
        """Held-out slopes against predicted ones, in bins. Slopes that hold up lie on the diagonal."""
        ax = axes_or_new(ax)
        predicted, found, error = self._scores.bins
        label = f"{'units' if len(self._sample.x) == 1 else 'rows'} in bins, with {100 * level:g}% intervals"
        ax.errorbar(predicted, found, critical_value(level, self._scores.freedom) * error, fmt="o", label=label)
        ends = predicted[[0, -1]]
        ax.plot(ends, ends, color="0.2", label="slopes that hold up")
        ax.plot(ends, [predicted.mean()] * 2, "--", color="0.5", label="one common slope")
        if len(self._sample.x) > 1:
            return finish(ax, f"predicted {self._sample.y}, beyond common slopes", "the same in the held-out rows")
        return finish(ax, f"predicted {self._sample.slope_label()}", "slope in the held-out rows")

    def __repr__(self) -> str:
        return (
            f"<Validation for {self._sample.y} on {self._sample.slope_names()}: forecast slope "
            f"{self._scores.rows['forecast_slope'][0]:.2f}>"
        )


def _slopes(task: Task, tunings: list[Method], half: Half, rng: options.Seed) -> tuple[Floats, bool]:
    """Of the half's own units, by the first tuning that it can bear; and whether they are lasting ones."""
    view = Rows.of(half.view) if isinstance(task.view, Rows) else half.view
    for tuning in tunings:
        try:
            record = replace(task, tuning=tuning, view=view).quiet_result(rng).record
        except CrcError as error:
            refusal = type(error)(f"In {half.name}: {error}")
        else:
            scorer = cast(UnitScorer, record.estimate.unit_model)
            return scorer.own_slopes(record.sample, view), record.is_lasting
    raise refusal


def _one_way(
    task: Task, tunings: list[Method], rng: options.Seed, halves: tuple[Half, Half]
) -> tuple[Direction, HeldOut]:
    fitted, other = halves
    _check_overlap(np.intersect1d(fitted.units, other.units), fitted, other)

    slopes = np.full((task.view.n_units, task.view.n_slopes), np.nan)  # by the whole view's units
    slopes[fitted.units], is_lasting = _slopes(task, tunings, fitted, rng)
    has_slope = np.flatnonzero(np.isfinite(slopes[other.units]).any(1))
    scored_units = other.units[has_slope]
    scored = other.view.subset(has_slope)
    _check_overlap(scored_units[scored.movers()], fitted, other)

    held_out = HeldOut.of(Rows.of(scored.with_period_effects(True)), slopes[scored_units], scored_units)
    scores = held_out.scores(task.view.n_units)
    return Direction(
        fitted.name, other.name, is_lasting, scores["forecast_slope"].value, scores["gain"].value
    ), held_out


def _scored_sample(view: View, held_out: HeldOut) -> Sample:
    scored = np.unique(held_out.unit)
    dropped = dict(view.about.counts.dropped)
    if len(scored) < view.n_units:
        dropped["no slope in one half, or no change in the other"] = view.n_units - len(scored)
    leverage = capped(np.sqrt(sums_by(held_out.unit, held_out.predicted**2, view.n_units)))
    sample = screened(view.subset(scored, dropped)).sample()
    return sample.with_findings(support=support_of(view, {row: [leverage] for row in ROWS}))


def _check_moves_twice(view: Levels | Rows) -> None:
    moved = np.zeros(len(view.y), bool)
    moved[view.rows.later] = view.rows.changes(view.x).any(1)
    if view.rows.counts.max() > 2 and view.rows.sums(moved).max() == 1:
        raise IdentificationError(
            f"{view.about.slope_names()} moves only once in each unit, so no second move is left to check a unit's "
            "slope on. Read the fit's test of equal slopes instead."
        )


def _check_overlap(units: Indices, one: Half, other: Half) -> None:
    if len(units) < options.MIN_UNITS:
        lack_rows = len(np.intersect1d(one.units, other.units)) < options.MIN_UNITS
        remedy = " Pick waves that units share with waves= (--waves)." if lack_rows and one.view.design.waves else ""
        raise IdentificationError(
            f"validate needs at least {options.MIN_UNITS} units whose x moves both in {one.name} and in {other.name}, "
            f"which takes two rows in each, but there are {len(units)}.{remedy}"
        )


def validate(
    panel: Panel,
    method: str | Method = "mixture",
    *,
    rng: options.Seed = 0,
    n_threads: int | None = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Validation:
    """Fit units' slopes on half of the waves, and see if they predict how y follows x in the other half.

    It goes both ways round, and the halves share no wave. Period effects, controls and one common slope are
    estimated afresh in the held-out half, so only the differences between units are put to the test. Each half is
    fitted with the kind of slopes that `fit` chooses for the whole panel, or else a warning says so.

    Parameters
    ----------
    panel
        With at least four waves; six for lasting slopes. A formula's panel is halved at its middle time, or at each
        unit's own if few units span that. Without a time, each unit's rows are halved at random.
    method
        "mixture", or a `Mixture` with tuning values.
    rng, n_threads, n_jobs, progress
        As in `fit`.

    Returns
    -------
    Validation

    Examples
    --------
    >>> check = crcfast.validate(crcfast.simulate.draw("a", periods=7))
    >>> round(float(check.tidy().estimate["forecast_slope"]), 1)
    1.0
    """
    task = Task.of(panel, method)
    if not task.estimator.has_unit_slopes:
        raise CrcError(f'The {task.estimator.name} estimator gives no slopes of single units. Use method="mixture".')
    whole = cast(Levels | Rows, task.estimator.view_to_split(panel, task.tuning))
    _check_moves_twice(whole)
    early, late = halves_of(whole, task.estimator.validation_waves(task.tuning))
    with explaining_memory(), using_threads(n_threads):
        tunings = task.estimator.validation_tunings(task.checked().view, task.tuning)
        one_way = partial(_one_way, task, tunings, rng)
        found = Workers(n_jobs, progress).map(one_way, [(early, late), (late, early)], "validate")
        held_out = HeldOut.joined([part for _, part in found])
        check = Validation(
            _scored_sample(task.view, held_out),
            [direction for direction, _ in found],
            task.estimator.is_lasting(tunings[0]),
            held_out.summarized(task.view.n_units, task.view.cluster),
        )
    announce(check.table_columns(0.9)[0].warnings)
    return check
