"""The paper's calorie application."""

import json

import numpy as np
import pytest
from support.helpers import assert_close

import crcfast
from crcfast.cli import main
from crcfast.cli.replicate import panel_of, published_tuning
from crcfast.estimators.paper.published import ROWS

IDS = [f"{row.rps}-{row.waves}" for row in ROWS]


@pytest.mark.parametrize("row", ROWS, ids=IDS)
def test_estimates(row, calories, calorie_path):
    expected = next(
        entry
        for entry in json.loads(calorie_path.with_name("rps_expected.json").read_text())
        if entry["rps"] == ("all" if row.rps is None else row.rps) and entry["differences"] == list(row.waves[:-1])
    )
    panel = panel_of(calories, row)
    result = crcfast.fit(panel, method=published_tuning(panel, row))
    assert_close(result.first_stage[::10].real, expected["first_stage_real"])
    assert_close(result.first_stage[::10].imag, expected["first_stage_imag"])
    assert_close(result.coefficients, expected["coefficients"])
    regular_subsample = row.rps is not None and row.stayers is None
    assert_close([result.mean(), result.var()], [row.mean[0], row.variance[0]], 0.006 if regular_subsample else 0.001)
    assert round(result.tuning.bandwidth, 3) == row.bandwidth
    if row.stayers:
        assert round(100 * result.diagnostics["stayer_share"], 1) == row.stayers


@pytest.mark.parametrize("row", ROWS, ids=IDS)
def test_standard_errors(row, calories):
    """The median of three bootstraps, because one draw in some thousands doubles a standard error."""
    panel = panel_of(calories, row)
    fits = [crcfast.fit(panel, method=published_tuning(panel, row), n_boot=199, rng=seed) for seed in range(3)]
    errors = np.median([fit.tidy().std_error[["mean", "variance"]] for fit in fits], axis=0)
    np.testing.assert_allclose(errors, [row.mean[1], row.variance[1]], rtol=0.35)


def test_cross_validation_picks_the_smallest_sieve(calories):
    result = crcfast.fit(panel_of(calories, ROWS[1]), method="paper")
    assert result.tuning.sieve_dim == 3
    assert 1000 < result.cv.feasibility["instability"] <= 10_000


def test_command(calorie_path, tmp_path, capsys):
    assert main(["replicate", str(calorie_path), "--bootstrap", "5", "--out", str(tmp_path)]) == 0
    assert "0.677 (0.035)" in capsys.readouterr().out
    assert len(list(tmp_path.glob("*.png"))) == 3
