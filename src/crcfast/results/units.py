"""Each unit's own slope, as a frame."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from ..data.by_formula import read_by_recipe
from ..data.new_rows import roles_of
from ..data.panel import Panel
from ..data.rows import Rows
from ..data.sample import Sample
from ..data.table import Table
from ..data.views import View
from ..estimators.design_notes import mistyped_notes
from ..estimators.estimate import UNIT_COLUMNS, UnitScorer
from ..estimators.mixture.preparation import as_fitted
from ..estimators.mixture.scored import ScoredUnits
from ..estimators.remarks import TEST_LEVEL, atom_notes, unidentified_notes
from ..helpers import options
from ..helpers.errors import CrcError, DataError, explaining_memory, warn
from ..helpers.extras import require
from ..helpers.threads import using_threads
from ..report.tables import ASSUMED_SHAPE, FLOORED
from .record import Record

if TYPE_CHECKING:
    import pandas as pd


def _panel_like(fitted: Sample, table: object) -> Panel:
    """From a long table, as the fit's was built."""
    available = Table(table).names
    roles = roles_of(fitted, fitted.variables(fitted.traits))
    covariates = {"controls": roles.controls, "traits": roles.traits, "categorical": roles.categorical}
    missing = fitted.missing_codes(available)
    return Panel.from_long(table, y=roles.y, x=roles.x, missing=missing, **covariates, **fitted.layout["index"])


def scorer_of(record: Record) -> UnitScorer:
    if (model := record.estimate.unit_model) is None:
        raise CrcError(f'The {record.method} estimator gives no slopes of single units. Fit with method="mixture".')
    return model


def view_for(model: UnitScorer, fitted: Sample, data: object) -> View:
    """Every unit of a panel or a table, in the fit's own columns."""
    recipe = model.recipe
    if not isinstance(data, Panel):
        takes_table = recipe is not None or bool(fitted.layout)
        if data is None or not takes_table:
            what = "the table" if takes_table else "the Panel"
            raise CrcError(f"Units' slopes need their data, which a result does not hold. Pass {what}.")
        return _panel_like(fitted, data).given if recipe is None else read_by_recipe(data, recipe)
    given = data.given
    if recipe is None:
        return given.in_levels()
    if not (isinstance(given, Rows) and given.recipe and recipe.makes_same_columns(given.recipe)):
        raise DataError(
            "This panel's columns are not the fit's: it has another formula, or other categories or centers. Pass its "
            "table instead, which the result reads as it did its own."
        )
    if given.time is None or given.recipe.clock is None or recipe.clock is None:
        return given
    return replace(given, time=recipe.clock.converted(given.time, given.recipe.clock))


def unit_cautions(record: Record) -> list[str]:
    """What the marks on the fit's rows mean for single units."""
    if record.estimate.marginals:
        names = enumerate(record.sample.x)
        return [f"{name}: {text}" for k, name in names for text in unit_cautions(record.marginal(k))]
    found = record.estimate.diagnostics
    if found["variance_floored"] or found["equal_slopes_p"] > TEST_LEVEL:
        return [
            f"{FLOORED} The data cannot tell the slopes' variance from zero, so the differences between units may be "
            "noise alone. Do not rank or select units by them."
        ]
    if not found["shape_resolved"]:
        return [
            f"{ASSUMED_SHAPE} The data cannot resolve the shape of the slopes' distribution, so units' intervals and "
            "probabilities lean on an assumed one, most of all in its tails."
        ]
    return []


@dataclass(frozen=True, eq=False)
class ScoredTable:
    """A user's table or panel under a fit."""

    record: Record
    given: View
    scored: ScoredUnits
    raw: object  # the table, if later rows' lags may need it; else None

    @classmethod
    def of(cls, record: Record, data: object, *, with_later_waves: bool = False) -> "ScoredTable":
        model = scorer_of(record)
        sample = record.sample
        with explaining_memory(), using_threads(None):
            given = as_fitted(view_for(model, sample, data), sample)
            scored = cast(ScoredUnits, model.scored(given, with_later_waves=with_later_waves))
        for note in (*atom_notes(sample), *unidentified_notes(sample), *mistyped_notes(given.about, is_left_out=True)):
            warn(note.text)
        has_lags = model.recipe is not None and model.recipe.formula.has_lags
        return cls(record, given, scored, data if has_lags and not isinstance(data, Panel) else None)

    @cached_property
    def index(self) -> "pd.Index":
        index = require("pandas", "Units' slopes").Index(self.given.units.ids.as_given())
        return index if index.nlevels > 1 else index.rename("id")

    def frame(self, level: float) -> "pd.DataFrame":
        """With several slopes, the columns have two levels, of which the first names the slope."""
        pandas = require("pandas", "Units' slopes")
        names = self.record.sample.x
        with explaining_memory(), using_threads(None):
            values, counts = self.scored.table(options.fraction("level", level))
        frames = {
            name: pandas.DataFrame(own, self.index, list(UNIT_COLUMNS)).assign(n_waves=counts)
            for name, own in zip(names, np.hsplit(values, len(names)), strict=True)
        }
        frame = pandas.concat(frames, axis=1, names=["slope", None]) if len(frames) > 1 else frames[names[0]]
        frame.attrs["notes"] = [*unit_cautions(self.record), *self.record.warnings()]
        return frame


def unit_frame(record: Record, data: object, level: float) -> "pd.DataFrame":
    options.fraction("level", level)
    return ScoredTable.of(record, data).frame(level)
