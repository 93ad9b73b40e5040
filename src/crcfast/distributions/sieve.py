"""Hermite expansions as densities: cut at zero, renormalized, and integrated on a fine grid."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar, Self

import numpy as np

from ..helpers.arrays import Complexes, Floats
from .hermite import extent, hermite

GRID_POINTS = 4001
CHUNK = 256


@lru_cache(maxsize=16)
def _grid(dim: int, low: float, high: float) -> tuple[Floats, Floats, Floats]:
    """Points, trapezoid weights and the basis there."""
    reach = extent(dim) + 2
    points = np.linspace(np.clip(low, -reach, high), np.clip(high, low, reach), GRID_POINTS)
    weights = np.full(GRID_POINTS, points[1] - points[0])
    weights[[0, -1]] /= 2
    return points, weights, np.ascontiguousarray(hermite(points, dim).T)


def padded(rows: Sequence[Floats]) -> Floats:
    """Coefficients of sieves of several sizes, stacked with zeros for the terms that they lack."""
    starts = np.cumsum([0, *map(len, rows)])
    stacked = np.zeros((starts[-1], max(row.shape[1] for row in rows)))
    for start, row in zip(starts, rows, strict=False):
        stacked[start : start + len(row), : row.shape[1]] = row
    return stacked


@dataclass(frozen=True, eq=False)
class Sieves:
    """Row k is proportional to max(0, coefficients[k]' q(v)) at v = (b - center[k]) / width[k], for v
    within `limits`. An estimate is one row; its bootstrap draws are many."""

    kind: ClassVar[str] = "hermite"
    coefficients: Floats
    center: Floats
    width: Floats
    limits: tuple[float, float]

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        center, width = (np.concatenate([getattr(part, name) for part in parts]) for name in ("center", "width"))
        return cls(padded([part.coefficients for part in parts]), center, width, parts[0].limits)

    def __len__(self) -> int:
        return len(self.center)

    @property
    def _integration(self) -> tuple[Floats, Floats, Floats]:
        return _grid(self.coefficients.shape[1], *self.limits)

    def _heights(self) -> Iterator[Floats]:
        for first in range(0, len(self), CHUNK):
            yield np.maximum(self.coefficients[first : first + CHUNK] @ self._integration[2], 0)

    @cached_property
    def mass(self) -> Floats:
        return np.concatenate([heights @ self._integration[1] for heights in self._heights()])

    def _standardized(self, b: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return (b - self.center[:, None]) / self.width[:, None]

    def _cumulative(self) -> Iterator[Floats]:
        for heights in self._heights():
            total = np.cumsum(heights, axis=1) - (heights + heights[:, :1]) / 2
            yield from np.maximum.accumulate(total, axis=1) / total.max(1, keepdims=True)

    def pdf(self, b: Floats) -> Floats:
        v, out = self._standardized(b), np.empty((len(self), len(b)))
        step = max(1, 100_000 // max(len(b), 1))
        for rows in (slice(first, first + step) for first in range(0, len(self), step)):
            out[rows] = np.einsum("kbs,ks->kb", hermite(v[rows], self.coefficients.shape[1]), self.coefficients[rows])
        outside = (v < self.limits[0] - 1e-12) | (v > self.limits[1] + 1e-12)
        return np.where(outside, 0, np.maximum(out, 0)) / (self.mass * self.width)[:, None]

    def cdf(self, b: Floats) -> Floats:
        pairs = zip(self._standardized(b), self._cumulative(), strict=True)
        return np.array([np.interp(v, self._integration[0], total) for v, total in pairs])

    def ppf(self, shares: Floats) -> Floats:
        v = np.array([np.interp(shares, total, self._integration[0]) for total in self._cumulative()])
        v = np.where(shares == 0, self.limits[0], np.where(shares == 1, self.limits[1], v))
        return self.center[:, None] + self.width[:, None] * v

    def standard_moments(self, orders: int) -> Floats:
        """E[v^k] for k = 0..orders."""
        points, weights, _ = self._integration
        powers = np.vander(points, orders + 1, increasing=True) * weights[:, None]
        return np.concatenate([heights @ powers for heights in self._heights()]) / self.mass[:, None]

    def mean_and_variance(self) -> tuple[Floats, Floats]:
        _, first, second = self.standard_moments(2).T
        return self.center + self.width * first, self.width**2 * (second - first**2)

    def atoms(self) -> tuple[Floats, Floats]:
        """The first row as points and their probabilities."""
        points, weights, _ = self._integration
        return self.center[0] + self.width[0] * points, next(self._heights())[0] * weights / self.mass[0]

    def cf(self, u: Floats) -> Complexes:
        """Of the first row. It is zero at frequencies that the grid cannot carry."""
        points, probabilities = self.atoms()
        carried = ~(np.abs(u) * (points[1] - points[0]) > np.pi)
        pieces = np.array_split(np.where(carried, u, 0), len(u) // CHUNK + 1)
        return carried * np.concatenate([np.exp(1j * np.outer(piece, points)) @ probabilities for piece in pieces])
