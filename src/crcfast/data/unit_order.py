"""A long table's rows in the order of their units, and from them the values that each unit has once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..helpers.arrays import Floats, Indices, sums_by
from ..helpers.errors import DataError
from ..helpers.segments import Segments
from .keys import Keys
from .layouts import OFFENDERS_SHOWN

WHOLE_UNITS = (
    "A cluster has to hold whole units, since a unit's slope rests on all its rows. So there is no clustering by time, "
    "and no two-way clustering: cluster by a column that is fixed within units, and let period effects take the "
    "shocks that a period shares. If some units just move between clusters, say"
)


def _commonest(unit: Indices, codes: Floats) -> tuple[Indices, Floats]:
    """The units, and each one's commonest code; of equals, the first."""
    pairs, first, counts = np.unique(unit + 1j * codes, return_index=True, return_counts=True)
    best = pairs[np.lexsort([first, -counts, pairs.real])]
    best = best[np.diff(best.real, prepend=-1) != 0]
    return best.real.astype(np.intp), best.imag


class UnitOrder(NamedTuple):
    unit: Keys  # of each of the table's rows
    order: Indices  # the rows that are used, by unit and then by time
    rows: Segments
    if_varying: str | None

    @classmethod
    def of(cls, unit: Keys, order: Indices, if_varying: str | None) -> "UnitOrder":
        return cls(unit, order, Segments(np.bincount(unit.codes[order], minlength=len(unit.labels))), if_varying)

    def place(self, values: NDArray) -> NDArray:
        return values.ravel()[self.order]

    def per_unit(self, values: NDArray, role: str, columns: object) -> NDArray:
        """One value for each unit, from numbers or from codes, which are -1 where missing."""
        are_codes = values.dtype.kind == "i"
        placed = self.place(np.where(values < 0, np.nan, values) if are_codes else values)
        known = ~np.isnan(placed)
        own = placed[known]
        unit = self.rows.unit[known]
        chosen = np.full(len(self.rows.counts), np.nan)
        at_end = np.diff(unit, append=-1) != 0 if self.if_varying == "last" else np.diff(unit, prepend=-1) != 0
        chosen[unit[at_end]] = own[at_end]
        varying = np.unique(unit[own != chosen[unit]])
        if len(varying) and self.if_varying is None:
            raise DataError(
                f"The {role} column {columns!r} changes within {len(varying):,} units, first for id "
                f"{'; '.join(map(self.unit.name, varying[:OFFENDERS_SHOWN]))}. "
                f"{WHOLE_UNITS if role == 'cluster' else 'Say'} which value each unit should take with "
                "if_varying='first', 'last' or 'mean' (--if-varying)."
            )
        if len(varying) and self.if_varying == "mean":
            if are_codes:
                units, commonest = _commonest(unit, own)
                chosen[units] = commonest
            else:
                chosen[varying] = sums_by(unit, own, len(chosen))[varying] / np.bincount(unit)[varying]
        return np.nan_to_num(chosen, nan=-1).astype(np.intp) if are_codes else chosen
