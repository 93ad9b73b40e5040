"""A later table's controls and traits, in the columns that the fit kept."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...helpers.arrays import Mask
from ...helpers.coded import CodedColumns
from ...helpers.notes import Note, announce, caution
from ...helpers.segments import Segments
from ..design.covariates import Matched
from ..design.design import Design
from ..findings import Findings
from ..rows import Rows
from ..views import ByRow

Scored = TypeVar("Scored", bound=ByRow)
NAMES_SHOWN = 5
REFIT = "Fit on a panel that has them."


def _unknown(matched: Matched, rows: Segments, movers: Mask, role: str) -> Iterator[tuple[Mask, Note]]:
    """The movers whose categories the fit cannot place, each time with why."""
    for name, sets in matched.linked_sets.items():
        keys = matched.categories[name]
        is_new = (sets < 0) & rows.repeated(movers)
        has_new = rows.sums(is_new) > 0
        if new := [keys.labels[code] for code in np.unique(keys.codes[is_new])]:
            names = ", ".join(new[:NAMES_SHOWN]) + (" and others" if len(new) > NAMES_SHOWN else "")
            finding = f"The fit never saw the {role} {name} = {names}, so {has_new.sum():,} units have no slope."
            yield has_new, caution(finding, REFIT)
        if (crosses := movers & ~has_new & (rows.sums(rows.from_first(sets) != 0) > 0)).any():
            finding = f"{crosses.sum():,} units move between categories of {name} that no fitted unit linked"
            yield crosses, caution(f"{finding}, so they have no slope.", REFIT)


def in_columns(design: Design, view: Scored) -> tuple[Scored, Mask]:
    """With the units whose covariates are complete and known to the fit."""
    controls = design.controls.matched(view.design.controls, view.controls)
    traits = design.traits.matched(view.design.traits, CodedColumns.of(view.units.traits))
    is_known = np.asarray(~np.isnan(traits.columns.values).any(1))
    movers = view.movers() if controls.categories or traits.categories else is_known
    by_unit = Segments(np.ones(view.n_units, np.intp))
    for unknown, note in (
        *_unknown(controls, view.rows, movers, "control"),
        *_unknown(traits, by_unit, movers, "trait"),
    ):
        is_known = is_known & ~unknown
        announce([note])
    about = replace(view.about.with_design(controls=design.controls, traits=design.traits), findings=Findings())
    units = view.units._replace(weights=None, cluster=None, traits=traits.columns.dense())
    return replace(view, controls=controls.columns, units=units, about=about), is_known


def new_in_columns(design: Design, new: Rows) -> Rows:
    """For rows to predict. A category that the fit never saw is NaN, and so are all traits if the table has none."""
    controls = design.controls.matched(new.design.controls, new.controls).with_new_as_missing()
    by_unit = np.full((new.n_units, len(design.traits.names)), np.nan)
    if new.design.traits.names or new.design.traits.bases:
        traits = design.traits.matched(new.design.traits, CodedColumns.of(new.units.traits)).with_new_as_missing()
        by_unit = np.where(np.isnan(traits.values).any(1, keepdims=True), np.nan, traits.dense())
    return replace(new, controls=controls, units=new.units._replace(traits=by_unit))
