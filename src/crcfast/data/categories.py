"""Categorical controls and traits: their dummies, and the base that each category is measured against."""

from typing import NamedTuple

import numpy as np

from ..helpers.arrays import Floats, Mask
from ..helpers.errors import DataError
from ..helpers.labels import show

Bases = dict[str, dict[str, str]]  # for each variable, each category's base. A base is its own, and has no dummy
MAX_CATEGORIES = 100  # more suggest an id or free text, and each dummy is as large as y


def dummy_name(variable: str, category: str) -> str:
    return f"{variable}={category}"


class Covariates(NamedTuple):
    """Named columns, along the last axis."""

    values: Floats
    names: tuple[str, ...]
    bases: Bases

    def number(self, name: str) -> Floats:
        if name not in self.names:
            fault = "has it as categories" if name in self.bases else "lacks it"
            raise DataError(f"The fit used {name}, but this panel {fault}. Build it as for the fit.")
        return self.values[..., self.names.index(name)]

    def indicators(self, name: str) -> dict[str, Floats]:
        """For every category, the base too. In a subset, a variable such as 1, 2, 3+ may have become a number."""
        if name not in self.bases:
            values = self.number(name)
            if len(distinct := np.unique(values[~np.isnan(values)])) > MAX_CATEGORIES:
                raise DataError(f"The fit used {name} as categories, but here it is a number. Build it as for the fit.")
            return {show(value): np.where(np.isnan(values), np.nan, values == value) for value in distinct}
        dummies = {
            category: self.number(dummy)
            for category in self.bases[name]
            if (dummy := dummy_name(name, category)) in self.names
        }
        rest = 1 - np.sum(list(dummies.values()), 0)
        return {category: dummies.get(category, rest) for category in self.bases[name]}


def linked_bases(categories: list[str], linked: Mask) -> dict[str, str]:
    """`linked` says which pairs of categories the data compare, and on its diagonal which ones they have at all.

    Each set of linked categories needs one base: the very first category if it is there, and otherwise its last.
    """
    from scipy.sparse.csgraph import connected_components

    sets = connected_components(linked, directed=False)[1]
    base = dict(zip(sets, categories, strict=True)) | {sets[0]: categories[0]}
    return {category: base[sets[k]] for k, category in enumerate(categories) if linked[k, k]}
