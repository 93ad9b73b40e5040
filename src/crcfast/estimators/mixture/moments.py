"""What step 1 says by itself, without the mixture: moment estimates, the projection on traits, and the test of
equal slopes. Standard errors come from each unit's influence, and so allow for clusters and for the common terms."""

from typing import NamedTuple

import numpy as np

from ...data.sample import Sample
from ...helpers.arrays import Floats
from ...kernels.reduction import Reduced, reduce_units
from ...kernels.summaries import degrees_of_freedom, error_inflation, median, sum_of_squares, weighted_gram
from ..checks.regressors import collinearity
from ..estimate import Regression
from ..linear import first_collinear, pseudo_inverse
from .reduction import Reduction, Seen, Shared, improved_covariance, normal_equations

SQUARE_CAP = 25.0  # times its expected size, past which a unit's residual counts less in the moment variance
TEST_FREEDOM = 6.0  # in the test, a unit's squares are scaled as by a Student t's, so that heavy tails do not rule it
NULL_TURNS = 3  # of the covariance under equal slopes; each leaves about a third of the gap
MOVE_BOUND = 4.0  # times the median information, where a unit's weight in the test levels off


class Term(NamedTuple):
    value: float
    influence: Floats
    extra_variance: float = 0.0  # from the estimated covariance


class EqualSlopes(NamedTuple):
    """A statistic that is the sum of the units' terms."""

    terms: Floats
    z: float


def check_collinearity(reduction: Reduction, weight: Floats, about: Sample) -> None:
    cells, waves = reduction.units.cells, len(about.waves)
    columns = np.concatenate([cells.x[..., None], cells.controls], axis=2)
    squares = np.einsum("nt,nt->n", cells.x, cells.x)
    share = weight / (1 + squares)  # so that one huge move does not hide the others
    design = reduce_units(
        cells._replace(controls=columns), np.eye(waves), np.zeros(waves + columns.shape[2]), share, share
    ).design
    if (place := first_collinear(design, waves)) is not None:
        raise collinearity([*about.x, *about.controls], place - waves)


class Moments:
    def __init__(self, reduction: Reduction, shared: Shared, seen: Seen, weight: Floats) -> None:
        self.reduction, self.shared, self.seen, self.weight = reduction, shared, seen, weight
        self.units, self.features = reduction.units, reduction.mean_features
        self.share = weight * self.units.moves / (weight @ self.units.moves)
        self.expected = self.features @ shared.mean
        gram, _ = normal_equations(seen.reduced, seen.design_weight, seen.slope_weight, self.features, seen.gap)
        self.inverse, self.n_common = pseudo_inverse(gram), len(shared.common)

    def _influence(self, direction: Floats) -> Floats:
        """On direction'(common, mean)."""
        seen, (on_common, on_mean) = self.seen, np.split(self.inverse @ direction, [self.n_common])
        on_slope = seen.reduced.along @ on_common + self.features @ on_mean
        return seen.slope_weight * seen.gap * on_slope + seen.design_weight * (seen.reduced.across @ on_common)

    def _mean_of(self, loading: Floats, residual: Floats) -> Term:
        """Σ loading m, where the units' sampling adds loading × residual."""
        direction = np.concatenate([np.zeros(self.n_common), loading @ self.features])
        return Term(float(loading @ self.expected), self._influence(direction) + loading * residual)

    def mean(self) -> Term:
        return self._mean_of(self.share, self.expected - self.share @ self.expected)

    def projection(self) -> list[Term]:
        """Least squares of E[slope | X, traits] on a constant and the traits."""
        average = self.share @ self.units.traits
        traits = self.units.traits - average
        loadings = pseudo_inverse(weighted_gram(self.share, traits)) @ (traits.T * self.share)
        residual = self.expected - self.share @ self.expected - traits @ (loadings @ self.expected)
        return [self._mean_of(loading, residual) for loading in (self.share - average @ loadings, *loadings)]

    def controls(self) -> list[Term]:
        places = range(len(self.shared.covariance), self.n_common)
        return [Term(self.shared.common[k], self._influence(np.eye(len(self.inverse))[k])) for k in places]

    def variance(self) -> Term:
        """V + Var(m). With pure noise, V comes from each unit's square along its x less its own mean square across it;
        without, from the regression of its whole square on its information."""
        seen, f, changes = self.seen, self.units.freedom, self.units.n_waves - 1
        x2, across = seen.reduced.information / seen.typical, seen.reduced.squares / seen.typical
        along, total = seen.gap**2 * x2, 1 + self.shared.slope_variance * x2
        trust = 1 / np.maximum(1, (along / total + across) / (SQUARE_CAP * changes))
        pull = self.weight / total**2
        if self.reduction.has_residuals:
            pull, target, x = pull * (f > 0), trust * (along - across / np.maximum(f, 1)), x2
        else:
            target, x = (
                values / changes - pull @ (values / changes) / pull.sum() for values in (trust * (along + across), x2)
            )
        information = pull @ (x * x) + 1e-300
        within = pull @ (x * target) / information
        gap = self.expected - self.share @ self.expected
        explained = self._mean_of(2 * self.share * gap, gap / 2)
        centered = self.features - self.share @ self.features
        from_noise = np.vdot(weighted_gram(self.share, centered), self.inverse[self.n_common :, self.n_common :])
        influence = (
            pull * x * (target - within * x) / information + explained.influence - self.share * explained.value / 2
        )
        extra = self._from_covariance(pull * x / information) if self.reduction.has_residuals else 0.0
        return Term(float(within + explained.value / 2 - from_noise), influence, extra)

    def _under_equal_slopes(self, common: float) -> Reduced:
        """With the errors' covariance fitted to whole residuals. One from the pure noise alone would fit that part
        better than the part along x, which the test would take for slopes that vary."""
        covariance, reduced, weight, changes = (
            self.shared.covariance,
            self.seen.reduced,
            self.weight,
            self.units.n_waves - 1,
        )
        for _ in range(NULL_TURNS if self.reduction.has_residuals else 0):
            waves, gap = len(covariance), reduced.slope - common
            total = reduced.squares + gap * gap * reduced.information
            scaled = weight * (TEST_FREEDOM + changes) / (TEST_FREEDOM * self.seen.typical + total)
            scaled *= (weight @ changes) / (scaled @ total)
            whole = reduced.across[:, :waves] + (gap * reduced.information)[:, None] * reduced.along[:, :waves]
            n = self.units.per_wave(weight)
            covariance = improved_covariance(covariance, weighted_gram(scaled, whole), reduced.precision, n)
            reduced = reduce_units(self.units.cells, covariance, self.shared.common, weight, weight)
        return reduced

    def equal_slopes(self) -> EqualSlopes:
        """If all slopes are equal, a unit's residual around the common one is as large along its x as across it."""
        seen, units, weight, f = self.seen, self.units, self.weight, self.units.freedom
        common = np.average(seen.reduced.slope, weights=weight * seen.confidence * seen.reduced.information)
        reduced = self._under_equal_slopes(float(common))
        x2, across = reduced.information / seen.typical, reduced.squares / seen.typical
        along = (reduced.slope - common) ** 2 * x2
        bounded = x2 / (x2 + MOVE_BOUND * median(x2[units.moves], weight[units.moves]))
        scale = (TEST_FREEDOM + units.n_waves - 1) / (TEST_FREEDOM + along + across)
        if self.reduction.has_residuals:
            terms = weight * bounded * (f > 0) * scale * (along - across / np.maximum(f, 1))
        else:
            size = scale * (along + across) / (units.n_waves - 1)
            terms = weight * (bounded - np.average(bounded, weights=weight)) * (size - np.average(size, weights=weight))
        variance = sum_of_squares(terms - weight * terms.sum() / weight.sum(), units.cluster)
        return EqualSlopes(terms, float(terms.sum() / np.sqrt(variance + 1e-300)))

    def _from_covariance(self, pull: Floats) -> float:
        """An error E in the covariance shifts the statistic by trace(M E), where M = Σ pull (along² - across² / f) in
        expectation. With R the units' total precision across their x, that has a variance near 2 n trace((M R⁺)²)."""
        reduced, waves = self.seen.reduced, len(self.shared.covariance)
        spread = pull / np.maximum(self.units.freedom, 1)
        shift = weighted_gram((pull + spread) * reduced.information, reduced.along)[:waves, :waves]
        shift -= reduce_units(self.units.cells, self.shared.covariance, self.shared.common, spread, spread).precision
        relative = shift @ pseudo_inverse(reduced.precision_across(self.weight) + reduced.precision / self.weight.sum())
        return float(2 * self.units.per_wave(self.weight) * np.vdot(relative, relative.T))

    def regression(self, about: Sample, removed: float, y_unit: float, x_unit: float) -> tuple[Regression, float]:
        """In the user's units, with the mean's degrees of freedom."""
        unit, mean, cluster, n = y_unit / x_unit, self.mean(), self.units.cluster, self.weight @ self.units.moves
        terms = {"moment_mean": (mean, removed, unit), "moment_variance": (self.variance(), 0.0, unit**2)}
        terms |= {
            f"coefficient[{name}]": (term, 0.0, y_unit)
            for name, term in zip(about.controls, self.controls(), strict=True)
        }
        for k, term in enumerate(self.projection() if about.traits else ()):
            terms[f"projection[{about.traits[k - 1] if k else 'intercept'}]"] = (term, 0.0 if k else removed, unit)
        inflation = error_inflation(float(n), self.features.shape[1])
        rows = {
            name: (
                float(offset + size * term.value),
                float(inflation * size * np.sqrt(sum_of_squares(term.influence, cluster) + term.extra_variance)),
            )
            for name, (term, offset, size) in terms.items()
        }
        return rows, degrees_of_freedom(mean.influence, cluster)
