"""The mixture estimator's tuning values."""

from dataclasses import dataclass
from functools import partial

from ...helpers import options
from ..protocol import Method

SLOPES = ("lasting", "constant")
ERRORS = ("unstructured", "ar1", "independent")
NOISE_MODELS = ("constant", "size", "unit")
COMPONENT_RANGE = (16, 128)  # from the fewest that can hold a normal, to finer than a billion units could resolve


@dataclass(frozen=True, kw_only=True)
class Mixture(Method):
    """The estimator for any long table, with up to six slopes a unit, traits and each unit's own slopes.

    From whatever rows it has, each unit becomes one equation for each slope, `Y = X β + noise`. Then

        β = m + s e

    where m and log s are penalized functions of the unit's moves, its noise and its traits, and both e and
    the noise are mixtures of normals. The penalties are estimated with the rest. None means that the data
    choose, and no value depends on the data's units.

    Parameters
    ----------
    slopes
        With "lasting", a unit's slope is β plus a part that passes, and the density, the spread and the units'
        slopes are those of β: what its early and its late waves agree on. With "constant", as in the paper,
        nothing passes. The default is "lasting" where many movers have four rows or more.
    errors
        Over a unit's rows, the errors are "unstructured", with any covariance between common waves; "ar1", which is
        an AR(1) in continuous time plus white noise; or "independent". The first takes one slope and up to 60 waves.
        It is the default where the median unit has fewer than eight waves, or `slopes` is given. Otherwise, and for
        a formula, the default is "ar1", or "independent" if there is no time.
    period_effects
        Whether a panel with waves has an effect for each. Turn them off for an x such as age, which moves nearly alike
        for all units. A formula names its own effects.
    noise_model
        The level of the noise is "constant", a function of the "size" of a unit's moves and of its traits,
        or each "unit"'s own, shrunk toward that function. The default is "unit". With two waves it is
        "constant", which traits may still shift.
    n_components
        Of e's mixture. Default 32, and more in large panels.
    smoothing
        Multiplies every penalty. Default 1.
    stayer_scale
        Multiplies the weight of the pure noise in the likelihood. Default 1.
    max_iterations
        Of the likelihood's maximization. Default 200.
    effective_units
        The sample size in every noise level. Default: Kish's effective size.

    Returns
    -------
    Mixture
        To pass as `method=`.

    Examples
    --------
    >>> panel = crcfast.simulate.draw("c", periods=3)
    >>> result = crcfast.fit(panel, method=crcfast.Mixture(smoothing=2))
    >>> bool(result.pdf(1) > 2 * result.pdf(0))
    True
    """

    noise_model: str | None = None
    n_components: int | None = None
    smoothing: float | None = None
    stayer_scale: float | None = None
    max_iterations: int | None = None
    effective_units: float | None = None
    slopes: str | None = None
    errors: str | None = None
    period_effects: bool = True

    def __post_init__(self) -> None:
        options.check_fields(
            self,
            slopes=partial(options.one_of, choices=SLOPES),
            errors=partial(options.one_of, choices=ERRORS),
            period_effects=options.yes_or_no,
            noise_model=partial(options.one_of, choices=NOISE_MODELS),
            n_components=partial(options.whole, low=COMPONENT_RANGE[0], high=COMPONENT_RANGE[1]),
            smoothing=partial(options.within, 0.01, 100),
            stayer_scale=partial(options.within, 1e-3, 100),
            max_iterations=partial(options.whole, low=1, high=10_000),
            effective_units=partial(options.within, 1, 1e12),
        )
