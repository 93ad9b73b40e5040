"""`Paper` as the registry sees it."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, cast

import numpy as np

from ...data.panel import Panel
from ...data.sample import Sample
from ...data.views import Block
from ...distributions.protocol import Densities
from ...helpers.errors import CrcError
from ...helpers.notes import Note
from ...helpers.workers import Workers
from ..checks.regressors import check_variation
from ..checks.wording import block_notes
from ..estimate import Draws, Estimate
from ..moments.noise import common_slope
from ..protocol import CommonSlope, Estimator, Fit, Multiples
from ..remarks import noise_lines, noise_notes, stability_notes
from ..stayers import stayer_lines, stayer_notes
from .fit import PaperDiagnostics, fit_paper
from .tuning import CrossValidation, Paper

PaperEstimate = Estimate[Paper, PaperDiagnostics]
IRREGULAR_ONLY = ("stayer_scale", "stayer_threshold", "stayer_bandwidth", "neighbors")
WINDOWS = ("stayer_threshold", "stayer_bandwidth", "direction_bandwidth")
CV_FIELDS = [field.name for field in fields(CrossValidation)]
BASIS_SPREADS = (0.55, 2.0)  # of slopes that the fixed basis can follow with a small sieve
BASIS_LOCATION = 2.0
MUCH_TRIMMING = 0.1
MUCH_NOISE = 0.4  # the paper's own designs have up to a third
ENOUGH_DRAWS = 50  # with fewer, one draw often dominates by chance


class PaperEstimator(Estimator[Block, Paper, PaperDiagnostics]):
    name = "paper"
    tuning_type = Paper
    has_period_effects = False
    reflects = True  # as the paper prescribes
    score_label = "cross-validation score"

    def view(self, panel: Panel, tuning: Paper) -> Block:
        return panel.block

    def check(self, view: Block, tuning: Paper) -> None:
        if view.n_slopes > 1 or view.random_controls.shape[2] or view.n_differences > 2:
            raise CrcError(
                "The paper's estimator supports one slope, two or three waves and no random controls. Use the "
                "default method 'adaptive', or pick waves with waves=."
            )
        for name in IRREGULAR_ONLY if view.n_differences == 2 else ("direction_bandwidth",):
            if getattr(tuning, name) is not None:
                raise CrcError(f"{name} does not apply to a panel of {view.n_differences + 1} waves. Leave it out.")
        check_variation(view)

    def fit(self, view: Block, tuning: Paper, seed: int, workers: Workers) -> Fit:
        return fit_paper(view, tuning, seed, workers)

    def header(self, estimate: PaperEstimate, sample: Sample) -> list[str]:
        found = estimate.diagnostics
        lines = stayer_lines(found)
        if "support_range" in found:
            lines.append("Indicative range of the slope: {:.3g} to {:.3g}".format(*found["support_range"]))
        return lines + noise_lines(found)

    def notes(self, estimate: PaperEstimate, sample: Sample, draws: Draws | None) -> Iterator[Note]:
        found, scores, settings = estimate.diagnostics, estimate.cv, estimate.tuning.cv
        yield from block_notes(sample)
        yield from stability_notes(None, sample)
        location, sd = found["slope_location"], found["slope_sd"]
        if abs(location) > BASIS_LOCATION or not BASIS_SPREADS[0] <= sd <= BASIS_SPREADS[1]:
            yield Note(
                "The paper's basis is fixed at location 0 and spread 1, but the slope's location is about "
                f"{location:.2g} and its spread about {sd:.2g}. The density then reflects the basis more than the "
                "data.",
                warns=True,
                advice="The default method 'adaptive' does not depend on units.",
            )
        if draws is not None and _one_draw_dominates(cast(Densities, draws.density)):
            yield Note(
                "One bootstrap replication, which divided by nearly zero, makes up most of the variance's standard "
                "error. The intervals are not affected."
            )
        if (share := found["trimmed_share"]) > MUCH_TRIMMING:
            yield Note(f"{share:.0%} of the ratios are trimmed, which biases the first stage toward zero.")
        if (share := found["noise_share"]) > MUCH_NOISE:
            yield Note(f"{share:.0%} of the ratios divide by an estimate that is below its noise floor.")
        if scores and settings and (instability := scores.feasibility["instability"]) > settings.max_instability:
            yield Note(
                f"Cross-validation condition (c) is not met: the instability is {instability:,.0f}, above "
                f"{settings.max_instability:g}. It stops the search only with strict=True."
            )
        yield from noise_notes(found, corrected=False, remedy="The default method 'adaptive' corrects for it.")
        yield from stayer_notes(found)

    def varied(self, given: Paper, chosen: Paper, multiples: Multiples) -> Paper:
        scales = {**dict.fromkeys(WINDOWS, multiples.stayers), "bandwidth": multiples.bandwidth}
        changes = {name: value * scale for name, scale in scales.items() if (value := getattr(chosen, name))}
        count = cast(int | None, chosen.neighbors)
        return replace(chosen, **changes, neighbors=count and math.ceil(count * multiples.bandwidth))

    def common_slope(self, view: Block, chosen: Paper) -> CommonSlope:
        return common_slope(view)

    def placebo_tuning(self, given: Paper, chosen: Paper) -> Paper:
        """Cross-validation on every run would be slow."""
        return chosen

    def choices(self, chosen: Sequence[Paper]) -> str:
        def commonest(name: str) -> str:
            counts = Counter(getattr(tuning, name) for tuning in chosen).most_common(3)
            return ", ".join(f"{value} ({count} times)" for value, count in counts)

        if chosen[0].neighbors is not None:
            return f"S = {commonest('sieve_dim')}; k = {commonest('neighbors')}"
        low, middle, high = np.quantile([cast(float, tuning.bandwidth) for tuning in chosen], [0.25, 0.5, 0.75])
        return f"S = {commonest('sieve_dim')}; median h = {middle:.2f}, quartiles {low:.2f} and {high:.2f}"

    def flags(self) -> list[str]:
        return [*(name for name in super().flags() if name != "cv"), *CV_FIELDS]

    def from_flags(self, values: Mapping[str, Any]) -> Paper:
        own = {name: value for name, value in values.items() if name not in CV_FIELDS}
        return self.from_saved({**own, "cv": {name: values[name] for name in CV_FIELDS if name in values}})

    def from_saved(self, content: Mapping[str, Any]) -> Paper:
        return Paper(**{**content, "cv": CrossValidation(**content["cv"]) if content["cv"] else None})


def _one_draw_dominates(draws: Densities) -> bool:
    if len(draws) < ENOUGH_DRAWS:
        return False
    variances = draws.mean_and_variance()[1]
    squares = (variances - variances.mean()) ** 2
    return bool(squares.max() > 0.5 * squares.sum())
