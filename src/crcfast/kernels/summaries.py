"""Weighted summaries."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._ext import core
from ..helpers.arrays import Floats, Indices
from ..helpers.threads import thread_count

IQR_OF_A_NORMAL = 1.34


def argsort(values: Floats) -> Indices:
    """Stable, and on all threads."""
    return core.argsort(np.ascontiguousarray(values), thread_count())


def weighted_gram(weight: Floats, left: Floats, right: Floats | None = None) -> Floats:
    """Σ weight v v' over the units, where v is a unit's row of `left` and then of `right`."""
    parts = (np.ascontiguousarray(left), np.ascontiguousarray(left[:, :0] if right is None else right))
    return core.weighted_gram(*parts, weight, thread_count())


def effective_count(weight: Floats) -> float:
    """Kish's effective sample size."""
    return float(weight.sum() ** 2 / (weight @ weight))


def _ranked(values: Floats, ranks: Indices) -> Floats:
    """`numpy.sort(values)[ranks]`. One rank, or two neighbors, need only a selection."""
    low, high = ranks.min(), ranks.max()
    if high > low + 1:
        return np.sort(values)[ranks]
    parted = np.partition(values, low)
    return np.where(ranks == low, parted[low], parted[high:].min())


def quantiles(values: Floats, shares: ArrayLike, weight: Floats) -> Floats:
    """The inverse of the weighted empirical CDF, averaged where it is flat. So a weight of 2 acts
    exactly as a doubled row, and a change of sign is exact."""
    both_sides = np.multiply.outer([1 - 1e-10, 1 + 1e-10], shares)
    if weight.min() == weight.max():
        return _ranked(values, (np.ceil(both_sides * len(values)).astype(np.intp) - 1).clip(0, len(values) - 1)).mean(0)
    order = argsort(values)
    total = np.cumsum(weight[order])
    places = np.searchsorted(total, both_sides * total[-1])
    return values[order[np.minimum(places, len(values) - 1)]].mean(0)


def median(values: Floats, weight: Floats) -> float:
    return float(quantiles(values, 0.5, weight))


def interpolated_quantiles(values: Floats, shares: ArrayLike) -> Floats:
    """`numpy.quantile`, whose own overhead would be a tenth of a small fit."""
    ordered, place = np.sort(values), np.multiply(shares, len(values) - 1)
    below = ordered[np.floor(place).astype(int)]
    return below + (place % 1) * (ordered[np.ceil(place).astype(int)] - below)


def spread(values: Floats, weight: Floats | None = None) -> float:
    """min(SD, IQR / 1.34), or the SD alone where ties make the IQR zero."""
    if len(values) < 2:
        return 0.0
    if weight is None or weight.min() == weight.max():
        (low, high), sd = interpolated_quantiles(values, [0.25, 0.75]), values.std(ddof=1)
    else:
        low, high = quantiles(values, [0.25, 0.75], weight)
        sd = np.sqrt(np.average((values - np.average(values, weights=weight)) ** 2, weights=weight))
    robust = (high - low) / IQR_OF_A_NORMAL
    return float(min(sd, robust) if robust > 1e-9 * (abs(low) + abs(high)) else sd)


def upper_tail(z: float) -> float:
    """Of the standard normal."""
    return 0.5 * math.erfc(z / math.sqrt(2))
