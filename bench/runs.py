"""Running a study over seeds, and wording its figures."""

import warnings

import numpy as np
from joblib import Parallel, delayed

import crcfast

PUBLISHED = 2027  # the root of every seed behind the manual; no method was tuned on it
TEST_LEVEL = 0.05


def over_seeds(work, count, *arguments):
    def quietly(seed):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", crcfast.CrcWarning)
            return work([PUBLISHED, seed], *arguments)

    return np.array(Parallel(-1)(delayed(quietly)(seed) for seed in range(count)), float)


def over_cells(work, count, cells, *arguments):
    """(cells, seeds, figures)."""

    def in_each(seed, cells):
        return [work([*seed, place], *cell, *arguments) for place, cell in enumerate(cells)]

    return over_seeds(in_each, count, cells).swapaxes(0, 1)


def covers(rows, name, truth):
    return rows.lower[name] <= truth <= rows.upper[name]


def mean_band_coverage(result, grid, density):
    """Of the pointwise band, at 37 quantiles across the central 90% of the mass."""
    b = np.interp(np.linspace(0.05, 0.95, 37), density.cumsum() / density.sum(), grid)
    (low, high), heights = result.band(b), np.interp(b, grid, density)
    return np.mean((low <= heights) & (heights <= high))


def rejects(result):
    return result.diagnostics.get("equal_slopes_p", np.nan) < TEST_LEVEL


def geometric_mean(values, axis=None):
    return np.exp(np.log(values).mean(axis))


def median_and_mean(values):
    return f"{np.median(values):.1f} ({values.mean():.1f})"


def percent(shares):
    return "" if np.isnan(shares).all() else f"{np.nanmean(shares):.1%}"
