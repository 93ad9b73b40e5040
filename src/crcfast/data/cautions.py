"""Signs that a table does not mean what it seems to. Each gives a warning, and changes nothing."""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..helpers.arrays import Floats, Indices, Mask, sums_by
from ..helpers.labels import folded, show
from ..helpers.notes import Note, caution
from ..helpers.segments import Segments
from .keys import Keys

REPEATED = 3  # times; a value that comes less often is an outlier, which the estimators withstand
MOST_CODES = 8  # at one end of a variable: surveys use up to -9 to -1
CODE_GAP = 0.5  # ranges of the other values, between them and one that is spelled like a code
ANY_GAP = 3.0  # likewise for any whole number
CONTINUOUS = 10  # distinct values, with fewer of which a gap says little
RISING = 0.6  # of the changes from row to row. Values in no order rise in half at most, and three visits in two thirds
TOTAL_TOLERANCE = 0.002  # published totals are rounded
TOTAL_UNITS = 5  # among fewer, one may be the sum of the others by chance
A_TOTAL = "A unit looks like a row of totals."
_CODE = re.compile(r"-[1-9]|-?9|-?(9+[5-9]|88+|77+)0*")
_MISSING_LABEL = re.compile(
    r"(?i)missing|refus|(don.?t|not) know|unknown|not (applicable|asked|available|answered|stated|in universe)"
    r"|no (answer|response)|non.?response|\binap|^(dk|na|n/a|niu)\b|skip"
)
_TOTAL = re.compile(r"(grand |sub)?totale?s?\b.*|sum|all|overall|world|insgesamt|gesamt|summe")


def _codes_at_low_end(values: Floats, counts: Indices, sign: int) -> list[float]:
    """Among sorted distinct values, which were multiplied by `sign`. Zero is a real mass point, never a code."""
    found = 0
    for k in range(1, min(MOST_CODES, len(values) - 2) + 1):
        value, rest = sign * values[k - 1], values[k:]
        if value == 0 or value % 1:
            break
        gap, span = rest[0] - values[k - 1], rest[-1] - rest[0]
        is_rich = len(rest) >= CONTINUOUS
        if _CODE.fullmatch(show(value)):
            alone_below_zero = value < 0 <= rest[0] and sign > 0 and is_rich and (gap > 1 or bool((rest % 1).any()))
            is_next = gap == 1 and not (rest % 1).any()  # as 9 is among school grades
            is_far = (
                gap > (CODE_GAP if is_rich or abs(value) > 1 else ANY_GAP) * span and not is_next
            ) or alone_below_zero
        else:
            is_far = is_rich and gap > ANY_GAP * span
        # Values beyond a code have to be codes too: 9 is no code among months of follow-up that go on to 12 and 18.
        are_codes = is_rich or all(_CODE.fullmatch(show(sign * each)) for each in values[:k])
        found = k if is_far and are_codes and counts[:k].max() >= REPEATED else found
    return (sign * values[:found]).tolist()


def _is_a_visit(value: float, values: Floats) -> bool:
    """Whether it has its place in a schedule, as hour 96 after 0, 24 and 48. Rows stand by unit and time."""
    before = values[:-1][values[1:] == value]
    follows_next_lower = 2 * np.count_nonzero(before == values[values < value].max()) > len(before)
    return bool(follows_next_lower and np.mean(values[1:] > values[:-1]) > RISING)


def missing_codes(name: str, levels: Floats, captions: Mapping[Any, str]) -> Iterator[Note]:
    """Repeated far-off values, and those that the file labels as missing."""
    is_missing = np.isnan(levels)
    values = levels[~is_missing] if is_missing.any() else levels.ravel()
    codes = {
        float(value) for value, text in captions.items() if not isinstance(value, str) and _MISSING_LABEL.search(text)
    }
    if len(values) and not (values.min() % 1 and values.max() % 1):
        distinct, counts = np.unique(values, return_counts=True)
        codes.update(_codes_at_low_end(distinct, counts, 1))
        high = _codes_at_low_end(-distinct[::-1], counts[::-1], -1)
        codes.update(value for value in high if not _is_a_visit(value, values))
    if (nines := np.count_nonzero(values == -9)) >= REPEATED and 2 * nines > np.count_nonzero(
        (values % 1 == 0) & (values != 0)
    ):
        codes.add(-9.0)  # it can hide among continuous values
    if present := sorted(code for code in codes if (values == code).any()):
        shown = ", ".join(map(show, present))
        yield caution(
            f"In {name}, {np.isin(values, present).sum():,} values are {shown}, which looks like a code for missing.",
            f"They count as real numbers unless you give missing=[{shown}] (--missing {shown.replace(' ', '')}).",
        )


def labelled_numbers(name: str, values: Floats, captions: Mapping[Any, str]) -> Iterator[Note]:
    """A control or a trait whose values the file mostly has words for. With two values, a number does as well."""
    worded = [value for value, text in captions.items() if not isinstance(value, str) and re.search(r"[^\d.\-]", text)]
    known = values[~np.isnan(values)] if worded else values[:0]
    if 2 * np.isin(known, worded).sum() > len(known) and len(np.unique(known)) > 2:
        yield caution(
            f"{name} has value labels, such as {captions[worded[0]]!r}, but counts as one number.",
            f"If its values are codes, give categorical=[{name!r}] (--categorical {name}).",
        )


def crossed_clusters(names: Sequence[Hashable], parts: Sequence[Keys], combined: Keys) -> Iterator[Note]:
    known = combined.codes >= 0
    if len(parts) > 1 and (count := len(np.unique(combined.codes[known]))) > max(
        len(np.unique(part.codes[known])) for part in parts
    ):
        yield caution(
            f"The cluster columns {' and '.join(map(str, names))} cross, and each of their {count:,} combinations "
            "counts as a cluster: that is not two-way clustering, and is far too narrow if shocks are shared within "
            "either column.",
            "Unless one is numbered within the other, cluster by each in turn and report the larger error.",
        )


def totals(variables: Sequence[Floats], present: Mask, ids: Keys) -> Iterator[Note]:
    """A unit that is called a total, or is the sum of the others in y and in x."""
    is_sum = np.full(len(ids.codes), len(ids.codes) >= TOTAL_UNITS)
    rows = Segments(np.count_nonzero(present, 1))
    wave = np.broadcast_to(np.arange(present.shape[1]), present.shape)[present]
    for values in variables:
        if is_sum.any():
            known = ~np.isnan(values)
            total = sums_by(wave, values if known.all() else np.where(known, values, 0), present.shape[1])
            matches = rows.sums(np.abs(values - (total / 2)[wave]) < TOTAL_TOLERANCE / 2 * np.abs(values))
            is_sum &= matches >= 2
            is_sum &= is_sum.any() and matches == rows.sums(known)
    yield from named_totals(ids, [ids.name(code) for code in ids.codes[is_sum]])


def named_totals(ids: Keys, sums: Sequence[str] = ()) -> Iterator[Note]:
    names = [*sums]
    if isinstance(ids.labels, list):
        names += [label for label in ids.labels if isinstance(label, str) and _TOTAL.fullmatch(folded(label))]
    if names:
        finding = f"The unit {names[0]!r} looks like a row of totals."
        yield Note(finding, True, "It counts as a unit unless you remove it.", without_names=A_TOTAL)


def _years(columns: Sequence[Hashable]) -> list[str] | None:
    """The one number that changes from column to column."""
    numbers = [re.findall(r"\d+", str(column)) for column in columns]
    if len({len(each) for each in numbers}) > 1:
        return None
    changing = [list(part) for part in zip(*numbers, strict=True) if len(set(part)) > 1]
    return changing[0] if len(changing) == 1 else None


def unpaired_years(y: Sequence[Hashable], others: Sequence[Sequence[Hashable]]) -> Iterator[Note]:
    if (own := _years(y)) is None:
        return
    if all(len(year) == 4 for year in own) and own != sorted(own):
        yield caution(f"The columns {list(y)} are not in time order, but they are differenced in the order given.")
    for columns in others:
        if (years := _years(columns)) is None:
            continue
        numbers = np.array([list(map(int, each)) for each in (own, years)])
        is_same_style = len(own[0]) == len(years[0]) or min(len(own[0]), len(years[0])) == 2
        pair = (numbers[0] % 100 == numbers[1] % 100) if is_same_style else np.equal(*numbers.argsort(1))
        if not pair.all():
            k = int(pair.argmin())
            yield caution(
                f"Wide columns are paired by position, so {columns[k]} goes with {y[k]}.",
                "Unless that is meant, as for a lag, reorder them.",
            )
