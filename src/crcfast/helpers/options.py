"""Checks of scalar options, and the limits past which work is refused."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from numbers import Integral, Real
from typing import Any, TypeVar, cast

import numpy as np

from .errors import CrcError

# Past these, work is refused before it starts: it would exhaust memory or patience, or mean nothing.
MIN_UNITS = 10
MAX_WAVES = 60  # of the estimators that take waves; their kernels hold a unit's as the bits of one integer
MAX_SLOPES = 6  # a unit's work grows with the cube of their number
MAX_TERMS = 500  # of a formula, once it is expanded
MAX_COLUMNS = 1000  # of all its controls; each costs a solve of its own
MAX_NESTING = 20  # of its brackets
MAX_FORMULA_LENGTH = 20_000  # characters
MAX_SIEVE_DIM = 60
MAX_FREQUENCIES = 2001
MAX_DRAWS = 100_000
MAX_CANDIDATES = 100
MAX_REPEATS = 1000
MAX_NEIGHBORS = 10_000
MAX_THREADS = 256

Seed = int | Sequence[int] | np.random.Generator | np.random.BitGenerator | np.random.SeedSequence | None
Value = TypeVar("Value")


def whole(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise CrcError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}.")
    return int(value)


def finite(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise CrcError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: object) -> float:
    if not 1e-100 <= (number := finite(name, value)) <= 1e100:
        raise CrcError(f"{name} must be positive (from 1e-100 to 1e100), not {value!r}.")
    return number


def fraction(name: str, value: object) -> float:
    if not 0 < (number := finite(name, value)) < 1:
        raise CrcError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return number


def within(low: float, high: float, name: str, value: object) -> float:
    if not low <= (number := finite(name, value)) <= high:
        raise CrcError(f"{name} must lie between {low:g} and {high:g}, not {value!r}. It is free of the data's units.")
    return number


def yes_or_no(name: str, value: object) -> bool:
    if value not in (True, False):
        raise CrcError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise CrcError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def interval(name: str, value: object) -> tuple[float, float]:
    ends = [finite(name, end) for end in value] if isinstance(value, Iterable) else []
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise CrcError(f"{name} must be a pair (low, high) with low < high, not {value!r}.")
    return ends[0], ends[1]


def candidates(check: Callable[[str, Any], Value]) -> Callable[[str, Any], Value | tuple[Value, ...]]:
    """A check for an option that is either one value or a sequence to choose from."""

    def check_all(name: str, value: object) -> Value | tuple[Value, ...]:
        if isinstance(value, str) or not np.iterable(value):
            return check(name, value)
        values = tuple(check(name, each) for each in cast(Iterable[object], value))
        if not 1 <= len(values) <= MAX_CANDIDATES:
            raise CrcError(f"{name} needs 1 to {MAX_CANDIDATES} candidates, not {len(values)}.")
        return values

    return check_all


def sieve_dim(name: str, value: object) -> int:
    return whole(name, value, 1, MAX_SIEVE_DIM)


def check_fields(instance: object, **checks: Callable[[str, Any], object]) -> None:
    """Replace each given field of a frozen dataclass by its checked value. None means the default."""
    for name, check in checks.items():
        value = getattr(instance, name)
        if value is None:
            object.__setattr__(instance, name, getattr(type(instance), name))
        else:
            object.__setattr__(instance, name, check(name, value))


def as_tuple(value: object, default: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(default) if value is None else value if isinstance(value, tuple) else (value,)


def generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise CrcError(f"The seed must be a nonnegative integer or a NumPy Generator, not {rng!r}.") from None


def seeds(rng: np.random.Generator, count: int) -> list[tuple[int, int]]:
    """One for each piece of work, so that its outcome does not depend on who runs it."""
    root = int(rng.integers(2**63))
    return [(root, index) for index in range(count)]
