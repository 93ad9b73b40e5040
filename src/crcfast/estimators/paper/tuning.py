"""The paper estimator's tuning values."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

from ...helpers import options
from ...helpers.arrays import Floats
from ...helpers.errors import CrcError
from ...kernels.directions import checked_bandwidth
from ..protocol import Method


@dataclass(frozen=True, kw_only=True)
class CrossValidation:
    """The paper's stabilized repeated K-fold cross-validation (its algorithm 4).

    Each candidate is scored by `Σ ν(u) |sieve fitted without a fold − pilot first stage on that fold|²`.
    The smoothest within one standard error of the best wins; with one repeat, the plain minimum.

    Parameters
    ----------
    folds, repeats
        K, and the number of random partitions.
    pilot
        The validation target's bandwidth, in multiples of Silverman's rule at the rate N^(-1/7).
    max_trimmed
        ρ_max: the largest share of ratios that may be trimmed.
    max_instability
        Γ_max: the largest 1 / denominator that may be kept.
    strict
        Whether passing Γ_max stops the search. Otherwise the summary reports it.

    Returns
    -------
    CrossValidation
        To pass as `Paper(cv=...)`.

    Examples
    --------
    >>> method = crcfast.Paper(cv=crcfast.CrossValidation(repeats=2))
    >>> crcfast.fit(crcfast.simulate.draw("a"), method=method).cv.score.shape
    (5, 7)
    """

    folds: int = 5
    repeats: int = 20
    pilot: float = 2.0
    max_trimmed: float = 0.5
    max_instability: float = 100.0
    strict: bool = False

    def __post_init__(self) -> None:
        options.check_fields(
            self,
            folds=partial(options.whole, low=2, high=100),
            repeats=partial(options.whole, low=1, high=options.MAX_REPEATS),
            pilot=options.positive,
            max_trimmed=options.positive,
            max_instability=options.positive,
            strict=lambda _, value: bool(value),
        )


def _weight(name: str, value: object) -> object:
    if callable(value):
        return value
    if isinstance(value, str) or not isinstance(value, Iterable):
        return options.one_of(name, value, ("normal", "t3"))
    return tuple(options.finite(name, each) for each in value)


def _max_frequency(name: str, value: object) -> float | str:
    return options.one_of(name, value, ["auto"]) if isinstance(value, str) else options.positive(name, value)


def _stayer_bandwidth(name: str, value: object) -> float | str:
    is_rule = isinstance(value, str)
    return options.one_of(name, value, ("threshold", "rate")) if is_rule else options.positive(name, value)


def _cv(name: str, value: object) -> CrossValidation:
    if not isinstance(value, CrossValidation):
        raise CrcError(f"{name} must be a crcfast.CrossValidation, not {value!r}.")
    return value


@dataclass(frozen=True, kw_only=True)
class Paper(Method):
    """The estimator of Botosaru and Powell (2026), for one slope and two or three waves.

    In differences the model is `Y = X β + D`. The slope's characteristic function is the movers' mean of

        Ê[exp(i u Y / X) | X] / Ê[exp(i u D / X)]

    where a kernel regression gives the numerator and the stayers the denominator. S Hermite functions are
    fitted to it.

    None means the default rule. For `bandwidth`, `neighbors` and `sieve_dim`, a number fixes the
    value and a sequence lists the candidates for cross-validation.

    Parameters
    ----------
    stayer_scale
        c_τ in τ_x = c_τ N^(-1/3) spread(x). Default 1.
    stayer_threshold
        τ_x itself, which overrides `stayer_scale`.
    stayer_bandwidth
        h_0, or its rule: "threshold" (τ_x, the default) or "rate" (N^(-2/9)).
    direction_bandwidth
        h_S, for three waves.
    bandwidth
        h_x or h_X. Default: 0.5, 0.75, 1, 1.5 and 2 times Silverman's rule.
    neighbors
        k, for bandwidths that reach each mover's k-th nearest neighbor. Two waves only.
    sieve_dim
        S. Default: 3, 5, ..., 15.
    trim
        τ_den. Default 1e-4.
    max_frequency
        U_N, or "auto" to stop where half of the denominators are noise. Default 4.
    n_frequencies
        L. Default 101.
    weight
        "normal" (the default), "t3", a function of u, or its L values.
    support
        The interval that the density is cut to. By default it holds the whole sieve.
    cv
        A `CrossValidation`.

    Returns
    -------
    Paper
        To pass as `method=`.

    Examples
    --------
    >>> method = crcfast.Paper(stayer_scale=4, bandwidth=0.5, sieve_dim=3)
    >>> round(crcfast.fit(crcfast.simulate.draw("a"), method=method).diagnostics["stayer_share"], 2)
    0.24
    """

    stayer_scale: float | None = None
    stayer_threshold: float | None = None
    stayer_bandwidth: float | str | None = None
    direction_bandwidth: float | None = None
    bandwidth: float | Sequence[float] | None = None
    neighbors: int | Sequence[int] | None = None
    sieve_dim: int | Sequence[int] | None = None
    trim: float | None = None
    max_frequency: float | str | None = None
    n_frequencies: int | None = None
    weight: str | Callable[[Floats], Floats] | Sequence[float] | None = None
    support: tuple[float, float] | None = None
    cv: CrossValidation | None = None

    def __post_init__(self) -> None:
        options.check_fields(
            self,
            stayer_scale=options.positive,
            stayer_threshold=options.positive,
            stayer_bandwidth=_stayer_bandwidth,
            direction_bandwidth=checked_bandwidth,
            bandwidth=options.candidates(options.positive),
            neighbors=options.candidates(partial(options.whole, low=1, high=options.MAX_NEIGHBORS)),
            sieve_dim=options.candidates(options.sieve_dim),
            trim=options.fraction,
            max_frequency=_max_frequency,
            n_frequencies=partial(options.whole, low=3, high=options.MAX_FREQUENCIES),
            weight=_weight,
            support=options.interval,
            cv=_cv,
        )
        if self.bandwidth is not None and self.neighbors is not None:
            raise CrcError("bandwidth and neighbors are two rules for the same thing. Give one of them.")
