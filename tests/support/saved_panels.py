"""The panels and methods behind the repeat files: f5593a0 wrote v1, e46b216 v2, 7944d4a v3, and a later build v4."""

import numpy as np

from crcfast import CrossValidation, Panel, Paper


def _panel(n, periods, slopes=1, controls=False):
    rng = np.random.RandomState(0)  # this generator's stream is frozen
    volatility = np.exp(0.4 * rng.normal(size=(n, 1)))
    x = volatility[..., None] * rng.normal(size=(n, periods, slopes))
    control = rng.normal(size=(n, periods))
    y = (x * (rng.gamma(3, 0.5, (n, 1, slopes)) + 0.3 * x[:, :1])).sum(2) + volatility * rng.laplace(
        0, 0.3, (n, periods)
    )
    return Panel.from_differences(y + control, x, controls=control) if controls else Panel.from_differences(y, x)


REPEATED = {
    "adaptive": (lambda: _panel(400, 6, controls=True), "adaptive"),
    "joint": (lambda: _panel(600, 3, slopes=2), "adaptive"),
    "paper": (lambda: _panel(400, 2, controls=True), Paper(cv=CrossValidation(repeats=2))),
}


def mixture_table(waves, n=300):
    """With numeric and categorical traits and controls, weights, clusters, stayers and, past two waves, holes."""
    rng = np.random.RandomState(waves)
    income, region, volatility = (
        rng.lognormal(3, 1, n),
        rng.choice(["east", "north", "south"], n),
        rng.lognormal(0, 0.4, (n, 1)),
    )
    x, hours = volatility * rng.normal(size=(n, waves)) * (rng.rand(n, 1) < 0.9), rng.normal(size=(n, waves))
    job = rng.choice(["clerk", "driver", "nurse"], (n, waves))
    slope = rng.gamma(3, 0.4, n) + 0.01 * income + (region == "south")
    y = slope[:, None] * x + hours + (job == "nurse") + np.arange(waves) + volatility * rng.laplace(0, 0.3, x.shape)
    y[rng.rand(n, waves) < 0.15 * (waves > 2)] = np.nan
    by_unit = {
        "id": np.arange(n),
        "income": income,
        "region": region,
        "weight": rng.uniform(1, 2, n),
        "town": np.arange(n) % 50,
    }
    by_row = {"wave": np.tile(np.arange(waves), (n, 1)), "y": y, "x": x, "hours": hours, "job": job}
    return {name: values.repeat(waves) for name, values in by_unit.items()} | {
        name: values.ravel() for name, values in by_row.items()
    }


def mixture_panel(table):
    roles = {"controls": ["hours", "job"], "traits": ["income", "region"], "weights": "weight", "cluster": "town"}
    return Panel.from_long(table, y="y", x="x", id="id", time="wave", **roles)


FORMULA = "y ~ poly(hours, 2) + job | id[x, lag(x)] + wave + region^wave"
FORMULA_OPTIONS = {"time": "wave", "traits": ["income"], "weights": "weight", "cluster": "town"}
