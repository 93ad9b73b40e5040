"""From units' slopes to probabilities, selections, ranks and predictions."""

from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ..data.table import Table
from ..estimators.unit_protocol import Predicting, Predictions, SharedErrors, SlopePrior, UnitPosteriors
from ..helpers import options
from ..helpers.arrays import Floats
from ..helpers.errors import CrcError, explaining_memory
from ..helpers.extras import require
from ..helpers.notes import announce, caution
from ..helpers.threads import using_threads
from .ranking import RankDraws, number_of_draws, selected
from .record import Record
from .units import as_frame, index_of, scored_units, unit_cautions

if TYPE_CHECKING:
    import pandas as pd

Labelled = TypeVar("Labelled", "pd.DataFrame", "pd.Series")
Slope = str | int | None


class Posterior:
    """What `result.posterior(data)` returns: each unit's slopes given its own rows, under the fitted distribution.

    A unit whose x never changes has NaN for that slope, as in `unit_slopes`, and is never ranked or selected. Where
    there are several slopes, the methods that are about one take its name as `slope=`.

    Examples
    --------
    >>> panel = crcfast.simulate.draw("a", periods=3)
    >>> units = crcfast.fit(panel, method="mixture").posterior(panel)
    >>> chosen = units.select(above=0, fdr=0.1)
    >>> bool(chosen.probability.mean() >= 0.9)
    True
    """

    def __init__(self, record: Record, data: object) -> None:
        self._record = record
        self._scored = scored_units(record, data, with_later_waves=True)

    @cached_property
    def _index(self) -> "pd.Index":
        return index_of(self._scored.ids)

    def tidy(self, level: float = 0.9) -> "pd.DataFrame":
        """By id, as `unit_slopes`."""
        with explaining_memory(), using_threads(None):
            return as_frame(self._record, self._scored.table(options.fraction("level", level)), self._index)

    def _one(self, slope: Slope) -> tuple[Record, UnitPosteriors]:
        """It warns of what the fit's marks mean for that slope."""
        names = self._record.sample.x
        if slope is None and len(names) > 1:
            raise CrcError(f"There are several slopes. Name one, as in slope={names[0]!r}.")
        place = self._record.place_of(slope or 0)
        record = self._record.marginal(place) if len(names) > 1 else self._record
        announce(map(caution, unit_cautions(record)))
        return record, self._scored.slope(place)

    @staticmethod
    def _noted(frame: Labelled, record: Record) -> Labelled:
        frame.attrs["notes"] = [*unit_cautions(record), *record.warnings()]
        return frame

    @staticmethod
    def _chances(posteriors: UnitPosteriors, below: float | None, above: float | None) -> Floats:
        if below is None and above is None:
            raise CrcError("Give a threshold for the slope, as in below=-1 or above=0. Both give a range.")
        upper = np.inf if below is None else options.finite("below", below)
        lower = -np.inf if above is None else options.finite("above", above)
        if lower >= upper:
            raise CrcError(f"No slope is both above {above} and below {below}. For either end, ask for each in turn.")
        with using_threads(None):
            under_upper = 1.0 if below is None else posteriors.below(upper)
            under_lower = 0.0 if above is None else posteriors.below(lower)
        return np.clip(under_upper - under_lower, 0, 1)

    def probability(
        self, *, below: float | None = None, above: float | None = None, slope: Slope = None
    ) -> "pd.Series":
        """By id, the posterior probability that the unit's slope is below a value, above one, or between two."""
        record, posteriors = self._one(slope)
        chances = self._chances(posteriors, below, above)
        return self._noted(require("pandas", "probability()").Series(chances, self._index, name="probability"), record)

    def select(
        self, *, below: float | None = None, above: float | None = None, fdr: float = 0.1, slope: Slope = None
    ) -> "pd.DataFrame":
        """The longest list of such units in which the expected share of false discoveries is at most `fdr`.

        Returns
        -------
        pandas.DataFrame
            The chosen units by id, surest first, with their `estimate` and their `probability`. It may be empty.
        """
        fdr = options.fraction("fdr", fdr)
        record, posteriors = self._one(slope)
        chances = self._chances(posteriors, below, above)
        columns = {"estimate": posteriors.mean_and_sd[0], "probability": chances}
        frame = require("pandas", "select()").DataFrame(columns, self._index)
        return self._noted(frame.iloc[selected(chances, fdr)], record)

    def ranks(self, level: float = 0.9, top: int | None = None, *, slope: Slope = None) -> "pd.DataFrame":
        """Each unit's `rank` by its estimate, where 1 is the lowest slope, and an interval for its true rank.

        Parameters
        ----------
        level
            Of the intervals, which are from the joint draws of `rvs`.
        top
            Adds `prob_top`, the probability that the unit is among so many with the lowest slopes. A negative number
            counts the highest.
        slope
            Its name, if there are several.

        Returns
        -------
        pandas.DataFrame
            By id: `rank`, `lower`, `upper`, and any `prob_top`.
        """
        level = options.fraction("level", level)
        record, posteriors = self._one(slope)
        if not (n := len(posteriors.places)):
            raise CrcError("No unit of these data has a slope to rank. That takes two rows, and an x that changes.")
        if top is not None and not options.whole("top", top, -n, n):
            raise CrcError("top counts units from the lowest slope, or if negative from the highest. It cannot be 0.")
        size = number_of_draws(n)
        with explaining_memory(), using_threads(None):
            draws = RankDraws.of(posteriors.draws(size, _shared_errors(record), np.random.default_rng(0)), size, n)
            rank = 1 + np.argsort(np.argsort(posteriors.mean_and_sd[0][posteriors.places], kind="stable"))
            lower, upper = draws.interval(level)
        columns = {"rank": rank, "lower": np.minimum(lower, rank), "upper": np.maximum(upper, rank)}
        if top is not None:
            columns["prob_top"] = draws.among_first(top)
        by_unit = {name: posteriors.among_all(values) for name, values in columns.items()}
        return self._noted(require("pandas", "ranks()").DataFrame(by_unit, self._index), record)

    def rvs(self, size: int = 1, rng: options.Seed = 0, *, slope: Slope = None) -> Floats:
        """Joint draws of all units' slopes, of shape (size, units), with the units in the order of `tidy()`.

        The units of one draw share its errors in the common terms, the mean and the variance.
        """
        size = options.whole("size", size, 1, options.MAX_DRAWS)
        record, posteriors = self._one(slope)
        with explaining_memory(), using_threads(None):
            draws = np.full((size, posteriors.n_units), np.nan)
            for part, values in posteriors.draws(size, _shared_errors(record), options.generator(rng)):
                draws[:, posteriors.places[part]] = values.T
        return draws

    @cached_property
    def _predictor(self) -> Predicting:
        whole = self._record
        records = [whole.marginal(k) for k in range(len(whole.sample.x))] if whole.estimate.marginals else [whole]
        return self._scored.predictor(list(map(_prior, records)))

    def predict(self, new: object, level: float = 0.9) -> "pd.DataFrame":
        """y in new rows, on the formula's scale, with a prediction interval.

        It uses the unit's intercept, its slopes and, with a time, where its error last stood. A new unit, or one whose
        x never changed, gets what its traits imply. docs/decisions.md has the rules for a new time or level.

        Parameters
        ----------
        new
            A table with the unit, the time, x, the controls and the factors, but no y. Only new units need traits.
        level
            Of the intervals.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `lower` and `upper` for each row of `new`, in its order and with its index. Its
            `attrs["notes"]` counts the new units and levels. A row that lacks a value is NaN, and one that the
            data do not identify has no interval, each with a warning.
        """
        level = options.fraction("level", level)
        pandas = require("pandas", "predict()")
        with explaining_memory(), using_threads(None):
            found = Predictions(np.empty((0, 3)), []) if Table(new).is_empty() else self._predictor.predict(new, level)
        announce(found.notes)
        index = new.index if isinstance(new, pandas.DataFrame) else None
        frame = pandas.DataFrame(found.values, index, ["estimate", "lower", "upper"])
        frame.attrs["notes"] = [note.text for note in found.notes] + self._record.warnings()
        return frame

    def __repr__(self) -> str:
        sample = self._record.sample
        return f"<Posterior for {sample.y} on {', '.join(sample.x)}: {len(self._scored.ids.codes):,} units>"


def _prior(record: Record) -> SlopePrior:
    """For one slope: its projection on the traits, and the variance of the density."""
    (mean,), (variance,) = record.density.mean_and_variance()
    rows = record.estimate.regression
    on_traits = [rows.get(f"projection[{trait}]", (0.0,))[0] for trait in record.sample.design.traits.names]
    return SlopePrior(float(mean), np.array(on_traits), float(np.sqrt(variance)))


def _shared_errors(record: Record) -> SharedErrors:
    """From the density's rows, or from the moment rows where those have none."""
    rows = record.column(0.9).rows

    def error(name: str, otherwise: float) -> float:
        errors = (rows[each].std_error for each in (name, f"moment_{name}") if each in rows)
        return next((each for each in errors if np.isfinite(each)), otherwise)

    variance = rows["variance"].estimate
    n = record.sample.counts.n_units
    return SharedErrors(error("mean", np.sqrt(variance / n)), min(error("variance", variance) / variance, 1.0))
