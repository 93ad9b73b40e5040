"""Predictions as a frame, with notes on what was new."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..data.by_formula import read_new_by_recipe
from ..data.new_rows import read_new_rows
from ..data.rows import Rows
from ..data.selection import reasons
from ..estimators.mixture.prediction import Predicted, Predictor, SlopePrior
from ..helpers.errors import CrcError, warn
from ..helpers.extras import require
from .record import Record
from .units import ScoredTable, scorer_of

if TYPE_CHECKING:
    import pandas as pd


def _prior(record: Record, hidden_mean: float) -> SlopePrior:
    """For one slope: its projection on the traits, and the variance of the density."""
    (mean,), (variance,) = record.density.mean_and_variance()
    rows = record.estimate.regression
    on_traits = [rows.get(f"projection[{trait}]", (0.0,))[0] for trait in record.sample.traits]
    return SlopePrior(float(mean) + hidden_mean, np.array(on_traits), float(np.sqrt(variance)))


def _notes(found: Predicted) -> Iterator[str]:
    if found.new_units:
        yield f"{found.new_units:,} units are new. They get what their traits imply, with a wider interval."
    for name, count in found.unseen.items():
        yield (
            f"{count:,} rows have a level of {name} that was never seen. Its effect is carried over from those that "
            "were, with a wider interval."
        )


@dataclass(frozen=True, eq=False)
class PredictionTable:
    record: Record
    table: ScoredTable

    @cached_property
    def _predictor(self) -> Predictor:
        scored = self.table.scored
        whole = self.record
        if len(scored.reported) < len(scored.posteriors):
            raise CrcError(
                "A prediction takes all of a unit's slopes. Ask the whole result's posterior, not a marginal's."
            )
        records = [whole.marginal(k) for k in range(len(whole.sample.x))] if whole.estimate.marginals else [whole]
        return Predictor(
            history=scored.history(),
            posteriors=[each.shifted(mean) for each, mean in zip(scored.posteriors, scored.hidden_means, strict=True)],
            priors=[_prior(each, mean) for each, mean in zip(records, scored.hidden_means, strict=True)],
            fitted=whole.sample,
        )

    def _read(self, new: object) -> Rows:
        if recipe := scorer_of(self.record).recipe:
            return read_new_by_recipe(new, recipe, self.table.raw, self._predictor.history.view)
        fitted = self._predictor.fitted
        layout = self.table.given.about.layout or fitted.layout
        return read_new_rows(new, replace(fitted, layout=layout), self._predictor.history.waves)

    def frame(self, new: object, level: float) -> "pd.DataFrame":
        pandas = require("pandas", "predict()")
        rows = self._read(new)
        found = self._predictor.predict(rows, rows.units.ids.places_in(self._predictor.history.view.units.ids), level)
        values = np.full((rows.about.n_rows or 0, 3), np.nan)
        values[rows.source] = found.estimate[:, None] + found.half_width[:, None] * [0, -1, 1]
        index = new.index if isinstance(new, pandas.DataFrame) else None
        frame = pandas.DataFrame(values, index, ["estimate", "lower", "upper"])
        notes = list(_notes(found))
        if count := int(frame.estimate.isna().sum()):
            unknown = count - sum(rows.about.dropped_rows.values())
            why = rows.about.dropped_rows | ({"a category that the fit never saw": unknown} if unknown else {})
            notes.append(f"{count:,} rows have no prediction ({reasons(why)}).")
            warn(notes[-1])
        frame.attrs["notes"] = notes + self.record.warnings()
        return frame
