"""Ordinary studies that can mislead, each as a table with the columns id, year, y and x, and its truth."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import crcfast


class Study(NamedTuple):
    table: pd.DataFrame
    slopes: np.ndarray  # by id; NaN for a unit that has none

    def panel(self, **roles):
        return crcfast.Panel.from_long(self.table, y="y", x="x", id="id", time="year", **roles)

    def coverage(self, units):
        return units.assign(truth=self.slopes).dropna().eval("lower < truth < upper").mean()


class Draws(NamedTuple):
    """Slopes that average 1, an x that moves freely, and intercepts plus noise."""

    rng: np.random.Generator
    slopes: np.ndarray  # (units, 1)
    x: np.ndarray
    rest: np.ndarray

    @classmethod
    def of(cls, seed, waves=6, n=600, sd=0.3):
        rng = np.random.default_rng(seed)
        x = rng.normal(rng.normal(size=(n, 1)), rng.uniform(0.4, 1.4, (n, 1)), (n, waves))
        return cls(rng, rng.normal(1, sd, (n, 1)), x, rng.normal(rng.normal(size=(n, 1)), 0.5, x.shape))

    def study(self, x, y=None, slopes=None, **others):
        """By default y follows this x."""
        y = self.rest + self.slopes * x if y is None else y
        unit, wave = np.indices(y.shape)
        columns = {"id": unit, "year": 2001 + wave, "y": y, "x": x} | others
        table = pd.DataFrame({name: np.broadcast_to(values, y.shape).ravel() for name, values in columns.items()})
        return Study(table, self.slopes[:, 0] if slopes is None else slopes)


def clean(seed, waves=6):
    draws = Draws.of(seed, waves)
    return draws.study(draws.x)


def ages(seed, waves=6, decimals=0, slips=0):
    """All are seen on the same days, about a year apart. y follows the exact age, and x is cut to some decimals."""
    draws = Draws.of(seed, waves)
    age = draws.rng.uniform(20, 60, draws.slopes.shape) + np.arange(waves) + draws.rng.uniform(-0.1, 0.1, waves)
    x = np.floor(age * 10**decimals) / 10**decimals
    x[:slips, 2] += 1
    return draws.study(x, draws.rest + draws.slopes * age)


def exposures(seed, waves=6):
    """x is a unit's exposure times a shock that all share."""
    draws = Draws.of(seed, waves, sd=0.5)
    return draws.study(draws.rng.normal(size=waves) * draws.rng.uniform(0.2, 2, draws.slopes.shape))


def two_factors(seed, waves=6):
    """x and the control w, whose coefficient is 0.8, are both the same for all."""
    draws = Draws.of(seed, waves)
    market, size = draws.rng.normal(size=(2, waves))
    w = 0.7 * market + 0.6 * size
    return draws.study(market, draws.rest + draws.slopes * market + 0.8 * w, w=w)


def growth(seed, noise_sds, n=2000):
    draws = Draws.of(seed, len(noise_sds), n, sd=0.15)
    time = np.linspace(0, 5, len(noise_sds))
    return draws.study(time, draws.slopes * time + draws.rng.normal(0, noise_sds, draws.x.shape))


def shared_drift(seed, waves=6, reach=1.0):
    draws = Draws.of(seed, waves, sd=0.5)
    return draws.study(draws.x, draws.rest + (draws.slopes + np.linspace(-reach, reach, waves)) * draws.x)


def staggered(seed, waves=7, growth=0.4, first=1):
    """A third are never treated. A unit's slope is its mean effect."""
    draws = Draws.of(seed, waves)
    start = draws.rng.integers(first, waves + waves // 2, draws.slopes.shape)
    since = np.arange(waves) - start
    effects = np.where(since >= 0, draws.slopes + growth * since, 0)
    counts = (since >= 0).sum(1)
    means = np.where(counts > 0, effects.sum(1) / np.maximum(counts, 1), np.nan)
    y = draws.rest + draws.rng.normal(size=waves) + effects
    return draws.study(1.0 * (since >= 0), y, means, effect=effects)


def delayed(seed, waves=6, later=0.3):
    """x wanders, and y answers with `later` a wave after."""
    draws = Draws.of(seed, waves + 1)
    x = draws.x.cumsum(1) / 2
    return draws.study(x[:, 1:], draws.rest[:, 1:] + draws.slopes * x[:, 1:] + later * x[:, :-1])


def autoregression(seed, waves=6):
    """x is the last wave's y, in other units."""
    draws = Draws.of(seed, waves + 20)
    y = draws.rest.copy()
    for wave in range(1, y.shape[1]):
        y[:, wave] += 0.5 * y[:, wave - 1]
    return draws.study(10 * y[:, -waves - 1 : -1] + 3, y[:, -waves:], free=draws.x[:, :waves])


def far_units(seed, waves=6, count=12):
    """The first few have slopes near -2."""
    draws = Draws.of(seed, waves, sd=0.2)
    draws.slopes[:count] -= 3
    return draws.study(draws.x)


def mistyped(seed, waves=6, value=100.0):
    """In unit 3 and the year 2003, which is the table's row 3 × waves + 3."""
    draws = Draws.of(seed, waves, sd=0.5)
    y = draws.rest + draws.slopes * draws.x
    draws.x[3, 2] = value
    return draws.study(draws.x, y)
