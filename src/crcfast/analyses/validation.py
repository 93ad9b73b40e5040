"""Whether units' slopes from some waves predict how y follows x in the others."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from ..data.panel import Panel
from ..data.sample import Sample
from ..data.views import Levels
from ..estimators.checks.screening import screened
from ..estimators.checks.support import capped, support_of
from ..estimators.estimate import Note, UnitScorer
from ..estimators.influence import Term, degrees_of_freedom, sum_of_squares
from ..estimators.protocol import Method
from ..estimators.remarks import atom_notes, sample_notes
from ..fitting import Task
from ..helpers import options
from ..helpers.arrays import Floats, Indices, sums_by
from ..helpers.errors import CrcError, IdentificationError, warn
from ..helpers.threads import using_threads
from ..helpers.workers import Workers
from ..inference.intervals import critical_value
from ..inference.quantities import Row, symmetric_rows
from ..report.plots import axes_or_new, finish
from ..report.tables import Column
from ..results.base import Quantities
from .forecasts import HeldOut

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BINS = 8  # of the plot
ROWS = ("forecast_slope", "gain")
CLOSE_ENOUGH = (0.8, 1.25)  # forecast slopes that need no remark, however tight their interval


class Direction(NamedTuple):
    """One of the two ways round."""

    fitted: tuple[str, ...]  # the waves
    held_out: tuple[str, ...]
    is_lasting: bool
    forecast_slope: float
    gain: float


def _cautions(sample: Sample) -> list[Note]:
    return [*atom_notes(sample), *sample_notes(sample)]


def _span(waves: tuple[str, ...]) -> str:
    return f"{waves[0]} to {waves[-1]}"


def _slope_verdict(value: float, low: float, high: float) -> str:
    if not low > 0:
        if not high < 1:
            return (
                "The data cannot tell whether the units' slopes hold up: they allow anything from not at all to fully."
            )
        return (
            "The units' slopes do not hold up: there is no sign that they predict other waves. Do not rank units by "
            "them."
        )
    if high < 1 and value < CLOSE_ENOUGH[0]:
        return f"The units' slopes hold up in part: about {value:.0%} of their differences show in other waves."
    if low > 1 and value > CLOSE_ENOUGH[1]:
        return "The units' slopes hold up, and are cautious: other waves show larger differences than they predict."
    if value < CLOSE_ENOUGH[0]:
        return (
            f"The units' slopes hold up, at least in part: about {value:.0%} of their differences show in other waves."
        )
    return "The units' slopes hold up: other waves show their differences about as predicted."


def _gain_verdict(value: float, low: float, high: float) -> str:
    if not (low > 0 or high < 0):
        return "They predict changes in y neither clearly better nor clearly worse than one common slope."
    return (
        f"They predict changes in y {'better' if value > 0 else 'worse'} than one common slope, by {abs(value):.1%} of "
        "the squared error."
    )


class Validation(Quantities):
    """What `validate` returns. Its rows pool both ways round.

    `forecast_slope` is 1 if the units' slopes are right on average in waves that they were not fitted to, and 0 if they
    say nothing there. `gain` is the share by which they lower the squared error, against one common slope.
    """

    def __init__(
        self, sample: Sample, directions: list[Direction], held_out: HeldOut, n_units: int, cluster: Indices | None
    ) -> None:
        def with_error(term: Term) -> tuple[float, float]:
            return term.value, float(np.sqrt(sum_of_squares(term.influence, cluster)))

        scores = held_out.scores(n_units)
        self._sample, self._directions = sample, directions
        self._rows = {name: with_error(term) for name, term in scores.items()}
        self._freedom = degrees_of_freedom(scores["forecast_slope"].influence, cluster)
        self._bins = np.array([(predicted, *with_error(term)) for predicted, term in held_out.binned(BINS, n_units)])

    def _intervals(self, level: float) -> dict[str, Row]:
        return symmetric_rows(self._rows, level, self._freedom, self._sample)

    def table_columns(self, level: float) -> list[Column]:
        """For `table`, and not public."""
        warnings = [note.text for note in _cautions(self._sample) if note.warns]
        return [Column(self._intervals(level), counts=self._sample.counts(), warnings=warnings)]

    def verdict(self) -> str:
        """In plain words, from the 90% intervals."""
        slope, gain = self._intervals(0.9).values()
        return f"{_slope_verdict(slope[0], *slope[2:])} {_gain_verdict(gain[0], *gain[2:])}"

    def _header(self, level: float) -> list[str]:
        sample = self._sample
        return [
            f"Do units' slopes of {sample.y} on {sample.x[0]} predict their other waves?",
            *sample.lines(),
            *(
                f"{'Lasting' if each.is_lasting else 'Constant'} slopes from {_span(each.fitted)}, scored on "
                f"{_span(each.held_out)}: forecast slope {each.forecast_slope:.2f}, gain {each.gain:.1%}"
                for each in self._directions
            ),
            f"Intervals: {100 * level:g}%, from standard errors by {'cluster' if sample.n_clusters else 'unit'}",
        ]

    def _notes(self) -> list[Note]:
        notes = [
            Note(self.verdict()),
            Note("The forecast slope is 1 if the slopes are right on average, and 0 if they predict nothing."),
        ]
        if min(len(each.fitted) for each in self._directions) < 3:
            notes.append(
                Note("A half of two waves cannot tell what lasts, so a fit to all waves may hold up better than this.")
            )
        return [*notes, *_cautions(self._sample)]

    def plot(self, *, ax: "Axes | None" = None, level: float = 0.9) -> "Axes":
        """Held-out slopes against predicted ones, in bins. Slopes that hold up lie on the diagonal."""
        ax, (predicted, found, error) = axes_or_new(ax), self._bins.T
        label = f"units in bins, with {100 * level:g}% intervals"
        ax.errorbar(predicted, found, critical_value(level, self._freedom) * error, fmt="o", label=label)
        ends = predicted[[0, -1]]
        ax.plot(ends, ends, color="0.2", label="slopes that hold up")
        ax.plot(ends, [predicted.mean()] * 2, "--", color="0.5", label="one common slope")
        return finish(ax, f"predicted {self._sample.slope_label()}", "slope in the held-out waves")

    def __repr__(self) -> str:
        return (
            f"<Validation for {self._sample.y} on {self._sample.x[0]}: forecast slope "
            f"{self._rows['forecast_slope'][0]:.2f}>"
        )


def _slopes(task: Task, half: Levels, rng: options.Seed) -> tuple[Floats, bool]:
    """Of the half's own units, and whether they are lasting ones."""
    for tuning in task.estimator.validation_tunings(task.tuning):
        try:
            record = replace(task, tuning=tuning, view=half).quiet_result(rng).record
        except CrcError as error:
            refusal = type(error)(f"In waves {_span(half.about.waves)}: {error}")
        else:
            return cast(UnitScorer, record.estimate.unit_model).unit_slopes(half, 0.9).values[:, 0], record.is_lasting
    raise refusal


def _one_way(task: Task, rng: options.Seed, waves: tuple[slice, slice]) -> tuple[Direction, HeldOut]:
    view = cast(Levels, task.view)
    (fitted, fitted_units), (other, other_units) = map(view.within, waves)
    _check_overlap(np.intersect1d(fitted_units, other_units), fitted, other)
    slopes = np.full(view.n_units, np.nan)
    slopes[fitted_units], is_lasting = _slopes(task, fitted, rng)
    rows = np.flatnonzero(np.isfinite(slopes[other_units]))
    units, other = other_units[rows], other.subset(rows)
    _check_overlap(units[other.movers()], fitted, other)
    held_out = HeldOut.of(other, slopes[units], units, view.shares()[units])
    scores = (term.value for term in held_out.scores(view.n_units).values())
    return Direction(fitted.about.waves, other.about.waves, is_lasting, *scores), held_out


def _check_overlap(units: Indices, one: Levels, other: Levels) -> None:
    if len(units) < options.MIN_UNITS:
        raise IdentificationError(
            f"validate needs at least {options.MIN_UNITS} units whose x moves both in waves {_span(one.about.waves)} "
            f"and in {_span(other.about.waves)}, which takes two waves in each, but there are {len(units)}. Pick waves "
            "that units share with waves= (--waves)."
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
    estimated afresh in the held-out half, so only the differences between units are put to the test.

    Parameters
    ----------
    panel
        With one slope, and at least four waves; six for lasting slopes.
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
    task = Task.of(panel, method, "validate")
    if not task.estimator.has_unit_slopes:
        raise CrcError(f'The {task.estimator.name} estimator gives no slopes of single units. Use method="mixture".')
    view, needed = task.view, task.estimator.validation_waves(task.tuning)
    if (count := len(view.about.waves)) < needed:
        raise IdentificationError(
            f"validate needs at least {needed} waves here, {needed // 2} to fit and as many to predict, but the panel "
            f"has {count}."
        )
    early, late = slice(count // 2), slice(count // 2, None)
    with using_threads(n_threads):
        found = Workers(n_jobs, progress).map(partial(_one_way, task, rng), [(early, late), (late, early)], "validate")
        held_out = HeldOut.joined([part for _, part in found])
        scored = np.unique(held_out.unit)
        lacking = (
            {"no slope in one half, or no change in the other": view.n_units - len(scored)}
            if len(scored) < view.n_units
            else {}
        )
        sample = screened(view.subset(scored, view.about.dropped | lacking)).sample()
        leverage = np.sqrt(sums_by(held_out.unit, held_out.predicted**2, view.n_units))
        sample = replace(sample, support=support_of(view, {row: [capped(leverage)] for row in ROWS}))
        for note in _cautions(sample):
            if note.warns:
                warn(note.text)
        return Validation(sample, [direction for direction, _ in found], held_out, view.n_units, view.cluster)
