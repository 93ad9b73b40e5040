"""Checks of scalar options, and the limits past which work is refused."""

import math
from collections.abc import Callable, Collection, Iterable
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from .errors import CrcError

MIN_UNITS = 10
MAX_WAVES = 60
MAX_SIEVE_DIM = 60
MAX_FREQUENCIES = 2001
MAX_DRAWS = 100_000
MAX_CANDIDATES = 100
MAX_REPEATS = 1000
MAX_NEIGHBORS = 10_000
MAX_THREADS = 256

Value = TypeVar("Value")


def whole(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise CrcError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}.")
    return int(value)


def finite(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise CrcError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    if not 1e-100 <= finite(name, value) <= 1e100:
        raise CrcError(f"{name} must be positive (from 1e-100 to 1e100), not {value!r}.")
    return float(value)


def fraction(name: str, value: Any) -> float:
    if not 0 < finite(name, value) < 1:
        raise CrcError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise CrcError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def interval(name: str, value: Any) -> tuple[float, float]:
    ends = [finite(name, end) for end in value] if isinstance(value, Iterable) else []
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise CrcError(f"{name} must be a pair (low, high) with low < high, not {value!r}.")
    return ends[0], ends[1]


def candidates(check: Callable[[str, Any], Value]) -> Callable[[str, Any], Value | tuple[Value, ...]]:
    """A check for an option that is either one value or a sequence to choose from."""

    def check_all(name: str, value: Any) -> Value | tuple[Value, ...]:
        if isinstance(value, str) or not np.iterable(value):
            return check(name, value)
        values = tuple(check(name, each) for each in value)
        if not 1 <= len(values) <= MAX_CANDIDATES:
            raise CrcError(f"{name} needs 1 to {MAX_CANDIDATES} candidates, not {len(values)}.")
        return values

    return check_all


def sieve_dim(name: str, value: Any) -> int:
    return whole(name, value, 1, MAX_SIEVE_DIM)


def check_fields(instance: Any, **checks: Callable[[str, Any], Any]) -> None:
    """Replace each given field of a frozen dataclass by its checked value. None means the default."""
    for name, check in checks.items():
        value = getattr(instance, name)
        if value is None:
            object.__setattr__(instance, name, instance.__dataclass_fields__[name].default)
        else:
            object.__setattr__(instance, name, check(name, value))


def as_tuple(value: Any, default: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(default) if value is None else value if isinstance(value, tuple) else (value,)


def generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise CrcError(f"The seed must be a nonnegative integer or a NumPy Generator, not {rng!r}.") from None
