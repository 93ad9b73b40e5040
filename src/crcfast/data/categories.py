"""Categorical controls and traits: their dummies, and the base that each category is measured against."""

from typing import NamedTuple

import numpy as np

from ..helpers.arrays import Floats, Indices, Mask
from ..helpers.coded import CodedColumns
from ..helpers.errors import DataError
from ..helpers.labels import show
from .keys import encode

Bases = dict[str, dict[str, str]]  # for each variable, each category's base. A base is its own, and has no dummy
MAX_CATEGORIES = 100  # more suggest an id or free text


def dummy_name(variable: str, category: str) -> str:
    return f"{variable}={category}"


class Covariates(NamedTuple):
    """Named columns, in which each category but the first has a dummy."""

    columns: CodedColumns
    names: tuple[str, ...]
    bases: Bases

    def number(self, name: str) -> Floats:
        if name not in self.names:
            fault = "has it as categories" if name in self.bases else "lacks it"
            raise DataError(f"The fit used {name}, but this panel {fault}. Build it as for the fit.")
        return np.where(self.columns.places == self.names.index(name), self.columns.values, 0).sum(1)

    def codes(self, name: str) -> tuple[list[str], Indices]:
        """The categories, and each row's, or -1. In a subset, a variable such as 1, 2, 3+ may have become a number."""
        if name not in self.bases:
            keys = encode(self.number(name))
            if len(keys.labels) > MAX_CATEGORIES:
                raise DataError(f"The fit used {name} as categories, but here it is a number. Build it as for the fit.")
            return list(map(show, keys.labels)), keys.codes
        categories = list(self.bases[name])
        own = {dummy_name(name, category): code for code, category in enumerate(categories)}
        code_of = np.array([own.get(column, -1) for column in self.names])[self.columns.places]
        codes = np.where(code_of >= 0, code_of * self.columns.values, 0).sum(1)
        return categories, np.nan_to_num(codes, nan=-1).astype(np.intp)


def linked_bases(categories: list[str], linked: Mask) -> dict[str, str]:
    """`linked` says which pairs of categories the data compare, and on its diagonal which ones they have at all.

    Each set of linked categories needs one base: the very first category if it is there, and otherwise its last.
    """
    from scipy.sparse.csgraph import connected_components

    sets = connected_components(linked, directed=False)[1]
    base = dict(zip(sets, categories, strict=True)) | {sets[0]: categories[0]}
    return {category: base[sets[k]] for k, category in enumerate(categories) if linked[k, k]}
