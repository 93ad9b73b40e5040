"""The fit's variables and waves by name, so that any panel can be scored in them."""

from dataclasses import dataclass, replace

import numpy as np

from ....data.categories import Covariates
from ....data.views import Levels
from ....helpers.arrays import Mask
from ....helpers.errors import DataError, warn
from ..covariates import Covariate, covariates_of, encoded, encoded_traits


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
        return cls(
            y=about.y,
            x=about.x[0],
            waves=about.waves,
            fitted_waves=tuple(map(bool, np.bincount(view.wave, minlength=len(about.waves)))),
            controls=covariates_of(about.controls, about.dummies, about.control_bases),
            traits=covariates_of(about.traits, about.dummies, about.trait_bases),
        )

    def _in_fitted_waves(self, given: Levels) -> Levels:
        about = given.about
        fitted = [wave for wave, seen in zip(self.waves, self.fitted_waves, strict=True) if seen]
        shared = set(about.waves) & set(fitted)
        if (about.y, about.x) != (self.y, (self.x,)) or len(shared) < 2:
            raise DataError(
                f"The fit is of {self.y} on {self.x} in waves {', '.join(fitted)}, but this panel has "
                f"{about.y} on {', '.join(about.x)} in waves {', '.join(about.waves)}. Build it as for the fit."
            )
        if others := [wave for wave in about.waves if wave not in fitted]:
            warn(f"The fit knows nothing of the waves {', '.join(others)}, so the units' slopes leave them out.")
        if self.waves == about.waves and not others:
            return given
        places = np.array([about.waves.index(wave) if wave in shared else -1 for wave in self.waves])
        return given.in_waves(places, replace(about, waves=self.waves))

    def apply(self, given: Levels) -> tuple[Levels, Mask]:
        """All of the panel's units with the fit's waves and columns, and those whose covariates the fit knows."""
        view = self._in_fitted_waves(given)
        about = given.about
        if not (enough := view.rows.counts >= 2).any():
            raise DataError("No unit of this panel has two observations in the fit's waves.")
        moves = view.movers() if self.controls or self.traits else enough
        given_controls = Covariates(view.controls, about.controls, about.control_bases)
        controls = encoded(self.controls, given_controls, view.rows, moves, "control")
        traits = encoded_traits(self.traits, view.units.traits, about.traits, about.trait_bases, moves)
        complete = ~np.isnan(traits.columns.values).any(1)
        if not (complete & enough).any():
            raise DataError("No unit of this panel has two observations in the fit's waves, and all its traits.")
        units = view.units._replace(weights=None, cluster=None, traits=traits.columns.dense())
        view = replace(
            view, controls=controls.columns, units=units, about=replace(view.about, common_x=(), common_controls=())
        )
        return view, complete & ~controls.is_unknown & ~traits.is_unknown
