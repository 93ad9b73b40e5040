"""Movement, judged by the precision that a column was stored in.

Stata stores numbers in single precision by default. A real wage that is constant then differs from wave to wave in its
last bit, and a slope on such a move is astronomical.
"""

import numpy as np

from ..helpers.arrays import Floats
from ..helpers.segments import Segments

SINGLE_ROUNDING = 8 * float(np.finfo(np.float32).eps)  # of a value's size: what a few operations leave
PRINTED_DIGITS = 9  # at most, where a text file was written from single precision
NEGLIGIBLE = 1e-2  # of the larger moves. Numbers in a text file are taken as rounded only if that matters so little
SAMPLE = 2000  # values that tell the precision


def _has_few_digits(values: Floats) -> bool:
    shifted = values * 10 ** (PRINTED_DIGITS - 1 - np.floor(np.log10(np.abs(values))))
    return bool((np.abs(shifted - shifted.round()) < 1e-4).all())


def without_rounding(values: Floats, rows: Segments) -> Floats:
    """A value that differs from its unit's last by rounding alone becomes that value."""
    few = values[:: len(values) // SAMPLE + 1]
    few = few[(np.abs(few) > 1e-30) & (np.abs(few) < 1e30)]
    is_single = bool((few == few.astype(np.float32)).all())
    if not (few % 1).any() or not (is_single or _has_few_digits(few)):
        return values
    moves = np.abs(rows.changes(values))
    limit = SINGLE_ROUNDING * np.maximum(np.abs(values[rows.later]), np.median(np.abs(few)))
    if not is_single and len(moves):
        limit = np.minimum(limit, NEGLIGIBLE * moves.mean())
    source = np.arange(len(values))
    source[rows.later[moves <= limit]] = 0
    return values[np.maximum.accumulate(source)]
