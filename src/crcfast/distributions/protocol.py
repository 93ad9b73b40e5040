"""What results need from a family of densities."""

from collections.abc import Sequence
from typing import ClassVar, Protocol, Self

from ..helpers.arrays import Complexes, Floats


class Stack(Protocol):
    """Rows of densities. It is a dataclass of arrays and pairs, which are saved under the tag `kind`."""

    kind: ClassVar[str]

    @property
    def coefficients(self) -> Floats:
        """(rows, terms)."""

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self: ...

    def __len__(self) -> int: ...

    def pdf(self, b: Floats, /) -> Floats:
        """(rows, points)."""


class Densities(Stack, Protocol):
    """A stack for one slope."""

    def cdf(self, b: Floats, /) -> Floats:
        """(rows, points)."""

    def ppf(self, shares: Floats, /) -> Floats:
        """(rows, shares). Shares of 0 and 1 give the ends of the support."""

    def mean_and_variance(self) -> tuple[Floats, Floats]: ...

    def atoms(self) -> tuple[Floats, Floats]:
        """The first row as sorted points and their probabilities, fine enough for any expectation."""

    def cf(self, u: Floats, /) -> Complexes:
        """The first row's characteristic function."""
