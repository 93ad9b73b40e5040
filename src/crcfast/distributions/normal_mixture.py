"""Mixtures of narrow normals on a fixed grid, which can follow any smooth density."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import ClassVar, Self

import numpy as np

from ..helpers.arrays import Complexes, Floats

# Saved files depend on these three.
COMPONENTS = 201
REACH = 4.4  # centers are sinh(t) for t within ±REACH: 0.044 apart in the middle, and out to ±40
OVERLAP = 0.8  # a component's width over the spacing; ripples are then below 1e-5

TAIL = 8.0  # widths, past which a component has no mass to speak of
TABLE_POINTS = 4001
CHUNK = 4096  # points at a time

_STEP = 2 * REACH / (COMPONENTS - 1)
_PLACES = np.linspace(-REACH, REACH, COMPONENTS)
CENTERS, WIDTHS = np.sinh(_PLACES), OVERLAP * _STEP * np.cosh(_PLACES)
EDGES = np.sinh(_PLACES[1:] - _STEP / 2)  # between the components' cells


@cache
def _table() -> tuple[Floats, Floats]:
    """Points across the support, and each component's CDF at them."""
    from scipy.special import ndtr

    points = np.sinh(np.linspace(-1, 1, TABLE_POINTS) * np.arcsinh(CENTERS[-1] + TAIL * WIDTHS[-1]))
    return points, ndtr((points - CENTERS[:, None]) / WIDTHS[:, None])


@dataclass(frozen=True, eq=False)
class NormalMixtures:
    """Row k is Σ coefficients[k, j] N(CENTERS[j], WIDTHS[j]²) at v = (b - center[k]) / width[k]."""

    kind: ClassVar[str] = "normal mixture"
    coefficients: Floats
    center: Floats
    width: Floats

    @classmethod
    def of_masses(cls, masses: Floats, mean: float, variance: float) -> Self:
        """From the probabilities of the cells between EDGES, placed to have exactly this mean and variance."""
        shares = np.maximum(masses, 0)[None] / np.maximum(masses, 0).sum()
        (first,), (second,) = cls(shares, np.zeros(1), np.ones(1)).mean_and_variance()
        width = np.sqrt(variance / second)
        return cls(shares, np.array([mean - width * first]), np.array([width]))

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        return cls(
            *(np.concatenate([getattr(part, name) for part in parts]) for name in ("coefficients", "center", "width"))
        )

    def __len__(self) -> int:
        return len(self.center)

    def _standardized(self, b: Floats) -> Floats:
        end = _table()[0][-1]
        with np.errstate(over="ignore"):
            return np.clip((b - self.center[:, None]) / self.width[:, None], -2 * end, 2 * end)

    def pdf(self, b: Floats) -> Floats:
        out = self._standardized(b)
        for v, shares, width in zip(out, self.coefficients, self.width, strict=True):
            for part in (v[first : first + CHUNK] for first in range(0, len(v), CHUNK)):
                z = (part[:, None] - CENTERS) / WIDTHS
                heights = np.exp(-0.5 * z * z, out=np.zeros_like(z), where=np.abs(z) < TAIL)
                part[:] = heights @ (shares / WIDTHS) / (np.sqrt(2 * np.pi) * width)
        return out

    def _cumulative(self) -> Floats:
        total = np.maximum.accumulate(self.coefficients @ _table()[1], axis=1)
        return (total - total[:, :1]) / (total[:, -1:] - total[:, :1])

    def cdf(self, b: Floats) -> Floats:
        pairs = zip(self._standardized(b), self._cumulative(), strict=True)
        return np.array([np.interp(v, _table()[0], total) for v, total in pairs])

    def ppf(self, shares: Floats) -> Floats:
        points = _table()[0]
        v = np.array([np.interp(shares, total, points) for total in self._cumulative()])
        return self.center[:, None] + self.width[:, None] * np.where(shares == 0, points[0], v)

    def mean_and_variance(self) -> tuple[Floats, Floats]:
        first, second = self.coefficients @ CENTERS, self.coefficients @ (CENTERS**2 + WIDTHS**2)
        return self.center + self.width * first, self.width**2 * (second - first**2)

    def atoms(self) -> tuple[Floats, Floats]:
        points = self.center[0] + self.width[0] * _table()[0]
        first = NormalMixtures(self.coefficients[:1], self.center[:1], self.width[:1])
        masses = first.pdf(points)[0] * np.gradient(points)
        return points, masses / masses.sum()

    def cf(self, u: Floats) -> Complexes:
        def at(part: Floats) -> Complexes:
            scaled = self.width[0] * part[:, None]
            return (
                np.exp(1j * (self.center[0] * part[:, None] + scaled * CENTERS) - 0.5 * (scaled * WIDTHS) ** 2)
                @ self.coefficients[0]
            )

        carried = np.abs(u) * self.width[0] * WIDTHS.min() < TAIL
        return carried * np.concatenate(
            [at(part) for part in np.array_split(np.where(carried, u, 0), len(u) // CHUNK + 1)]
        )
