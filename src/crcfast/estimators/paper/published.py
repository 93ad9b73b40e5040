"""The figures printed in the paper's tuning, moments and support tables."""

from typing import NamedTuple

SUPPORT = (-3.5, 3.5)  # the text says [-3, 3], but this reproduces the moments
SIEVE_DIM = 3
REGULAR, FIRST, SECOND = (0, 1, 2), (0, 1), (1, 2)


class Published(NamedTuple):
    rps: int | None
    waves: tuple[int, ...]
    bandwidth: float
    multiple: float  # of the reference bandwidth: the candidate that rounds to the printed value
    direction_bandwidth: float | None
    stayers: float | None  # percent
    mean: tuple[float, float]  # with its standard error
    variance: tuple[float, float]
    sd: tuple[float, float]
    support: tuple[float, float] | None = None


ROWS = (
    Published(None, REGULAR, 0.234, 2, 0.093, None, (0.677, 0.035), (0.591, 0.017), (0.769, 0.011)),
    Published(None, FIRST, 0.276, 2, None, 8.1, (0.684, 0.081), (0.765, 0.188), (0.875, 0.107)),
    Published(None, SECOND, 0.120, 1, None, 7.1, (0.467, 0.074), (0.535, 0.224), (0.732, 0.153)),
    Published(1, REGULAR, 0.252, 2, 0.106, None, (0.698, 0.042), (0.635, 0.027), (0.797, 0.017)),
    Published(1, FIRST, 0.159, 1, None, 9.8, (0.787, 0.086), (0.604, 0.128), (0.777, 0.082), (-1.70, 2.77)),
    Published(1, SECOND, 0.262, 2, None, 9.1, (0.518, 0.099), (0.642, 0.474), (0.801, 0.296), (-1.54, 2.12)),
    Published(0, REGULAR, 0.281, 2, 0.111, None, (0.625, 0.050), (0.586, 0.028), (0.766, 0.018)),
    Published(0, FIRST, 0.160, 1, None, 9.6, (0.726, 0.161), (0.610, 0.177), (0.781, 0.113), (-1.81, 2.99)),
    Published(0, SECOND, 0.303, 2, None, 9.5, (0.606, 0.082), (0.729, 0.236), (0.854, 0.138), (-1.65, 2.43)),
)
