"""Each unit's own slope, as a frame."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..data.by_formula import read_by_recipe
from ..data.keys import Keys
from ..data.panel import Panel
from ..data.rows import Rows
from ..data.views import View
from ..estimators.design_notes import mistyped_notes
from ..estimators.estimate import UNIT_COLUMNS, UnitScorer
from ..estimators.mixture.preparation import as_fitted
from ..estimators.remarks import TEST_LEVEL, atom_notes, unidentified_notes
from ..helpers import options
from ..helpers.errors import CrcError, DataError, explaining_memory, warn
from ..helpers.extras import require
from ..helpers.threads import using_threads
from ..report.tables import ASSUMED_SHAPE, FLOORED
from .record import Record

if TYPE_CHECKING:
    import pandas as pd


def _index(ids: Keys) -> "pd.Index":
    pandas = require("pandas", "unit_slopes()")
    index = pandas.Index(ids.as_given())
    return index if index.nlevels > 1 else index.rename("id")


def scorer_of(record: Record) -> UnitScorer:
    if (model := record.estimate.unit_model) is None:
        raise CrcError(f'The {record.method} estimator gives no slopes of single units. Fit with method="mixture".')
    return model


def view_for(model: UnitScorer, data: object) -> View:
    """Every unit of a panel or a table, in the fit's own columns."""
    recipe = model.recipe
    if not isinstance(data, Panel):
        if recipe is None or data is None:
            what = "the Panel" if recipe is None else "the table"
            raise CrcError(f"Units' slopes need their data, which a result does not hold. Pass {what}.")
        return read_by_recipe(data, recipe)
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


def unit_frame(record: Record, data: object, level: float) -> "pd.DataFrame":
    """With several slopes, the columns have two levels, of which the first names the slope."""
    pandas = require("pandas", "unit_slopes()")
    model = scorer_of(record)
    level = options.fraction("level", level)
    with explaining_memory(), using_threads(None):
        given = as_fitted(view_for(model, data), record.sample)
        values, counts = model.unit_slopes(given, level)
    for note in (*atom_notes(record.sample), *unidentified_notes(record.sample), *mistyped_notes(given.about, True)):
        warn(note.text)
    index = _index(given.units.ids)
    frames = {
        name: pandas.DataFrame(own, index, list(UNIT_COLUMNS)).assign(n_waves=counts)
        for name, own in zip(record.sample.x, np.hsplit(values, len(record.sample.x)), strict=True)
    }
    frame = pandas.concat(frames, axis=1, names=["slope", None]) if len(frames) > 1 else frames[record.sample.x[0]]
    frame.attrs["notes"] = [*unit_cautions(record), *record.warnings()]
    return frame
