"""Controls and traits by name, so that any table's columns mean what they meant in the fit:

dummy of category c = 1 if a row's category is named c, whichever one the table at hand takes as its base
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...helpers.arrays import Floats, Indices, Mask
from ...helpers.coded import CodedColumns
from ...helpers.errors import DataError
from ...helpers.labels import show
from ..keys import Keys, encode

Bases = dict[str, dict[str, str]]  # for each variable, each category's base. A base is its own, and has no dummy
MAX_CATEGORIES = 100  # more suggest an id or free text
UNNAMED = ""  # stands for a base that a file of version 2 does not name; no category can be called so


def dummy_name(variable: str, category: str) -> str:
    return f"{variable}={category}"


class Matched(NamedTuple):
    """Another table's covariates in the fit's columns."""

    columns: CodedColumns  # NaN where a value is missing. A category that the fit never saw counts as the base
    categories: dict[str, Keys]  # of each variable that has them
    linked_sets: dict[str, Indices]  # likewise, by row: the set of categories that the fit compared, or -1 if new

    def with_new_as_missing(self) -> CodedColumns:
        is_new = np.zeros(len(self.columns.values), bool)
        for sets in self.linked_sets.values():
            is_new |= sets < 0
        return self.columns._replace(values=np.where(is_new[:, None], np.nan, self.columns.values))


@dataclass(frozen=True)
class Covariates:
    """Numbers, and dummies for categories."""

    names: tuple[str, ...] = ()  # of the columns
    bases: Bases = field(default_factory=dict)

    @cached_property
    def _sources(self) -> dict[str, str]:
        return {dummy_name(name, category): name for name, own in self.bases.items() for category in own}

    def variable_of(self, column: str) -> str:
        return self._sources.get(column, column)

    def variables(self, columns: Iterable[str] | None = None) -> list[str]:
        """Those that its columns come from, or these."""
        return list(dict.fromkeys(map(self.variable_of, self.names if columns is None else columns)))

    def only(self, kept: Iterable[bool]) -> "Covariates":
        return replace(self, names=tuple(compress(self.names, kept)))

    def with_bases(self, bases: Bases) -> tuple["Covariates", Mask]:
        """And which columns stay: the numbers, and the categories that are present and have not become a base."""
        useful = {dummy_name(name, each) for name, own in bases.items() for each, base in own.items() if each != base}
        kept = np.array([name in useful or name not in self._sources for name in self.names], bool)
        return replace(self.only(kept), bases=bases), kept

    def _place_of_number(self, name: str) -> int:
        if name not in self.names:
            fault = "has it as categories" if name in self.bases else "lacks it"
            raise DataError(f"The fit used {name}, but this panel {fault}. Build it as for the fit.")
        return self.names.index(name)

    def categories(self, name: str, columns: CodedColumns) -> Keys:
        """Of each row. In a subset, a variable such as 1, 2, 3+ may have become a number."""
        if name not in self.bases:
            keys = encode(np.where(columns.places == self._place_of_number(name), columns.values, 0).sum(1))
            if len(keys.labels) > MAX_CATEGORIES:
                raise DataError(f"The fit used {name} as categories, but here it is a number. Build it as for the fit.")
            return Keys(keys.codes, list(map(show, keys.labels)))
        categories = list(self.bases[name])
        own = {dummy_name(name, category): code for code, category in enumerate(categories)}
        code_of = np.array([own.get(column, -1) for column in self.names], np.intp)[columns.places]
        codes: Floats = np.where(code_of >= 0, code_of * columns.values, 0).sum(1)
        return Keys(np.nan_to_num(codes, nan=-1).astype(np.intp), categories)

    def _linked_sets(self, name: str, keys: Keys) -> Indices:
        bases = self.bases[name]
        if UNNAMED in bases.values() and keys.labels:
            bases = {keys.labels[0]: UNNAMED} | bases  # a base is the first in its panel's order
        sets = list(dict.fromkeys(bases.values()))
        by_category = [sets.index(bases[each]) if each in bases else -1 for each in keys.labels]
        return np.array([*by_category, 0])[keys.codes]  # the last is for a missing one

    def _dummies(self, name: str, keys: Keys) -> CodedColumns:
        place_of = {column: place for place, column in enumerate(self.names)}
        places = np.array([*(place_of.get(dummy_name(name, each), -1) for each in keys.labels), -1])[keys.codes]
        values = np.where(keys.codes < 0, np.nan, places >= 0)
        first = next(place for place, column in enumerate(self.names) if self.variable_of(column) == name)
        return CodedColumns(
            values[:, None], np.where(places < 0, first, places).astype(np.int32)[:, None], len(self.names)
        )

    def matched(self, given: "Covariates", columns: CodedColumns) -> Matched:
        """From the columns that `given` names."""
        if not self.names:
            return Matched(CodedColumns.of(np.empty((len(columns.values), 0))), {}, {})
        new_places = np.full(len(given.names), -1)
        for place, name in enumerate(self.names):
            if name not in self._sources:
                new_places[given._place_of_number(name)] = place  # noqa: SLF001
        found = columns.moved(new_places.clip(0), new_places >= 0, len(self.names))
        categories = {name: given.categories(name, columns) for name in self.variables() if name in self.bases}
        for name, keys in categories.items():
            found = found.plus(self._dummies(name, keys))
        return Matched(found, categories, {name: self._linked_sets(name, keys) for name, keys in categories.items()})


def linked_bases(categories: list[str], linked: Mask) -> dict[str, str]:
    """`linked` says which pairs of categories the data compare, and on its diagonal which ones they have at all.

    Each set of linked categories needs one base: the very first category if it is there, and otherwise its last.
    """
    from scipy.sparse.csgraph import connected_components

    sets = connected_components(linked, directed=False)[1]
    base = dict(zip(sets, categories, strict=True)) | {sets[0]: categories[0]}
    return {category: base[sets[k]] for k, category in enumerate(categories) if linked[k, k]}
