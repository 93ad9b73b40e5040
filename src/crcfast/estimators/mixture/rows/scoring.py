"""What step 1 learned from a long table, and any units' Gram matrices under it.

That reads each unit's own rows alone, except where the table has levels of a factor that the fit never saw, such as
later weeks. Their effects are estimated from the table at hand.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....data.design.design import Design
from ....data.reading.matching import in_columns
from ....data.rows import Rows
from ....data.sample import Sample
from ....helpers.arrays import Floats, Indices
from ....helpers.errors import DataError
from ....helpers.options import MAX_SLOPES
from ....helpers.records import ShapeCheck
from ...absorbing.design import CommonDesign, kept_shares
from ..predict.history import Absorbed, History
from ..singletons import ALONE, singleton_rows
from ..transforms import BUMPS
from .features import Description
from .forecast import RowErrors
from .reduction import Shared, UnitGrams, reduced
from .regression import CommonCoefficients, CommonRegression
from .step_one import RowStepOne
from .tables import CenteredRows, RowScales, without_bend

NEW_LEVEL_TURNS = 2  # the first has levels of noise that still hold the new effects
BY_TIME = ("noise_times", "noise_ratios", "bend_times", "bend", "bend_variance")  # findings that are part of the model


class ScoredRows(NamedTuple):
    units: UnitGrams
    view: Rows  # those units, with the fit's columns
    places: Indices  # of them among all that were given
    delta: Floats  # the controls' coefficients, and the effects of the table's own levels
    level_weights: list[Floats]
    rest: Floats  # y less those


@dataclass(frozen=True, eq=False)
class LearnedRows:
    is_serial: bool  # whether the errors go by the time
    scales: RowScales
    shared: Shared
    coefficients: Floats  # of the controls
    factors: tuple[Absorbed, ...]
    by_least_squares: tuple[int, ...]  # the places of the slopes that are

    @classmethod
    def of(cls, first: RowStepOne, view: Rows) -> "LearnedRows":
        delta = first.fitted.coefficients.delta
        effects = first.fitted.regression.design.by_factor(delta)
        factors = tuple(map(Absorbed.of, view.design.factor_names, view.factors, effects, first.level_weights))
        is_serial = first.units.table.gap is not None
        coefficients = delta[: view.controls.width]
        by_least_squares = tuple(np.flatnonzero(first.choices.by_least_squares).tolist())
        return cls(is_serial, first.scales, first.units.shared, coefficients, factors, by_least_squares)

    def _one_unit(self) -> Description:
        by_slope = np.zeros((len(self.scales.x_unit), 1))
        traits = np.zeros((len(self.shared.features.trait_ranks), 1))
        return Description(by_slope, by_slope, by_slope, np.zeros((1, 1)), traits, by_slope == 0)

    def law_counts(self, k: int) -> tuple[int, int]:
        """Of step 2's features for slope k: those of the mean, and those of the spread."""
        features = self.shared.features.for_law(k, self._one_unit(), np.zeros(1))
        return features.values.shape[1], features.n_spread

    def shapes(self, design: Design) -> Iterator[ShapeCheck]:
        """Each comes before any that depends on it."""
        slopes = (len(design.x),)
        traits = (len(design.traits.names),)
        variances = self.shared.variances
        features = self.shared.features
        yield "slopes", slopes, (int(np.clip(*slopes, 1, MAX_SLOPES)),)
        yield "scales.removed", self.scales.removed.shape, slopes
        yield "scales.shifts", self.scales.shifts.shape, slopes
        yield "scales.x_unit", self.scales.x_unit.shape, slopes
        yield "coefficients", self.coefficients.shape, (len(design.controls.names),)
        yield "factors", (len(self.factors),), (len(design.factors),)
        for place, factor in enumerate(self.factors):
            yield f"factors[{place}].effects", factor.effects.shape, (len(factor.levels),)
            yield f"factors[{place}].weights", factor.weights.shape, (len(factor.levels),)
        yield "shared.variances.errors.by_move", variances.errors.by_move.shape, slopes
        yield "shared.variances.errors.by_level", variances.errors.by_level.shape, slopes
        yield "shared.variances.by_half", variances.by_half.shape, slopes
        yield "shared.variances.covariance", variances.covariance.shape, slopes * 2
        for name in ("sizes", "centers", "rises"):
            yield f"shared.features.{name}", (len(getattr(features, name)),), slopes
        yield "shared.features.traits", features.traits.mean.shape, traits
        yield "shared.features.trait_ranks", (len(features.trait_ranks),), traits
        for name, ranking in features.rankings():
            yield f"shared.features.{name}.line", ranking.line.mean.shape, (1,)
            yield f"shared.features.{name}.bumps", ranking.bumps.mean.shape, BUMPS.shape
        unit = self._one_unit()
        yield (
            "shared.variances.noise.coefficients",
            variances.noise.coefficients.shape,
            features.for_noise(unit)[0].shape,
        )
        yield "shared.means", self.shared.means.shape, slopes + features.for_means(unit, np.zeros(1))[0].shape

    def score(self, given: Rows, fitted: Sample) -> ScoredRows:
        if ALONE in fitted.counts.dropped_rows:
            is_seen = [saved.places(factor) >= 0 for saved, factor in zip(self.factors, given.factors, strict=True)]
            given = given.where(~singleton_rows(given, is_seen), least=0)[0]
        places = np.flatnonzero(given.counts)
        view, is_known = in_columns(fitted.design, given.subset(places))
        if not is_known.any():
            raise DataError("No unit of this table has complete rows, and all the fit's traits in known categories.")
        view = view.subset(np.flatnonzero(is_known))
        view = view.with_findings(**{name: getattr(fitted.findings, name) for name in BY_TIME})
        rows = self.scales.apply(CenteredRows.of(without_bend(view), self.is_serial))
        description = self.shared.features.scored(
            Description.of(rows, view.units.traits, has_time=view.time is not None)
        )
        design = CommonDesign.of(view)
        known = [saved.places(factor) for saved, factor in zip(self.factors, view.factors, strict=True)]
        effects = [np.append(saved.effects, 0)[place] for saved, place in zip(self.factors, known, strict=True)]
        weights = [np.append(saved.weights, 0)[place] for saved, place in zip(self.factors, known, strict=True)]
        delta = np.concatenate([self.coefficients, *effects])

        is_new = np.concatenate([np.zeros(view.controls.width, bool), *(place < 0 for place in known)])
        if design.totals(np.ones(len(view.y)))[is_new].any():
            rest = design.left_of(rows.y, delta)
            units = UnitGrams.of(self.shared, description, rows.table, rest)
            for _ in range(NEW_LEVEL_TURNS):
                regression = CommonRegression(units, design, rows.y, np.ones(view.n_units), held=~is_new)
                delta = regression.solve(CommonCoefficients(self.shared.means, delta)).delta
                units = UnitGrams.of(self.shared, description, rows.table, design.left_of(rows.y, delta))
            own = design.level_weights(1 / units.level)
            weights = [np.where(place < 0, new, old) for place, new, old in zip(known, own, weights, strict=True)]

        def kept_at(precision: Floats) -> Floats:
            return kept_shares(view.rows, view.factors, precision, weights)

        rest = design.left_of(rows.y, delta)
        units = reduced(self.shared, description, rows.table, rest, kept_at)
        return ScoredRows(units, view, places[is_known], delta, weights, rest)

    def history(self, scored: ScoredRows) -> History:
        view = scored.view
        y_unit = self.scales.y_unit
        effects = CommonDesign.of(view).by_factor(scored.delta)
        own = map(Absorbed.of, view.design.factor_names, view.factors, effects, scored.level_weights)
        return History(
            view=view,
            places=scored.places,
            coefficients=y_unit * self.coefficients,
            factors=tuple(saved.joined(new).in_unit(y_unit) for saved, new in zip(self.factors, own, strict=True)),
            mean_traits=self.shared.features.traits.mean,
            errors=RowErrors(scored.units, scored.rest, self.scales, view.time, view.findings),
        )
