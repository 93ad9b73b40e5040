"""What the long and the wide layout share: the columns' roles, and the way from their cells to a panel's parts."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from ..helpers.arrays import Floats, Mask
from ..helpers.errors import DataError
from .keys import Keys
from .sample import Sample
from .selection import Gaps, Selection, fullest_run, select
from .table import Table
from .views import Levels, Units

Names = Hashable | Sequence[Hashable]
Variable = tuple[str, Floats]  # its name, and its (units, waves) levels with NaN where missing
Parts = tuple[Levels, Selection, Selection]  # all units, then those of the balanced block and of the levels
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


def listed(names: object) -> list[Any]:
    if names is None:
        return []
    return [names] if isinstance(names, str) or not np.iterable(names) else list(cast(Iterable[Any], names))


def unit_columns(table: Table, roles: Roles) -> tuple[Floats | None, Keys | None, Keys | None]:
    """Weights, clusters and groups, with one entry for each of the table's rows."""
    for role in ("weights", "cluster", "group"):
        if hasattr(getattr(roles, role), "shape"):
            raise DataError(f"{role}= takes a column name here, not an array. Add the values to the table.")
    cluster, group = (table.keys(listed(name)) if listed(name) else None for name in (roles.cluster, roles.group))
    return None if roles.weights is None else table.numbers(roles.weights), cluster, group


def assemble(variables: list[list[Variable]], present: Mask, waves: list[str], units: Units, choose: bool) -> Parts:
    """`variables` are y, x and both kinds of controls. With `choose`, the block takes the fullest run of waves."""
    gaps: Gaps = [("no row for a wave", ~present)]
    gaps += [(f"missing {name}", np.isnan(levels)) for role in variables for name, levels in role]
    observed: Mask = ~np.logical_or.reduce([gap for _, gap in gaps])
    run = fullest_run(observed) if choose else slice(None)
    balanced = select(units, [(reason, gap[:, run].sum(1) > 0) for reason, gap in gaps], run)
    usable = select(units, [("fewer than two complete waves", observed.sum(1) < 2)], slice(None))

    def stacked(role: list[Variable]) -> Floats:
        cells = np.zeros((*observed.shape, len(role)))
        for k, (_, levels) in enumerate(role):
            np.copyto(cells[..., k], levels, where=observed)
        return cells

    y, x, controls, random_controls = map(stacked, variables)
    names = [tuple(name for name, _ in role) for role in variables]
    about = Sample(names[0][0], names[1], tuple(waves), names[2], names[3])
    return Levels(y[..., 0], x, controls, random_controls, units, about, observed), balanced, usable
