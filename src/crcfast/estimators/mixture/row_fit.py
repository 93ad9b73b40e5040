"""Fits `Mixture` to a long table: the step 1 of `rows/`, and then step 2 for each slope."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import cast

import numpy as np

from ...data.rows import Rows
from ...data.sample import SLOPES, of_pair, of_slope
from ...distributions.copula import NormalCopulas
from ...distributions.normal_mixture import NormalMixtures
from ...helpers.arrays import Floats
from ...helpers.errors import IdentificationError
from ...helpers.workers import Workers
from ..checks.support import Support, capped, support_of
from ..estimate import Draws, Estimate, Nudges, Regression
from ..influence import Term
from ..linear import with_floor
from ..protocol import Fit
from .diagnostics import MixtureDiagnostics, MixtureEstimate
from .law.fit import fit_law
from .placed_law import PlacedLaw
from .row_model import RowModel, SlopeLaw
from .rows.findings import RowFindings, SlopeFindings, find_in_rows
from .rows.moment_rows import LEAST_EIGENVALUE, Correlations
from .rows.scoring import LearnedRows
from .rows.step_one import TOLERANCES
from .tuning import Mixture


@dataclass(frozen=True, eq=False)
class RowFit(Fit):
    slopes: list[SlopeFindings]
    laws: list[PlacedLaw]
    correlations: Correlations | None

    def nudges(self) -> Nudges | None:
        """With several slopes, each row moves them all at once, so it serves the marginals alone."""
        found = [nudges for law in self.laws if (nudges := law.nudges())]
        if not found or self.correlations is None:
            return next(iter(found), None)
        marginals = [cast(NormalMixtures, each.density) for each in found]
        return Nudges(NormalCopulas.of(marginals, self.correlations.matrix), found[0].step)

    def refit(self, multiplicity: Floats, rng: np.random.Generator) -> Draws:
        """Step 2 again. Step 1 moves by the units' influence: a unit drawn twice would overfit absorbed effects."""
        extra = multiplicity - 1
        densities = []
        for found, law in zip(self.slopes, self.laws, strict=True):
            weight = found.estimated.weight * multiplicity
            if not weight @ found.estimates.moves:
                raise IdentificationError("The sample has no movers.")
            shifted = found.estimates._replace(slope=found.estimates.slope + extra @ found.rows.through_common)
            densities.append(law.replicated(shifted, weight, extra, rng))
        variance_share = np.array([[float(found.test.shows_spread(multiplicity)) for found in self.slopes]])
        if self.correlations is None:
            return Draws(densities[0], variance_share)
        moved = with_floor(
            self.correlations.matrix + np.tensordot(extra, self.correlations.influence, 1), LEAST_EIGENVALUE
        )
        sds = np.sqrt(moved.diagonal())
        return Draws(NormalCopulas.of(densities, moved / np.outer(sds, sds)), variance_share)


def _identified(rows: Regression, name: str, unidentified: tuple[str, ...]) -> Regression:
    """Without those that the absorbed effects leave open."""
    traits = [each.removeprefix(f"{name}:") for each in unidentified if each.startswith(f"{name}:")]
    hidden = [f"projection[{trait}]" for trait in traits]
    if traits or name in unidentified:
        hidden.append("projection[intercept]")
    if name in unidentified:
        hidden.append("moment_mean")
    return {row: values for row, values in rows.items() if row not in hidden}


def _marginal(view: Rows, found: RowFindings, k: int, placed: PlacedLaw) -> MixtureEstimate:
    slope = found.slopes[k]
    law = placed.law
    units = found.first.units
    resolution = law.resolution()
    noise_share = 1 / (1 + slope.estimated.slope_variance * slope.estimates.precision)
    report: MixtureDiagnostics = {
        "n_rows": len(view.y),
        "exact_stayers": int((~slope.estimates.moves).sum()),
        # Each degree of freedom of pure noise is as good as a stayer, and so is a unit whose slope adds little.
        "effective_stayers": float(found.first.weight @ np.where(view.counts > 1, units.freedom + noise_share**2, 0)),
        "resolution": resolution.width,
        "shape_resolved": resolution.shows_shape,
        "equal_slopes_p": slope.test.p,
        "variance_floored": slope.test.is_floored,
        "noise_test_p": slope.noise.p if slope.noise else None,
        "noise_ratio": slope.noise.ratio if slope.noise else None,
        "stable_slopes_p": found.stable_slopes_p,
        "noise_freedom": units.variances.noise.freedom,
        "shared_shift": float(found.first.scales.shifts[k]),
        "has_far_slopes": law.has_far_slopes,
        "mean_gap_error": slope.gap_error,
        "iterations": law.of_units.found.iterations,
        "converged": law.of_units.found.converged and law.maximum.found.converged and found.first.converged,
    }
    return Estimate(
        density=placed.density,
        tuning=law.tuning,
        diagnostics=report,
        changes=slope.changes,
        regression=_identified(slope.checks | slope.rows.projection, view.about.x[k], view.findings.unidentified)
        | found.controls,
        freedom=slope.rows.freedom,
        noise=slope.noise.public_curve() if slope.noise else None,
    )


def _joint(
    view: Rows, found: RowFindings, marginals: list[MixtureEstimate], correlations: Correlations
) -> MixtureEstimate:
    names = view.about.x
    rows = {
        of_slope(row, name): values
        for name, marginal in zip(names, marginals, strict=True)
        for row, values in marginal.regression.items()
        if row not in found.controls
    }
    for k, j in combinations(range(len(names)), 2):
        term = Term(float(correlations.matrix[k, j]), correlations.influence[:, k, j])
        rows[of_pair("correlation", names, k, j)] = term.value, term.std_error(view.cluster)
    reports = [each.diagnostics for each in marginals]
    report: MixtureDiagnostics = {
        **reports[0],
        "exact_stayers": int((~found.first.units.description.moves.any(0)).sum()),
        "resolution": max(each["resolution"] for each in reports),
        "noise_test_p": None,
        "noise_ratio": None,
        "shared_shift": max((each["shared_shift"] for each in reports), key=abs),
        "shape_resolved": all(each["shape_resolved"] for each in reports),
        "equal_slopes_p": min(1.0, len(reports) * min(each["equal_slopes_p"] for each in reports)),  # Bonferroni's
        "variance_floored": any(each["variance_floored"] for each in reports),
        "has_far_slopes": any(each["has_far_slopes"] for each in reports),
        "mean_gap_error": max(each["mean_gap_error"] for each in reports),
        "iterations": max(each["iterations"] for each in reports),
        "converged": all(each["converged"] for each in reports),
    }
    return replace(
        marginals[0],
        density=NormalCopulas.of([cast(NormalMixtures, each.density) for each in marginals], correlations.matrix),
        diagnostics=report,
        regression=rows | found.controls,
        freedom=min(cast(float, each.freedom) for each in marginals),
        marginals=tuple(marginals),
    )


def _support(view: Rows, found: RowFindings) -> Support:
    sizes = {row: [capped(leverage())] for row, leverage in found.control_leverage.items()}
    sizes[SLOPES] = [each.estimates.moves.astype(float) for each in found.slopes]
    for name, slope in zip(view.about.x, found.slopes, strict=True):
        for row, leverage in slope.rows.leverage.items():
            if row != "moment_mean":
                sizes[of_slope(row, name) if view.n_slopes > 1 else row] = [leverage()]
            elif view.cluster is not None:
                sizes[SLOPES].append(capped(leverage()))
    return support_of(view, sizes)


def fit_on_rows(view: Rows, method: Mixture, workers: Workers) -> RowFit:
    with workers.counting("fit", len(TOLERANCES) + 1 + view.n_slopes) as tick:
        found = find_in_rows(view, method, tick)
        tick()
        laws = []
        for slope, by_least_squares in zip(found.slopes, found.first.choices.by_least_squares, strict=True):
            laws.append(
                PlacedLaw(fit_law(slope.estimated, found.first.choices.tuning), slope.rows, bool(by_least_squares))
            )
            tick()
    marginals = [_marginal(view, found, k, law) for k, law in enumerate(laws)]
    estimate = marginals[0] if found.correlations is None else _joint(view, found, marginals, found.correlations)
    model = RowModel(
        step_one=LearnedRows.of(found.first, view),
        slopes=tuple(
            SlopeLaw(each.law.fitted(given_shape=True), each.rows.scale.origin, each.rows.hidden_mean) for each in laws
        ),
    )
    return RowFit(
        found.slopes,
        laws,
        found.correlations,
        estimate=replace(estimate, unit_model=model),
        support=_support(view, found),
    )
