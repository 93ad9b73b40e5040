"""How x changes: whether there is anything to estimate from, and its histogram."""

from collections.abc import Sequence

import numpy as np

from ...data.views import Block, View
from ...helpers import options
from ...helpers.arrays import Floats
from ...helpers.errors import DataError, IdentificationError
from ...helpers.stretches import summed
from ...kernels.summaries import interpolated_quantiles
from ..estimate import Histogram

BINS = 60


def check_count(view: View) -> None:
    if view.n_units < options.MIN_UNITS:
        raise DataError(
            f"The panel has {view.n_units} units, too few to estimate a distribution: it takes at least "
            f"{options.MIN_UNITS} to run, and hundreds to learn much."
        )


def check_variation(block: Block) -> None:
    check_count(block)
    for name, changes in zip(block.about.x, np.moveaxis(block.x, 2, 0), strict=True):
        if max(changes.max(), -changes.min()) < 1e-60:
            raise no_movers(name)
        if name in block.findings.common_x:
            raise IdentificationError(
                f"The change in {name} is the same constant for every unit, or nearly so, as for time, age or a "
                "market's return,"
                ' so there are no stayers for this method to compare with. Use method="mixture", or '
                "crcfast.averages."
            )
    for name, changes in zip(block.design.random_controls, np.moveaxis(block.random_controls, 2, 0), strict=True):
        if not changes.any():
            raise IdentificationError(
                f"The random control {name} never changes within a unit, so it has no slope. Leave it out."
            )


def collinearity(names: Sequence[str], place: int) -> IdentificationError:
    others = "".join(f" and {name}" for name in names[:place])
    return IdentificationError(
        f"The changes in {names[place]} are collinear with the period effects{others}, so its coefficient is not "
        "identified. Leave one of them out."
    )


def no_movers(name: str) -> IdentificationError:
    return IdentificationError(
        f"{name} is constant over time for every unit: with no movers, the data say nothing about its slope."
    )


def is_one_sided(x: Floats) -> bool:
    """Whether some regressor only rises or only falls, with no unit that stays exactly put."""
    return any(changes.min() > 0 or changes.max() < 0 for changes in np.moveaxis(x, 2, 0))


def changes_histogram(x: Floats, window: float | None) -> Histogram:
    x = x.ravel()
    low, high = interpolated_quantiles(x, [0.005, 0.995])
    low, high = min(low, 0.0), max(high, 0.0)
    if low == high:
        low, high = -np.abs(x).max() or -1.0, np.abs(x).max() or 1.0
    step = 10 ** np.floor(np.log10(high - low) - 1)  # round ends are no unit's own change
    low, high = step * np.floor(low / step), step * np.ceil(high / step)

    def counts(part: Floats) -> Floats:
        inside = part[(part >= low) & (part <= high)]
        return 1.0 * np.bincount(
            np.minimum(((inside - low) * (BINS / (high - low))).astype(int), BINS - 1), minlength=BINS
        )

    return Histogram(np.linspace(low, high, BINS + 1), summed(counts, x) / len(x), window)
