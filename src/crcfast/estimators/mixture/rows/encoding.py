"""The fit's variables, factors and waves by name, so that any table can be scored in them."""

from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from ....data.categories import Covariates
from ....data.rows import Rows
from ....data.views import View
from ....data.waves import later_waves
from ....helpers.arrays import Floats, Indices, Mask
from ....helpers.coded import CodedColumns
from ....helpers.errors import DataError, warn
from ....helpers.labels import canonical
from ..covariates import Covariate, covariates_of, encoded, encoded_traits, in_fitted_columns
from ..history import Absorbed


class EncodedRows(NamedTuple):
    view: Rows  # the units that can be scored, with the fit's columns
    places: Indices  # of those among all
    counts: Indices  # of all units' rows that count
    waves: tuple[str, ...]  # that its times count


@dataclass(frozen=True)
class RowEncoding:
    y: str
    x: tuple[str, ...]
    has_time: bool
    waves: tuple[str, ...]  # none for a formula's table
    noise_times: tuple[float, ...]  # this and the next as in `Sample`
    noise_ratios: tuple[float, ...]
    controls: tuple[Covariate, ...]
    traits: tuple[Covariate, ...]

    def __post_init__(self) -> None:
        if len(self.noise_times) != len(self.noise_ratios) or min(self.noise_ratios, default=1) <= 0:
            raise ValueError("needs a positive noise ratio for each noise time")

    @classmethod
    def learn(cls, view: Rows) -> "RowEncoding":
        about = view.about
        return cls(
            y=about.y,
            x=about.x,
            has_time=view.time is not None,
            waves=about.waves,
            noise_times=about.noise_times,
            noise_ratios=about.noise_ratios,
            controls=covariates_of(about.controls, about.dummies, about.control_bases),
            traits=covariates_of(about.traits, about.dummies, about.trait_bases),
        )

    def _check(self, view: Rows, factors: tuple[Absorbed, ...]) -> None:
        about = view.about
        if (about.y, about.x) != (self.y, self.x):
            raise DataError(
                f"The fit is of {self.y} on {', '.join(self.x)}, but this panel has {about.y} on "
                f"{', '.join(about.x)}. Build it as for the fit."
            )
        if list(about.absorbed) != [factor.name for factor in factors] or (view.time is not None) != self.has_time:
            raise DataError(
                "This panel has another time, or other absorbed factors, than the fit. Build it as for that."
            )

    def _in_fitted_waves(self, view: Rows, fitted: tuple[str, ...], later: tuple[str, ...]) -> Rows:
        """Waves are as far apart as in the fit. Those that it did not see are left out, but for the `later`."""
        wave = cast(Floats, view.time).astype(np.intp)
        is_known = np.isin(list(map(canonical, view.about.waves)), list(map(canonical, fitted)))
        if is_known.sum() < 2:
            raise DataError(
                f"The fit is in waves {', '.join(fitted)}, but this panel has waves "
                f"{', '.join(view.about.waves)}. Build it as for the fit."
            )
        is_known |= np.isin(view.about.waves, later)
        if others := [wave for wave, known in zip(view.about.waves, is_known, strict=True) if not known]:
            warn(f"The fit knows nothing of the waves {', '.join(others)}, so the units' slopes leave them out.")
        waves = self.waves + later
        times = np.array([waves.index(wave) if wave in waves else 0 for wave in view.about.waves], float)
        return replace(view, time=times[wave]).where(is_known[wave], least=0)[0]

    def _controls(self, view: Rows, moves: Mask) -> tuple[CodedColumns, Mask]:
        about = view.about
        if about.formula:  # its recipe has made the fit's own columns, of which the fit may have left some out
            names = [name for control in self.controls for name in control.column_names]
            if lacking := set(names) - set(about.controls):
                raise DataError(f"This panel lacks the fit's control {min(lacking)}. Pass its table instead.")
            return view.controls.only(np.isin(about.controls, names)), np.zeros(view.n_units, bool)
        given = Covariates(view.controls, about.controls, about.control_bases)
        return encoded(self.controls, given, view.rows, moves, "control")

    def apply(self, given: View, factors: tuple[Absorbed, ...], with_later_waves: bool) -> EncodedRows:
        view = Rows.of(given)
        self._check(view, factors)
        later = later_waves(self.waves, view.about.waves) if with_later_waves else ()
        if self.waves:
            view = self._in_fitted_waves(view, factors[0].levels if factors else self.waves, later)
        counts = view.counts
        places = np.flatnonzero(counts)
        view = view.subset(places)
        about = replace(view.about, noise_times=self.noise_times, noise_ratios=self.noise_ratios)
        moves = view.movers()
        controls, unknown_control = self._controls(view, moves)
        traits = encoded_traits(self.traits, view.units.traits, about.traits, about.trait_bases, moves)
        units = view.units._replace(weights=None, cluster=None, traits=traits.columns.dense())
        usable = np.flatnonzero(~np.isnan(traits.columns.values).any(1) & ~unknown_control & ~traits.is_unknown)
        if not len(usable):
            raise DataError("No unit of this table has complete rows, and all the fit's traits in known categories.")
        return EncodedRows(
            replace(view, controls=controls, units=units, about=about).subset(usable),
            places[usable],
            counts,
            self.waves + later,
        )

    def new_rows(self, new: Rows) -> Rows:
        """As `History.encoded`."""
        if not new.about.formula:
            return in_fitted_columns(new, self.controls, self.traits)
        controls, _ = self._controls(new, new.counts > 0)
        return replace(in_fitted_columns(new, (), self.traits), controls=controls)
