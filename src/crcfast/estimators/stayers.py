"""What the estimators that divide by the stayers' characteristic function say about it."""

from collections.abc import Iterator
from typing import NotRequired

from ..helpers.notes import Note
from .estimate import SharedDiagnostics
from .remarks import TEST_LEVEL, WARNING_LEVEL, few_stayers_notes, resolution_line

MUCH_UNCOVERED = 0.1  # of the units; fewer are usual in the corners of any design


class StayerDiagnostics(SharedDiagnostics):
    """docs/diagnostics.md explains each."""

    effective_stayers: float
    stayer_share: NotRequired[float]
    trimmed_share: float
    noise_share: float
    uncovered_share: float
    one_sided: bool
    resolution: float | tuple[float, ...]
    variance_test_p: float | None


def stayer_lines(found: StayerDiagnostics) -> list[str]:
    share = f"{found['stayer_share']:.1%} of units; " if "stayer_share" in found else ""
    finest = found["resolution"] if isinstance(found["resolution"], tuple) else (found["resolution"],)
    return [
        f"Stayers: {share}effectively {found['effective_stayers']:,.0f} for each direction",
        resolution_line(finest),
    ]


def stayer_notes(found: StayerDiagnostics) -> Iterator[Note]:
    yield from few_stayers_notes(found["effective_stayers"])
    gaps = []
    if found["one_sided"]:
        gaps.append(
            "x only rises, or only falls, and no unit stays exactly put: stayers are seen from one side only, so "
            "the error's distribution is extrapolated."
        )
    if found["uncovered_share"] > MUCH_UNCOVERED:
        gaps.append(
            f"Directions are not covered: {found['uncovered_share']:.0%} of units move along combinations of the "
            "periods on which no unit stays put, so the data do not identify their slopes' distribution."
        )
    if gaps:
        yield Note(" ".join(gaps), warns=True)
    if (p := found["variance_test_p"]) is not None and p < TEST_LEVEL:
        yield Note(
            f"Some movers vary less than the stayers do (p = {p:.2g}), which the model rules out: the error is "
            "probably not independent of x.",
            warns=p < WARNING_LEVEL,
        )
