"""A staggered treatment whose effect changes with the time k since it began:

    y_it = a_i + x_it (β_i + profile(k) - the profile's mean over the unit's treated rows) + common terms + u_it

The profile enters as controls. So β_i is the unit's mean effect, and treated rows do not pass their growth on to the
period effects. Treated rows that no untreated ones can be compared with are left out.
"""

from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from ...data.rows import Rows
from ...data.sample import Sample
from ...data.views import Levels
from ...helpers.arrays import Floats, Indices, Mask
from ...helpers.coded import CodedColumns
from ...helpers.segments import Segments
from ..adoption import Adoption, Imputation, has_two_values
from ..checks.delay import delays
from ..influence import Term
from ..subsample import some_units

Table = TypeVar("Table", bound=Levels | Rows)
LEVEL = 0.02  # of the test. It is laxer than a warning's, since a needless profile only costs some precision
MOST_KNOTS = 9  # of the profile, which is linear between them
REASON = "treated, with no untreated rows to compare"


def profile_columns(adoption: Adoption, knots: tuple[float, ...]) -> Floats:
    """(rows, knots after the first), before they are centered."""
    hats = [np.interp(adoption.since, knots, height) for height in np.eye(len(knots))[1:]]
    return adoption.step * adoption.is_treated[:, None] * np.column_stack(hats)


def _with_columns(view: Table, columns: Floats, fitted: Sample) -> Table:
    named = replace(view.design.controls, names=view.design.controls.names + fitted.profile_names())
    found = fitted.findings
    about = view.about.with_design(controls=named).with_findings(switch=found.switch, event_times=found.event_times)
    controls = CodedColumns.side_by_side([view.controls, CodedColumns.of(columns)], len(columns))
    return replace(view, controls=controls, about=about)


def _own_means(rows: Segments, columns: Floats, is_treated: Mask) -> Floats:
    """Over each unit's treated rows."""
    return np.column_stack([rows.sums(column) for column in columns.T]) / np.maximum(rows.sums(is_treated), 1)[:, None]


def with_profile(view: Table, fitted: Sample) -> Table:
    """The columns of a fit that has one, for any table."""
    if fitted.findings.switch is None:
        return view
    table = Rows.of(view)
    adoption = Adoption.from_value(table, cast(Floats, table.time), *fitted.findings.switch)
    columns = profile_columns(adoption, fitted.findings.event_times)
    means = table.rows.repeated(_own_means(table.rows, columns, adoption.is_treated))
    return _with_columns(view, columns - adoption.is_treated[:, None] * means, fitted)


def with_later_profile(new: Rows, place_of_unit: Indices, past: Rows, fitted: Sample) -> Rows:
    """Likewise for rows to predict. A unit that was not yet treated is centered as the average treated one is."""
    if fitted.findings.switch is None:
        return new
    before = Adoption.from_value(past, cast(Floats, past.time), *fitted.findings.switch)
    means = _own_means(past.rows, profile_columns(before, fitted.findings.event_times), before.is_treated)
    was_treated = np.isfinite(before.start)
    usual = means[was_treated].sum(0) / max(was_treated.sum(), 1)
    means = np.vstack([np.where(was_treated[:, None], means, usual), usual])[place_of_unit]
    earlier_start = np.append(before.start, np.inf)[place_of_unit]
    adoption = Adoption.from_value(new, cast(Floats, new.time), *fitted.findings.switch, earlier_start)
    columns = profile_columns(adoption, fitted.findings.event_times) - adoption.is_treated[:, None] * new.rows.repeated(
        means
    )
    return _with_columns(new, columns, fitted)


def _knots(since: Floats) -> tuple[float, ...]:
    times = np.unique(since)
    if len(times) > MOST_KNOTS:
        times = np.quantile(since, np.linspace(0, 1, MOST_KNOTS), method="nearest")
    return tuple(dict.fromkeys(float(f"{time:.2g}") for time in times))


def with_event_times(view: Table) -> Table:
    """If it is such a treatment, and the test of a delayed response says so."""
    if not has_two_values(view.x[:, 0]):
        return view
    table = Rows.of(view)
    if (adoption := Adoption.of(table)) is None:
        return view
    tests = delays(some_units(view))
    if not tests or (p := tests[view.about.x[0]].p) >= LEVEL:
        return view
    is_imputed = Imputation(table, adoption).is_imputed
    if not is_imputed.any() or len(knots := _knots(adoption.since[is_imputed])) < 2:
        return view
    view = cast(Table, view.without(adoption.is_treated & ~is_imputed, REASON, least=2))
    about = view.about.with_findings(
        switch=(adoption.untreated, adoption.step), event_times=knots, delayed_response_p=p
    )
    return with_profile(replace(view, about=about), about)


def imputed_mean(view: Levels | Rows) -> Term | None:
    """The mean of the units' mean effects without any profile, as a check on a fit that has one."""
    if view.findings.switch is None:
        return None
    table = Rows.of(view.with_controls(np.isin(view.design.controls.names, view.about.profile_names(), invert=True)))
    adoption = Adoption.from_value(table, cast(Floats, table.time), *view.findings.switch)
    imputation = Imputation(table, adoption)
    return imputation.mean(by_unit=True)[0] if imputation.is_imputed.any() else None
