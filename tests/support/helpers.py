from pathlib import Path

import numpy as np

import crcfast

FIXED = crcfast.Paper(bandwidth=0.5, sieve_dim=5)
ON_WAVES = crcfast.Mixture(errors="unstructured")  # what the studies of short panels fit, however many waves they have
ROOT = Path(__file__).parents[2]
SAVED = ROOT / "tests/compatibility/fixtures"


def fit_arrays(y, x, method="adaptive", n_boot=0, **panel_options):
    return crcfast.fit(crcfast.Panel.from_differences(y, x, **panel_options), method=method, n_boot=n_boot)


def arrays(design="a", n=2000, periods=1, seed=0):
    panel = crcfast.simulate.draw(design, n, periods=periods, rng=seed)
    return panel.dy.copy(), panel.dx.copy()


def said(result):
    """The summary on one line."""
    return " ".join(result.summary().split())


def assert_close(actual, expected, tolerance=1e-9):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def long_frame(n=300, waves=(2000, 2001, 2002), seed=0):
    import pandas as pd

    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, len(waves)))
    y = rng.normal(size=(n, 1)) + x * rng.normal(1, 1, (n, 1)) + 0.5 * rng.normal(size=x.shape)
    unit = np.repeat(np.arange(n), len(waves))
    return pd.DataFrame({"id": unit, "year": list(waves) * n, "y": y.ravel(), "x": x.ravel(), "arm": unit % 2})


def from_long(frame, **options):
    return crcfast.Panel.from_long(frame, **{"y": "y", "x": "x", "id": "id", "time": "year", **options})


def assert_same_panel(one, other):
    np.testing.assert_array_equal(one.dy, other.dy)
    np.testing.assert_array_equal(one.dx, other.dx)
