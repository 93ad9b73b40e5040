"""`Adaptive` as the registry sees it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

from ...data.panel import Panel
from ...data.sample import Sample
from ...data.views import Block
from ...helpers import options
from ...helpers.errors import CrcError, IdentificationError
from ...helpers.notes import Note
from ...helpers.workers import Workers
from .. import remarks
from ..checks.regressors import check_variation
from ..checks.wording import block_notes
from ..estimate import Draws, Estimate
from ..moments.noise import common_slope
from ..protocol import CommonSlope, Estimator, Fit, Multiples
from ..stayers import MUCH_UNCOVERED, stayer_lines, stayer_notes
from .diagnostics import AdaptiveDiagnostics
from .first_stage import frequency_count
from .fit import fit_adaptive
from .tuning import Adaptive

AdaptiveEstimate = Estimate[Adaptive, AdaptiveDiagnostics]
MAX_JOINT_DIM = 15  # 120 terms; the nonnegativity constraint is slow past that
POOLED_BANDWIDTH = 2.0  # spreads of x: about where a local smoother stops differing from the pooled one


class AdaptiveEstimator(Estimator[Block, Adaptive, AdaptiveDiagnostics]):
    name = "adaptive"
    tuning_type = Adaptive
    score_label = "penalized loss"

    def view(self, panel: Panel, tuning: Adaptive) -> Block:
        return panel.block

    def check(self, view: Block, tuning: Adaptive) -> None:
        p, q = view.n_slopes, view.random_controls.shape[2]
        if p > 2 or q > 2:
            raise CrcError(
                f"The panel has {p} regressors and {q} random controls. crcfast supports one or two of the first and "
                "up to two of the second; pass the others as controls=, with common coefficients."
            )
        if view.n_differences < p:
            raise IdentificationError(
                "Two correlated slopes need at least three waves (T >= p = 2), and the panel has two. With two waves, "
                "one slope is supported: pass the other regressor as controls= or random_controls=."
            )
        if tuning.noise_model == "size" and view.n_differences <= p + q:
            raise IdentificationError(
                f"noise_model='size' needs at least {p + q + 2} waves here, to see the noise apart from the slopes. "
                "Leave it out."
            )
        if p > 1 and max(options.as_tuple(tuning.sieve_dim, [1])) > MAX_JOINT_DIM:
            raise CrcError(f"With two slopes, sieve_dim is at most {MAX_JOINT_DIM}. Lower it.")
        if p > 1 and tuning.spread_model not in (None, "constant"):
            raise CrcError("With two slopes, spread_model must be 'constant'. Leave it out.")
        if tuning.precision is not None and len(tuning.precision) != (count := frequency_count(p)):
            raise CrcError(f"precision needs {count} values, one per frequency. Leave it out.")
        check_variation(view)

    def fit(self, view: Block, tuning: Adaptive, seed: int, workers: Workers) -> Fit:
        return fit_adaptive(view, tuning)

    def header(self, estimate: AdaptiveEstimate, sample: Sample) -> list[str]:
        found = estimate.diagnostics
        tests = [*remarks.noise_lines(found), *remarks.stability_lines(found["stable_slopes_p"])]
        return [*stayer_lines(found), *tests, remarks.equal_slopes_line(found)]

    def notes(self, estimate: AdaptiveEstimate, sample: Sample, draws: Draws | None) -> Iterator[Note]:
        found = estimate.diagnostics
        yield from block_notes(sample)
        yield from remarks.stability_notes(found["stable_slopes_p"], sample)
        yield from remarks.shape_notes(found)
        if found["shape_resolved"] and self.is_normal(estimate.tuning):
            yield Note("The curve is normal because no departure from that shape showed at this resolution.")
        marginals = estimate.marginals or [estimate]
        yield from remarks.by_slope(sample, (remarks.disagreements(each, sample) for each in marginals))
        corrected = estimate.tuning.noise_model == "size"
        if not sample.findings.has_atom:  # whose own warning has the cause
            remedy = "Leave noise_model out to correct for it."
            yield from remarks.noise_notes(found, corrected=corrected, remedy=remedy)
        if count := found["exact_stayers"]:
            yield remarks.exact_stayer_note(count, len(sample.x))
        if count := found["outliers"]:
            yield Note(f"{count:,} outlying units have less weight in the moment regression.")
        if (share := found.get("uncovered_controls_share", 0)) > MUCH_UNCOVERED:
            yield Note(
                f"The stayers do not cover the movers: {share:.0%} of movers have changes in the random controls "
                "beyond any stayer's, so their errors' distribution is extrapolated.",
                warns=True,
            )
        yield from stayer_notes(found)

    def varied(self, given: Adaptive, chosen: Adaptive, multiples: Multiples) -> Adaptive:
        smoother = "path" if chosen.smoother == "pooled" and multiples.bandwidth < 1 else chosen.smoother
        return replace(
            given,
            stayer_scale=cast(float, chosen.stayer_scale) * multiples.stayers,
            smoother=smoother,
            bandwidth=(chosen.bandwidth or POOLED_BANDWIDTH) * multiples.bandwidth,
        )

    def common_slope(self, view: Block, chosen: Adaptive) -> CommonSlope:
        return common_slope(view, chosen.noise_model)

    def is_normal(self, chosen: Adaptive) -> bool:
        return chosen.sieve_dim == 1

    def flags(self) -> list[str]:
        return [name for name in super().flags() if name != "precision"]
