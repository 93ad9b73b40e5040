"""Rows that have a level of an absorbed factor to themselves. Its effect fits them exactly, so they say nothing."""

from collections.abc import Sequence

import numpy as np

from ...data.rows import Rows
from ...helpers.arrays import Mask

ALONE = "alone in a level of a factor"  # a reason for dropping rows


def singleton_rows(view: Rows, is_known: Sequence[Mask] = ()) -> Mask:
    """With those that are left alone once others go. `is_known` has each factor's levels with a fitted effect."""
    is_alone = np.zeros(len(view.y), bool)
    while True:
        found = is_alone.copy()
        for place, factor in enumerate(view.factors):
            has_one_row = np.bincount(factor.codes[~is_alone], minlength=len(factor.labels)) == 1
            if (is_free := has_one_row & ~is_known[place] if is_known else has_one_row).any():
                found |= is_free[factor.codes]
        if np.array_equal(found, is_alone):
            return found
        is_alone = found
