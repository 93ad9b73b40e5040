"""Ids, times, clusters and groups as integer codes that do not depend on the order of the rows."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..helpers.arrays import Indices
from ..helpers.labels import canonical, is_missing, show


class Keys(NamedTuple):
    codes: Indices  # -1 where missing
    labels: Any  # indexable by code
    declared: Sequence[Any] = ()  # if the user gave the labels an order: all of those, even the ones that no row has
    captions: Mapping[Any, str] = {}  # what the file calls some labels
    spellings: Mapping[str, str] = {}  # how the table has some labels, such as padded with spaces
    instants: Sequence[Any] | None = None  # if the labels are local times: the same with their time zone
    meanings: Sequence[str] | None = None  # if they are times: a text for each that is the same however it is written

    def name(self, code: int) -> str:
        label = self.labels[code]
        return self.captions.get(label) or show(label)

    def texts(self, codes: Indices, *, as_written: bool = False) -> list[str]:
        """These labels, written so that another table's equal ones match, whatever their type."""
        if isinstance(self.labels, _JointLabels):
            parts = (
                part.texts(part.codes[self.labels.rows[codes]], as_written=as_written) for part in self.labels.parts
            )
            return list(map("^".join, zip(*parts, strict=True)))
        if self.meanings is not None and not as_written:
            return [self.meanings[code] for code in codes.tolist()]
        distinct, places = np.unique(codes, return_inverse=True)
        return np.array([canonical(show(self.labels[code])) for code in distinct.tolist()], object)[places].tolist()

    def places_in(self, other: "Keys") -> Indices:
        """For each entry, the place of the other's that has its label, or -1. The other's entries are distinct."""
        if all(isinstance(each.labels, np.ndarray) and each.labels.dtype.kind in "iuf" for each in (self, other)):
            wanted, known = self.labels[self.codes], other.labels[other.codes]
            order = np.argsort(known)
            found = order[np.searchsorted(known, wanted, sorter=order).clip(max=len(known) - 1)]
            return np.where(known[found] == wanted, found, -1)
        place_of = {text: place for place, text in enumerate(other.texts(other.codes))}
        return np.array([place_of.get(text, -1) for text in self.texts(self.codes)], np.intp)

    def as_given(self) -> Any:  # noqa: ANN401
        """Each entry's label as the table has it, so that a join on it matches."""
        if hasattr(self.labels, "dtype"):
            return self.labels[self.codes]
        if isinstance(self.labels, _JointLabels):
            return list(
                zip(*(part.at(self.labels.rows[self.codes]).as_given() for part in self.labels.parts), strict=True)
            )
        return [self.spellings.get(label := self.labels[code], label) for code in self.codes.tolist()]

    def some_rows(self) -> Indices:
        """For each label, one entry that has it."""
        rows = np.zeros(len(self.labels) + 1, np.intp)
        rows[self.codes] = np.arange(len(self.codes))
        return rows[:-1]

    def parts(self) -> list["Keys"]:
        """Of a key from several columns: each column's, with an entry for each joint label."""
        return [part.at(self.labels.rows[:-1]) for part in self.labels.parts]

    @property
    def is_joint(self) -> bool:
        return isinstance(self.labels, _JointLabels)

    def at(self, rows: Indices) -> Self:
        return self._replace(codes=self.codes[rows])


def listed(names: object) -> list[Any]:
    """None, one value or several, as a list."""
    if names is None:
        return []
    return [names] if isinstance(names, str) or not np.iterable(names) else list(cast(Iterable[Any], names))


def _of_dense_integers(values: NDArray[np.signedinteger]) -> Keys | None:
    """By a table of their whole range, which needs no sorting. None if that would be longer than they are."""
    low = int(values.min())
    if (span := int(values.max()) - low + 1) > len(values):
        return None
    offsets = np.subtract(values, low, dtype=np.intp)
    is_present = np.zeros(span, bool)
    is_present[offsets] = True
    labels = (low + np.flatnonzero(is_present)).astype(values.dtype)
    return Keys(offsets if len(labels) == span else (is_present.cumsum() - 1)[offsets], labels)


def encode(values: ArrayLike, categories: Sequence[Hashable] | None = None) -> Keys:
    array = np.asarray(values, object if isinstance(values, list | tuple) else None)
    if array.dtype.kind == "i" and categories is None and len(array) and (keys := _of_dense_integers(array)):
        return keys
    if array.dtype.kind in "biufMm" and categories is None:
        missing = array != array
        labels, codes = np.unique(array[~missing], return_inverse=True)
        all_codes = np.full(len(array), -1, np.intp)
        all_codes[~missing] = codes
        return Keys(all_codes, labels)

    items = array.tolist()
    present = [value for value in dict.fromkeys(items) if not is_missing(value)]
    # Spellings of one name share a label: the shortest of them, so a name that has only one stays as it is.
    forms = {value: canonical(value) for value in present if isinstance(value, str)}
    spelled: dict[str, str] = {}
    for value, form in forms.items():
        text = value.strip()
        spelled[form] = min(spelled.get(form, text), text, key=lambda each: (len(each), each))
    cleaned = {value: spelled[forms[value]] if isinstance(value, str) else value for value in present}
    if categories is None:
        distinct = sorted(set(cleaned.values()), key=lambda v: (0, v) if isinstance(v, Real) else (1, str(v)))
    else:
        distinct = list(dict.fromkeys(cleaned[value] for value in categories if value in cleaned))
    place = {label: code for code, label in enumerate(distinct)}
    code_of = {value: place[label] for value, label in cleaned.items()}
    codes = np.fromiter((code_of.get(value, -1) for value in items), np.intp, len(items))
    first_seen = {label: value for value, label in reversed(cleaned.items())}
    spellings = {label: value for label, value in first_seen.items() if value != label}
    return Keys(codes, distinct, categories or (), spellings=spellings)


@dataclass(frozen=True)
class _JointLabels:
    """Tuples made on demand: a panel may have millions of ids, and only messages read them."""

    parts: Sequence[Keys]
    rows: Indices

    def __len__(self) -> int:
        return len(self.rows) - 1  # the last stands for a missing one

    def __getitem__(self, code: int) -> tuple[Hashable, ...]:
        return tuple(part.labels[part.codes[self.rows[code]]] for part in self.parts)


def combine(parts: Sequence[Keys]) -> Keys:
    """One key from several columns; it is missing where any of them is."""
    if len(parts) == 1:
        return parts[0]
    codes = parts[0].codes
    for part in parts[1:]:
        joint = np.where((codes < 0) | (part.codes < 0), -1, codes * len(part.labels) + part.codes)
        distinct, codes = np.unique(joint, return_inverse=True)
        codes -= distinct[0] < 0
    rows = np.zeros(codes.max() + 2, np.intp)
    rows[codes] = np.arange(len(codes))
    return Keys(codes, _JointLabels(parts, rows))
