"""Header lines and notes that more than one estimator has reason to give."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import cast

from ..data.sample import Sample
from ..distributions.protocol import Densities
from ..helpers.notes import Note
from .estimate import AnyEstimate, SharedDiagnostics

TEST_LEVEL = 0.05
WARNING_LEVEL = 0.01  # stricter, so that one sound fit in a hundred warns and not one in twenty
RESOLVED_ERROR = 0.1  # the standard error of the slope's CF up to which a frequency is resolved
SHAPE_FREQUENCY = 2.0  # in 1 / standard deviations; skewness and kurtosis show most there
FEW_STAYERS = 30  # the error's CF then has a standard error near 0.2
FEW_UNITS = 100  # docs/accuracy.md measures how the intervals fare below this
HARMFUL_NOISE_RATIO = 1.1  # a smaller one, though significant in a huge panel, biases little
DISAGREEMENT = 3.0  # standard errors between the density's moment and the regression's
FAR_BELOW_ZERO = 5.0  # standard errors; more than above, since a low variance comes with too low a standard error
VISIBLE_GAP = 0.12  # of the slope's sd or its variance; in large samples a smaller gap is significant but harmless
LARGE_GAP = 0.5  # likewise, from which the two would lead to different conclusions
AVERAGES_REMEDY = "For the mean slope alone, crcfast.averages ('crcfast averages') needs no stayers."


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def equal_slopes_line(found: SharedDiagnostics) -> str:
    return f"Test that all slopes are equal: {p_value(found['equal_slopes_p'])}"


def noise_lines(found: SharedDiagnostics) -> list[str]:
    if "noise_test_p" not in found:  # in a version 1 file
        return []
    if (p := found["noise_test_p"]) is None and found["noise_ratio"] is not None:  # all units move by one size
        return []
    if p is None:
        return ["Heteroskedasticity in x's moves would be read as spread in slopes; too few waves to check."]
    return [f"Test that the error variance is the same however much x moves: {p_value(p)}"]


def noise_notes(found: SharedDiagnostics, *, corrected: bool, remedy: str = "") -> Iterator[Note]:
    p, ratio = found.get("noise_test_p"), found.get("noise_ratio")
    if p is None or ratio is None:
        return
    finding = (
        f"The errors are heteroskedastic: their variance is {ratio:.2g} times as large in the fifth of units whose x "
        "moves most as in the fifth where it moves least."
    )
    if corrected:
        yield Note(f"{finding} The fit corrects for that.")
    elif p < TEST_LEVEL and max(ratio, 1 / ratio) > HARMFUL_NOISE_RATIO:
        effect = "overstates" if ratio > 1 else "understates"
        yield Note(
            f"{finding} This fit assumes that it is the same, and so {effect} the spread of the slopes.",
            warns=True,
            advice=remedy,
        )


def stability_lines(p: float | None) -> list[str]:
    return [] if p is None else [f"Test that each unit's slope is the same in every wave: {p_value(p)}"]


def stability_notes(p: float | None, sample: Sample) -> Iterator[Note]:
    """For an estimate that takes slopes as constant."""
    if p is None and 0 < len(sample.design.waves) < 4:
        count = "two" if len(sample.design.waves) == 2 else "three"
        yield Note(
            f"With {count} waves, the data cannot tell how much of the spread in slopes is permanent. That takes four."
        )
    elif (
        p is not None and p < TEST_LEVEL and not sample.findings.has_atom and not sample.findings.lagged_y
    ):  # those warn of the cause
        only = ", with the random controls in x" if sample.design.random_controls else ""
        yield Note(
            f"Units' slopes change from wave to wave ({p_value(p)}), so the spread here includes a part that does not "
            "last, the transitory one. A curved response or a mismeasured x looks the same.",
            warns=True,
            advice='For the spread of the permanent slopes, fit method="mixture" with slopes="lasting" (--method '
            f"mixture --slopes lasting){only}.",
        )


def shape_notes(found: SharedDiagnostics, assumed: str = "a normal shape") -> Iterator[Note]:
    if (p := found["equal_slopes_p"]) > TEST_LEVEL:
        yield Note(
            f"The data are consistent with one common slope (p = {p:.2f}). The density's "
            "width then shows how little they can rule out, not that slopes differ."
        )
    if not found["shape_resolved"]:
        yield Note(
            "These data cannot resolve the shape of the distribution. Read its mean and variance only: the curve, "
            f"its quantiles and the share negative lean on {assumed} that is assumed, not found."
        )


def by_slope(sample: Sample, notes: Iterable[Iterable[Note]]) -> Iterator[Note]:
    """From each slope's own. With several, each note names the slopes that it holds for, and stands once."""
    names: dict[Note, list[str]] = {}
    for name, own in zip(sample.x, notes, strict=True):
        for note in own:
            names.setdefault(note, []).append(name)
    for note, which in names.items():
        yield replace(note, finding=f"{', '.join(which)}: {note.finding}") if len(sample.x) > 1 else note


def disagreements(estimate: AnyEstimate, sample: Sample) -> Iterator[Note]:
    """Between one slope's density and its moment estimates. A floored variance is marked as such already."""
    if sample.findings.has_atom or estimate.diagnostics.get("has_far_slopes"):  # each has its own note
        return
    (mean,), (variance,) = cast(Densities, estimate.density).mean_and_variance()
    gaps = {}  # in the slope's standard deviations, or its variances
    for name, value, unit in (("mean", mean, variance**0.5), ("variance", variance, variance)):
        if f"moment_{name}" not in estimate.regression:  # absorbed effects leave the mean open
            continue
        moment, error = estimate.regression[f"moment_{name}"]
        if name == "variance" and estimate.diagnostics.get("variance_floored"):
            if moment < -FAR_BELOW_ZERO * error:
                yield Note(
                    f"The moment estimate of the variance is far below zero ({moment:.3g}, s.e. {error:.2g}), which "
                    "the model rules out: some waves are noisier than others, in a way that follows x.",
                    warns=True,
                    advice="Do not report a spread.",
                )
        elif abs(value - moment) > max(DISAGREEMENT * error, VISIBLE_GAP * unit):
            text = f"its {name} is {value:.3g}, and moment_{name} is {moment:.3g} (s.e. {error:.2g})"
            gaps[text] = abs(value - moment) / unit
    if gaps:
        yield Note(
            f"The density and the moment estimates disagree: {'; '.join(gaps)}. The density assumes that all units "
            "share one shape of slope and of error, so heavy tails can move it.",
            warns=max(gaps.values()) > LARGE_GAP,
            advice="Report the moment estimate, which does not assume that, and use the density for the shape and for "
            "single units.",
        )


def resolution_line(finest: Iterable[float]) -> str:
    return f"Resolution: features narrower than {' and '.join(f'{width:.3g}' for width in finest)} cannot show"


def few_stayers_notes(count: float) -> Iterator[Note]:
    if count < FEW_STAYERS:
        yield Note(
            f"Few stayers: the error's distribution rests on about {count:.0f} units, so the estimate is fragile.",
            warns=True,
            advice="Check it with crcfast.sensitivity.",
        )


def exact_stayer_note(count: int, n_slopes: int) -> Note:
    what = "x never changes" if n_slopes == 1 else "regressors do not move separately"
    return Note(f"For {count:,} units, {what}. They inform on the error only; the density describes the other units.")
