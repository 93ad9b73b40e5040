"""Which units and waves each view of a panel keeps, and why it leaves out the others."""

from typing import NamedTuple

import numpy as np

from ..helpers.arrays import Indices, Mask
from .views import Units

Gaps = list[tuple[str, Mask]]  # a reason, and the units or cells that it applies to


class Selection(NamedTuple):
    rows: Indices
    run: slice  # of the waves
    dropped: dict[str, int]


def fullest_run(observed: Mask) -> slice:
    """The consecutive waves that keep the most differences; of equals, the longest and then the first."""
    streak = np.zeros(len(observed), np.intp)
    best = (-1, 0, 0)
    for last in range(1, observed.shape[1]):
        streak = (np.maximum(streak, observed[:, last - 1]) + 1) * observed[:, last]
        at_least = np.bincount(streak, minlength=last + 2)[::-1].cumsum()  # by length, from the longest down
        differences = at_least[:last] * np.arange(last, 0, -1)
        shorter = int(differences.argmax())
        best = max(best, (int(differences[shorter]), last + 1 - shorter, -last))
    return slice(-best[2] - best[1] + 1, -best[2] + 1)


def unit_gaps(units: Units) -> Gaps:
    gaps = []
    if units.weights is not None:
        gaps.append(("missing weight", np.isnan(units.weights)))
    for role, keys in (("cluster", units.cluster), ("group", units.group)):
        if keys is not None:
            gaps.append((f"missing {role}", keys.codes < 0))
    if units.weights is not None:
        gaps.append(("zero weight", units.weights == 0))
    return gaps


def counted(gaps: Gaps) -> tuple[Mask, dict[str, int]]:
    """The entries that lack nothing, and the count of the others, each under its first reason."""
    keep = np.ones(len(gaps[0][1]), bool)
    dropped = {}
    for reason, lacks in gaps:
        if count := int(np.count_nonzero(keep & lacks)):
            dropped[reason] = count
            keep &= ~lacks
    return keep, dropped


def reasons(dropped: dict[str, int]) -> str:
    return ", ".join(f"{reason}: {count:,}" for reason, count in dropped.items())


def select(units: Units, lacking: Gaps, run: slice) -> Selection:
    """Leaves out the units that lack something."""
    keep, dropped = counted([*lacking, *unit_gaps(units)] or [("", np.zeros(len(units.traits), bool))])
    return Selection(np.flatnonzero(keep), run, dropped)
