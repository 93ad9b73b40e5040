"""The order of a formula's rows: by unit, then by time, and then at random.

Halves of a unit's rows have to be independent, so rows that no time orders are shuffled. The shuffle is seeded by the
unit's own data, without their origins, signs or units. So the table's order changes nothing, nor do the other units.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...helpers.arrays import Floats, Indices, Mask
from ...helpers.segments import Segments

Hashes = NDArray[np.uint64]
GRAIN = 1000 * np.pi  # cells to a standard deviation. It is irrational, so that round numbers lie on no cell's edge


def by_unit_and_time(unit: Indices, time: Indices | None) -> Indices:
    """The rows that have both, in order. `time` holds ranks; either is -1 where missing."""
    known = np.flatnonzero(unit >= 0 if time is None else (unit >= 0) & (time >= 0))
    key = unit if time is None else unit * (time.max() + 1) + time
    key = key if len(known) == len(key) else key[known]
    return known if (key[1:] >= key[:-1]).all() else known[np.argsort(key, kind="stable")]


def _mixed(values: Hashes) -> Hashes:
    """The finalizer of SplitMix64 (Steele, Lea and Flood, 2014)."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))


def _repeats(keys: Hashes, tie_breakers: Sequence[NDArray] = ()) -> Hashes:
    """For each entry, how many with the same key come before it, in the order of the tie breakers."""
    count = np.zeros(len(keys), np.uint64)
    if np.diff(np.sort(keys)).all():
        return count
    order = np.lexsort([*tie_breakers[::-1], keys])
    runs = Segments(np.unique(keys, return_counts=True)[1])
    count[order] = runs.positions()
    return count


def shuffled_ties(rows: Segments, is_tied: Mask, numbers: Sequence[Floats], others: Sequence[NDArray]) -> Indices:
    """A new order of the rows. `is_tied` says which of them the time does not tell from the one before.

    `numbers` are y and the regressors. The `others` only tell apart rows that are alike in those.
    """
    hashes = np.zeros(len(is_tied), np.uint64)
    for values in numbers:
        centered = rows.centered(rows.from_first(values))
        sds = np.sqrt(rows.dots(centered, centered) / np.maximum(rows.counts, 1))
        hashes = _mixed(hashes + rows.times(np.abs(centered), GRAIN / np.where(sds > 0, sds, 1)).astype(np.uint64))
    seeds = np.zeros(len(rows.counts), np.uint64)
    seeds[rows.counts > 0] = np.add.reduceat(hashes, rows.first[rows.counts > 0])
    seeds = _mixed(seeds) + _repeats(seeds)  # units with the same data must not all be split alike

    group = np.cumsum(~is_tied).astype(np.uint64)
    repeats = _repeats(hashes + group, [*numbers, *others])
    random = _mixed(_mixed(hashes + repeats) + rows.repeated(seeds))
    bits = np.uint64(int(group[-1]).bit_length())
    return np.argsort(group << (np.uint64(64) - bits) | random >> bits)
