"""Which of the familiar estimates a panel allows, and their rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...data.rows import Rows
from ...data.sample import ONE_CLUSTER, Sample
from ...data.views import ByRow, Levels
from ...helpers.arrays import Mask
from ...helpers.errors import DataError
from ..adoption import Adoption, Imputation
from ..checks.screening import with_delays
from ..checks.support import support_of
from ..estimate import Regression
from ..influence import cluster_sums
from ..linear import pseudo_inverse
from .absorbed import AbsorbingEstimator
from .on_waves import WaveEstimator
from .rows import LEAST_UNITS, Estimated, RowEstimator, UnidentifiedError

SAME = 1e-8  # two estimators are one if their gap has so little of the standard error
LONG_SHARE, LONG_UNITS = 0.2, 30  # of the movers, or units: either makes enough with a spare wave for the mean group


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
    not_imputed: int = 0  # treated rows that have no untreated ones to be compared with


@dataclass
class _Attempts:
    found: dict[str, list[Estimated]]
    counts: dict[str, int]
    left_out: dict[str, str] = field(default_factory=dict)
    not_imputed: int = 0

    def add(self, row: str, units: Mask, estimate: Callable[[Mask], list[Estimated]]) -> None:
        try:
            self.found[row], self.counts[row] = estimate(units), int(units.sum())
        except UnidentifiedError as reason:
            self.left_out[row] = str(reason)


def _equal_p(one: list[Estimated], other: list[Estimated], view: ByRow, freedom: float) -> float | None:
    """Hotelling's test that two estimators agree on each slope, averaged over the waves."""
    from scipy.special import fdtrc

    pairs = [list(zip(a.terms, b.terms, strict=True)) for a, b in zip(one, other, strict=False) if a.terms]
    if not pairs:
        return None
    gap = np.array([sum(a.value - b.value for a, b in slope) for slope in pairs])
    sums = np.array(
        [cluster_sums(np.sum([a.influence - b.influence for a, b in slope], 0), view.cluster) for slope in pairs]
    )
    own = np.array([cluster_sums(slope.terms[0].influence, view.cluster) for slope in other if slope.terms])
    p = len(gap)
    if freedom < p or (np.linalg.norm(sums, axis=1) <= SAME * np.linalg.norm(own, axis=1)).any():
        return None  # too few clusters, or the two are one estimator, as when all units move alike
    statistic = gap @ pseudo_inverse(sums @ sums.T) @ gap * (freedom + 1 - p) / (p * (freedom + 1))
    return float(fdtrc(p, freedom + 1 - p, statistic))


def _trim_by_stayers(work: WaveEstimator, attempts: _Attempts, trim: float | None) -> Mask:
    """Where most units have no wave to spare."""
    stayers = work.stayers(trim)
    if stayers.any() or work.regression.design.width == len(work.anchors):
        attempts.add("trimmed_mean", work.own.moves & ~stayers, partial(work.means, work.stayers_fit(stayers)))
    else:
        attempts.left_out["trimmed_mean"] = (
            "no unit's x stays nearly put, to show the common terms; raise trim only if the smallest moves are "
            "negligible"
        )
    return stayers


def _small_sample_factor(view: Rows, groups: int) -> float:
    """fixest's, on the within estimator's variance: G / (G - 1) × (N - 1) / (N - K).

    K counts a constant, the coefficients, and all levels but one of each factor that is not nested in the clusters.
    """
    cluster = view.rows.unit if view.cluster is None else view.rows.repeated(view.cluster)
    n_slopes = sum(name not in view.findings.unidentified for name in view.about.x) + view.random_controls.shape[1]
    count = 1 + n_slopes + view.controls.width
    # With waves and a common x, the period effects are held orthogonal to it, and take nothing from it.
    for factor in view.factors if view.design.formula or not view.findings.common_x else ():
        cluster_of = np.full(len(factor.labels), -1)
        cluster_of[factor.codes] = cluster
        if (cluster_of[factor.codes] != cluster).any():
            count += int((cluster_of >= 0).sum()) - 1
    return groups / (groups - 1) * (len(view.y) - 1) / max(len(view.y) - count, 1)


def _named_rows(work: RowEstimator, found: dict[str, list[Estimated]], sample: Sample) -> tuple[Regression, Sample]:
    rows, leverage, groups = {}, {}, sample.counts.n_clusters or sample.counts.n_units
    for row, slopes in found.items():
        # The other rows have none, as in Graham and Powell.
        factor = _small_sample_factor(Rows.of(work.view), groups) if row == "fixed_effects" else 1.0
        for place, (name, (terms, sizes)) in enumerate(
            zip((*work.names, *sample.design.controls.names), slopes, strict=False)
        ):
            for wave, term in enumerate(terms):
                suffix = ", ".join([name] * (work.p > 1) + ([sample.design.waves[wave]] if len(terms) > 1 else []))
                label = row + (f"[{suffix}]" if suffix else "") if place < work.p else f"coefficient[{name}]"
                error = np.linalg.norm(cluster_sums(term.influence, work.view.cluster))
                rows[label], leverage[label] = (term.value, float(np.sqrt(factor) * error)), [sizes]
    return rows, sample.with_findings(support=support_of(work.view, leverage))


def _impute(view: Rows, attempts: _Attempts) -> None:
    if (adoption := Adoption.of(view)) is None:
        return
    imputation = Imputation(view, adoption)
    has_effects = view.rows.sums(imputation.is_imputed) > 0
    if has_effects.sum() < LEAST_UNITS:
        attempts.left_out["imputation"] = "too few treated rows have untreated ones to be compared with"
        return
    term, leverage = imputation.mean(by_unit=False)
    attempts.found["imputation"] = [Estimated([term], leverage)]
    attempts.counts["imputation"] = int(has_effects.sum())
    attempts.not_imputed = int((adoption.is_treated & ~imputation.is_imputed).sum())


def estimate_averages(view: Levels | Rows, slope_shifts: bool, trim: float | None) -> AverageEstimates:
    sample = with_delays(view, view.sample())
    if (groups := sample.counts.n_clusters or sample.counts.n_units) < LEAST_UNITS:
        raise DataError(f"Standard errors need at least {LEAST_UNITS} units or clusters. Check those columns.")
    work = AbsorbingEstimator(view) if isinstance(view, Rows) else WaveEstimator(view, slope_shifts)
    attempts = _Attempts({"fixed_effects": work.fixed_effects()}, {"fixed_effects": view.n_units})
    moves, counts, found = work.own.moves, view.rows.counts, attempts.found
    long, trimmed, stable_p = moves & (counts > work.p + 1), None, None
    has_long = long.sum() >= max(LEAST_UNITS, min(LONG_SHARE * moves.sum(), LONG_UNITS))
    mostly_long = has_long and 2 * long.sum() > moves.sum()
    if has_long:
        fit = work.common_fit()
        attempts.add("mean_group", long, partial(work.means, fit))
        stable_p = work.stability(fit)
    else:
        reason = f"it takes units with {work.p + 2} waves or more whose x moves"
        reason += f", and there are only {long.sum()}" * bool(long.any())
        attempts.left_out |= {"mean_group": f"{reason}; with fewer waves, own slopes have no mean", "variance": reason}
    if not mostly_long and isinstance(work, WaveEstimator):
        trimmed = _trim_by_stayers(work, attempts, trim)
    elif not mostly_long:
        attempts.left_out["trimmed_mean"] = "it takes common waves, so build the panel with Panel.from_long"
    elif trim is not None:
        trimmed = work.smallest(trim, counts > work.p)
        attempts.add("trimmed_mean", moves & ~trimmed, partial(work.means, fit))
    if "mean_group" in found:
        attempts.add("variance", long, partial(work.variances, fit))
    else:
        attempts.left_out.setdefault("variance", attempts.left_out["mean_group"])
    if sample.findings.is_staggered:
        _impute(Rows.of(view), attempts)

    rows, sample = _named_rows(work, found, sample)
    order = ("mean_group", "trimmed_mean") if mostly_long else ("trimmed_mean", "mean_group")
    against = next((row for row in order if row in found), None)
    decided = any(count < ONE_CLUSTER for count, _ in sample.findings.support.values())
    few_waves = counts <= work.p + has_long
    return AverageEstimates(
        sample=sample,
        rows=rows,
        freedom=groups - 1,
        counts=attempts.counts,
        left_out=attempts.left_out,
        few_waves=int(few_waves.sum()),
        no_movement=int((~moves & ~few_waves).sum()),
        trimmed_share=float(work.weight @ trimmed) if trimmed is not None and "trimmed_mean" in found else None,
        tested_against=against,
        fixed_effects_p=_equal_p(found["fixed_effects"], found[against], view, groups - 1)
        if against and not decided
        else None,
        period_effects=sample.design.period_effects,
        stable_slopes_p=stable_p,
        not_imputed=attempts.not_imputed,
    )
