"""Tables with one row for each unit, and a column for each variable and wave."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from ..helpers.errors import DataError
from ..helpers.labels import show
from .cautions import unpaired_years
from .keys import Keys, listed
from .layouts import Names, Parts, Roles, Spec, assemble, read_units, read_variables
from .table import Table
from .time.waves import positions
from .values import Missing, Values

Unnamed = tuple[str | None, list[Hashable]]


def _variables(table: Table, spec: object) -> list[Unnamed]:
    """In a frame from pivot(), a column's name is a pair, and its first part names a whole variable."""

    def columns_of(item: object) -> list[Any]:
        below = [name for name in table.names if isinstance(name, tuple) and isinstance(item, str) and name[0] == item]
        return below if len(below) > 1 else listed(item)

    def is_column(item: object) -> bool:
        return (
            item in table.names
            if isinstance(item, tuple)
            else not isinstance(item, list) and len(columns_of(item)) == 1
        )

    if isinstance(spec, Mapping):
        return [(str(name), columns_of(columns)) for name, columns in spec.items()]
    given = listed(spec)
    nested = [given] if all(map(is_column, given)) else [columns_of(item) for item in given]
    return [(None, columns) for columns in nested if columns]


def _stems(columns: list[Hashable]) -> list[str]:
    """Names for a variable, from the plainest to the most exact: lexp for lexp2000 and lexp2001."""
    if isinstance(columns[0], tuple):
        shared = " ".join(show(parts[0]) for parts in zip(*columns, strict=False) if len(set(parts)) == 1)
        return [shared or show(columns[0])] * 2 + [show(columns[0])]
    letters = zip(*map(str, columns), strict=False)
    prefix = "".join(same[0] for same in takewhile(lambda same: len(set(same)) == 1, letters))
    stems = [prefix.rstrip("0123456789_. "), re.sub(r"[_. ]*\d*$", "", prefix)]
    return [*(stem or str(columns[0]) for stem in stems), str(columns[0])]


def _named(roles: list[list[Unnamed]]) -> list[list[Spec]]:
    """Each variable takes the plainest name that no other has."""
    candidates = [[name] if name else _stems(columns) for role in roles for name, columns in role]
    while clashes := [
        names for names in candidates if len(names) > 1 and Counter(each[0] for each in candidates)[names[0]] > 1
    ]:
        for names in clashes:
            del names[0]
    settled = iter(candidates)
    return [[(next(settled)[0], columns) for _, columns in role] for role in roles]


def _wave_labels(columns: list[Hashable]) -> list[str]:
    if not all(isinstance(column, tuple) for column in columns):
        return list(map(str, columns))
    changing = [parts for parts in zip(*columns, strict=False) if len(set(parts)) > 1]
    return ["-".join(map(show, parts)) for parts in zip(*changing, strict=True)]


def _ids(table: Table, id: Names | None, n: int) -> Keys:
    if id is None:
        labels: Any = table.data.index if table.is_pandas else range(n)
        return Keys(np.arange(n), labels.tolist() if table.is_pandas and labels.dtype.kind not in "iu" else labels)
    ids = table.keys(listed(id))
    if ids.codes.min() < 0:
        raise DataError(f"The id is missing in {table.row(int(ids.codes.argmin()))}. Fill it in or remove that row.")
    if (counts := np.bincount(ids.codes)).max() > 1:
        raise DataError(
            f"The id {ids.name(int(counts.argmax()))} has {counts.max()} rows, but wide data have one for each unit. "
            "For long data, give time= (--time)."
        )
    return ids


def read_wide(
    data: object, roles: Roles, id: Names | None, waves: Sequence[Hashable] | None, missing: Missing
) -> Parts:
    table = Table(data)
    specs = _named([_variables(table, spec) for spec in roles[:4]])
    if len(specs[0]) != 1 or len(y_columns := specs[0][0][1]) < 2 or not specs[1]:
        raise DataError("Wide data take a list of columns for y and for x, one per wave and at least two.")
    every = [variable for role in specs for variable in role]
    for name, columns in every:
        if len(columns) != len(y_columns) or len(set(columns)) < len(columns):
            raise DataError(
                f"{name} has the columns {columns}, but needs {len(y_columns)} different ones: one for each wave."
            )
    labels, chosen = _wave_labels(y_columns), list(range(len(y_columns)))
    if waves is not None:
        aliases = {str(place): label for place, label in enumerate(labels)} | dict(
            zip(map(show, y_columns), labels, strict=True)
        )
        chosen = sorted(
            positions(
                [wave if show(wave) in labels else aliases.get(show(wave), wave) for wave in listed(waves)], labels
            )
        )
    specs = [[(name, [columns[t] for t in chosen]) for name, columns in role] for role in specs]
    used = [columns for role in specs for _, columns in role]
    table.load([*listed(id), *roles.unit_columns(), *(column for columns in used for column in columns)])

    values = Values(table, missing, roles.categorical)
    variables = read_variables(values, specs, np.ravel)
    present = np.ones((len(variables[0][0].values) // len(chosen), len(chosen)), bool)
    units = read_units(values, roles, _ids(table, id, len(present)), lambda column, *_: column)
    values.check_categorical()
    cautions = unpaired_years(used[0], used[1:])
    return assemble(variables, present, [labels[t] for t in chosen], units, cautions, choose=waves is None)
