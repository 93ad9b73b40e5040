"""The fit's waves, controls and traits by name, so that any panel's columns mean what they meant in the fit:

dummy of category c = 1 if a row's category is named c, whichever one the panel at hand takes as its base
"""

from dataclasses import dataclass, replace

import numpy as np

from ...data.categories import Bases, Covariates, dummy_name
from ...data.views import Levels
from ...helpers.arrays import Mask
from ...helpers.coded import CodedColumns
from ...helpers.errors import DataError, warn
from ...helpers.segments import Segments

UNNAMED = ""  # stands for a base that the file does not name; no category can be called so
NAMES_SHOWN = 5


@dataclass(frozen=True)
class Covariate:
    """A control or a trait. A number has neither dummies nor bases."""

    name: str
    dummies: tuple[str, ...]  # the categories that have a column
    bases: dict[str, str]  # for each category that the fit saw, the one that it was measured against

    def encoded(self, given: Covariates, rows: Segments, used: Mask, role: str) -> tuple[CodedColumns, Mask]:
        """Its columns, and which of the `used` units it cannot encode."""
        if not self.bases:
            return CodedColumns.of(given.number(self.name)[:, None]), np.zeros(len(used), bool)
        (categories, codes), bases = given.codes(self.name), self.bases
        if UNNAMED in bases.values() and categories:
            bases = {categories[0]: UNNAMED} | bases  # a base is the first in its panel's order
        sets = list(dict.fromkeys(bases.values()))
        set_of = np.array([*(sets.index(bases[each]) if each in bases else -1 for each in categories), 0])[codes]
        is_new = (set_of < 0) & rows.repeated(used)
        has_new, moved = rows.sums(is_new) > 0, used & (rows.sums(rows.from_first(set_of) != 0) > 0)
        if new := [categories[code] for code in np.unique(codes[is_new])]:
            warn(
                f"The fit never saw the {role} {self.name} = {', '.join(new[:NAMES_SHOWN])}"
                f"{' and others' * (len(new) > NAMES_SHOWN)}, so {has_new.sum():,} units have no slope. Fit on a "
                "panel that has them."
            )
        if count := int((moved & ~has_new).sum()):
            warn(
                f"{count:,} units move between categories of {self.name} that no fitted unit linked, so they have no "
                "slope. Fit on a panel that has them."
            )
        column_of = np.array([*(self.dummies.index(each) + 1 if each in self.dummies else 0 for each in categories), 0])
        return CodedColumns.one_hot(
            column_of[codes], len(self.dummies) + 1, np.where(codes < 0, np.nan, 1)
        ), has_new | moved


def _covariates(columns: tuple[str, ...], sources: dict[str, str], bases: Bases) -> tuple[Covariate, ...]:
    def of(name: str) -> Covariate:
        own = bases.get(name, {})
        return Covariate(name, tuple(category for category in own if dummy_name(name, category) in columns), own)

    return tuple(map(of, dict.fromkeys(sources.get(column, column) for column in columns)))


def _encoded(
    wanted: tuple[Covariate, ...], given: Covariates, rows: Segments, used: Mask, role: str
) -> tuple[CodedColumns, Mask]:
    parts = [covariate.encoded(given, rows, used, role) for covariate in wanted]
    unknown = np.logical_or.reduce([np.zeros(len(used), bool), *(lacks for _, lacks in parts)])
    return CodedColumns.side_by_side([columns for columns, _ in parts], len(given.columns.values)), unknown


@dataclass(frozen=True)
class Encoding:
    y: str
    x: str
    waves: tuple[str, ...]
    fitted_waves: tuple[bool, ...]  # whether any fitted unit was observed in each
    controls: tuple[Covariate, ...]
    traits: tuple[Covariate, ...]

    @classmethod
    def learn(cls, view: Levels) -> "Encoding":
        about = view.about
        controls = _covariates(about.controls, about.dummies, about.control_bases)
        traits = _covariates(about.traits, about.dummies, about.trait_bases)
        return cls(
            about.y,
            about.x[0],
            about.waves,
            tuple(map(bool, np.bincount(view.wave, minlength=len(about.waves)))),
            controls,
            traits,
        )

    def column_counts(self) -> tuple[int, int]:
        """Of the controls, and of the traits."""
        controls, traits = (
            sum(len(each.dummies) if each.bases else 1 for each in role) for role in (self.controls, self.traits)
        )
        return controls, traits

    def _in_fitted_waves(self, given: Levels) -> Levels:
        about, fitted = given.about, [wave for wave, seen in zip(self.waves, self.fitted_waves, strict=True) if seen]
        if (about.y, about.x) != (self.y, (self.x,)) or len(set(about.waves) & set(fitted)) < 2:
            raise DataError(
                f"The fit is of {self.y} on {self.x} in waves {', '.join(fitted)}, but this panel has "
                f"{about.y} on {', '.join(about.x)} in waves {', '.join(about.waves)}. Build it as for the fit."
            )
        if others := [wave for wave in about.waves if wave not in fitted]:
            warn(f"The fit knows nothing of the waves {', '.join(others)}, so the units' slopes leave them out.")
        if self.waves == about.waves and not others:
            return given
        places = np.array(
            [about.waves.index(wave) if wave in about.waves and wave in fitted else -1 for wave in self.waves]
        )
        return given.in_waves(places, replace(about, waves=self.waves))

    def apply(self, given: Levels) -> tuple[Levels, Mask]:
        """All of the panel's units with the fit's waves and columns, and which of them can be scored."""
        view, about = self._in_fitted_waves(given), given.about
        if not (enough := view.rows.counts >= 2).any():
            raise DataError("No unit of this panel has two observations in the fit's waves.")
        moves = view.movers() if self.controls or self.traits else enough
        given_controls = Covariates(view.controls, about.controls, about.control_bases)
        controls, unknown_control = _encoded(self.controls, given_controls, view.rows, moves, "control")
        given_traits = Covariates(CodedColumns.of(view.units.traits), about.traits, about.trait_bases)
        traits, unknown_trait = _encoded(
            self.traits, given_traits, Segments(np.ones(view.n_units, np.intp)), moves, "trait"
        )
        if not (complete := enough & ~np.isnan(traits.values).any(1)).any():
            raise DataError("No unit of this panel has two observations in the fit's waves, and all its traits.")
        units = view.units._replace(weights=None, cluster=None, traits=traits.dense())
        return replace(
            view, controls=controls, units=units, about=replace(view.about, common_x=())
        ), complete & ~unknown_control & ~unknown_trait
