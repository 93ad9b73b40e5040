"""The fit's controls and traits by name, so that any panel's columns mean what they meant in the fit:

dummy of category c = 1 if a row's category is named c, whichever one the panel at hand takes as its base
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...data.categories import Bases, Covariates, dummy_name
from ...data.rows import Rows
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

    @property
    def column_names(self) -> list[str]:
        return [dummy_name(self.name, each) for each in self.dummies] if self.bases else [self.name]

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
        return Encoded(self._dummies(categories, codes, codes < 0), has_new | changes_set)

    def _dummies(self, categories: list[str], codes: Indices, is_missing: Mask) -> CodedColumns:
        column_of = [self.dummies.index(each) + 1 if each in self.dummies else 0 for each in categories]
        values = np.where(is_missing, np.nan, 1)
        return CodedColumns.one_hot(np.array([*column_of, 0])[codes], len(self.dummies) + 1, values)

    def by_row(self, given: Covariates) -> CodedColumns:
        """NaN where the category is missing or new."""
        if not self.bases:
            return CodedColumns.of(given.number(self.name)[:, None])
        categories, codes = given.codes(self.name)
        return self._dummies(categories, codes, (codes < 0) | (self._sets(categories, codes) < 0))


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


def in_fitted_columns(new: Rows, controls: tuple[Covariate, ...], traits: tuple[Covariate, ...]) -> Rows:
    """For rows to predict. A category that the fit never saw is NaN, and so are all traits if the table has none."""

    def columns(wanted: tuple[Covariate, ...], given: Covariates) -> CodedColumns:
        n_rows = len(given.columns.values)
        parts = [each.by_row(given) for each in wanted]
        return CodedColumns.side_by_side(parts, n_rows) if parts else CodedColumns.of(np.empty((n_rows, 0)))

    about = new.about
    if about.traits or about.trait_bases:
        own = columns(traits, Covariates(CodedColumns.of(new.units.traits), about.traits, about.trait_bases))
        by_unit = np.where(np.isnan(own.values).any(1, keepdims=True), np.nan, own.dense())
    else:
        by_unit = np.full((new.n_units, sum(each.n_columns for each in traits)), np.nan)
    by_row = columns(controls, Covariates(new.controls, about.controls, about.control_bases))
    return replace(new, controls=by_row, units=new.units._replace(traits=by_unit))
