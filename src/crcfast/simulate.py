"""Simulated panels with known slope distributions.

Designs "a" to "d" are the paper's, with its MA(1) errors continued for more waves. In "linear" the
slope rises with x; in "size" it rises with |x| and is skewed, and errors are heavy-tailed; "noisy"
has the calorie panel's ratio of signal to noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .data.panel import Panel
from .estimators.paper.tuning import CrossValidation, Paper
from .helpers import options
from .helpers.arrays import Floats
from .helpers.errors import CrcError

__all__ = ["DESIGNS", "Design", "density", "draw", "paper_settings"]

_Sample = tuple[Floats, Floats]
_MODES = ((-1.0, 0.5), (1.0, 0.15**0.5))
_NODES = 1000


@dataclass(frozen=True)
class Design:
    """`sample(rng, n, periods)` returns (dy, dx) or a `Panel`; `pdf(b)` is the slope's true density."""

    sample: Callable[[np.random.Generator, int, int], tuple[ArrayLike, ArrayLike] | Panel]
    pdf: Callable[[Floats], Floats]
    name: str = "custom"


def _normal_pdf(b: Floats, mean: float = 0.0, sd: float = 1.0) -> Floats:
    return np.exp(-0.5 * ((b - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))


def _skewed_pdf(b: Floats) -> Floats:
    from scipy.special import ndtr

    return 2 * _normal_pdf(b, 0, 2) * ndtr(2 * b)


def _bimodal_pdf(b: Floats) -> Floats:
    return (_normal_pdf(b, *_MODES[0]) + _normal_pdf(b, *_MODES[1])) / 2


def _over_standard_normal(conditional: Callable[[Floats, float], Floats], b: Floats) -> Floats:
    """The mean of conditional(b, z) over z ~ N(0, 1), by the midpoint rule."""
    nodes = (np.arange(_NODES) + 0.5) / _NODES * 10 - 5
    weights = _normal_pdf(nodes) / _normal_pdf(nodes).sum()
    return sum((weight * conditional(b, z) for z, weight in zip(nodes, weights, strict=True)), np.zeros(b.shape))


def _scale_mixture(pdf: Callable[[Floats], Floats], b: Floats) -> Floats:
    return _over_standard_normal(lambda b, z: pdf(b / (1 + 0.2 * z)) / (1 + 0.2 * z), b)


def _size_pdf(b: Floats) -> Floats:
    def shifted_gamma(b: Floats, z: float) -> Floats:
        rate = 4 * np.maximum(b - 0.6 * abs(z), 0)
        return 4 * rate**3 * np.exp(-rate) / 6

    return _over_standard_normal(shifted_gamma, b)


def _paper_sample(name: str, rng: np.random.Generator, n: int, periods: int) -> _Sample:
    x, shock = 2 * rng.standard_normal((n, periods)), rng.standard_normal(n)
    if name == "b":
        shock = 2 * (shock + 4 * np.abs(rng.standard_normal(n))) / np.sqrt(17)
    elif name in "cd":
        mean, sd = np.array(_MODES)[rng.integers(2, size=n)].T
        shock = mean + sd * shock
    shape = (n, periods + 1)
    innovation = rng.laplace(scale=np.sqrt(0.5), size=shape) if name == "d" else rng.standard_normal(shape)
    innovation[:, 1:] *= np.sqrt(2)
    level = innovation.copy()
    level[:, 1:] += 0.7 * innovation[:, :-1]
    return x * ((1 + 0.1 * x[:, 0]) * shock)[:, None] + np.diff(level), x


def _linear_sample(rng: np.random.Generator, n: int, periods: int) -> _Sample:
    x = rng.standard_normal((n, periods))
    return x * rng.normal(1 + 0.5 * x[:, :1], 0.5) + rng.normal(0.3, 0.5, x.shape), x


def _size_sample(rng: np.random.Generator, n: int, periods: int) -> _Sample:
    x = rng.standard_normal((n, periods))
    return x * (0.6 * np.abs(x[:, :1]) + rng.gamma(4, 0.25, (n, 1))) + 0.4 * rng.standard_t(5, x.shape), x


def _noisy_sample(rng: np.random.Generator, n: int, periods: int) -> _Sample:
    x = 0.6 * rng.standard_normal((n, periods))
    return x * rng.normal(0.6, 0.35, (n, 1)) + rng.laplace(0.2, 0.3, x.shape), x


_SHOCKS = {"a": _normal_pdf, "b": _skewed_pdf, "c": _bimodal_pdf, "d": _bimodal_pdf}
DESIGNS = {
    **{name: Design(partial(_paper_sample, name), partial(_scale_mixture, pdf), name) for name, pdf in _SHOCKS.items()},
    "linear": Design(_linear_sample, partial(_normal_pdf, mean=1.0, sd=0.5**0.5), "linear"),
    "size": Design(_size_sample, _size_pdf, "size"),
    "noisy": Design(_noisy_sample, partial(_normal_pdf, mean=0.6, sd=0.35), "noisy"),
}


def as_design(design: str | Design) -> Design:
    return design if isinstance(design, Design) else DESIGNS[options.one_of("design", design, DESIGNS)]


def draw(design: str | Design = "a", n: int = 2000, *, periods: int = 1, rng: options.Seed = 0) -> Panel:
    """A simulated panel.

    Parameters
    ----------
    design
        A key of `DESIGNS`, or a `Design`.
    n, periods
        The number of units, and of differences.
    rng
        A seed or a NumPy Generator.

    Returns
    -------
    Panel

    Examples
    --------
    >>> crcfast.simulate.draw("a", 500, periods=2).dy.shape
    (500, 2)
    """
    n, periods = options.whole("n", n, 1, 10**9), options.whole("periods", periods, 1, options.MAX_WAVES - 1)
    sample = as_design(design).sample(options.generator(rng), n, periods)
    if isinstance(sample, Panel):
        return sample
    if not isinstance(sample, tuple) or len(sample) != 2:
        raise CrcError("A design's sample(rng, n, periods) must return (dy, dx) or a Panel.")
    return Panel.from_differences(*sample)


def density(design: str | Design, b: ArrayLike) -> Floats:
    """The design's true density at b."""
    return as_design(design).pdf(np.asarray(b, float))


def paper_settings(design: str | Design) -> Paper:
    """The tuning of the paper's simulations, for two waves. Designs it does not have get that of "a"."""
    name, cv = as_design(design).name, CrossValidation(repeats=1)
    if name in ("c", "d"):
        return Paper(stayer_scale=5, neighbors=(5, 10, 15, 20, 30), sieve_dim=range(7, 20, 2), weight="t3", cv=cv)
    return Paper(stayer_scale=4, sieve_dim=range(3, 20 if name == "b" else 16, 2), cv=cv)
