"""The order of a time column's labels, where the labels settle it."""

import re
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from ...helpers.labels import as_number, show
from ..keys import Keys
from .dates import readings

SortKeys = list[Any] | None  # one for each label, or None where the order is in doubt
CENTURY = 100
NEAR = 5  # years between 99 and 00, or thereabouts, that make two-digit numbers look like years


def _wraps(numbers: Sequence[float], padded: bool) -> bool:
    """Whether 98, 99, 0, 1 and the like could be years across a century's end."""
    ordered = sorted(set(numbers))
    if len(ordered) < 2 or ordered[0] < 0 or ordered[-1] >= CENTURY or any(number % 1 for number in ordered):
        return False
    *gaps, widest = sorted(later - earlier for earlier, later in pairwise(ordered))
    across = CENTURY - ordered[-1] + ordered[0]
    return 2 * widest > CENTURY and (padded or across <= NEAR or set(gaps) == {across})


def _dotted_months(texts: list[str]) -> tuple[bool, SortKeys]:
    """Whether 2001.9, 2001.10 and the like may be years and months; and if they surely are, their order."""
    matches = [re.fullmatch(r"([12]\d{3})\.([1-9]|1[0-2])", text) for text in texts]
    keys = [(int(match[1]), int(match[2])) for match in matches if match]
    if len(keys) < len(texts):
        return False, None
    months = {month for _, month in keys}
    if 10 in months and min(months) < 10:
        return True, keys
    # As a number, October has lost its zero and looks like January.
    lost_zero = any((year, 9) in keys and (year, 2) not in keys for year, month in keys if month == 1)
    return lost_zero or (max(months) > 10 and any(1 < month < 10 for month in months)), None


def _numeric_order(texts: list[str], numbers: list[float]) -> SortKeys:
    may_be_months, as_months = _dotted_months(texts)
    if may_be_months:
        return as_months
    return None if _wraps(numbers, padded=all(len(text) == 2 for text in texts) and min(numbers) < 10) else numbers


def _date_order(candidates: list[list[datetime]]) -> SortKeys:
    try:
        orders = {tuple(sorted(range(len(times)), key=times.__getitem__)) for times in candidates}
    except TypeError:  # some have a time zone and some do not
        return None
    return candidates[0] if len(orders) == 1 else None


def words_of(text: str) -> str:
    """What stays of a label such as "Wave 10" when its numbers change."""
    return re.sub(r"[\W_]+", "", re.sub(r"\d+", "0", text.casefold()))


def _counted_order(texts: list[str]) -> SortKeys:
    """For the same words around numbers: "wave 10", "FY01", "Q3 2001", "2001/02"."""
    if len(set(map(words_of, texts))) > 1:
        return None
    digits = [re.findall(r"\d+", text) for text in texts]
    if not digits[0] or len({len(each) for each in digits}) > 1:
        return None
    columns = list(zip(*digits, strict=True))
    years = [k for k, column in enumerate(columns) if all(len(number) == 4 for number in column)]
    if not years:
        backwards = any(re.search(r"(^|\D)-\d+$", text) for text in texts)  # "t-1" counts back, "wave-1" on
        numbers = list(map(int, columns[0]))
        is_padded = all(len(number) == 2 for number in columns[0])
        return None if len(columns) > 1 or backwards or _wraps(numbers, is_padded) else numbers
    if years[0] > 0 and len(columns) > 2:  # such as a day and a month, in either order
        return None
    order = years + [k for k in range(len(columns)) if k not in years]
    return [tuple(int(each[k]) for k in order) for each in digits]


def sort_keys(time: Keys) -> SortKeys:
    labels = list(time.labels)
    if time.declared:
        return list(range(len(labels)))
    if not any(isinstance(label, str | Real) for label in labels):
        return labels
    texts = list(map(show, labels))
    numbers = [number for text in texts if (number := as_number(text)) is not None]
    if len(numbers) == len(texts):
        return _numeric_order(texts, numbers)
    return _date_order(candidates) if (candidates := readings(texts)) else _counted_order(texts)


def is_year(part: Keys) -> bool:
    return all(re.fullmatch(r"[12]\d{3}", show(label)) for label in part.labels)


def named_months(part: Keys) -> list[int] | None:
    """From 1, if the labels are months' names or numbers."""
    dates = readings([f"{show(label)} 2000" for label in part.labels]) if isinstance(part.labels, list) else []
    return [each.month for each in dates[0]] if dates else None


def joint_time(parts: Sequence[Keys]) -> Keys:
    """From several columns, the coarsest first. A column of years goes first wherever it is listed."""
    parts = sorted(parts, key=lambda part: not is_year(part))
    codes, known = np.column_stack([part.codes for part in parts]), np.all([part.codes >= 0 for part in parts], axis=0)
    shape = [len(part.labels) for part in parts]
    distinct, inverse = np.unique(np.ravel_multi_index(tuple(codes[known].T), shape), return_inverse=True)
    rows = list(zip(*np.unravel_index(distinct, shape), strict=True))
    names = ["-".join(show(part.labels[code]) for part, code in zip(parts, row, strict=True)) for row in rows]
    joint = np.full(len(codes), -1)
    orders = [keys for part in parts if (keys := sort_keys(part) or named_months(part)) is not None]
    if len(orders) < len(parts):
        joint[known] = inverse
        return Keys(joint, names)
    ranked = sorted(range(len(rows)), key=lambda k: [keys[code] for keys, code in zip(orders, rows[k], strict=True)])
    joint[known] = np.argsort(ranked)[inverse]
    in_order = [names[k] for k in ranked]
    return Keys(joint, in_order, declared=in_order)
