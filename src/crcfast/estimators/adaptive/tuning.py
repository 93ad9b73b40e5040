"""The adaptive estimator's tuning values."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...helpers import options
from ...helpers.errors import CrcError
from ..moments.mean import MEAN_MODELS
from .spreads import SPREAD_MODELS

SMOOTHERS = ("pooled", "size", "path")


def _precision(name: str, value: Any) -> tuple[float, ...]:
    if not np.iterable(value) or min(values := tuple(options.finite(name, each) for each in value), default=-1) < 0:
        raise CrcError(f"{name} must hold one nonnegative number per frequency. Leave it out to have it estimated.")
    return values


def _within(low: float, high: float, name: str, value: Any) -> float:
    if not low <= options.finite(name, value) <= high:
        raise CrcError(f"{name} must lie between {low:g} and {high:g}, not {value!r}. It is free of the data's units.")
    return float(value)


@dataclass(frozen=True, kw_only=True)
class Adaptive:
    """The default estimator. None means that the data choose, and no value depends on the data's units.

    Parameters
    ----------
    mean_model : the form of E[slope | X]: "constant", "linear", "direction", "size", "linear and size",
        "sizes by period", "linear and sizes by period", "quadratic" or "full".
    spread_model : the form of log Var(slope | X): "constant", "linear", "size", "sizes by period" or
        "linear and size".
    n_axes : how many combinations of the periods to reduce the panel to. Default 4 per difference.
    stayer_scale : multiplies the stayer window. Default 1.
    smoother : which units share the shape of their slope's distribution: all ("pooled"), those whose x
        moves by a similar "size", or those on a similar "path".
    bandwidth : of the smoother, in spreads of x.
    sieve_dim, width : the Hermite basis's dimension, and its width in standard deviations of the slope.
        A sequence lists candidates. Bootstrap draws choose again among them, so fixing these narrows
        the bands.
    max_frequency : the top of the frequency grid, in 1 / standard deviations. Default 6, doubled while
        the data still inform there.
    effective_units : the sample size in every noise level. Default: Kish's effective size.
    precision : 1 / variance of the first stage at each frequency.
    """

    mean_model: str | None = None
    spread_model: str | None = None
    n_axes: int | None = None
    stayer_scale: float | None = None
    smoother: str | None = None
    bandwidth: float | None = None
    sieve_dim: int | Sequence[int] | None = None
    width: float | Sequence[float] | None = None
    max_frequency: float | None = None
    effective_units: float | None = None
    precision: Sequence[float] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        options.check_fields(
            self,
            mean_model=partial(options.one_of, choices=MEAN_MODELS),
            spread_model=partial(options.one_of, choices=SPREAD_MODELS),
            n_axes=partial(options.whole, low=1, high=4 * options.MAX_WAVES),
            stayer_scale=partial(_within, 1e-3, 100),
            smoother=partial(options.one_of, choices=SMOOTHERS),
            bandwidth=options.positive,
            sieve_dim=options.candidates(options.sieve_dim),
            width=options.candidates(partial(_within, 0.01, 10)),
            max_frequency=partial(_within, 1, 100),
            effective_units=partial(_within, 1, 1e12),
            precision=_precision,
        )
