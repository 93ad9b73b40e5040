"""Weights, gaps and horizons each make the change that they must."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import crcfast

PERSISTENCE = 0.8


def long_table(**columns):
    unit, week = np.indices(columns["y"].shape)
    return pd.DataFrame({name: values.ravel() for name, values in ({"id": unit, "week": week} | columns).items()})


def test_a_controls_coefficient_follows_the_sampling_weights():
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, 2000, 10))
    is_heavy = np.broadcast_to(np.arange(2000)[:, None] % 2, x.shape)
    y = rng.normal(1, 0.5, (2000, 1)) * x + (1 + 0.4 * is_heavy) * z + noise
    result = crcfast.regress("y ~ z | id[x]", long_table(y=y, x=x, z=z, w=1 + 8 * is_heavy), weights="w")
    assert result.tidy().estimate["coefficient[z]"] == pytest.approx(1 + 0.4 * 0.9, abs=0.03)


def persistent(n=600, weeks=40):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(n, weeks))
    errors = signal.lfilter([1], [1, -PERSISTENCE], rng.normal(size=(n, weeks + 30)))[:, -weeks:]
    return long_table(y=rng.normal(1, 0.5, (n, 1)) * x + errors, x=x)


def decays(table, horizons):
    """What is left of the units' last errors at each horizon, over what is left at the first."""
    units = crcfast.regress("y ~ 1 | id[x]", table, time="week").posterior(table)
    last = table.groupby("id").tail(1).assign(x=0.0)
    far, *near = (units.predict(last.assign(week=last.week + h)).estimate.to_numpy() for h in (500, 1, *horizons))
    first, *later = np.subtract(near, far)
    return [each @ first / (first @ first) for each in later]


def test_a_forecast_forgets_the_last_error_at_its_rate():
    assert decays(persistent(), [2, 5]) == pytest.approx([PERSISTENCE, PERSISTENCE**4], abs=0.04)


def test_errors_persist_by_the_time_between_rows_and_not_by_their_count():
    table = persistent(weeks=100)
    in_pairs = table[table.week % 10 < 2]  # gaps of 1 and of 9 in turn
    assert decays(in_pairs, [2]) == pytest.approx([PERSISTENCE], abs=0.04)
