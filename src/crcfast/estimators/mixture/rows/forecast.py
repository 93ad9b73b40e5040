"""Each unit's next rows under the model of any rows. With r the state of its AR(1) at its last earlier row:

    prediction = intercept + x slopes + φ^gap (r + what its transitory slopes added to that row)

The filter gives r for each column, so the intercept and the transitory slopes enter through z = Z - φ^gap (Z's r).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....data.findings import Findings
from ....helpers.arrays import Floats, Indices
from ....helpers.stretches import by_chunks
from ....kernels.filter import combined, filtered_states, innovations, unit_grams
from ....kernels.sweep import sweep
from ...subsample import thinned
from ..predict.history import Forecast, TargetRows
from .reduction import UnitGrams
from .tables import RowScales, without_shifts
from .variances import less_effects, posterior_effects

SAME_TIME = 1e-6  # steps
LEAST_LEFT = 0.2  # of a unit's errors that its residuals have to show, for them to tell the tails


@dataclass(frozen=True, eq=False)
class RowErrors:
    units: UnitGrams
    rest: Floats  # y less the common terms, before it was stretched
    scales: RowScales
    time: Floats | None
    findings: Findings  # which have the waves' noise

    def _last_rows(self, targets: TargetRows) -> tuple[Indices, Floats]:
        """Each target's last earlier row, and the gap to it; infinite if it has none.

        Where a unit's rows can share a time, one of the target's own time counts as earlier.
        """
        table = self.units.table
        if table.gap is None or self.time is None or targets.time is None:
            return table.first[targets.unit], np.full(len(targets.unit), np.inf)
        slack = -SAME_TIME if table.gap[table.rows.later].all() else SAME_TIME
        # NumPy orders complex numbers by their real part first.
        row = np.searchsorted(table.rows.unit + 1j * self.time, targets.unit + 1j * (targets.time + slack)) - 1
        has_one = row >= table.first[targets.unit]
        row = np.maximum(row, table.first[targets.unit])
        return row, np.where(has_one, (targets.time - self.time[row]).clip(0), np.inf)

    def _new_error(self, x: Floats, move: Floats, usual_move: Floats, gap: Floats) -> Floats:
        """The variance of what is added since that row, at a level of 1. Steps in between have the usual moves."""
        errors = self.units.variances.errors
        steps = (1 - errors.persistence ** (2 * gap)) / (1 - errors.persistence**2)  # Σ φ^2j over the gap
        last_move = np.where(np.isfinite(gap)[:, None], move**2, usual_move) * (gap > SAME_TIME)[:, None]
        moves = last_move + (steps - 1).clip(0)[:, None] * usual_move
        return errors.shock * steps + moves @ errors.by_move + errors.white + x**2 @ errors.by_level

    def forecast(self, residuals: Floats, targets: TargetRows) -> Forecast:
        units, scales = self.units, self.scales
        table, variances = units.table, units.variances
        rows, columns = table.rows, table.columns
        values = without_shifts(table, rows.centered(residuals), scales.shifts * scales.x_unit) / scales.y_unit
        grams = unit_grams(table, variances.errors, values).matrices
        own = sweep(grams, variances.intercept, variances.transitory_effects(), units.level, with_covariance=True)
        shifts = scales.shifts * scales.x_unit / scales.y_unit
        effects = posterior_effects(grams, own)
        taken_from_slopes = own.covariance @ grams @ columns.slopes.T
        last, gap = self._last_rows(targets)
        wanted, slot = np.unique(last, return_inverse=True)
        states = filtered_states(table, variances.errors, values, wanted)
        usual_move = np.exp(2 * units.description.log_size.T)
        own_mean = rows.sums(residuals) / rows.counts

        def chunk(part: slice) -> tuple[Floats, Floats, Floats]:
            unit = targets.unit[part]
            x = targets.x[part] / scales.x_unit - units.description.center.T[unit]
            decay = (variances.errors.persistence ** gap[part])[:, None]
            state = decay * states.means[slot[part]]
            x_then = table.x[last[part]]
            is_late = (last[part] - table.first[unit] >= table.middle[unit])[:, None]
            carried = np.zeros(state.shape)
            carried[:, columns.constant] = 1
            carried[:, columns.halves] = decay * np.hstack([x_then * ~is_late, x_then * is_late])
            z = carried - state
            z[:, columns.values] = 0
            mean = state[:, columns.values] + np.einsum("na,na->n", z, effects[unit])
            mean += carried @ (shifts / 2 @ columns.shifts)
            loads = x - state @ columns.slopes.T - np.einsum("na,nak->nk", z, taken_from_slopes[unit])

            new = self._new_error(x, x - x_then, usual_move[unit], gap[part])
            if targets.time is not None and (ratios := self.findings.noise_at(targets.time[part])) is not None:
                new *= ratios
            of_state = decay[:, 0] ** 2 * states.variances[slot[part]]
            variance = units.level[unit] * (new + of_state + np.einsum("na,nab,nb->n", z, own.covariance[unit], z))
            variance += (x - decay * x_then) ** 2 @ (variances.by_half + shifts**2 / 4)
            variance = scales.y_unit**2 * variance + self.findings.bend_variance  # the formula does not follow a bend
            return own_mean[unit] + scales.y_unit * mean, variance, loads * scales.x_unit

        d = variances.noise.freedom
        freedom = np.full(len(last), np.inf) if d is None else d + units.freedom[targets.unit]
        mean, variance, loads = by_chunks(chunk, len(last), columns.size**2)
        return Forecast(mean, variance, loads, freedom)

    @cached_property
    def _standardized(self) -> Floats:
        units = self.units
        table = units.table.without_weights()
        rows = table.rows
        residuals = combined(table, self.rest, less_effects(units.effects))
        fitted_share = np.einsum("nab,nab->n", units.posterior().covariance, units.matrices) / rows.counts
        left = (1 - fitted_share) * units.kept
        z = rows.times(
            innovations(table, units.variances.errors, residuals), 1 / np.sqrt(units.level * left.clip(LEAST_LEFT))
        )
        return thinned(z[rows.repeated(left > LEAST_LEFT)]) if (left > LEAST_LEFT).any() else z[:0]

    def standardized(self) -> Floats:
        return self._standardized

    def slope_relations(self) -> tuple[Floats, Floats]:
        """Posterior mean = prior mean + Σ score, and its covariance = Σ - Σ information Σ."""
        prior = self.units.variances.covariance
        pulls = self.units.pulls
        covariance = prior - prior @ pulls.information @ prior
        sds = np.sqrt(np.einsum("nkk->nk", covariance).clip(1e-12 * prior.diagonal()))
        correlations = (covariance / sds[:, :, None] / sds[:, None, :]).clip(-1, 1)
        return pulls.score @ prior * (self.scales.y_unit / self.scales.x_unit), correlations
