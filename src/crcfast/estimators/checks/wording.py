"""The one place that words a sample's counts and findings, for warnings, summaries and tables alike."""

from collections.abc import Iterator

from ...data.findings import Slip
from ...data.sample import MISTYPED, ONE_CLUSTER, Sample, some_names
from ...helpers.notes import Note
from ..remarks import FEW_UNITS, p_value

MUCH_UNUSED = 0.2  # of the usable rows
FEW_CLUSTERS = 20  # below this, cluster standard errors are known to be too small
THIN_SUPPORT = 10  # effective clusters behind a row, below which its widening is worth a warning
LONG_ENOUGH = 100  # rows a unit, from which the bias of a lagged y is about 0.02 at most


def _left_out_lines(sample: Sample) -> Iterator[str]:
    counts, found = sample.counts, sample.findings
    if counts.empty_waves:
        yield f"Skipped waves, which have no complete values: {some_names(counts.empty_waves)}"
    if found.idle_dummies:
        yield f"Dummies left out, for lack of units that tell them apart: {some_names(found.idle_dummies)}"
    if found.collinear_controls:
        absorbing = f"the units' intercepts, {sample.design.effects_name} or other controls"
        yield f"Controls left out, since {absorbing} absorb them: {some_names(found.collinear_controls)}"
    for what, dropped in (("rows", counts.dropped_rows), ("units", counts.dropped)):
        if dropped:
            yield f"Dropped {what}: " + ", ".join(f"{count:,} ({why})" for why, count in dropped.items())


def sample_lines(sample: Sample) -> Iterator[str]:
    """For the head of a summary."""
    design, counts = sample.design, sample.counts
    if design.formula:
        yield f"Formula: {design.formula}" + (f", by {design.time_name}" if design.time_name else "")
    units = f"{counts.n_units:,} units" + (f" in {counts.n_clusters:,} clusters" if counts.n_clusters else "")
    why = " (the consecutive waves that keep the most data)" * counts.waves_chosen
    extent = f"{counts.n_rows:,} rows" if design.formula else f"waves {design.wave_names()}{why}"
    yield f"Sample: {units}{', weighted' * counts.weighted}; {extent}"
    if design.formula and design.factors:
        levels = zip(design.factor_names, counts.n_levels, strict=True)
        yield "Absorbed: " + ", ".join(f"{name} ({count:,} levels)" for name, count in levels)
    if sample.findings.codings:
        yield f"Coding: {'; '.join(sample.findings.codings)}"
    yield from _left_out_lines(sample)


def delay_lines(sample: Sample) -> list[str]:
    p = sample.findings.delayed_response_p
    return [] if p is None else [f"Test that y does not also respond to earlier values of x: {p_value(p)}"]


def _common_x_notes(sample: Sample) -> Iterator[Note]:
    design, found = sample.design, sample.findings
    names = [name for name in found.common_x if name not in found.unidentified]
    if names and not design.formula:
        is_exact = all(found.absorbed_shares.get(name, 1) == 1 for name in names)
        nearly = "" if is_exact else ", but for rounding or a few slips" if design.period_effects else ", or nearly so"
        assumed = "the period effects have no part that follows it, and " if design.period_effects else ""
        controls = f" So it is for {some_names(found.common_controls)}." if found.common_controls else ""
        yield Note(
            f"{' and '.join(names)} moves alike for all units{nearly}. It is therefore assumed that {assumed}the "
            f"errors are uncorrelated in levels. Any common trend along it counts as the mean slope.{controls}"
        )
    for name in found.nearly_common_x:
        remedy = (
            "Leave out the factor that absorbs it."
            if design.formula
            else "Give period_effects=False (--no-period-effects) to averages or Mixture."
        )
        yield Note(
            f"{name} moves nearly alike for all units: {design.effects_name} absorb {found.absorbed_shares[name]:.1%} "
            "of its variation within units, and the mean slope rests on the rest. If that rest is rounding or error, "
            "as with ages in whole years, the mean is biased toward zero.",
            warns=True,
            advice=remedy,
        )


def _wave_noise_notes(sample: Sample) -> Iterator[Note]:
    found = sample.findings
    if found.noise_ratios:
        yield Note(
            f"The error variance differs between waves: it runs from {min(found.noise_ratios):.2g} to "
            f"{max(found.noise_ratios):.2g} times the mean. The fit allows for that."
        )


def _lagged_y_notes(sample: Sample) -> Iterator[Note]:
    design, counts, found = sample.design, sample.counts, sample.findings
    rows_each = counts.n_rows / counts.n_units if design.formula and counts.n_rows else len(design.waves)
    yield Note(
        f"{' and '.join(found.lagged_y)} is an earlier {sample.y}, so it depends on earlier errors, which the model "
        f"rules out. With about {rows_each:.0f} rows a unit, its coefficient is too low by some {1 / rows_each:.2f} to "
        f"{3 / rows_each:.2f} (Nickell's bias), and the other estimates are off with it.",
        warns=rows_each < LONG_ENOUGH,
        advice="Leave it out, or use an estimator for dynamic panels, such as Arellano and Bond's.",
    )


def _delay_notes(sample: Sample) -> Iterator[Note]:
    design, found = sample.design, sample.findings
    if not found.delays:
        return
    names = " and ".join(found.delays)
    if found.is_staggered:
        text = (
            f"The effect of {names} changes with the time since it switched on. Estimates that take it as constant, "
            "such as fixed effects and the mean group, then miss the mean effect."
        )
        advice = 'Read the imputation row of crcfast.averages, or fit method="mixture", which allows for it.'
    else:
        sizes = " and ".join(f"{coefficient:.2g}" for coefficient in found.delays.values())
        lags = " + ".join(f"lag({name})" for name in found.delays)
        text = (
            f"{sample.y} also responds to the previous wave's {names} (by {sizes}), so the slope here is the response "
            f"in the same wave, not the whole. An x that is mismeasured, or reacts to {sample.y}, looks the same."
        )
        advice = f"Add {lags} to {'the' if design.formula else 'a crcfast.regress'} formula."
    yield Note(text, warns=True, advice=advice)


def slip_text(slip: Slip) -> str:
    unit = "a unit" if slip.unit is None else f"unit {slip.unit}"
    return f"{slip.regressor} of {unit} in {slip.where} ({slip.times} times)"


def mistyped_notes(sample: Sample, is_left_out: bool) -> Iterator[Note]:
    if sample.findings.mistyped:
        values = some_names(tuple(map(slip_text, sample.findings.mistyped)))
        outcome = "Such rows are left out" if is_left_out else "Such rows count here, and can decide the fixed effects"
        yield Note(
            f"A value looks mistyped: {values}. It lies so many times as far from the unit's "
            f"other values as the largest usual move, and {sample.y} does not follow it. {outcome}.",
            warns=True,
            advice="Check it.",
        )


def block_notes(sample: Sample) -> Iterator[Note]:
    """For an estimator that reads the balanced block alone."""
    faults = ["ignores the traits"] if sample.design.traits.names else []
    if sample.counts.unused_share > MUCH_UNUSED:
        share = f"{sample.counts.unused_share:.0%}"
        faults.append(f"needs units that are complete in consecutive waves, and leaves out {share} of the usable rows")
    if faults:
        only = ", but takes no random controls" if sample.design.random_controls else ""
        yield Note(f"This fit {'. It '.join(faults)}.", warns=True, advice=f'method="mixture" uses them all{only}.')


def _thin_support(sample: Sample) -> Iterator[str]:
    rows: dict[tuple[int, str], list[str]] = {}
    for row, (count, kind) in sample.findings.support.items():
        if count < THIN_SUPPORT:
            rows.setdefault((1 if count < ONE_CLUSTER else max(round(count), 2), kind), []).append(row)
    for (count, kind), names in sorted(rows.items()):
        if count == 1:
            yield f"One {kind} decides {', '.join(names)}, so there is no standard error or interval."
        else:
            yield f"About {count} {kind}s decide {', '.join(names)}."
    if any(count > 1 for count, _ in rows):
        yield "The interval is widened for that; the standard error is too small."


def _has_uneven_weights(sample: Sample) -> bool:
    return sample.counts.effective_units is not None and sample.counts.effective_units < min(
        FEW_UNITS, sample.counts.n_units / 2
    )


def _little_data(sample: Sample) -> Iterator[str]:
    if _has_uneven_weights(sample):
        counts = sample.counts
        yield f"The weights are so uneven that the {counts.n_units:,} units count as {counts.effective_units:.0f}."
    if sample.counts.n_clusters is not None and sample.counts.n_clusters < FEW_CLUSTERS:
        yield f"With only {sample.counts.n_clusters} clusters, standard errors and intervals are too small."
    yield from _thin_support(sample)


def _little_data_notes(sample: Sample, of_distribution: bool) -> Iterator[Note]:
    """All that comes of too few units or clusters is one warning."""
    texts = list(_little_data(sample))
    if of_distribution and sample.counts.n_units < FEW_UNITS:
        texts.insert(
            0,
            f"With only {sample.counts.n_units} units, intervals are somewhat too narrow, and little beyond the "
            "mean and the variance of the slopes can be learned.",
        )
    if texts:
        advice = (
            "Check the largest weights, or compare with a fit that has none." if _has_uneven_weights(sample) else ""
        )
        yield Note(" ".join(texts), warns=True, advice=advice)


def unidentified_notes(sample: Sample) -> Iterator[Note]:
    for name in filter(sample.x.__contains__, sample.findings.unidentified):
        yield Note(
            f"{name} is alike for all units within the levels of {', '.join(sample.design.factor_names)}, so those "
            "effects absorb its mean slope, and no number is given for it. Any density, variance and units' slopes are "
            "measured from that mean, or from each group's if groups have effects of their own.",
            warns=True,
            advice="To estimate it, drop the factor.",
        )
    if pairs := tuple(name for name in sample.findings.unidentified if name not in sample.x):
        yield Note(f"The absorbed effects take over {some_names(pairs)}, so the projection omits them.", warns=True)


def atom_cause(sample: Sample) -> str:
    return f"{sample.y} often does not change at all, as with zeros and ones or a count. Its noise then depends on x"


def atom_notes(sample: Sample) -> Iterator[Note]:
    if sample.findings.has_atom:
        yield Note(
            f"{atom_cause(sample)}, so every variance can be too large or too small. The density and single "
            "units' slopes cannot be trusted.",
            warns=True,
            advice="Read only moment_mean, or the means of crcfast.averages ('crcfast averages').",
        )


def finding_notes(sample: Sample, *, of_distribution: bool = False) -> Iterator[Note]:
    """For any estimate. A lagged y also sets off the test of a delayed response, so it speaks for both."""
    yield from _common_x_notes(sample)
    yield from _wave_noise_notes(sample)
    yield from _lagged_y_notes(sample) if sample.findings.lagged_y else _delay_notes(sample)
    yield from mistyped_notes(sample, is_left_out=MISTYPED in sample.counts.dropped_rows)
    yield from _little_data_notes(sample, of_distribution)
    yield from unidentified_notes(sample)
