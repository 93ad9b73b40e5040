"""Where a long table's density and its checks by least squares differ: why, and which answers which question."""

from collections.abc import Iterator
from typing import cast

from ...data.sample import Sample
from ...distributions.protocol import Densities
from ...helpers.notes import Note
from ..remarks import DISAGREEMENT, LARGE_GAP
from .diagnostics import MixtureEstimate

CLEAR_GAP = 2.58  # standard errors of the gap between the two means, so that one sound fit in a hundred warns
VISIBLE_GAP = 0.02  # of the mean or the sd, whichever is larger; a huge table shows smaller gaps, which change nothing


def _mean_note(estimate: MixtureEstimate, sample: Sample, mean: float, sd: float) -> Iterator[Note]:
    checked, error = estimate.regression["moment_mean"]
    gap_error = estimate.diagnostics["mean_gap_error"]
    if abs(mean - checked) <= max(CLEAR_GAP * gap_error, min(error, sd), VISIBLE_GAP * max(abs(checked), sd)):
        return
    x = sample.x[0] if len(sample.x) == 1 else "that regressor"  # with several, the note is prefixed by its name
    if estimate.tuning.errors == "ar1" and gap_error > 0:  # with none, the units' slopes are by least squares too
        cause = (
            f"Errors persist, so the fit leans on quick changes in {x}, while least squares leans on slow ones. Those "
            f"differ if {sample.y} responds slowly, or if {x} is mismeasured."
        )
        advice = (
            "Report mean for the response at once, and moment_mean for that to a lasting change, as in fixed effects."
        )
    else:
        cause = "The fit gives less weight to outlying rows and to noisy units, and least squares does not."
        advice = "Report mean if those are errors in the data, and moment_mean, as in fixed effects, if they are real."
    finding = f"The mean slope is {mean:.3g}, but least squares gives {checked:.3g} (moment_mean, s.e. {error:.2g})."
    yield Note(f"{finding} {cause}", warns=True, advice=advice)


def _variance_note(estimate: MixtureEstimate, variance: float) -> Iterator[Note]:
    checked, error = estimate.regression["moment_variance"]
    if abs(variance - checked) <= max(DISAGREEMENT * error, LARGE_GAP * min(variance, abs(checked))):
        return
    finding = (
        f"The variance is {variance:.3g}, but least squares gives {checked:.3g} (moment_variance, s.e. {error:.2g})."
    )
    if estimate.tuning.errors == "ar1" and estimate.tuning.slopes == "constant" and checked > variance:
        yield Note(
            f"{finding} That takes errors as independent, as lme4 does, so it counts a unit's drift as its slope.",
            advice="Report moment_variance for how these units' lines differ, and variance for what should last.",
        )
    elif not estimate.diagnostics["variance_floored"]:  # that is marked already
        yield Note(
            f"{finding} The fit assumes that all units share one shape of slope and of error, and least squares counts "
            "every outlier in full.",
            warns=True,
            advice="Report both, and use the density for the shape and for single units.",
        )


def least_squares_notes(estimate: MixtureEstimate, sample: Sample) -> Iterator[Note]:
    """For one slope. An atom in y has its own warning."""
    if sample.findings.has_atom:
        return
    (mean,), (variance,) = cast(Densities, estimate.density).mean_and_variance()
    if "moment_mean" in estimate.regression:  # absorbed effects can leave it open
        yield from _mean_note(estimate, sample, float(mean), float(variance**0.5))
    yield from _variance_note(estimate, float(variance))
