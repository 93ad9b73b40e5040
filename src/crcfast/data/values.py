"""A table's columns as numbers: with the user's codes for missing values, yes and no as 1 and 0, and dummies."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..helpers.arrays import LARGEST_VALUE, Floats, Indices
from ..helpers.errors import DataError
from ..helpers.labels import NOT_A_NUMBER, as_number, folded, is_missing, match_name
from .design.covariates import MAX_CATEGORIES
from .keys import Keys, listed
from .table import Table

Codes = float | str | Sequence[float | str]
Missing = Codes | Mapping[Hashable, Codes] | None
ANSWERS = {"yes": 1.0, "no": 0.0, "y": 1.0, "n": 0.0, "true": 1.0, "false": 0.0}
_NUMBER = r"[$£€]?\d[\d.,]*k?"
_CODE_OR_RANGE = re.compile(
    rf"(?i)0\d+|(under|over|below|above|(less|more) than|[<>]=?|[≤≥]) ?{_NUMBER}"
    rf"|{_NUMBER} ?(\+|(-|–|to) ?{_NUMBER}|(or|and) (more|over|above|older|less|fewer|under))"
)


def _has_text(array: NDArray) -> bool:
    if array.dtype.kind == "O":
        return any(issubclass(kind, str | bytes) for kind in set(map(type, array)))
    return array.dtype.kind in "SUT"


class Values:
    """One list of `missing` codes leaves the `index` columns alone. `known` categories come first, seen or not."""

    def __init__(
        self,
        table: Table,
        missing: Missing,
        categorical: object,
        index: Sequence[Hashable] = (),
        known: Mapping[str, Iterable[str]] | None = None,
    ) -> None:
        self.table, self.missing = table, missing
        self._index = set(map(folded, index))
        self._known = known or {}
        self._categorical, self._covariates = {folded(name): name for name in listed(categorical)}, set[str]()
        if isinstance(missing, Mapping):
            self.missing = {match_name(name, table.names): codes for name, codes in missing.items()}
        for codes in missing.values() if isinstance(missing, Mapping) else [missing]:
            if not all(isinstance(code, Real | str) for code in listed(codes)):
                raise DataError(f"missing= takes numbers or text, or a dict of them by column, not {missing!r}.")

    def _codes(self, name: Hashable) -> list[Any]:
        if isinstance(self.missing, Mapping):
            return listed(self.missing.get(match_name(name, self.table.names)))
        return [] if folded(name) in self._index else listed(self.missing)

    def codes_as_text(self, names: Sequence[Hashable]) -> dict[str, tuple[str, ...]]:
        """The missing codes of these columns, in a form that can be saved."""
        return {str(name): tuple(map(str, codes)) for name in names if (codes := self._codes(name))}

    def _numeric_codes(self, name: Hashable) -> list[float]:
        """Also as single precision has them, in which Stata stores by default."""
        codes = [number for code in self._codes(name) if (number := as_number(code)) is not None]
        with np.errstate(over="ignore"):
            return [*codes, *np.array(codes, np.float32).tolist()]

    def keys(self, names: Sequence[Hashable]) -> Keys:
        """A single column's labels lose the missing codes."""
        keys = self.table.keys(names)
        if len(names) > 1 or not (codes := self._codes(names[0])):
            return keys
        texts, numbers = set(map(folded, codes)), self._numeric_codes(names[0])
        coded = [folded(label) in texts or as_number(label) in numbers for label in keys.labels]
        return keys._replace(codes=np.where(np.append(coded, True)[keys.codes], -1, keys.codes))

    def _plain(self, name: Hashable) -> Floats | None:
        """None for a column that has to be read label by label."""
        column = self.table.column(name)
        if isinstance(column, np.ma.MaskedArray):
            column = np.ma.filled(column.astype(object), np.nan)
        array = np.asarray(column, object if isinstance(column, list | tuple) else None)
        if array.dtype.kind in "cMm":
            raise DataError(f"Column {name!r} holds {array.dtype} values. Convert it to real numbers.")
        if _has_text(array):
            return None
        with suppress(TypeError, ValueError):
            return array.astype(np.float64)
        return None

    def _by_label(self, name: Hashable) -> tuple[Keys, list[float | None]]:
        """What each label is worth: NaN for a marker of a missing value, and None for other text."""
        keys = self.keys([name])
        used, words = np.bincount(keys.codes + 1, minlength=len(keys.labels) + 1)[1:], list(map(folded, keys.labels))
        worth = [
            np.nan if not count or is_missing(label) or word in NOT_A_NUMBER else as_number(label)
            for label, word, count in zip(keys.labels, words, used, strict=True)
        ]
        if all(word in ANSWERS for word, value in zip(words, worth, strict=True) if value is None):
            worth = [ANSWERS[word] if value is None else value for word, value in zip(words, worth, strict=True)]
        return keys, worth

    def numbers(self, name: Hashable) -> Floats:
        """Widened to float64, with NaN where missing."""
        if (values := self._plain(name)) is None:
            keys, worth = self._by_label(name)
            if None in worth:
                row = int(np.append([value is None for value in worth], False)[keys.codes].argmax())
                raise DataError(
                    f"Column {name!r} must be numeric, or yes and no, but has the text "
                    f"{keys.labels[keys.codes[row]]!r} in {self.table.row(row)}. Correct it, or if it marks a missing "
                    "value, name it with missing= (--missing). A control or a trait can also be categorical=."
                )
            values = np.array([*worth, np.nan], float)[keys.codes]
        if codes := self._numeric_codes(name):
            values[np.isin(values, codes)] = np.nan
        if (too_large := np.abs(values) > LARGEST_VALUE).any():
            row = int(too_large.argmax())
            raise DataError(
                f"Column {name!r} is infinite or absurdly large ({values[row]:g}) in {self.table.row(row)}, as after "
                "the log of zero. Correct it, or set it to missing to drop that unit."
            )
        return values

    def is_single(self, name: Hashable) -> bool:
        """Whether the column's type is single precision."""
        dtype = getattr(self.table.column(name), "dtype", "")
        return str(dtype).lower().startswith(("float32", "float["))  # the second is pandas' name for Arrow's

    def _looks_categorical(self, name: Hashable) -> bool:
        """Declared as such, mostly text, or text such as 07 or 3+. Other words among numbers are mistakes, which
        `numbers` reports."""
        is_declared, column = self.table.is_categorical(name), self.table.column(name)
        if not is_declared and np.asarray(column).dtype.kind in "biufcMm":
            return False
        keys, worth = self._by_label(name)
        labels = [label for label, value in zip(keys.labels, worth, strict=True) if value == value]
        if set(map(folded, labels)) <= set(ANSWERS):
            return False
        kinds = np.array([1 if value is None else -1 if value == value else 0 for value in worth] + [0])
        has_codes = any(isinstance(label, str) and _CODE_OR_RANGE.fullmatch(label) for label in labels)
        return is_declared or has_codes or kinds[keys.codes].sum() > 0

    def has_categories(self, name: str, columns: Sequence[Hashable]) -> bool:
        names = {folded(each) for each in (name, *columns)}
        self._covariates |= names
        return bool(names & set(self._categorical)) or any(map(self._looks_categorical, columns))

    def check_categorical(self) -> None:
        """Once all the controls and traits are read."""
        if unknown := [name for key, name in self._categorical.items() if key not in self._covariates]:
            raise DataError(
                f"categorical= names {unknown[0]!r}, which is not a control or a trait. Add it to controls= or "
                "traits= too, or leave it out."
            )

    def categories(self, name: str, columns: Sequence[Hashable]) -> tuple[list[str], Indices]:
        """Those that the columns share, and the (rows, columns) of their codes, with -1 where missing."""
        parts = [self.keys([column]) for column in columns]
        names = [[part.name(code) for code in range(len(part.labels))] for part in parts]
        used = (names[k][code] for k, part in enumerate(parts) for code in np.unique(part.codes) if code >= 0)
        known = list(self._known.get(name, ()))
        code_of = {category: code for code, category in enumerate(dict.fromkeys([*known, *used]))}
        if len(code_of) > MAX_CATEGORIES + len(known):
            raise DataError(
                f"{name} has {len(code_of):,} categories, and crcfast makes dummies for up to {MAX_CATEGORIES}. "
                "Merge some, or if it should be numeric, convert it."
            )
        codes = [
            np.array([*(code_of.get(each, -1) for each in own), -1])[part.codes]
            for own, part in zip(names, parts, strict=True)
        ]
        return list(code_of), np.column_stack(codes)
