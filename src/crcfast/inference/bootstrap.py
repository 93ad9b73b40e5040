"""The pairs bootstrap, for one estimator or jointly for several on parts of one panel."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..estimators.estimate import Estimator
from ..helpers.arrays import Indices
from ..helpers.errors import CrcError, InfeasibleError
from ..helpers.workers import Workers
from .resampling import Resampler, seeds

Part = tuple[Estimator, Indices | slice]  # an estimator, and its units among the panel's


def _draw(resampler: Resampler, parts: Sequence[Part], seed: tuple[int, int]) -> list[Any] | str:
    multiplicity = resampler.multiplicity(seed)
    if not all(multiplicity[rows].any() for _, rows in parts):
        return "No unit of one group was drawn."
    try:
        return [estimator.refit(multiplicity[rows]) for estimator, rows in parts]
    except CrcError as error:
        return str(error)


def bootstrap(
    resampler: Resampler, parts: Sequence[Part], n_boot: int, rng: np.random.Generator, workers: Workers
) -> list[Any]:
    """Each part's densities over the draws on which no part was degenerate."""
    work = partial(_draw, resampler, parts)
    draws = workers.map(work, seeds(rng, n_boot), "bootstrap", on_threads=parts[0][0].releases_gil)
    usable = [draw for draw in draws if not isinstance(draw, str)]
    if len(usable) < 2:
        reason = next(draw for draw in draws if isinstance(draw, str))
        raise InfeasibleError(
            f"{n_boot - len(usable)} of {n_boot} bootstrap draws were degenerate, which leaves too few. Take more "
            f"draws or a wider stayer window. The first failed because: {reason}"
        )
    return [densities[0].stack(densities) for densities in zip(*usable, strict=True)]
