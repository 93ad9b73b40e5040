"""Header lines and notes that more than one estimator has reason to give."""

from collections.abc import Iterable, Iterator
from typing import cast

from ..distributions.protocol import Densities
from .estimate import AnyEstimate, Note

TEST_LEVEL = 0.05
WARNING_LEVEL = 0.01  # stricter, so that one sound fit in a hundred warns and not one in twenty
DISAGREEMENT = 3.0  # standard errors between the density's moment and the regression's
MEAN_SLACK = 0.1  # standard deviations of the slope; in large samples a smaller gap is significant but harmless
VARIANCE_SLACK = 0.15  # likewise, as a share of the variance


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def tuning_line(tuning: object, names: Iterable[str]) -> str:
    values = {name: value for name in names if (value := getattr(tuning, name)) is not None}
    return "Tuning: " + ", ".join(
        f"{name}={value:.3g}" if isinstance(value, float) else f"{name}={value}" for name, value in values.items()
    )


def equal_slopes_line(p: float) -> str:
    return f"Test that all slopes are equal: {p_value(p)}"


def shape_notes(equal_slopes_p: float, shape_resolved: bool) -> Iterator[Note]:
    if equal_slopes_p > TEST_LEVEL:
        yield Note(
            f"The data are consistent with one common slope (p = {equal_slopes_p:.2f}). The density's "
            "width then shows how little they can rule out, not that slopes differ."
        )
    if not shape_resolved:
        yield Note(
            "These data cannot resolve the shape of the distribution. Read its mean and variance only: the curve, "
            "its quantiles and the share negative lean on a normal shape that is assumed, not found."
        )


def disagreements(estimate: AnyEstimate, regressor: str) -> Iterator[Note]:
    """Between one slope's density and its moment estimates."""
    (mean,), (variance,) = cast(Densities, estimate.density).mean_and_variance()
    slacks = (("mean", mean, MEAN_SLACK * variance**0.5), ("variance", variance, VARIANCE_SLACK * variance))
    for name, value, slack in slacks:
        moment, error = estimate.regression[f"moment_{name}"]
        if abs(value - moment) > max(DISAGREEMENT * error, slack):
            yield Note(
                f"For {regressor}, the density's {name} ({value:.3g}) and the moment estimate ({moment:.3g}, "
                f"s.e. {error:.2g}) disagree. Heavy tails do that, or an error that depends on x. Report both.",
                warns=True,
            )


def exact_stayer_note(count: int, n_slopes: int) -> Note:
    what = "x never changes" if n_slopes == 1 else "regressors do not move separately"
    return Note(f"For {count:,} units, {what}. They inform on the error only; the density describes the other units.")
