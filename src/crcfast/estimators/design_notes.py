"""What the checks before a fit found about x and its timing, in words."""

from collections.abc import Iterator

from ..data.sample import MISTYPED, Sample, some_names
from ..helpers.notes import Note
from .remarks import p_value

LONG_ENOUGH = 100  # rows a unit, from which the bias of a lagged y is about 0.02 at most


def delay_lines(sample: Sample) -> list[str]:
    p = sample.delayed_response_p
    return [] if p is None else [f"Test that y does not also respond to earlier values of x: {p_value(p)}"]


def _common_x_notes(sample: Sample) -> Iterator[Note]:
    names = [name for name in sample.common_x if name not in sample.unidentified]
    if names and not sample.formula:
        is_exact = all(sample.absorbed_shares.get(name, 1) == 1 for name in names)
        nearly = "" if is_exact else ", but for rounding or a few slips" if sample.period_effects else ", or nearly so"
        assumed = "the period effects have no part that follows it, and " if sample.period_effects else ""
        controls = f" So it is for {some_names(sample.common_controls)}." if sample.common_controls else ""
        yield Note(
            f"{' and '.join(names)} moves alike for all units{nearly}. It is therefore assumed that {assumed}the "
            f"errors are uncorrelated in levels. Any common trend along it counts as the mean slope.{controls}"
        )
    for name in sample.nearly_common_x:
        remedy = (
            "Leave out the factor that absorbs it."
            if sample.formula
            else "Give period_effects=False (--no-period-effects) to averages or Mixture."
        )
        yield Note(
            f"{name} moves nearly alike for all units: {sample.effects_name} absorb {sample.absorbed_shares[name]:.1%} "
            "of its variation within units, and the mean slope rests on the rest. If that rest is rounding or error, "
            "as with ages in whole years, the mean is biased toward zero.",
            warns=True,
            advice=remedy,
        )


def _wave_noise_notes(sample: Sample) -> Iterator[Note]:
    if sample.noise_ratios:
        yield Note(
            f"The error variance differs between waves: it runs from {min(sample.noise_ratios):.2g} to "
            f"{max(sample.noise_ratios):.2g} times the mean. The fit allows for that."
        )


def _lagged_y_notes(sample: Sample) -> Iterator[Note]:
    rows_each = sample.n_rows / sample.n_units if sample.formula and sample.n_rows else len(sample.waves)
    yield Note(
        f"{' and '.join(sample.lagged_y)} is an earlier {sample.y}, so it depends on earlier errors, which the model "
        f"rules out. With about {rows_each:.0f} rows a unit, its coefficient is too low by some {1 / rows_each:.2f} to "
        f"{3 / rows_each:.2f} (Nickell's bias), and the other estimates are off with it.",
        warns=rows_each < LONG_ENOUGH,
        advice="Leave it out, or use an estimator for dynamic panels, such as Arellano and Bond's.",
    )


def _delay_notes(sample: Sample) -> Iterator[Note]:
    if not sample.delays:
        return
    names = " and ".join(sample.delays)
    if sample.is_staggered:
        text = (
            f"The effect of {names} changes with the time since it switched on. Estimates that take it as constant, "
            "such as fixed effects and the mean group, then miss the mean effect."
        )
        advice = 'Read the imputation row of crcfast.averages, or fit method="mixture", which allows for it.'
    else:
        sizes = " and ".join(f"{coefficient:.2g}" for coefficient in sample.delays.values())
        lags = " + ".join(f"lag({name})" for name in sample.delays)
        text = (
            f"{sample.y} also responds to the previous wave's {names} (by {sizes}), so the slope here is the response "
            f"in the same wave, not the whole. An x that is mismeasured, or reacts to {sample.y}, looks the same."
        )
        advice = f"Add {lags} to {'the' if sample.formula else 'a crcfast.regress'} formula."
    yield Note(text, warns=True, advice=advice)


def mistyped_notes(sample: Sample, is_left_out: bool) -> Iterator[Note]:
    if sample.mistyped:
        outcome = "Such rows are left out" if is_left_out else "Such rows count here, and can decide the fixed effects"
        yield Note(
            f"A value looks mistyped: {some_names(sample.mistyped)}. It lies so many times as far from the unit's "
            f"other values as the largest usual move, and {sample.y} does not follow it. {outcome}.",
            warns=True,
            advice="Check it.",
        )


def design_notes(sample: Sample) -> Iterator[Note]:
    """For any estimate. A lagged y also sets off the test of a delayed response, so it speaks for both."""
    yield from _common_x_notes(sample)
    yield from _wave_noise_notes(sample)
    yield from _lagged_y_notes(sample) if sample.lagged_y else _delay_notes(sample)
    yield from mistyped_notes(sample, is_left_out=MISTYPED in sample.dropped_rows)
