"""Tables with one row for each unit, and a column for each variable and wave."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import takewhile

import numpy as np

from ..helpers.errors import DataError
from ..helpers.labels import show
from .keys import Keys
from .layouts import Parts, Roles, assemble, listed, unit_columns
from .table import Table
from .views import Units
from .waves import positions


def _wide_variables(spec: object) -> list[tuple[str, list[Hashable]]]:
    if isinstance(spec, Mapping):
        return [(str(name), listed(columns)) for name, columns in spec.items()]
    given = listed(spec)
    nested = [listed(each) for each in given] if given and isinstance(given[0], list | tuple) else [given]
    return [(_stem(columns), columns) for columns in nested if columns]


def _stem(columns: list[Hashable]) -> str:
    """What a variable's columns have in common: lexp for lexp2000 and lexp2001."""
    letters = zip(*map(str, columns), strict=False)
    shared = "".join(same[0] for same in takewhile(lambda same: len(set(same)) == 1, letters))
    return shared.rstrip("0123456789_. ") or str(columns[0])


def read_wide(data: object, roles: Roles, waves: Sequence[Hashable] | None) -> Parts:
    table, y_columns = Table(data), listed(roles.y)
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
        named = [wave if show(wave) in labels else numbered.get(show(wave), wave) for wave in listed(waves)]
        chosen = sorted(positions(named, labels))
    variables = [
        [(name, np.stack([table.numbers(columns[t]) for t in chosen], axis=1)) for name, columns in spec]
        for spec in specs
    ]
    present = np.ones(variables[0][0][1].shape, bool)
    ids = Keys(np.arange(len(present)), table.data.index if table.is_pandas else range(len(present)))
    return assemble(
        variables, present, [labels[t] for t in chosen], Units(ids, *unit_columns(table, roles)), waves is None
    )
