"""A result in words: the sample, the tuning, the table and the notes."""

import html
import textwrap
from collections.abc import Iterable
from typing import Any

from .formats import as_html, as_text
from .notes import notes
from .tables import one_result

WIDTH = 96


def wrapped(lines: Iterable[str], bullet: str = "") -> str:
    return "\n".join(textwrap.fill(line, WIDTH, initial_indent=bullet, subsequent_indent="  ") for line in lines)


def sample_lines(sample: Any) -> list[str]:
    units = f"{sample.n_units:,} units" + (f" in {sample.n_clusters:,} clusters" if sample.n_clusters else "")
    why = " (the consecutive waves that keep the most data)" * sample.waves_chosen
    lines = [f"Sample: {units}{', weighted' * sample.weighted}; waves {', '.join(sample.waves)}{why}"]
    if sample.dropped:
        reasons = ", ".join(f"{count:,} ({reason})" for reason, count in sample.dropped.items())
        lines.append(f"Dropped units: {reasons}")
    return lines


def _tuning(result: Any) -> str:
    tuning = result.tuning
    if result._method == "paper":
        names = ("stayer_threshold", "direction_bandwidth", "bandwidth", "neighbors", "sieve_dim", "max_frequency")
    else:
        names = ("mean_model", "spread_model", "smoother", "bandwidth", "sieve_dim", "width")
    values = {name: value for name in names if (value := getattr(tuning, name)) is not None}
    return ", ".join(
        f"{name}={value:.3g}" if isinstance(value, float) else f"{name}={value}" for name, value in values.items()
    )


def _p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def _header(result: Any, level: float) -> list[str]:
    sample, found = result._sample, result._estimate.diagnostics
    slopes = "the slope" if len(sample.x) == 1 else "the slopes"
    lines = [f"Distribution of {slopes} of {sample.y} on {' and '.join(sample.x)} ({result._method} estimator)"]
    lines += [*sample_lines(sample), f"Tuning: {_tuning(result)}"]
    share = f"{found['stayer_share']:.1%} of units; " if "stayer_share" in found else ""
    lines.append(f"Stayers: {share}effectively {found['effective_stayers']:,.0f} for each direction")
    finest = found["resolution"] if isinstance(found["resolution"], tuple) else (found["resolution"],)
    lines.append(f"Resolution: features narrower than {' and '.join(f'{width:.3g}' for width in finest)} cannot show")
    if "support_range" in found:
        lines.append("Indicative range of the slope: {:.3g} to {:.3g}".format(*found["support_range"]))
    if "equal_slopes_p" in found:
        lines.append(f"Test that all slopes are equal: {_p_value(found['equal_slopes_p'])}")
    if result._n_boot:
        by = "cluster" if sample.n_clusters else "unit"
        lines.append(f"Intervals: {100 * level:g}%, from {len(result._draws):,} bootstrap draws by {by}")
    else:
        lines.append(f"Intervals: {100 * level:g}%; those for the density's rows need a bootstrap (n_boot=499)")
    return lines


def summarize(result: Any, level: float) -> str:
    table = as_text(one_result(result._rows(level)))
    parts = [wrapped(_header(result, level)), table, wrapped((note.text for note in notes(result)), "* ")]
    return "\n\n".join(part for part in parts if part)


def summarize_html(result: Any) -> str:
    header = "<br>".join(map(html.escape, _header(result, 0.9)))
    items = "".join(f"<li>{html.escape(note.text)}</li>" for note in notes(result))
    return f"<p>{header}</p>\n{as_html(one_result(result._rows(0.9)))}\n<ul>{items}</ul>"
