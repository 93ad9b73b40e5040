"""A number with its draws, and the row of a table that it makes."""

import math
from typing import NamedTuple

import numpy as np

from ..helpers.arrays import Floats
from .intervals import critical_value, pointwise

COLUMNS = ("estimate", "std_error", "lower", "upper")
Row = tuple[float, float, float, float]


class Quantity(NamedTuple):
    estimate: float
    draws: Floats | None
    bounds: tuple[float, float] = (-math.inf, math.inf)

    def row(self, level: float, reflect: bool) -> Row:
        if self.draws is None:
            return self.estimate, math.nan, math.nan, math.nan
        lower, upper = np.clip(pointwise(np.array(self.estimate), self.draws, level, reflect), *self.bounds)
        return self.estimate, float(self.draws.std(ddof=1)), float(lower), float(upper)

    def minus(self, other: "Quantity") -> "Quantity":
        """Of two quantities from the same draws."""
        draws = None if self.draws is None or other.draws is None else self.draws - other.draws
        return Quantity(self.estimate - other.estimate, draws)


def symmetric_rows(estimates: dict[str, tuple[float, float]], level: float, freedom: float | None) -> dict[str, Row]:
    """From estimates with their standard errors."""
    critical = critical_value(level, freedom)
    return {
        name: (value, error, value - critical * error, value + critical * error)
        for name, (value, error) in estimates.items()
    }
