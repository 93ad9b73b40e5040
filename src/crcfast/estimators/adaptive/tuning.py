"""The adaptive estimator's tuning values."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

from ...helpers import options
from ...helpers.errors import CrcError
from ..moments.mean import MEAN_MODELS
from ..moments.noise import NOISE_MODELS
from ..protocol import Method
from .spreads import SPREAD_MODELS

SMOOTHERS = ("pooled", "size", "path")


def _precision(name: str, value: object) -> tuple[float, ...]:
    if (
        not isinstance(value, Iterable)
        or min(values := tuple(options.finite(name, each) for each in value), default=-1) < 0
    ):
        raise CrcError(f"{name} must hold one nonnegative number per frequency. Leave it out to have it estimated.")
    return values


@dataclass(frozen=True, kw_only=True)
class Adaptive(Method):
    """The default estimator, for one or two slopes and a balanced block of up to 60 waves.

    In differences the model is `Y = X β + D`. Stayers show the characteristic function d of the error D,
    and each mover's own estimate z of its slope is divided by it, pooled over similar movers:

        E[exp(i u β) | X] ≈ smooth(exp(i u z) conj(d)) / smooth(|d|²)

    A nonnegative Hermite sieve is then fitted to the average. None means that the data choose, and no
    value depends on the data's units.

    Parameters
    ----------
    mean_model
        The form of E[slope | X]: "constant", "linear", "direction", "size", "linear and size",
        "sizes by period", "linear and sizes by period", "quadratic", "full", "signs",
        "linear and signs" or "log size".
    spread_model
        The form of log Var(slope | X): "constant", "linear", "size", "sizes by period" or "linear and size".
    n_axes
        How many combinations of the periods to reduce the panel to. Default 4 per difference, or 6 for
        two slopes.
    stayer_scale
        Multiplies the stayer window. Default 1.
    smoother
        Which units share the shape of their slope's distribution: all ("pooled"), those whose x moves by
        a similar "size", or those on a similar "path".
    bandwidth
        Of the smoother, in spreads of x.
    sieve_dim, width
        The Hermite basis's dimension, and its width in standard deviations of the slope. A sequence lists
        candidates. Bootstrap draws choose again among them, so fixing these narrows the bands.
    max_frequency
        The top of the frequency grid, in 1 / standard deviations. Default 6, doubled while the data still
        inform there.
    effective_units
        The sample size in every noise level. Default: Kish's effective size.
    precision
        1 / variance of the first stage at each frequency.
    noise_model
        "constant", or "size" for noise whose level depends on how much a unit's x moves. The second needs
        three waves, and is chosen where a test finds such noise.
    shrinkage
        How far the errors' covariance is pulled toward a stationary one, from 0 to 1. Default:
        waves² / (waves² + units).

    Returns
    -------
    Adaptive
        To pass as `method=`.

    Examples
    --------
    >>> result = crcfast.fit(crcfast.simulate.draw("b"), method=crcfast.Adaptive(sieve_dim=5))
    >>> result.tuning.sieve_dim, len(result.coefficients)
    (5, 5)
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
    noise_model: str | None = None
    shrinkage: float | None = None

    def __post_init__(self) -> None:
        options.check_fields(
            self,
            mean_model=partial(options.one_of, choices=MEAN_MODELS),
            spread_model=partial(options.one_of, choices=SPREAD_MODELS),
            n_axes=partial(options.whole, low=1, high=6 * options.MAX_WAVES),
            stayer_scale=partial(options.within, 1e-3, 100),
            smoother=partial(options.one_of, choices=SMOOTHERS),
            bandwidth=options.positive,
            sieve_dim=options.candidates(options.sieve_dim),
            width=options.candidates(partial(options.within, 0.01, 10)),
            max_frequency=partial(options.within, 1, 100),
            effective_units=partial(options.within, 1, 1e12),
            precision=_precision,
            noise_model=partial(options.one_of, choices=NOISE_MODELS),
            shrinkage=partial(options.within, 0, 1),
        )
