"""y in new rows:

    y = the common terms + x × the unit's slopes + its intercept and its error, as forecast from its history

A slope that the unit's own rows do not show is what its traits imply. So is a new unit's level of y.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....data.reading.apply import apply_to_new
from ....data.reading.matching import new_in_columns
from ....data.rows import Rows
from ....data.sample import Sample
from ....helpers.arrays import Floats, Indices
from ....helpers.errors import DataError
from ....helpers.options import MIN_UNITS
from ....kernels.summaries import weighted_gram
from ...checks.identification import unidentified_rows
from ...linear import pseudo_inverse
from ...unit_protocol import Predictions, SlopePrior
from ..event_time import with_later_profile
from ..law.posteriors import SlopePosteriors
from . import remarks
from .common_terms import common_part, fitted_common
from .history import History, TargetRows

TELLING_ERRORS = 20  # beyond an interval's ends, with which the errors' own quantile counts as much as the model's


@dataclass(frozen=True, eq=False)
class Predictor:
    history: History
    posteriors: list[SlopePosteriors]  # with their means, even where those are not reported
    priors: list[SlopePrior]
    fitted: Sample
    as_read: Rows  # all the units that were given, with the controls that the fit left out too
    past_table: object  # which they came from, if new rows' lags may need it; else None

    def _implied(self, traits: Floats) -> Floats:
        gaps = traits - self.history.mean_traits
        return np.column_stack([prior.mean + gaps @ prior.on_traits for prior in self.priors])

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats]:
        """Of the history's units: the means, and their covariances."""
        history = self.history
        means, sds = np.array([each.mean_and_sd for each in self.posteriors]).transpose(1, 2, 0)[:, history.places]
        through_others, correlations = history.errors.slope_relations()
        means = np.where(np.isnan(means), self._implied(history.view.units.traits) + through_others, means)
        sds = np.where(np.isnan(sds), [prior.sd for prior in self.priors], sds)
        return means, correlations * sds[:, :, None] * sds[:, None, :]

    @cached_property
    def _residuals(self) -> Floats:
        view = self.history.view
        return view.y - fitted_common(self.history) - np.einsum("rk,rk->r", view.x, view.rows.repeated(self._slopes[0]))

    def _tail_factor(self, level: float) -> float:
        """The errors' own quantile over the normal's, as far as there are enough of them to tell."""
        from scipy.special import ndtri

        errors = self.history.errors.standardized()
        if not errors.any():
            return 1.0
        beyond = len(errors) * (1 - level)
        ratio = np.quantile(np.abs(errors), level) / ndtri((1 + level) / 2)
        return float(1 + (ratio - 1) * beyond / (beyond + TELLING_ERRORS))

    def _of_known(self, targets: TargetRows, level: float) -> tuple[Floats, Floats]:
        """Less the common terms: the mean, and the interval's half width."""
        from scipy.special import stdtrit

        means, covariances = self._slopes
        forecast = self.history.errors.forecast(self._residuals, targets)
        variance = forecast.variance + np.einsum(
            "rk,rkj,rj->r", forecast.loads, covariances[targets.unit], forecast.loads
        )
        freedoms, place = np.unique(forecast.freedom, return_inverse=True)
        multiple = self._tail_factor(level) * stdtrit(freedoms, (1 + level) / 2)[place]
        return forecast.mean + np.einsum("rk,rk->r", targets.x, means[targets.unit]), multiple * np.sqrt(variance)

    def _of_new(self, x: Floats, traits: Floats, level: float) -> tuple[Floats, Floats]:
        """Likewise. y at the mean x is the history's regression on the traits, and x moves it from there."""
        view = self.history.view
        rows = view.rows
        if view.n_units < MIN_UNITS + traits.shape[1]:
            raise DataError(
                f"A new unit is predicted from others like it, but the posterior's data have only {view.n_units}. Pass "
                "the fitted data to posterior()."
            )
        weight = rows.repeated(1 / rows.counts) / view.n_units
        center = weight @ view.x
        implied = rows.repeated(self._implied(view.units.traits))
        rest = view.y - fitted_common(self.history) - np.einsum("rk,rk->r", view.x - center, implied)
        design = np.column_stack([np.ones(view.n_units), view.units.traits - self.history.mean_traits])
        own_means = rows.sums(rest) / rows.counts
        coefficients = pseudo_inverse(weighted_gram(np.ones(view.n_units), design)) @ (own_means @ design)
        misses = rest - rows.repeated(design @ coefficients)

        mean = coefficients[0] + (traits - self.history.mean_traits) @ coefficients[1:]
        mean += np.einsum("rk,rk->r", x - center, self._implied(traits))

        # A miss is (1, x - center) times the unit's own level and slopes, less those that are implied, plus an error.
        means, covariances = self._slopes
        on_slopes = means - self._implied(view.units.traits)
        own_misses = misses - np.einsum("rk,rk->r", view.x - center, rows.repeated(on_slopes))
        effects = np.column_stack([rows.sums(own_misses) / rows.counts, on_slopes])
        covariance = effects.T @ effects / view.n_units
        covariance[0, 0] += weight @ rows.centered(own_misses) ** 2
        covariance[1:, 1:] += covariances.mean(0)

        def sd_at(x: Floats) -> Floats:
            loads = np.column_stack([np.ones(len(x)), x - center])
            return np.sqrt(np.einsum("ra,ra->r", loads @ covariance, loads))

        multiple = np.quantile(np.abs(misses) / sd_at(view.x), level, weights=weight, method="inverted_cdf")
        return mean, multiple * sd_at(x)

    def _traits(self, new: Rows, place_of_unit: Indices) -> Floats:
        """That each unit's slopes go with."""
        given = np.where(np.isnan(new.units.traits), self.history.mean_traits, new.units.traits)
        return np.where(place_of_unit[:, None] < 0, given, self.history.view.units.traits[place_of_unit])

    def _switches(self, as_read: Rows, traits: Floats) -> Floats:
        """What x:arm adds in a row whose arm is not its unit's: its coefficient × (x:arm - x × the unit's arm)."""
        design = self.history.view.design
        added = np.zeros(len(as_read.y))
        for each in design.interactions:
            if each.trait in design.traits.names:
                k, j = design.x.index(each.slope), design.traits.names.index(each.trait)
                control = as_read.controls.times(1.0 * np.equal(as_read.design.controls.names, each.control))
                added += self.priors[k].on_traits[j] * (control - as_read.rows.times(as_read.x[:, k], traits[:, j]))
        return added

    def _of_rows(self, new: Rows, place_of_unit: Indices, level: float) -> tuple[Floats, Floats, dict[str, int]]:
        """The means, the intervals' half widths, and the rows with a new level of each factor."""
        from scipy.special import ndtri

        history = self.history
        unit = new.rows.repeated(place_of_unit)
        mean, half_width = np.empty((2, len(unit)))
        if (known := unit >= 0).any():
            targets = TargetRows(unit[known], new.x[known], None if new.time is None else new.time[known])
            mean[known], half_width[known] = self._of_known(targets, level)
        if not known.all():
            traits = new.rows.repeated(self._traits(new, place_of_unit))
            mean[~known], half_width[~known] = self._of_new(new.x[~known], traits[~known], level)
        common = common_part(history, new, unit)
        half_width = np.sqrt(half_width**2 + ndtri((1 + level) / 2) ** 2 * common.variance)
        return mean + common.mean, half_width, common.unseen

    def predict(self, data: object, level: float) -> Predictions:
        view = self.history.view
        # The history's design also knows its later waves, and whatever an older file left to the first table.
        fitted = replace(self.fitted, design=view.design)
        new = apply_to_new(fitted, data, self.past_table)
        place_of_unit = new.units.ids.places_in(view.units.ids)
        new = with_later_profile(new, place_of_unit, view, fitted)
        matched = new_in_columns(view.design, new)
        mean, half_width, unseen = self._of_rows(matched, place_of_unit, level)
        mean += self._switches(new, self._traits(matched, place_of_unit))
        is_open, causes = unidentified_rows(new, self.as_read, fitted)

        dropped = new.about.counts.dropped_rows
        values = np.full((len(mean) + sum(dropped.values()), 3), np.nan)
        values[new.source, 0] = mean
        values[new.source, 1:] = mean[:, None] + np.where(is_open, np.nan, half_width)[:, None] * [-1, 1]
        notes = [
            *remarks.on_new_units(int(np.sum((place_of_unit < 0) & (new.counts > 0)))),
            *remarks.on_new_levels(unseen, has_time=new.time is not None),
            *remarks.on_open_rows(int(np.sum(is_open & ~np.isnan(mean))), causes),
            *remarks.on_missing_rows(dropped, int(np.isnan(mean).sum())),
        ]
        return Predictions(values, notes)
