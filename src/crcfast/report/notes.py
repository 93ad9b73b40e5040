"""The plain lines under a summary: one for each diagnostic that matters."""

from collections.abc import Iterator
from typing import Any, NamedTuple

FEW_STAYERS = 30
FEW_CLUSTERS = 20
MUCH_TRIMMING = 0.1
MUCH_NOISE = 0.4
MUCH_UNCOVERED = 0.1
ENOUGH_DRAWS = 50
LEVEL = 0.05
WARNING_LEVEL = 0.01
BASIS_SPREADS = (0.55, 2.0)
BASIS_LOCATION = 2.0
DISAGREEMENT = 3.0  # standard errors


class Note(NamedTuple):
    text: str
    warns: bool = False


def notes(result: Any) -> list[Note]:
    by_method = _paper if result._method == "paper" else _adaptive
    return [*by_method(result, result._estimate.diagnostics), *_shared(result, result._estimate.diagnostics)]


def _shared(result: Any, found: dict[str, Any]) -> Iterator[Note]:
    if found["effective_stayers"] < FEW_STAYERS:
        yield Note(
            f"Few stayers: the error's distribution rests on about {found['effective_stayers']:.0f} units, so the "
            "estimate is fragile. Check it with crcfast.sensitivity.",
            warns=True,
        )
    if found["one_sided"]:
        yield Note(
            "x only rises, or only falls, and no unit stays exactly put: stayers are seen from one side only, so "
            "the error's distribution is extrapolated.",
            warns=True,
        )
    if found["uncovered_share"] > MUCH_UNCOVERED:
        yield Note(
            f"Directions are not covered: {found['uncovered_share']:.0%} of units move along combinations of the "
            "periods on which no unit stays put, so the data do not identify their slopes' distribution.",
            warns=True,
        )
    if (p := found["variance_test_p"]) is not None and p < LEVEL:
        yield Note(
            f"Some movers vary less than the stayers do (p = {p:.2g}), which the model rules out: the error is "
            "probably not independent of x.",
            warns=p < WARNING_LEVEL,
        )
    if count := result._degenerate_draws:
        yield Note(f"{count} of {result._n_boot} bootstrap draws were degenerate and are left out.", warns=True)
    if (clusters := result._sample.n_clusters) is not None and clusters < FEW_CLUSTERS:
        yield Note(f"With only {clusters} clusters, standard errors and intervals are too small.", warns=True)


def _paper(result: Any, found: dict[str, Any]) -> Iterator[Note]:
    location, sd = found["slope_location"], found["slope_sd"]
    if abs(location) > BASIS_LOCATION or not BASIS_SPREADS[0] <= sd <= BASIS_SPREADS[1]:
        yield Note(
            f"The paper's basis is fixed at location 0 and spread 1, but the slope's location is about {location:.2g} "
            f"and its spread about {sd:.2g}. The density then reflects the basis more than the data; the default "
            "method 'adaptive' does not depend on units.",
            warns=True,
        )
    if result._draws is not None and len(result._draws) >= ENOUGH_DRAWS:
        variances = result._quantities["variance"].draws
        squares = (variances - variances.mean()) ** 2
        if squares.max() > 0.5 * squares.sum():
            yield Note(
                "One bootstrap draw, which divided by nearly zero, makes up most of the variance's standard error. "
                "The intervals are not affected."
            )
    if found["trimmed_share"] > MUCH_TRIMMING:
        yield Note(f"{found['trimmed_share']:.0%} of the ratios are trimmed, which biases the first stage toward zero.")
    if found["noise_share"] > MUCH_NOISE:
        yield Note(f"{found['noise_share']:.0%} of the ratios divide by an estimate that is below its noise floor.")
    if (
        result.cv is not None
        and (instability := result.cv.feasibility["instability"]) > result.tuning.cv.max_instability
    ):
        yield Note(
            f"Cross-validation condition (c) is not met: the instability is {instability:,.0f}, above "
            f"{result.tuning.cv.max_instability:g}. It stops the search only with strict=True."
        )


def _adaptive(result: Any, found: dict[str, Any]) -> Iterator[Note]:
    if found["equal_slopes_p"] > LEVEL:
        yield Note(
            f"The data are consistent with one common slope (p = {found['equal_slopes_p']:.2f}). The density's "
            "width then shows how little they can rule out, not that slopes differ."
        )
    if not found["shape_resolved"]:
        yield Note(
            "These data cannot resolve the shape of the distribution. Read its mean and variance only: the curve, "
            "its quantiles and the share negative lean on a normal shape that is assumed, not found."
        )
    elif result.tuning.sieve_dim == 1:
        yield Note("The curve is normal because no departure from that shape showed at this resolution.")
    yield from _disagreements(result)
    if count := found["exact_stayers"]:
        what = "x never changes" if len(result._sample.x) == 1 else "regressors do not move separately"
        yield Note(
            f"For {count:,} units, {what}. They inform on the error only; the density describes the other units."
        )
    if count := found["outliers"]:
        yield Note(f"{count:,} outlying units have less weight in the moment regression.")
    if (share := found.get("uncovered_controls_share", 0)) > MUCH_UNCOVERED:
        yield Note(
            f"The stayers do not cover the movers: {share:.0%} of movers have changes in the random controls beyond "
            "any stayer's, so their errors' distribution is extrapolated.",
            warns=True,
        )


def _disagreements(result: Any) -> Iterator[Note]:
    fitted = result._estimate.density.mean_and_variance() if len(result._sample.x) == 1 else None
    if fitted is None:
        for slope in range(2):
            yield from _disagreements(result.marginal(slope))
        return
    mean, variance = fitted[0][0], fitted[1][0]
    for name, value, slack in (("mean", mean, 0.1 * variance**0.5), ("variance", variance, 0.15 * variance)):
        moment, error = result._estimate.regression[f"moment_{name}"]
        if abs(value - moment) > max(DISAGREEMENT * error, slack):
            yield Note(
                f"For {result._sample.x[0]}, the density's {name} ({value:.3g}) and the moment estimate ({moment:.3g}, "
                f"s.e. {error:.2g}) disagree. Heavy tails do that, or an error that depends on x. Report both.",
                warns=True,
            )
