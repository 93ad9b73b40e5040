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


def covers(rows, name, truth):
    return rows.lower[name] <= truth <= rows.upper[name]


def rejects(result):
    return result.diagnostics.get("equal_slopes_p", np.nan) < TEST_LEVEL


def geometric_mean(values, axis=None):
    return np.exp(np.log(values).mean(axis))


def median_and_mean(values):
    return f"{np.median(values):.1f} ({values.mean():.1f})"


def percent(shares):
    return f"{np.mean(shares):.1%}"
