"""Tensor Hermite expansions as densities of two slopes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar, Self

import numpy as np

from ..helpers.arrays import Floats
from .hermite import extent, hermite, hermite_transform, products
from .sieve import Sieves, padded

SPACING = 0.1
CHUNK = 64


@lru_cache(maxsize=4)
def _grid(dim: int) -> tuple[Floats, Floats]:
    line = SPACING * np.arange(-round(extent(dim) / SPACING), round(extent(dim) / SPACING) + 1)
    points = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    return points, np.ascontiguousarray(products(hermite(points, dim)).T)


@dataclass(frozen=True, eq=False)
class JointSieves:
    """Row k is proportional to max(0, coefficients[k]' q(v)), where b = center[k] + width[k] v."""

    kind: ClassVar[str] = "joint hermite"
    coefficients: Floats
    center: Floats  # (rows, 2)
    width: Floats  # (rows, 2, 2)

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        center, width = (np.concatenate([getattr(part, name) for part in parts]) for name in ("center", "width"))
        return cls(padded([part.coefficients for part in parts]), center, width)

    def __len__(self) -> int:
        return len(self.center)

    @property
    def dim(self) -> int:
        return int(np.sqrt(2 * self.coefficients.shape[1]))

    def _heights(self) -> Iterator[Floats]:
        for first in range(0, len(self), CHUNK):
            yield np.maximum(self.coefficients[first : first + CHUNK] @ _grid(self.dim)[1], 0)

    @cached_property
    def _integrals(self) -> Floats:
        """Of 1, v1 and v2 times each other, against each row."""
        terms = np.column_stack([np.ones(len(_grid(self.dim)[0])), _grid(self.dim)[0]])
        pairs = (terms[:, :, None] * terms[:, None]).reshape(-1, 9) * SPACING**2
        return np.concatenate([heights @ pairs for heights in self._heights()]).reshape(-1, 3, 3)

    def pdf(self, points: Floats) -> Floats:
        """At (M, 2) points."""
        out = np.empty((len(self), len(points)))
        for k, (coefficients, center, width) in enumerate(zip(self.coefficients, self.center, self.width, strict=True)):
            v = (np.clip(points, -1e150, 1e150) - center) @ np.linalg.inv(width).T
            height = products(hermite(v, self.dim)) @ coefficients
            out[k] = np.maximum(height, 0) / (self._integrals[k, 0, 0] * abs(np.linalg.det(width)))
        return out

    def mean_and_covariance(self) -> tuple[Floats, Floats]:
        moments = self._integrals / self._integrals[:, :1, :1]
        first = moments[:, 1:, :1]
        covariance = self.width @ (moments[:, 1:, 1:] - first * first.mT) @ self.width.mT
        return self.center + (self.width @ first)[..., 0], (covariance + covariance.mT) / 2

    def marginal(self, slope: int) -> Sieves:
        """A slice of the Fourier transform through the origin is again a Hermite expansion."""
        width = np.linalg.norm(self.width[:, slope], axis=1)
        u = np.linspace(-1, 1, 4 * self.dim + 1) * np.sqrt(2 * self.dim + 1)
        points = u[:, None] * (self.width[:, slope] / width[:, None])[:, None]
        cf = np.einsum("kls,ks->lk", products(hermite_transform(points, self.dim)), self.coefficients)
        coefficients = np.linalg.lstsq(hermite_transform(u, self.dim), cf)[0].real.T
        return Sieves(coefficients, self.center[:, slope], width, (-extent(self.dim), extent(self.dim)))
