"""The Kaiser-Bessel window that the tables are spread and read with (16 taps, oversampled twice)."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from ..helpers.arrays import Floats

TAPS = 16
_TERMS = 16
_HALF = TAPS // 2
_SHAPE = 0.75 * np.pi * TAPS


@cache
def tap_polynomials() -> Floats:
    """Column t gives the window at t - 7 - f as a polynomial in 2f - 1, highest power first."""
    s = chebyshev.chebpts1(4 * _TERMS)
    distance = np.arange(TAPS) - (_HALF - 1) - (s[:, None] + 1) / 2
    values = np.i0(_SHAPE * np.sqrt(1 - (distance / _HALF) ** 2)) * np.exp(-_SHAPE)
    series = chebyshev.chebfit(s, values, _TERMS - 1)
    return np.ascontiguousarray(np.transpose([chebyshev.cheb2poly(tap)[::-1] for tap in series.T]))


def transform(angle: Floats) -> Floats:
    """The window's Fourier transform, for |angle| <= pi / 2."""
    square = (_HALF * angle) ** 2
    root = np.sqrt(_SHAPE**2 - square)
    return _HALF * np.exp(-square / (root + _SHAPE)) / root
