"""Tables with one row for each unit and wave."""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import NDArray

from ..helpers.errors import DataError
from ..helpers.labels import show
from .layouts import OFFENDERS_SHOWN, Names, Parts, Roles, Variable, assemble, listed, unit_columns
from .table import Table
from .views import Units
from .waves import order_waves


def read_long(
    data: object, roles: Roles, id: Names | None, time: Hashable | None, waves: Sequence[Hashable] | None
) -> Parts:
    table = Table(data)
    if len(listed(roles.y)) != 1 or not listed(roles.x):
        raise DataError("Long data take one column for y and at least one for x. For wide data use from_wide.")
    if (id is None or time is None) and len(table.index_names) != 2:
        raise DataError("Name the unit and the wave with id= and time=, or index a pandas frame by the two.")
    unit = table.index_level(0) if id is None else table.keys(listed(id))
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

    def per_unit(values: NDArray, missing: float, role: str) -> NDArray:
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

    variables = [[levels(name) for name in listed(names)] for names in roles[:4]]
    weights, cluster, group = unit_columns(table, roles)
    units = Units(
        unit._replace(codes=np.arange(shape[0])),
        None if weights is None else per_unit(weights, np.nan, "weights"),
        None if cluster is None else cluster._replace(codes=per_unit(cluster.codes, -1, "cluster")),
        None if group is None else group._replace(codes=per_unit(group.codes, -1, "group")),
    )
    return assemble(variables, count.reshape(shape) > 0, labels, units, waves is None)
