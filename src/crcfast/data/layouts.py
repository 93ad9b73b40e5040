"""What the long and the wide layout share: the columns' roles, and the way from their cells to a panel's parts."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..helpers.arrays import Floats, Mask
from ..helpers.errors import DataError, warn
from .cautions import missing_codes, totals
from .keys import Keys, listed
from .sample import Sample
from .selection import Gaps, Selection, fullest_run, select
from .values import Values
from .views import Levels, Units

Names = Hashable | Sequence[Hashable]
Parts = tuple[Levels, Selection, Selection]  # all units, then those of the balanced block and of the levels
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
    levels: Floats  # (units, waves), with NaN where missing
    source: str  # what the user called it; a dummy's differs from its name
    cautions: tuple[str, ...] = ()
    bases: dict[str, str] | None = None  # of the categories that a dummy comes from


def read_variables(
    values: Values, specs: Sequence[list[Spec]], place: Callable[[Floats], Floats]
) -> list[list[Variable]]:
    """y, x and both kinds of controls. `place` lays (rows, columns) of the table out as (units, waves)."""

    def read(name: str, columns: list[Hashable], is_control: bool) -> list[Variable]:
        if is_control and any(map(values.has_categories, columns)):
            dummies, bases = values.dummies(name, columns)
            return [Variable(dummy, place(cells), name, bases=bases) for dummy, cells in dummies.items()]
        levels = place(np.column_stack([values.numbers(column) for column in columns]))
        captions = {value: text for column in columns for value, text in values.table.captions(column).items()}
        return [Variable(name, levels, name, tuple(missing_codes(name, levels, captions)))]

    return [[each for spec in role for each in read(*spec, is_control=k > 1)] for k, role in enumerate(specs)]


def read_units(values: Values, roles: Roles, ids: Keys, per_unit: PerUnit) -> tuple[Units, list[Variable]]:
    """With the traits as variables, whose levels are one for each unit."""

    def labels(keys: Keys, role: str, columns: object) -> Keys:
        return keys._replace(codes=per_unit(keys.codes, role, columns))

    table, weights, cluster, group, traits = values.table, None, None, None, list[Variable]()
    if roles.weights is not None:
        weights = per_unit(values.numbers(roles.weights), "weights", roles.weights)
    if columns := listed(roles.cluster):
        cluster = labels(table.keys(columns), "cluster", roles.cluster)
    if columns := listed(roles.group):
        group = labels(values.keys(columns), "group", roles.group)
    for trait in dict.fromkeys(listed(roles.traits)):
        source = str(trait)
        by_row, bases = (
            values.dummies(source, [trait]) if values.has_categories(trait) else ({source: values.numbers(trait)}, None)
        )
        traits += [
            Variable(name, per_unit(rows.ravel(), "trait", trait), source, bases=bases) for name, rows in by_row.items()
        ]
    stacked = np.reshape([trait.levels for trait in traits], (len(traits), len(ids.codes))).T
    return Units(ids, weights, cluster, group, stacked), traits


def _empty_waves(observed: Mask, variables: list[Variable], waves: list[str]) -> Mask:
    empty = np.asarray(~observed.any(0))
    if (~empty).sum() < 2:
        lacking = next(
            (each.name for each in variables if np.isnan(each.levels[:, empty]).all(0).any()), "some variable"
        )
        raise DataError(
            f"Fewer than two waves have any unit with complete data: {lacking} is missing throughout wave "
            f"{waves[int(empty.argmax())]}. Check the columns."
        )
    return empty


def assemble(
    variables: list[list[Variable]],
    present: Mask,
    waves: list[str],
    units: tuple[Units, list[Variable]],
    cautions: Iterable[str],
    *,
    choose: bool,
) -> Parts:
    """With `choose`, the block takes the fullest run of waves."""
    flat, (by_unit, traits) = [variable for role in variables for variable in role], units
    cautions = [*cautions, *(text for variable in flat for text in variable.cautions)]
    cautions += totals([flat[0].levels, flat[1].levels], by_unit.ids)
    cautions += [text for trait in traits for text in missing_codes(trait.name, trait.levels, {})]
    for text in cautions:
        warn(text)

    gaps: Gaps = [
        ("no row for a wave", ~present),
        *((f"missing {each.source}", np.isnan(each.levels)) for each in flat),
    ]
    observed: Mask = ~np.logical_or.reduce([gap for _, gap in gaps])
    empty = _empty_waves(observed, flat, waves)
    kept = np.flatnonzero(~empty) if empty.any() else slice(None)
    observed = np.ascontiguousarray(observed[:, kept])
    run = fullest_run(observed) if choose else slice(None)
    balanced = select(by_unit, [(reason, gap[:, kept][:, run].sum(1) > 0) for reason, gap in gaps], run)
    lacking = [(f"missing {trait.source}", np.isnan(trait.levels)) for trait in traits]
    usable = select(by_unit, [("fewer than two complete waves", observed.sum(1) < 2), *lacking], slice(None))

    def stacked(role: list[Variable]) -> Floats:
        cells = np.zeros((*observed.shape, len(role)))
        for k, variable in enumerate(role):
            np.copyto(cells[..., k], variable.levels[:, kept], where=observed)
        return cells

    y, x, controls, random_controls = map(stacked, variables)
    names = [tuple(variable.name for variable in role) for role in variables]
    about = Sample(
        y=names[0][0],
        x=names[1],
        waves=tuple(wave for wave, is_empty in zip(waves, empty, strict=True) if not is_empty),
        controls=names[2],
        random_controls=names[3],
        traits=tuple(trait.name for trait in traits),
        dummies={each.name: each.source for each in (*traits, *variables[2]) if each.bases},
        control_bases={each.source: each.bases for each in variables[2] if each.bases},
        trait_bases={each.source: each.bases for each in traits if each.bases},
        empty_waves=tuple(wave for wave, is_empty in zip(waves, empty, strict=True) if is_empty),
        cautions=tuple(cautions),
    )
    return Levels(y[..., 0], x, controls, random_controls, by_unit, about, observed), balanced, usable
