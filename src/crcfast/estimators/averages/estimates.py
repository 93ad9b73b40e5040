"""Fixed effects, the mean group, the trimmed mean and the variance, each with the units' influence on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...data.sample import Sample
from ...data.views import ROUNDING, Levels
from ...helpers.arrays import Floats, Mask
from ...helpers.errors import DataError, IdentificationError
from ...kernels.summaries import argsort, effective_count, spread
from ..checks.regressors import check_controls, collinearity, no_movers
from ..checks.stability import rows_of, stable_slopes_p
from ..estimate import Regression
from ..influence import Term, cluster_sums
from ..linear import first_collinear, pseudo_inverse
from ..subsample import MAX_CHECKED_UNITS, spread_over, thinning_step
from .regressions import CommonFit, CommonTerms, OwnRegressions, dots, fit_common, fit_on_stayers, square_designs

LEAST_UNITS = 2  # behind any row, for it to have a standard error
TIED = 1e-10  # determinants this close, relatively, are trimmed together
SAME = 1e-8  # two estimators are one if their gap has so little of the standard error
STAYER_RULE = 0.5  # Graham and Powell's, in their bandwidth of 0.5 spread N^(-1/3)


@dataclass(frozen=True)
class AverageEstimates:
    """All that `averages` finds. It holds no unit-level data."""

    sample: Sample
    rows: Regression
    freedom: float  # of the intervals and the test
    counts: dict[str, int]  # of the units behind each row
    left_out: dict[str, str]  # why each of the other rows is missing
    few_waves: int  # units with no more waves than coefficients of their own
    no_movement: int
    trimmed_share: float | None
    tested_against: str | None
    fixed_effects_p: float | None
    period_effects: bool
    stable_slopes_p: float | None


class UnidentifiedError(Exception):
    """A row cannot be estimated, for this reason."""


class RowEstimator:
    """A slope's terms come as a list with one for each wave, or just one if there are no shifts."""

    def __init__(self, view: Levels, period_effects: bool, slope_shifts: bool) -> None:
        self.view, self.weight = view, view.shares()
        self.x = np.concatenate([view.x, view.random_controls], axis=2)  # each has a slope of its own
        self.names = (*view.about.x, *view.about.random_controls)
        self.own, self.p = OwnRegressions(view, self.x), len(self.names)
        self.y = view.changes(view.y[..., None])[..., 0]
        self.terms = CommonTerms(period_effects, self.x[..., : self.p * slope_shifts], view.changes(view.controls))
        self.has_residual = self.own.n_waves > self.p + 1

    def _shift_directions(self, slope: int, size: int) -> list[Floats]:
        """In δ, from the first wave's slope to each wave's."""
        places = np.arange(size)[self.terms.shifts].reshape(-1, len(self.view.about.waves) - 1)[slope : slope + 1]
        return [np.zeros(size), *np.eye(size)[places.ravel()]]

    def fixed_effects(self) -> list[list[Term]]:
        for name, column in zip(self.names, np.moveaxis(self.own.within, 2, 0), strict=True):
            if np.abs(column).max() <= ROUNDING * np.abs(self.x[..., self.names.index(name)]).max():
                raise no_movers(name)
        terms = replace(self.terms, columns=np.concatenate([self.own.within, self.terms.columns], axis=2))
        fit, _ = fit_common(terms, self.y, self.own.basis[:1], self.view.observed, self.weight)
        first = terms.shifts.stop
        if (place := first_collinear(fit.gram, first)) is not None:
            raise collinearity([*self.names, *self.view.about.controls], place - first)
        slopes = [
            [np.eye(len(fit.delta))[first + j] + shift for shift in self._shift_directions(j, len(fit.delta))]
            for j in range(self.p)
        ]
        if not all(fit.determines(direction, np.abs(direction)) for slope in slopes for direction in slope):
            raise IdentificationError(
                "In some wave, x does not differ between units, so its slope's shift is not identified. "
                "Leave out slope_shifts."
            )
        return [
            [Term(float(direction @ fit.delta), fit.influence(direction)) for direction in slope] for slope in slopes
        ]

    def _share(self, units: Mask) -> Floats:
        if units.sum() < LEAST_UNITS:
            raise UnidentifiedError(
                f"fewer than {LEAST_UNITS} units have both the waves and the movement that it takes"
            )
        return self.weight * units / (self.weight @ units)

    def means(self, fit: CommonFit, units: Mask) -> list[list[Term]]:
        """Of these units' own slopes, b = solver'(y - W δ)."""
        share, rest = self._share(units), self.y - self.terms.fitted(fit.delta)
        found: list[list[Term]] = []
        for j, solver in enumerate(self.own.solvers):
            b, loadings = dots(solver, rest), self.terms.loadings(solver)
            pull, sizes = share @ loadings, share @ np.abs(loadings)
            found.append([])
            for shift in self._shift_directions(j, len(fit.delta)):
                if not fit.determines(shift - pull, shift + sizes):
                    raise UnidentifiedError(
                        "the units' own slopes cannot be told from the period effects or the controls"
                    )
                found[-1].append(
                    Term(float(share @ b + shift @ fit.delta), share * (b - share @ b) + fit.influence(shift - pull))
                )
        return found

    def variances(self, fit: CommonFit, residual: Floats, units: Mask) -> list[list[Term]]:
        """Var(b) less the mean of s² |solver|², with s² = RSS / (waves - p - 1)."""
        share, rest, found = self._share(units), self.y - self.terms.fitted(fit.delta), []
        freedom, squares = np.maximum(self.own.n_waves - self.p - 1, 1), dots(residual, residual)
        for solver in self.own.solvers:
            b, leverage = dots(solver, rest), dots(solver, solver) / freedom
            gap = b - share @ b
            own = gap**2 - leverage * squares
            pull = 2 * share @ self.terms.loadings(leverage[:, None] * residual - gap[:, None] * solver)
            found.append([Term(float(share @ own), share * (own - share @ own) + fit.influence(pull))])
        return found

    def stability(self, residual: Floats) -> float | None:
        view, sizes = self.view, np.einsum("njj->nj", self.own.triangle)
        if self.own.n_waves.max() < self.p + 3:
            return None
        rows = (
            spread_over(self.own.determinant, thinning_step(view.n_units), view)
            if view.n_units > MAX_CHECKED_UNITS
            else slice(None)
        )
        x = self.x[rows] / np.median(sizes[self.own.moves], 0)
        cluster = None if view.cluster is None else view.cluster[rows]
        return stable_slopes_p(rows_of(residual[rows], x, view.observed[rows]), self.weight[rows], cluster)

    def smallest(self, share: float, units: Mask) -> Mask:
        """That share of the units, by det(X'X) and Hazen's percentile. Those that do not move count first."""
        values, weight = self.own.determinant[units], self.weight[units]
        order = argsort(values)
        limit = np.interp(share, (weight[order].cumsum() - weight[order] / 2) / weight.sum(), values[order])
        return units & (self.own.determinant <= limit * (1 + TIED) * (share > 0))

    def stayers(self, trim: float | None) -> Mask:
        """Among units with just as many waves as coefficients."""
        units = self.own.n_waves == self.p + 1
        if trim is not None or units.sum() < LEAST_UNITS:
            return self.smallest(trim or 0.0, units) if units.any() else units
        rows, stays = np.flatnonzero(units), units.copy()
        design, weight = square_designs(self.view, self.x, rows), self.weight[rows]
        change = design[:, 1, 1] - design[:, 0, 1] if self.p == 1 else np.linalg.det(design)
        stays[rows] = np.abs(change) <= STAYER_RULE * spread(change, weight) * effective_count(weight) ** (-1 / 3)
        return stays | (units & ~self.own.moves)


def _equal_p(one: list[list[Term]], other: list[list[Term]], view: Levels, freedom: float) -> float | None:
    """Hotelling's test that two estimators agree on each slope, averaged over the waves."""
    from scipy.special import fdtrc

    pairs = [list(zip(*slope, strict=True)) for slope in zip(one, other, strict=True)]
    gap = np.array([sum(a.value - b.value for a, b in slope) for slope in pairs])
    sums = np.array(
        [cluster_sums(np.sum([a.influence - b.influence for a, b in slope], 0), view.cluster) for slope in pairs]
    )
    own = np.array([cluster_sums(slope[0].influence, view.cluster) for slope in other])
    p = len(gap)
    if freedom < p or (np.linalg.norm(sums, axis=1) <= SAME * np.linalg.norm(own, axis=1)).any():
        return None  # too few clusters, or the two are one estimator, as when all units move alike
    statistic = gap @ pseudo_inverse(sums @ sums.T) @ gap * (freedom + 1 - p) / (p * (freedom + 1))
    return float(fdtrc(p, freedom + 1 - p, statistic))


def estimate_averages(view: Levels, period_effects: bool, slope_shifts: bool, trim: float | None) -> AverageEstimates:
    check_controls(view)
    sample = view.sample()
    if (groups := sample.n_clusters or sample.n_units) < LEAST_UNITS:
        raise DataError(f"Standard errors need at least {LEAST_UNITS} units or clusters. Check those columns.")
    work = RowEstimator(view, period_effects, slope_shifts)
    own, found, counts = work.own, {"fixed_effects": work.fixed_effects()}, {"fixed_effects": view.n_units}
    left_out: dict[str, str] = {}
    regular, trimmed, stable_p = own.moves & work.has_residual, None, None

    def attempt(row: str, units: Mask, estimate: Callable[[Mask], list[list[Term]]]) -> None:
        try:
            found[row], counts[row] = estimate(units), int(units.sum())
        except UnidentifiedError as reason:
            left_out[row] = str(reason)

    if regular.sum() >= LEAST_UNITS:
        fit, residual = fit_common(work.terms, work.y, own.basis, view.observed, work.weight)
        stable_p = work.stability(residual)
        attempt("mean_group", regular, partial(work.means, fit))
        if trim is not None:
            trimmed = work.smallest(trim, own.n_waves > work.p)
            attempt("trimmed_mean", own.moves & ~trimmed, partial(work.means, fit))
        attempt("variance", regular, partial(work.variances, fit, residual))
        if "mean_group" in left_out and "variance" in found:
            del found["variance"]
            left_out["variance"] = left_out["mean_group"]
    else:
        reason = f"it takes units with {work.p + 2} waves or more whose x moves"
        left_out |= {"mean_group": f"{reason}; with fewer, own slopes have no mean", "variance": reason}
        trimmed = work.stayers(trim)
        if trimmed.any() or not work.terms.loadings(work.y[:1] * np.ones_like(work.y)).size:
            fit = fit_on_stayers(work.terms, view, work.x, np.flatnonzero(trimmed), work.weight)
            attempt("trimmed_mean", own.moves & ~trimmed, partial(work.means, fit))
        else:
            left_out["trimmed_mean"] = (
                "no unit's x stays nearly put, to show the common terms; "
                "raise trim only if the smallest moves are negligible"
            )

    rows: Regression = {}
    for row, slopes in found.items():
        # The usual factor for the within estimator. The other rows have none, as in Graham and Powell.
        factor = groups / (groups - 1) if row == "fixed_effects" else 1.0
        for name, terms in zip(work.names, slopes, strict=True):
            for wave, term in zip(sample.waves, terms, strict=False):
                suffix = ", ".join([name] * (work.p > 1) + [wave] * (len(terms) > 1))
                rows[row + f"[{suffix}]" * bool(suffix)] = (
                    term.value,
                    float(np.sqrt(factor) * np.linalg.norm(cluster_sums(term.influence, view.cluster))),
                )
    against = next((row for row in ("mean_group", "trimmed_mean") if row in found), None)
    p = _equal_p(found["fixed_effects"], found[against], view, groups - 1) if against else None
    share = float(work.weight @ trimmed) if trimmed is not None and "trimmed_mean" in found else None
    few_waves = own.n_waves <= work.p + (regular.sum() >= LEAST_UNITS)
    return AverageEstimates(
        sample,
        rows,
        groups - 1,
        {row: counts[row] for row in found},
        left_out,
        int(few_waves.sum()),
        int((~own.moves & ~few_waves).sum()),
        share,
        against,
        p,
        period_effects,
        stable_p,
    )
