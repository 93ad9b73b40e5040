"""Each unit's own slope, as a frame."""

from typing import TYPE_CHECKING, cast

import numpy as np

from ..data.design.design import Layout
from ..data.formula.scanning import title
from ..data.keys import Keys
from ..data.panel import Panel
from ..data.table import Table
from ..estimators.checks.wording import atom_notes, unidentified_notes
from ..estimators.remarks import TEST_LEVEL
from ..estimators.unit_protocol import UNIT_COLUMNS, Scored, UnitScorer, UnitSlopes
from ..helpers import options
from ..helpers.errors import CrcError, explaining_memory
from ..helpers.extras import require
from ..helpers.notes import announce
from ..helpers.threads import using_threads
from ..report.tables import ASSUMED_SHAPE, FLOORED
from .record import Record

if TYPE_CHECKING:
    import pandas as pd


def _scorer(record: Record) -> UnitScorer:
    if (model := record.estimate.unit_model) is None:
        raise CrcError(f'The {record.method} estimator gives no slopes of single units. Fit with method="mixture".')
    return model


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


def scored_units(record: Record, data: object, *, with_later_waves: bool = False) -> Scored:
    """A user's table or panel under a fit."""
    with explaining_memory(), using_threads(None):
        scored = _scorer(record).scored(record.sample, data, with_later_waves=with_later_waves)
    announce([*atom_notes(record.sample), *unidentified_notes(record.sample), *scored.notes])
    return scored


def index_of(ids: Keys) -> "pd.Index":
    index = require("pandas", "Units' slopes").Index(ids.as_given())
    return index if index.nlevels > 1 else index.rename("id")


def as_frame(record: Record, slopes: UnitSlopes, index: "pd.Index") -> "pd.DataFrame":
    """With several slopes, the columns have two levels, of which the first names the slope."""
    pandas = require("pandas", "Units' slopes")
    names = record.sample.x
    frames = {
        name: pandas.DataFrame(own, index, list(UNIT_COLUMNS)).assign(n_waves=slopes.n_waves)
        for name, own in zip(names, np.hsplit(slopes.values, len(names)), strict=True)
    }
    frame = pandas.concat(frames, axis=1, names=["slope", None]) if len(frames) > 1 else frames[names[0]]
    frame.attrs["notes"] = [*unit_cautions(record), *record.warnings()]
    return frame


def _of_no_units(record: Record, table: Table) -> "pd.DataFrame":
    """Such as an empty partition has."""
    design = record.sample.design
    names = list(map(title, design.coding.formula.unit)) if design.coding else cast(Layout, design.layout).unit
    ids = [table.empty_column(name) for name in names] or [np.empty(0, int)]
    pandas = require("pandas", "Units' slopes")
    index = pandas.Index(ids[0], name="id") if len(ids) == 1 else pandas.MultiIndex.from_arrays(ids)
    return as_frame(
        record, UnitSlopes(np.empty((0, len(UNIT_COLUMNS) * len(record.sample.x))), np.empty(0, int)), index
    )


def unit_frame(record: Record, data: object, level: float) -> "pd.DataFrame":
    level = options.fraction("level", level)
    _scorer(record)
    if record.sample.design.layout and not isinstance(data, Panel | None) and (table := Table(data)).is_empty():
        return _of_no_units(record, table)
    scored = scored_units(record, data)
    with explaining_memory(), using_threads(None):
        return as_frame(record, scored.table(level), index_of(scored.ids))
