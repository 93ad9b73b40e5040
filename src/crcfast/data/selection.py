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
    for last in range(observed.shape[1]):
        streak = (streak + 1) * observed[:, last]
        at_least = np.bincount(streak, minlength=last + 2)[::-1].cumsum()[::-1]
        for length in range(2, last + 2):
            best = max(best, (int(at_least[length]) * (length - 1), length, -last))
    return slice(-best[2] - best[1] + 1, -best[2] + 1)


def select(units: Units, lacking: Gaps, run: slice) -> Selection:
    """Leaves out the units that lack something, each counted under its first reason."""
    lacking = [*lacking]
    if units.weights is not None:
        lacking.append(("missing weight", np.isnan(units.weights)))
    for role, keys in (("cluster", units.cluster), ("group", units.group)):
        if keys is not None:
            lacking.append((f"missing {role}", keys.codes < 0))
    if units.weights is not None:
        lacking.append(("zero weight", units.weights == 0))
    keep, dropped = np.ones(len(units.ids.codes), bool), {}
    for reason, lacks in lacking:
        if count := int((keep & lacks).sum()):
            dropped[reason] = count
            keep &= ~lacks
    return Selection(np.flatnonzero(keep), run, dropped)
