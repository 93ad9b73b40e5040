"""A number with its draws, and the row of a table that it makes."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..data.sample import ONE_CLUSTER, Sample
from ..helpers.arrays import Floats
from .intervals import critical_value
from .spread import Spread


class Row(NamedTuple):
    estimate: float
    std_error: float = math.nan
    lower: float = math.nan
    upper: float = math.nan


COLUMNS = Row._fields


class Quantity(NamedTuple):
    estimate: float
    draws: Floats | None  # its values on the draws, or on the nudges
    bounds: tuple[float, float] = (-math.inf, math.inf)

    def row(self, level: float, spread: Spread) -> Row:
        if self.draws is None:
            return Row(self.estimate)
        lower, upper = np.clip(spread.interval(np.array(self.estimate), self.draws, level), *self.bounds)
        error = spread.errors(np.array(self.estimate), self.draws)
        return Row(self.estimate, float(error), float(lower), float(upper))

    def minus(self, other: "Quantity") -> "Quantity":
        """Of two quantities from the same draws."""
        draws = None if self.draws is None or other.draws is None else self.draws - other.draws
        return Quantity(self.estimate - other.estimate, draws)


def widened(row: Row, clusters: float, level: float, bounds: tuple[float, float] = (-math.inf, math.inf)) -> Row:
    """For a row that rests on this effective number G of clusters: at least Student's interval with G - 1 degrees of
    freedom, around a variance that is G / (G - 1) times as large."""
    value, error, lower, upper = row
    if clusters < ONE_CLUSTER:
        return Row(value)
    if math.isinf(clusters) or math.isnan(error):
        return row
    margin = critical_value(level, clusters - 1) * math.sqrt(clusters / (clusters - 1)) * error
    return Row(value, error, max(min(lower, value - margin), bounds[0]), min(max(upper, value + margin), bounds[1]))


def inside_one(row: Row) -> Row:
    """A correlation's symmetric interval, moved to the scale of Fisher's z = atanh(ρ), where dz = dρ / (1 - ρ²)."""
    margin = (row.upper - row.estimate) / (1 - row.estimate**2)
    z = math.atanh(row.estimate)
    return row._replace(lower=math.tanh(z - margin), upper=math.tanh(z + margin))


def symmetric_rows(
    estimates: Mapping[str, tuple[float, float]], level: float, freedom: float | None, sample: Sample
) -> dict[str, Row]:
    """From estimates with their standard errors."""
    critical = critical_value(level, freedom)
    return {
        name: widened(
            Row(value, error, value - critical * error, value + critical * error),
            sample.effective_clusters(name),
            level,
        )
        for name, (value, error) in estimates.items()
    }
