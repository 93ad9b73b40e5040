"""Simulated long tables with several slopes, whose truth is known."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

MEANS = np.array([1.0, -0.5, 0.3, 0.0, 2.0, -1.0])
SDS = np.array([0.5, 0.4, 0.6, 0.3, 0.5, 0.4])
SHARED = np.array([0.7, 0.6, -0.5, 0.0, 0.3, -0.3])  # each slope's loading on one common factor


class Simulated(NamedTuple):
    table: pd.DataFrame
    slopes: pd.DataFrame  # by id, with a column for each regressor

    @property
    def formula(self):
        return f"y ~ w | id[{', '.join(self.slopes)}] + item"

    def truth(self):
        """The population's, by the rows of `tidy()`."""
        names = list(self.slopes)
        suffixes = [f"[{name}]" for name in names] if len(names) > 1 else [""]
        rows = {f"mean{suffix}": mean for suffix, mean in zip(suffixes, MEANS, strict=False)}
        rows |= {f"variance{suffix}": sd**2 for suffix, sd in zip(suffixes, SDS, strict=False)}
        for k, j in zip(*np.triu_indices(len(names), 1), strict=True):
            rows["correlation" if len(names) == 2 else f"correlation[{names[k]}, {names[j]}]"] = SHARED[k] * SHARED[j]
        return rows


def _serial(rng, unit, time, persistence):
    """An AR(1) in continuous time, with variance 1."""
    carried = np.where(np.diff(unit, prepend=-1) == 0, persistence ** np.abs(np.diff(time, prepend=0)), 0)
    values = rng.standard_normal(len(unit)) * np.sqrt(1 - carried**2)
    position = pd.Series(unit).groupby(unit).cumcount().to_numpy()
    for step in range(1, position.max() + 1):
        rows = np.flatnonzero(position == step)
        values[rows] += carried[rows] * values[rows - 1]
    return values


def irregular(seed, n_slopes=2, n_units=500, rows=(5, 40), n_items=200, equal=False):
    """Units with 5 to 40 rows at times of their own, a control, and a crossed factor that x depends on.

    The first slope is skewed, and larger where its x moves more. The errors are an AR(1) plus Student's t, at a level
    of each unit's own. With `equal`, all units have the mean slopes.
    """
    rng = np.random.default_rng(seed)
    unit = np.arange(n_units).repeat(rng.integers(rows[0], rows[1] + 1, n_units))
    time = pd.Series(rng.exponential(1, len(unit))).groupby(unit).cumsum().to_numpy()
    item = rng.integers(n_items, size=len(unit))
    item_effects = rng.standard_normal(n_items)[item]

    factor, movement = rng.standard_normal((2, n_units))
    own = rng.standard_normal((n_units, n_slopes))
    own[:, 0] = 0.5 * movement + np.sqrt(0.75) * (rng.gamma(4, size=n_units) - 4) / 2
    shared = SHARED[:n_slopes]
    standard = shared * factor[:, None] + np.sqrt(1 - shared**2) * own
    slopes = MEANS[:n_slopes] + (0 if equal else SDS[:n_slopes]) * standard

    x = np.column_stack([_serial(rng, unit, time, 0.5) + 0.3 * item_effects for _ in range(n_slopes)])
    x[:, 0] *= np.exp(0.3 * movement)[unit]
    control = 0.5 * x[:, 0] + rng.standard_normal(len(unit))
    errors = 0.7 * _serial(rng, unit, time, 0.7) + 0.7 * rng.standard_t(5, len(unit)) / stats.t.std(5)
    errors *= rng.lognormal(0, 0.3, n_units)[unit]
    y = (factor + movement)[unit] + (x * slopes[unit]).sum(1) + 0.5 * control + item_effects + errors
    names = [f"x{k + 1}" for k in range(n_slopes)]
    table = pd.DataFrame(x, columns=names).assign(y=y, w=control, id=unit, time=time, item=item)
    return Simulated(table, pd.DataFrame(slopes, columns=names))


def normal(seed, n_slopes, n_units, n_rows):
    """lme4's own model: normal intercepts, slopes and errors, all unrelated to x. It has no control and no factor."""
    rng = np.random.default_rng(seed)
    unit, time = np.divmod(np.arange(n_units * n_rows), n_rows)
    factor = rng.standard_normal((n_units, 1))
    shared = SHARED[:n_slopes]
    standard = shared * factor + np.sqrt(1 - shared**2) * rng.standard_normal((n_units, n_slopes))
    slopes = MEANS[:n_slopes] + SDS[:n_slopes] * standard
    x = rng.standard_normal((len(unit), n_slopes))
    y = rng.standard_normal(n_units)[unit] + (x * slopes[unit]).sum(1) + rng.standard_normal(len(unit))
    names = [f"x{k + 1}" for k in range(n_slopes)]
    return Simulated(
        pd.DataFrame(x, columns=names).assign(y=y, id=unit, time=time), pd.DataFrame(slopes, columns=names)
    )
