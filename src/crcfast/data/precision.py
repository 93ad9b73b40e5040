"""Movement, judged by the precision that a column was stored in.

Stata stores numbers in single precision by default. A real wage that is constant then differs from wave to wave in its
last bit, and a slope on such a move is astronomical.
"""

from typing import NamedTuple

import numpy as np

from ..helpers.arrays import Floats
from ..helpers.notes import Note, caution
from ..helpers.segments import Segments

SINGLE_ROUNDING = 8 * float(np.finfo(np.float32).eps)  # of a value's size: what a few operations leave
PRINTED_DIGITS = 9  # at most, where a text file was written from single precision
NEGLIGIBLE = 1e-2  # of the mean move. Numbers in double precision are taken as rounded only if that matters so little
SAMPLE = 2000  # values that tell the precision
MOSTLY = 0.5  # of all the movement; if so much of it could be rounding, the user has to know


class Movement(NamedTuple):
    values: Floats
    is_doubtful: bool = False  # whether most of its movement is as small as single precision's rounding


def _has_few_digits(values: Floats) -> bool:
    shifted = values * 10 ** (PRINTED_DIGITS - 1 - np.floor(np.log10(np.abs(values))))
    return bool((np.abs(shifted - shifted.round()) < 1e-4).all())


def without_rounding(values: Floats, rows: Segments, is_single: bool) -> Movement:
    """A value that differs from its unit's last by rounding alone becomes that value.

    `is_single` says that the column's type is single precision. Any other may have been widened or printed from it.
    """
    sample = values[:: len(values) // SAMPLE + 1]
    sample = sample[(np.abs(sample) > 1e-30) & (np.abs(sample) < 1e30)]
    fits_single = bool((sample == sample.astype(np.float32)).all())
    if not rows.n_later or not (sample % 1).any() or not (fits_single or _has_few_digits(sample)):
        return Movement(values)
    moves = np.abs(rows.changes(values))
    limit = SINGLE_ROUNDING * np.maximum(np.abs(values[rows.later]), np.median(np.abs(sample)))
    is_doubtful = fits_single and moves[moves <= limit].sum() > MOSTLY * moves.sum()
    if not is_single:
        limit = np.minimum(limit, NEGLIGIBLE * moves.mean())
    source = np.arange(len(values))
    source[rows.later[moves <= limit]] = 0
    return Movement(values[np.maximum.accumulate(source)], bool(is_doubtful))


def rounding_caution(name: str, is_single: bool) -> Note:
    start = f"Most changes in {name} are as small as the rounding of single precision at its size"
    if is_single:
        finding = f"{start}, in which it is stored, so they count as none."
        return caution(finding, "If they are real, store it in double precision.")
    return caution(
        f"{start}.", "They count as real. If it was once stored in single precision, they may be rounding alone."
    )
