"""The fit's controls and traits by name, so that any panel's columns mean what they meant in the fit:

dummy of category c = 1 if a row's category is named c, whichever one the panel at hand takes as its base
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...data.categories import Bases, Covariates, dummy_name
from ...helpers.arrays import Floats, Indices, Mask
from ...helpers.coded import CodedColumns
from ...helpers.errors import warn
from ...helpers.segments import Segments

UNNAMED = ""  # stands for a base that the file does not name; no category can be called so
NAMES_SHOWN = 5


class Encoded(NamedTuple):
    columns: CodedColumns
    is_unknown: Mask  # the units whose categories the fit cannot place


@dataclass(frozen=True)
class Covariate:
    """A control or a trait. A number has neither dummies nor bases."""

    name: str
    dummies: tuple[str, ...]  # the categories that have a column
    bases: dict[str, str]  # for each category that the fit saw, the one that it was measured against

    @property
    def n_columns(self) -> int:
        return len(self.dummies) if self.bases else 1

    def _sets(self, categories: list[str], codes: Indices) -> Indices:
        """For each row, the set of linked categories that its own is in, or -1 if that is new."""
        bases = self.bases
        if UNNAMED in bases.values() and categories:
            bases = {categories[0]: UNNAMED} | bases  # a base is the first in its panel's order
        sets = list(dict.fromkeys(bases.values()))
        by_category = [sets.index(bases[each]) if each in bases else -1 for each in categories]
        return np.array([*by_category, 0])[codes]  # the last is for a missing one

    def encoded(self, given: Covariates, rows: Segments, used: Mask, role: str) -> Encoded:
        """Only the `used` units can be unknown."""
        if not self.bases:
            return Encoded(CodedColumns.of(given.number(self.name)[:, None]), np.zeros(len(used), bool))
        categories, codes = given.codes(self.name)
        sets = self._sets(categories, codes)
        is_new = (sets < 0) & rows.repeated(used)
        has_new = rows.sums(is_new) > 0
        changes_set = used & (rows.sums(rows.from_first(sets) != 0) > 0)
        if new := [categories[code] for code in np.unique(codes[is_new])]:
            names = ", ".join(new[:NAMES_SHOWN]) + (" and others" if len(new) > NAMES_SHOWN else "")
            warn(
                f"The fit never saw the {role} {self.name} = {names}, so {has_new.sum():,} units have no slope. Fit on "
                "a panel that has them."
            )
        if count := int((changes_set & ~has_new).sum()):
            warn(
                f"{count:,} units move between categories of {self.name} that no fitted unit linked, so they have no "
                "slope. Fit on a panel that has them."
            )
        column_of = [self.dummies.index(each) + 1 if each in self.dummies else 0 for each in categories]
        values = np.where(codes < 0, np.nan, 1)
        dummies = CodedColumns.one_hot(np.array([*column_of, 0])[codes], len(self.dummies) + 1, values)
        return Encoded(dummies, has_new | changes_set)


def covariates_of(columns: tuple[str, ...], sources: dict[str, str], bases: Bases) -> tuple[Covariate, ...]:
    """From the columns' names, the variable that each dummy comes from, and each variable's bases."""

    def of(name: str) -> Covariate:
        own = bases.get(name, {})
        return Covariate(name, tuple(category for category in own if dummy_name(name, category) in columns), own)

    return tuple(map(of, dict.fromkeys(sources.get(column, column) for column in columns)))


def encoded(wanted: tuple[Covariate, ...], given: Covariates, rows: Segments, used: Mask, role: str) -> Encoded:
    parts = [covariate.encoded(given, rows, used, role) for covariate in wanted]
    is_unknown = np.logical_or.reduce([np.zeros(len(used), bool), *(part.is_unknown for part in parts)])
    return Encoded(CodedColumns.side_by_side([part.columns for part in parts], len(given.columns.values)), is_unknown)


def encoded_traits(
    wanted: tuple[Covariate, ...], traits: Floats, names: tuple[str, ...], bases: Bases, used: Mask
) -> Encoded:
    given = Covariates(CodedColumns.of(traits), names, bases)
    return encoded(wanted, given, Segments(np.ones(len(traits), np.intp)), used, "trait")
