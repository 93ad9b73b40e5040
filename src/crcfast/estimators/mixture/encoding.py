"""The fit's waves, controls and traits by name, so that any panel's columns mean what they meant in the fit:

dummy of category c = 1 if a row's category is named c, whichever one the panel at hand takes as its base
"""

from dataclasses import dataclass, replace

import numpy as np

from ...data.categories import Bases, Covariates, dummy_name
from ...data.views import Levels
from ...helpers.arrays import Floats, Mask
from ...helpers.errors import DataError, warn

UNNAMED = ""  # stands for a base that the file does not name; no category can be called so
NAMES_SHOWN = 5


@dataclass(frozen=True)
class Covariate:
    """A control or a trait. A number has neither dummies nor bases."""

    name: str
    dummies: tuple[str, ...]  # the categories that have a column
    bases: dict[str, str]  # for each category that the fit saw, the one that it was measured against

    def columns(self, given: Covariates, used: Mask, role: str) -> tuple[list[Floats], Mask]:
        """From (units, cells) values, of which the `used` ones matter. Also, which units it cannot encode."""
        if not self.bases:
            return [given.number(self.name)], np.zeros(len(used), bool)
        indicators, bases = given.indicators(self.name), self.bases
        if UNNAMED in bases.values() and indicators:
            bases = {next(iter(indicators)): UNNAMED} | bases  # a base is the first in its panel's order
        has = {category: ((cells == 1) & used).any(1) for category, cells in indicators.items()}
        has_new, n_bases = np.zeros(len(used), bool), np.zeros(len(used), int)
        if new := [category for category in has if category not in bases and has[category].any()]:
            has_new = np.any([has[category] for category in new], 0)
            warn(
                f"The fit never saw the {role} {self.name} = {', '.join(new[:NAMES_SHOWN])}"
                f"{' and others' * (len(new) > NAMES_SHOWN)}, so {has_new.sum():,} units have no slope. Fit on a "
                "panel that has them."
            )
        for base in set(bases.values()):
            n_bases += np.any([units for category, units in has.items() if bases.get(category) == base], 0)
        if count := int(((n_bases > 1) & ~has_new).sum()):
            warn(
                f"{count:,} units move between categories of {self.name} that no fitted unit linked, so they have no "
                "slope. Fit on a panel that has them."
            )
        return [indicators.get(category, np.zeros(used.shape)) for category in self.dummies], has_new | (n_bases > 1)


def _covariates(columns: tuple[str, ...], sources: dict[str, str], bases: Bases) -> tuple[Covariate, ...]:
    def of(name: str) -> Covariate:
        own = bases.get(name, {})
        return Covariate(name, tuple(category for category in own if dummy_name(name, category) in columns), own)

    return tuple(map(of, dict.fromkeys(sources.get(column, column) for column in columns)))


def _encoded(wanted: tuple[Covariate, ...], given: Covariates, used: Mask, role: str) -> tuple[Floats, Mask]:
    columns, unknown = list[Floats](), np.zeros(len(used), bool)
    for covariate in wanted:
        own, lacks = covariate.columns(given, used, role)
        columns, unknown = columns + own, unknown | lacks
    return np.stack(columns, -1) if columns else np.empty((*used.shape, 0)), unknown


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
            about.y, about.x[0], about.waves, tuple(bool(wave.any()) for wave in view.observed.T), controls, traits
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
        places = [about.waves.index(wave) if wave in about.waves else 0 for wave in self.waves]
        observed = given.observed[:, places] & np.isin(self.waves, about.waves) & self.fitted_waves
        y, x, controls = (
            given.y[:, places] * observed,
            given.x[:, places] * observed[..., None],
            given.controls[:, places],
        )
        return replace(given, y=y, x=x, controls=controls, random_controls=controls[..., :0], observed=observed)

    def apply(self, given: Levels) -> tuple[Levels, Mask]:
        """All of the panel's units with the fit's waves and columns, and which of them can be scored."""
        view, about = self._in_fitted_waves(given), given.about
        enough = view.observed.sum(1) >= 2
        moves = enough & view.movers()
        controls, unknown_control = _encoded(
            self.controls,
            Covariates(view.controls, about.controls, about.control_bases),
            view.observed & moves[:, None],
            "control",
        )
        traits, unknown_trait = _encoded(
            self.traits,
            Covariates(view.units.traits[:, None], about.traits, about.trait_bases),
            moves[:, None],
            "trait",
        )
        complete = enough & ~np.isnan(traits).any((1, 2))
        if not complete.any():
            raise DataError("No unit of this panel has two observations in the fit's waves, and all its traits.")
        units = view.units._replace(weights=None, cluster=None, traits=traits[:, 0])
        return replace(view, controls=controls, units=units), complete & ~unknown_control & ~unknown_trait
