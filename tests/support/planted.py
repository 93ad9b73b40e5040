"""Known slopes planted in a real panel's x and noise, and designs that copy what real panels do."""

from typing import NamedTuple

import numpy as np
from scipy import signal, stats

from crcfast import Panel

SIGNAL = 0.7  # a typical move's effect varies by this many standard deviations of the typical noise
LINK = 0.4  # the slope rises by this many of its standard deviations for each one in the size of a unit's moves
NEIGHBORHOOD = 0.03  # of the units: how close in size a donor of "own size" noise is
STANDARD_GRID = np.linspace(-7, 7, 561)
NOISES = ("shuffled", "own size")
EACH_MOVE = 1.5  # the standard deviation of slopes that pass with each move, in those of the lasting ones
DRIFT = 0.5  # the correlation of a drifting slope from one move to the next


class Modes:
    """Two normal modes, with the interface of a scipy.stats distribution."""

    shares, centers, sd = np.array([0.35, 0.65]), np.array([-1.3, 0.7]), 0.45

    def rvs(self, size, random_state):
        return random_state.normal(random_state.choice(self.centers, size, p=self.shares), self.sd)

    def pdf(self, z):
        return stats.norm.pdf(z[..., None], self.centers, self.sd) @ self.shares


SHAPES = {"normal": stats.norm(), "skewed": stats.gamma(4, -2, 0.5), "two modes": Modes()}


class Planted(NamedTuple):
    """`density` is that of the slopes of the units whose x moves, on `grid`."""

    dy: np.ndarray
    dx: np.ndarray
    slopes: np.ndarray
    grid: np.ndarray
    density: np.ndarray

    def relative_ise(self, result):
        return float(np.sum((result.pdf(self.grid) - self.density) ** 2) / np.sum(self.density**2))

    def mean_and_variance(self):
        mean = np.average(self.grid, weights=self.density)
        return mean, np.average((self.grid - mean) ** 2, weights=self.density)

    def panel(self, missing_share=0.0, seed=0, traits=None, **options):
        """With this share of the rows missing at random."""
        y, x = (np.insert(changes.cumsum(1), 0, 0, axis=1) for changes in (self.dy, self.dx))
        y[np.random.default_rng(seed).random(y.shape) < missing_share] = np.nan
        return panel_of_levels(y, x, traits, **options)


def panel_of_levels(y, x, traits=None, **options):
    """From (units, waves) arrays. `options` that are arrays become columns."""
    n, waves = y.shape
    table = {"id": np.repeat(np.arange(n), waves), "wave": np.tile(np.arange(waves), n), "y": y.ravel(), "x": x.ravel()}
    for name, values in {**options, **(traits or {})}.items():
        table[name] = np.repeat(values, waves) if np.ndim(values) == 1 else np.ravel(values)
    roles = {name: name for name in options} | ({"traits": list(traits)} if traits else {})
    return Panel.from_long(table, y="y", x="x", id="id", time="wave", **roles)


def _passing(kind, shape, rng):
    """In standard deviations of the lasting slopes. Those of each move are heavy-tailed, as in real panels."""
    if kind == "each move":
        return EACH_MOVE * stats.t.rvs(5, size=shape, random_state=rng) / stats.t.std(5)
    lags = np.abs(np.subtract.outer(*2 * [np.arange(shape[1])]))
    return rng.multivariate_normal(np.zeros(shape[1]), DRIFT**lags, shape[0], method="cholesky")


def plant(dy, dx, shape, seed, noise="shuffled", equal=False, passing=None):
    """Each unit keeps its x, gets a slope that rises with its moves, and borrows another unit's residuals.

    "shuffled" noise comes from any unit, as the paper assumes. "own size" noise comes from one that moves about
    as much, with a random sign, so it grows with movement as it does in the real panel. With `equal`, all
    slopes are the same, and the density means nothing. `passing` adds a part that does not last:
    "each move" or "drift".
    """
    rng, n = np.random.default_rng(seed), len(dy)
    demeaned = dx - dx.mean(0)
    pooled = np.vdot(demeaned, dy) / np.vdot(demeaned, demeaned)
    period_effects = (dy - pooled * dx).mean(0)
    shocks = dy - pooled * dx - period_effects
    sd = SIGNAL * np.sqrt(np.median(np.mean(shocks**2, axis=1)) / np.mean(dx**2))

    place = (stats.rankdata(np.sum(dx**2, axis=1)) - 0.5) / n
    ring = np.argsort(rng.random(n) if noise == "shuffled" else rng.normal(place, NEIGHBORHOOD))
    donor = np.roll(ring, 1)[np.argsort(ring)]
    signs = 1 if noise == "shuffled" else rng.choice([-1, 1], (n, 1))

    law, centers = SHAPES[shape], LINK * stats.norm.ppf(place)
    slopes = pooled + sd * (centers + law.rvs(size=n, random_state=rng)) * (not equal)
    density = law.pdf(STANDARD_GRID[:, None] - centers[dx.any(1)]).mean(1) / sd
    outcome = period_effects + slopes[:, None] * dx + signs * shocks[donor]
    if passing:
        outcome += sd * dx * _passing(passing, dx.shape, rng)
    return Planted(outcome, dx, slopes, pooled + sd * STANDARD_GRID, density)


def volatile(seed, n=2000, waves=3, slope_sd=0.0):
    """Units differ in a volatility that scales both their x and their noise, as small firms and counties do."""
    rng = np.random.default_rng(seed)
    scale = rng.lognormal(0, 0.5, (n, 1))
    x, noise = scale * rng.standard_normal((2, n, waves))
    return panel_of_levels(rng.normal(0.5, slope_sd, (n, 1)) * x + noise, x)


def many_waves(seed, n, waves, slope_sd=0.0, staggered=False):
    """A state or country panel with a mean slope of 0.5, period effects and AR(1) errors.

    x is a random walk, or a treatment that 80% of the units take up, each at its own date.
    """
    rng = np.random.default_rng(seed)
    if staggered:
        x = 1.0 * (np.arange(waves) >= rng.integers(1, waves, (n, 1))) * (rng.random((n, 1)) < 0.8)
    else:
        x = rng.standard_normal((n, waves)).cumsum(1)
    noise = signal.lfilter([1], [1, -0.5], rng.standard_normal((n, waves)))
    return panel_of_levels(rng.normal(0.5, slope_sd, (n, 1)) * x + rng.standard_normal(waves) + noise, x)


def treated_clusters(seed, treated, clusters=40, size=20):
    """Some clusters take up a treatment with an effect of 1 in the third of four waves. All share shocks by wave."""
    rng, cluster = np.random.default_rng(seed), np.arange(clusters * size) % clusters
    x = 1.0 * np.outer(cluster < treated, np.arange(4) >= 2)
    return panel_of_levels(
        x + rng.normal(0, 0.5, (clusters, 4))[cluster] + rng.normal(0, 0.3, x.shape), x, cluster=cluster
    )


def by_noise(table, kind, seed):
    """A real table's x and its units' sizes of noise, with slopes whose "mean" or "spread" goes with that size, or
    "neither". Returns the table with a new y, and the movers' slopes."""
    rng = np.random.default_rng(seed)
    unit = table.groupby("id").ngroup().to_numpy()
    counts = np.bincount(unit)

    def within(values):
        return values.to_numpy() - (np.bincount(unit, values) / counts)[unit]

    x, y = within(table.x), within(table.y - table.groupby("t").y.transform("mean"))
    residuals = y - x * (x @ y) / (x @ x)
    noise = np.sqrt(np.bincount(unit, residuals**2) / counts)
    noise = np.clip(noise, *np.quantile(noise, [0.05, 0.98])) / noise.mean()

    movement = np.bincount(unit, x**2)
    moves = movement > 1e-12
    draws = rng.normal(size=len(noise))
    slopes = {"mean": noise + draws / 2, "spread": 1 + noise * draws, "neither": 1 + draws}[kind]
    slopes /= np.sqrt(np.median(movement[moves]))  # so that a typical own slope is about half noise
    errors = noise[unit] * rng.standard_t(6, len(x)) * np.sqrt(4 / 6)
    return table.assign(y=slopes[unit] * table.x + errors), slopes[moves]
