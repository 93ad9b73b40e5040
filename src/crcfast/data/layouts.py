"""From long or wide tables of levels to balanced differences."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from ..helpers.arrays import Floats, Indices, Mask
from ..helpers.errors import DataError
from .keys import Keys, show
from .panel import Description
from .table import Table
from .waves import fullest_run, order_waves, positions

Variable = tuple[str, Floats]  # its name, and its (units, waves) levels with NaN where missing
Parts = tuple[Floats, Floats, Floats, Floats, Floats | None, Keys | None, Keys | None, Description]
OFFENDERS_SHOWN = 3


class Roles(NamedTuple):
    """The user's column names."""

    y: Any
    x: Any
    controls: Any
    random_controls: Any
    weights: Any
    cluster: Any
    group: Any


def _listed(names: Any) -> list[Any]:
    return [] if names is None else [names] if isinstance(names, str) or not np.iterable(names) else list(names)


def _unit_columns(table: Table, roles: Roles) -> tuple[Floats | None, Keys | None, Keys | None]:
    for role in ("weights", "cluster", "group"):
        if hasattr(getattr(roles, role), "shape"):
            raise DataError(f"{role}= takes a column name here, not an array. Add the values to the table.")
    cluster, group = (table.keys(_listed(name)) if _listed(name) else None for name in (roles.cluster, roles.group))
    return None if roles.weights is None else table.numbers(roles.weights), cluster, group


def read_long(data: Any, roles: Roles, id: Any, time: Hashable | None, waves: Sequence[Any] | None) -> Parts:
    table = Table(data)
    if len(_listed(roles.y)) != 1 or not _listed(roles.x):
        raise DataError("Long data take one column for y and at least one for x. For wide data use from_wide.")
    if (id is None or time is None) and len(table.index_names) != 2:
        raise DataError("Name the unit and the wave with id= and time=, or index a pandas frame by the two.")
    unit = table.index_level(0) if id is None else table.keys(_listed(id))
    when = table.index_level(1) if time is None else table.keys([time])
    for role, keys in (("id", unit), ("time", when)):
        if len(missing := np.flatnonzero(keys.codes < 0)):
            rows = "; ".join(table.row(row) for row in missing[:OFFENDERS_SHOWN])
            raise DataError(f"The {role} is missing in {len(missing):,} rows: {rows}. Fill it in or remove them.")

    wave, labels = order_waves(when, waves)
    shape = (int(unit.codes.max()) + 1, len(labels))
    rows_used = np.flatnonzero(wave >= 0)
    cell = (unit.codes * len(labels) + wave)[rows_used]
    count = np.bincount(cell, minlength=shape[0] * shape[1])
    if len(repeated := np.flatnonzero(count > 1)):
        pairs = "; ".join(
            f"id {show(unit.labels[code])} at time {labels[t]}"
            for code, t in zip(*np.divmod(repeated[:OFFENDERS_SHOWN], len(labels)), strict=True)
        )
        raise DataError(
            f"{len(repeated):,} (id, time) pairs have duplicate rows: {pairs}. Remove the extra rows, or add the "
            "column that tells these units apart to the id."
        )

    def levels(name: Hashable) -> Variable:
        values = np.full(len(count), np.nan)
        values[cell] = table.numbers(name)[rows_used]
        return str(name), values.reshape(shape)

    def per_unit(values: Any, missing: float, role: str) -> Any:
        known = rows_used[(values >= 0 if missing == -1 else ~np.isnan(values))[rows_used]]
        first = np.full(shape[0], missing, values.dtype)
        first[unit.codes[known]] = values[known]
        if len(changing := np.unique(unit.codes[known][first[unit.codes[known]] != values[known]])):
            ids = "; ".join(show(unit.labels[code]) for code in changing[:OFFENDERS_SHOWN])
            raise DataError(
                f"The {role} column {getattr(roles, role)!r} changes within {len(changing):,} units, first for "
                f"id {ids}. Give each unit one value, such as that of its first wave."
            )
        return first

    variables = [[levels(name) for name in _listed(names)] for names in roles[:4]]
    weights, cluster, group = _unit_columns(table, roles)
    return _balance(
        variables,
        count.reshape(shape) > 0,
        labels,
        waves is None,
        None if weights is None else per_unit(weights, np.nan, "weights"),
        None if cluster is None else cluster._replace(codes=per_unit(cluster.codes, -1, "cluster")),
        None if group is None else group._replace(codes=per_unit(group.codes, -1, "group")),
    )


def _wide_variables(spec: Any) -> list[tuple[str, list[Hashable]]]:
    if isinstance(spec, Mapping):
        return [(str(name), _listed(columns)) for name, columns in spec.items()]
    listed = _listed(spec)
    nested = [_listed(each) for each in listed] if listed and isinstance(listed[0], list | tuple) else [listed]
    return [(_stem(columns), columns) for columns in nested if columns]


def _stem(columns: list[Hashable]) -> str:
    """What a variable's columns have in common: lexp for lexp2000 and lexp2001."""
    letters = zip(*map(str, columns), strict=False)
    shared = "".join(same[0] for same in takewhile(lambda same: len(set(same)) == 1, letters))
    return shared.rstrip("0123456789_. ") or str(columns[0])


def read_wide(data: Any, roles: Roles, waves: Sequence[Any] | None) -> Parts:
    table, y_columns = Table(data), _listed(roles.y)
    specs = [_wide_variables(spec) for spec in roles[:4]]
    if len(y_columns) < 2 or len(specs[0]) != 1 or not specs[1]:
        raise DataError("Wide data take a list of columns for y and for x, one per wave and at least two.")
    for name, columns in (variable for spec in specs for variable in spec):
        if len(columns) != len(y_columns) or len(set(columns)) < len(columns):
            raise DataError(
                f"{name} has the columns {columns}, but needs {len(y_columns)} different ones: one for each wave."
            )
    labels = [str(column) for column in y_columns]
    chosen = list(range(len(labels)))
    if waves is not None:
        numbered = {str(place): label for place, label in enumerate(labels)}
        named = [wave if show(wave) in labels else numbered.get(show(wave), wave) for wave in _listed(waves)]
        chosen = sorted(positions(named, labels))
    variables = [
        [(name, np.stack([table.numbers(columns[t]) for t in chosen], axis=1)) for name, columns in spec]
        for spec in specs
    ]
    present = np.ones(variables[0][0][1].shape, bool)
    return _balance(variables, present, [labels[t] for t in chosen], waves is None, *_unit_columns(table, roles))


def _balance(
    variables: list[list[Variable]],
    present: Mask,
    labels: list[str],
    choose_waves: bool,
    weights: Floats | None,
    cluster: Keys | None,
    group: Keys | None,
) -> Parts:
    gaps = [("no row for a wave", ~present)]
    gaps += [(f"missing {name}", np.isnan(levels)) for role in variables for name, levels in role]
    run = fullest_run(~np.any([gap for _, gap in gaps], axis=0)) if choose_waves else slice(None)

    lacking = [(reason, gap[:, run].any(1)) for reason, gap in gaps]
    lacking += [] if weights is None else [("missing weight", np.isnan(weights))]
    lacking += [(f"missing {role}", keys.codes < 0) for role, keys in (("cluster", cluster), ("group", group)) if keys]
    keep, dropped = np.ones(len(present), bool), {}
    for reason, lacks in lacking:
        if count := int((keep & lacks).sum()):
            dropped[reason] = count
            keep &= ~lacks
    if not keep.any():
        reasons = ", ".join(f"{reason}: {count:,}" for reason, count in dropped.items())
        raise DataError(
            f"No unit has complete data in consecutive waves ({reasons}). Check the columns, or pick waves "
            "that units share with waves= (--waves)."
        )
    rows: Indices = np.flatnonzero(keep)

    def differences(role: list[Variable]) -> Floats:
        changes = np.empty((len(rows), len(labels[run]) - 1, len(role)))
        for k, (_, levels) in enumerate(role):
            changes[..., k] = np.diff(levels[rows, run], axis=1)
        return changes

    y, x, controls, random_controls = map(differences, variables)
    names = [tuple(name for name, _ in role) for role in variables]
    chosen = len(labels[run]) < len(labels)
    description = Description(names[0][0], names[1], tuple(labels[run]), names[2], names[3], dropped, chosen)
    weights = None if weights is None else weights[rows]
    cluster, group = (None if keys is None else keys.at(rows) for keys in (cluster, group))
    return y[..., 0], x, controls, random_controls, weights, cluster, group, description
