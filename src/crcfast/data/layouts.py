"""What the long and the wide layout share: the columns' roles, and the way from their cells to a panel's parts."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..helpers.arrays import Floats, Mask
from ..helpers.coded import CodedColumns
from ..helpers.errors import DataError
from ..helpers.notes import Note, announce
from ..helpers.segments import Segments
from .cautions import crossed_clusters, labelled_numbers, missing_codes, totals
from .design.covariates import Covariates, dummy_name
from .design.design import Design
from .findings import Findings
from .keys import Keys, combine, listed
from .precision import rounding_caution, without_rounding
from .sample import Counts, Sample
from .selection import Gaps, Selection, fullest_run, select
from .suspect_rows import slipped_points
from .values import Values
from .views import Levels, Units

Names = Hashable | Sequence[Hashable]
Parts = tuple[Levels, Selection, Selection, Selection]  # the fields of a `Panel`
Spec = tuple[str, list[Hashable]]  # a variable's name, and its one column or its column for each wave
PerUnit = Callable[[NDArray, str, object], NDArray]  # from an entry for each row, a role and its columns
OFFENDERS_SHOWN = 3


class Roles(NamedTuple):
    """The user's column names."""

    y: Any
    x: Any
    controls: Any
    random_controls: Any
    weights: Hashable | None
    cluster: Names | None
    group: Names | None
    traits: Names | None
    categorical: Names | None

    def unit_columns(self) -> list[Hashable]:
        for role in ("weights", "cluster", "group"):
            if hasattr(getattr(self, role), "shape"):
                raise DataError(f"{role}= takes a column name here, not an array. Add the values to the table.")
        return [
            *[self.weights] * (self.weights is not None),
            *listed(self.cluster),
            *listed(self.group),
            *listed(self.traits),
        ]


class Variable(NamedTuple):
    name: str
    values: Floats  # one for each row, or for a trait each unit; NaN where missing
    categories: list[str] | None = None  # if the values are their codes
    cautions: tuple[Note, ...] = ()
    is_single: bool = False  # whether it was stored in single precision

    def at(self, rows: Mask) -> "Variable":
        return self if rows.all() else self._replace(values=self.values[rows])

    def without_rounding(self, rows: Segments) -> "Variable":
        if self.categories:
            return self
        values, is_doubtful = without_rounding(self.values, rows, self.is_single)
        cautions = (rounding_caution(self.name, self.is_single),) if is_doubtful else ()
        return self._replace(values=values, cautions=cautions)

    def column_names(self) -> list[str]:
        return [self.name] if self.categories is None else [dummy_name(self.name, each) for each in self.categories[1:]]

    def columns(self) -> CodedColumns:
        if self.categories is None:
            return CodedColumns.of(self.values[:, None])
        return CodedColumns.one_hot(np.nan_to_num(self.values).astype(np.intp), len(self.categories))


def _variable(
    values: Values, name: str, columns: list[Hashable], place: Callable[[NDArray], NDArray], is_covariate: bool
) -> Variable:
    """`place` picks and orders entries of the table's (rows, columns)."""
    if is_covariate and values.has_categories(name, columns):
        categories, codes = values.categories(name, columns)
        placed = place(codes)
        return Variable(name, np.where(placed < 0, np.nan, placed), categories)
    placed = place(np.column_stack([values.numbers(column) for column in columns]))
    captions = {value: text for column in columns for value, text in values.table.captions(column).items()}
    cautions = [
        *missing_codes(name, placed, captions),
        *(labelled_numbers(name, placed, captions) if is_covariate else ()),
    ]
    return Variable(name, placed, None, tuple(cautions), any(map(values.is_single, columns)))


def read_variables(
    values: Values, specs: Sequence[list[Spec]], place: Callable[[NDArray], NDArray]
) -> list[list[Variable]]:
    """y, x and both kinds of controls, by unit and then by wave."""
    return [[_variable(values, *spec, place, is_covariate=k > 1) for spec in role] for k, role in enumerate(specs)]


class UnitColumns(NamedTuple):
    units: Units
    traits: list[Variable]
    cautions: list[Note]
    cluster_name: str | None = None


def _with_sound_base(trait: Variable) -> Variable:
    """Against a first category of one unit, no other would have a standard error. The commonest takes its place."""
    if trait.categories is None or len(trait.categories) < 3:
        return trait
    is_known = ~np.isnan(trait.values)
    codes = np.where(is_known, trait.values, 0).astype(np.intp)
    counts = np.bincount(codes[is_known], minlength=len(trait.categories))
    if counts[0] != 1:
        return trait
    order = np.argsort(np.arange(len(counts)) != counts.argmax(), kind="stable")
    values = np.where(is_known, np.argsort(order)[codes], np.nan)
    return trait._replace(values=values, categories=[trait.categories[code] for code in order])


def read_units(values: Values, roles: Roles, ids: Keys, per_unit: PerUnit) -> UnitColumns:
    def labels(keys: Keys, role: str, columns: object) -> Keys:
        return keys._replace(codes=per_unit(keys.codes, role, columns))

    table, weights, cluster, group, cautions = values.table, None, None, None, list[Note]()
    if roles.weights is not None:
        weights = per_unit(values.numbers(roles.weights), "weights", roles.weights)
    if columns := list(dict.fromkeys(listed(roles.cluster))):
        parts = [table.keys([column]) for column in columns]
        for column, part in zip(columns, parts, strict=True) if len(parts) > 1 else ():
            per_unit(part.codes, "cluster", column)  # so that an error names the one that changes
        cluster = labels(combined := combine(parts), "cluster", roles.cluster)
        cautions += crossed_clusters(columns, parts, combined)
    if columns := listed(roles.group):
        group = labels(values.keys(columns), "group", roles.group)

    def trait(name: Hashable) -> Variable:
        return _variable(
            values, str(name), [name], lambda rows: per_unit(rows.ravel(), "trait", name), is_covariate=True
        )

    traits = [_with_sound_base(trait(name)) for name in dict.fromkeys(listed(roles.traits))]
    dense = [np.where(np.isnan(each.values)[:, None], np.nan, each.columns().dense()) for each in traits]
    return UnitColumns(
        Units(ids, weights, cluster, group, np.hstack([np.empty((len(ids.codes), 0)), *dense])),
        traits,
        cautions,
        "^".join(map(str, listed(roles.cluster))) or None,
    )


def _check_waves(observed: Mask, gaps: Gaps, waves: list[str]) -> None:
    empty = np.asarray(~observed.any(0))
    if (~empty).sum() < 2:
        lacking = next(
            (why.removeprefix("missing ") for why, gap in gaps[1:] if (gap | gaps[0][1])[:, empty].all(0).any()),
            "some variable",
        )
        raise DataError(
            f"Fewer than two waves have any unit with complete data: {lacking} is missing throughout wave "
            f"{waves[int(empty.argmax())]}. Check the columns."
        )


def _gaps(variables: list[Variable], present: Mask) -> tuple[Gaps, Mask]:
    """(units, waves) masks by reason, and the rows that are complete."""
    gaps: Gaps = [("no row for a wave", ~present)]
    complete = np.ones(len(variables[0].values), bool)
    for variable in variables:
        if (lacking := np.isnan(variable.values)).any():
            gaps.append((f"missing {variable.name}", np.zeros_like(present)))
            gaps[-1][1][present] = lacking
            complete &= ~lacking
    return gaps, complete


def covariates_of(variables: Sequence[Variable]) -> Covariates:
    names = tuple(name for each in variables for name in each.column_names())
    return Covariates(
        names, {each.name: dict.fromkeys(each.categories, each.categories[0]) for each in variables if each.categories}
    )


def design_of(variables: list[list[Variable]], by_unit: UnitColumns) -> Design:
    """From y, x, the controls and the random controls."""
    y, x, controls, random_controls = map(covariates_of, variables)
    traits = covariates_of(by_unit.traits)
    return Design(y.names[0], x.names, random_controls.names, controls, traits, cluster=by_unit.cluster_name)


def _dense(variables: list[Variable], n_rows: int) -> Floats:
    parts = (each.columns().dense() if each.categories else each.values[:, None] for each in variables)
    return np.hstack([np.empty((n_rows, 0)), *parts])


def assemble(
    variables: list[list[Variable]],
    present: Mask,
    waves: list[str],
    by_unit: UnitColumns,
    cautions: Iterable[Note],
    *,
    choose: bool,
) -> Parts:
    """`present` says which (units, waves) the variables' rows are. With `choose`, the block takes the fullest run."""
    flat = [variable for role in variables for variable in role]
    units, traits = by_unit.units, by_unit.traits
    cautions = [*cautions, *by_unit.cautions, *(text for variable in (*flat, *traits) for text in variable.cautions)]
    cautions += totals([flat[0].values, flat[1].values], present, units.ids)
    for x in variables[1]:
        cautions += slipped_points(x.name, x.values, flat[0].values, Segments(np.count_nonzero(present, 1)))
    announce(cautions)

    gaps, complete = _gaps(flat, present)
    observed: Mask = ~np.logical_or.reduce([gap for _, gap in gaps])
    _check_waves(observed, gaps, waves)
    used = np.asarray(observed.any(0))
    kept = slice(None) if used.all() else np.flatnonzero(used)
    observed = np.ascontiguousarray(observed[:, kept])
    run, rows = fullest_run(observed) if choose else slice(None), Segments(np.count_nonzero(observed, 1))
    balanced = select(units, [(reason, gap[:, kept][:, run].sum(1) > 0) for reason, gap in gaps], run)
    short = [("fewer than two complete waves", rows.counts < 2)]
    lacking = [(f"missing {each.name}", np.isnan(each.values)) for each in traits]
    usable = select(units, short, slice(None))
    with_traits = select(units, short + lacking, slice(None)) if traits else usable

    y = flat[0].at(complete).values
    slopes, controls, random_controls = (
        [variable.at(complete).without_rounding(rows) for variable in role] for role in variables[1:]
    )
    # A control's rounding does no harm.
    of_rounding = [note for variable in (*slopes, *random_controls) for note in variable.cautions]
    announce(of_rounding)
    about = Sample(
        replace(design_of(variables, by_unit), waves=tuple(compress(waves, used))),
        Counts(empty_waves=tuple(compress(waves, ~used))),
        Findings(cautions=(*cautions, *of_rounding)),
    )
    coded = CodedColumns.side_by_side([variable.columns() for variable in controls], len(y))
    levels = Levels(y, _dense(slopes, len(y)), _dense(random_controls, len(y)), units, about, coded, observed)
    return levels, balanced, usable, with_traits
