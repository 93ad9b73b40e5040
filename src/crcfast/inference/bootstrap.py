"""The pairs bootstrap, for one fit or jointly for several on parts of one panel."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..estimators.estimate import Draws
from ..estimators.protocol import Fit
from ..helpers.arrays import Indices
from ..helpers.errors import CrcError, InfeasibleError
from ..helpers.options import seeds
from ..helpers.workers import Workers
from .resampling import Resampler

Part = tuple[Fit, Indices | slice]  # a fit, and its units among those that are resampled


def _draw(resampler: Resampler, parts: Sequence[Part], seed: tuple[int, int]) -> list[Draws] | str:
    rng = np.random.default_rng(seed)
    multiplicity = resampler.multiplicity(rng)
    if not all(multiplicity[rows].any() for _, rows in parts):
        return "No unit of one group was drawn."
    try:
        return [fit.refit(multiplicity[rows], rng) for fit, rows in parts]
    except CrcError as error:
        return str(error)


def bootstrap(
    resampler: Resampler, parts: Sequence[Part], n_boot: int, rng: np.random.Generator, workers: Workers
) -> list[Draws]:
    """Each part's draws, of those on which no part was degenerate."""
    work = partial(_draw, resampler, parts)
    draws = workers.map(work, seeds(rng, n_boot), "bootstrap", on_threads=parts[0][0].releases_gil)
    usable = [draw for draw in draws if not isinstance(draw, str)]
    if len(usable) < 2:
        reason = next(draw for draw in draws if isinstance(draw, str))
        raise InfeasibleError(
            f"{n_boot - len(usable)} of {n_boot} bootstrap replications were degenerate, which leaves too few. "
            f"Take more, or a wider stayer window. The first failed because: {reason}"
        )
    return [Draws.stack(part) for part in zip(*usable, strict=True)]
