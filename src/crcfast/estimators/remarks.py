"""Header lines and notes that more than one estimator has reason to give."""

from collections.abc import Iterable, Iterator
from typing import cast

from ..data.sample import ONE_CLUSTER, Sample, some_names
from ..distributions.protocol import Densities
from .estimate import AnyEstimate, Note, SharedDiagnostics

TEST_LEVEL = 0.05
WARNING_LEVEL = 0.01  # stricter, so that one sound fit in a hundred warns and not one in twenty
RESOLVED_ERROR = 0.1  # the standard error of the slope's CF up to which a frequency is resolved
SHAPE_FREQUENCY = 2.0  # in 1 / standard deviations; skewness and kurtosis show most there
FEW_STAYERS = 30  # the error's CF then has a standard error near 0.2
MUCH_UNUSED = 0.2  # of the usable rows
FEW_UNITS = 100  # docs/accuracy.md measures how the intervals fare below this
FEW_CLUSTERS = 20  # below this, cluster standard errors are known to be too small
THIN_SUPPORT = 10  # effective clusters behind a row, below which its widening is worth a warning
HARMFUL_NOISE_RATIO = 1.1  # a smaller one, though significant in a huge panel, biases little
DISAGREEMENT = 3.0  # standard errors between the density's moment and the regression's
FAR_BELOW_ZERO = 5.0  # standard errors; more than above, since a low variance comes with too low a standard error
MEAN_SLACK = 0.1  # standard deviations of the slope; in large samples a smaller gap is significant but harmless
VARIANCE_SLACK = 0.15  # likewise, as a share of the variance
AVERAGES_REMEDY = "For the mean slope alone, crcfast.averages ('crcfast averages') needs no stayers."


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def tuning_line(tuning: object, names: Iterable[str]) -> str:
    values = {name: value for name in names if (value := getattr(tuning, name)) is not None}
    return "Tuning: " + ", ".join(
        f"{name}={value:.3g}" if isinstance(value, float) else f"{name}={value}" for name, value in values.items()
    )


def equal_slopes_line(found: SharedDiagnostics) -> str:
    return f"Test that all slopes are equal: {p_value(found['equal_slopes_p'])}"


def noise_lines(found: SharedDiagnostics) -> list[str]:
    if "noise_test_p" not in found:  # in a version 1 file
        return []
    if (p := found["noise_test_p"]) is None:
        return ["Noise that grows with moves in x would be read as spread in slopes; too few waves to check."]
    return [f"Test that noise is the same however much x moves: {p_value(p)}"]


def noise_notes(found: SharedDiagnostics, *, corrected: bool, remedy: str = "") -> Iterator[Note]:
    p, ratio = found.get("noise_test_p"), found.get("noise_ratio")
    if p is None or ratio is None:
        return
    finding = (
        f"The noise's variance is {ratio:.2g} times as large in the fifth of units whose x moves most as in the fifth "
        "where it moves least."
    )
    if corrected:
        yield Note(f"{finding} The fit corrects for that.")
    elif p < TEST_LEVEL and max(ratio, 1 / ratio) > HARMFUL_NOISE_RATIO:
        effect = "overstates" if ratio > 1 else "understates"
        yield Note(
            f"{finding} This fit assumes that it is the same, and so {effect} the spread of the slopes. {remedy}",
            warns=True,
        )


def stability_lines(p: float | None) -> list[str]:
    return [] if p is None else [f"Test that each unit's slope is the same in every wave: {p_value(p)}"]


def stability_notes(p: float | None, sample: Sample) -> Iterator[Note]:
    """For an estimate that takes slopes as constant."""
    if p is None and 0 < len(sample.waves) < 4:
        count = "two" if len(sample.waves) == 2 else "three"
        yield Note(f"With {count} waves, the data cannot tell how much of the spread in slopes lasts. That takes four.")
    elif p is not None and p < TEST_LEVEL:
        only = ", with the random controls in x" if sample.random_controls else ""
        yield Note(
            f"Units' slopes change from wave to wave ({p_value(p)}), so the spread here includes a part that does not "
            "last. A curved response or a mismeasured x looks the same. For the spread that lasts, fit "
            f'method="mixture" with slopes="lasting" (--method mixture --slopes lasting){only}.',
            warns=True,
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


def disagreements(estimate: AnyEstimate, regressor: str) -> Iterator[Note]:
    """Between one slope's density and its moment estimates. A floored variance is marked as such already."""
    (mean,), (variance,) = cast(Densities, estimate.density).mean_and_variance()
    slacks = (("mean", mean, MEAN_SLACK * variance**0.5), ("variance", variance, VARIANCE_SLACK * variance))
    for name, value, slack in slacks:
        if f"moment_{name}" not in estimate.regression:  # absorbed effects leave the mean open
            continue
        moment, error = estimate.regression[f"moment_{name}"]
        if name == "variance" and estimate.diagnostics.get("variance_floored"):
            if moment < -FAR_BELOW_ZERO * error:
                yield Note(
                    f"For {regressor}, the moment estimate of the variance is far below zero ({moment:.3g}, s.e. "
                    f"{error:.2g}), which the model rules out: the error's pattern over time probably depends on x.",
                    warns=True,
                )
        elif abs(value - moment) > max(DISAGREEMENT * error, slack):
            yield Note(
                f"For {regressor}, the density's {name} ({value:.3g}) and the moment estimate ({moment:.3g}, "
                f"s.e. {error:.2g}) disagree. Heavy tails do that, or an error that depends on x. Report both.",
                warns=True,
            )


def resolution_line(finest: Iterable[float]) -> str:
    return f"Resolution: features narrower than {' and '.join(f'{width:.3g}' for width in finest)} cannot show"


def few_stayers_notes(count: float) -> Iterator[Note]:
    if count < FEW_STAYERS:
        yield Note(
            f"Few stayers: the error's distribution rests on about {count:.0f} units, so the estimate is fragile. "
            "Check it with crcfast.sensitivity.",
            warns=True,
        )


def block_notes(sample: Sample) -> Iterator[Note]:
    """For an estimator that reads the balanced block alone."""
    if sample.unused_share > MUCH_UNUSED:
        only = ", but takes no random controls" if sample.random_controls else ""
        yield Note(
            f"This fit needs units that are complete in consecutive waves, and leaves out {sample.unused_share:.0%} of "
            f'the usable rows. method="mixture" uses them all{only}.',
            warns=True,
        )
    if sample.traits:
        yield Note('This fit ignores the traits. method="mixture" uses them.', warns=True)


def small_sample_notes(sample: Sample) -> Iterator[Note]:
    if sample.n_units < FEW_UNITS:
        yield Note(
            f"With only {sample.n_units} units, intervals are somewhat too narrow, and little beyond the mean and the "
            "variance of the slopes can be learned.",
            warns=True,
        )
    yield from sample_notes(sample)


def sample_notes(sample: Sample) -> Iterator[Note]:
    """For any estimate."""
    if (count := sample.effective_units) is not None and count < min(FEW_UNITS, sample.n_units / 2):
        yield Note(
            f"The weights are so uneven that the {sample.n_units:,} units count as {count:.0f}. Check the largest "
            "weights, or compare with a fit that has none.",
            warns=True,
        )
    yield from few_clusters_notes(sample)
    rows: dict[tuple[int, str], list[str]] = {}
    for row, (count, kind) in sample.support.items():
        if count < THIN_SUPPORT:
            rows.setdefault((1 if count < ONE_CLUSTER else max(round(count), 2), kind), []).append(row)
    for (count, kind), names in rows.items():
        if count == 1:
            cause = f"One {kind} decides {', '.join(names)}, so there is no standard error or interval."
        else:
            cause = (
                f"About {count} {kind}s decide {', '.join(names)}. The interval is widened for that; the standard "
                "error is too small."
            )
        yield Note(cause, warns=True)
    yield from unidentified_notes(sample)
    if sample.common_x and not sample.formula:
        yield Note(
            f"{' and '.join(sample.common_x)} moves alike for all units, so two things are assumed: the period effects "
            "have no part that follows it, and the errors are uncorrelated in levels. Any common trend along it counts "
            "as the mean slope."
        )


def unidentified_notes(sample: Sample) -> Iterator[Note]:
    for name in filter(sample.x.__contains__, sample.unidentified):
        yield Note(
            f"{name} is alike for all units within the levels of {', '.join(sample.absorbed)}, so those effects absorb "
            "its mean slope, and no number is given for it. Any density, variance and units' slopes are measured from "
            "that mean, or from each group's if groups have effects of their own. To estimate it, drop the factor.",
            warns=True,
        )
    if pairs := tuple(name for name in sample.unidentified if name not in sample.x):
        yield Note(f"The absorbed effects take over {some_names(pairs)}, so the projection omits them.", warns=True)


def atom_notes(sample: Sample) -> Iterator[Note]:
    if sample.has_atom:
        yield Note(
            f"{sample.y} often does not change at all, as with zeros and ones or a count. No density of the slopes can "
            "be trusted then, nor can single units' slopes. Read moment_mean and moment_variance, or use "
            "crcfast.averages ('crcfast averages').",
            warns=True,
        )


def few_clusters_notes(sample: Sample) -> Iterator[Note]:
    if sample.n_clusters is not None and sample.n_clusters < FEW_CLUSTERS:
        yield Note(f"With only {sample.n_clusters} clusters, standard errors and intervals are too small.", warns=True)


def exact_stayer_note(count: int, n_slopes: int) -> Note:
    what = "x never changes" if n_slopes == 1 else "regressors do not move separately"
    return Note(f"For {count:,} units, {what}. They inform on the error only; the density describes the other units.")
