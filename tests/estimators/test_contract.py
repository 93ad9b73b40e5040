"""What every estimator in the registry has to do."""

import json
import pickle

import numpy as np
import pytest
from support.helpers import assert_close, from_long, long_frame, said

import crcfast
from crcfast.cli import main
from crcfast.estimators.registry import ESTIMATORS
from crcfast.helpers.workers import Workers
from crcfast.report.formats import FORMATS

FRAME = long_frame(800)  # its slopes are N(1, 1)
PANEL = from_long(FRAME, group="arm")


@pytest.fixture(scope="module", params=ESTIMATORS)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def result(name):
    return crcfast.fit(PANEL, method=name, n_boot=12)


def test_fit(result, name):
    assert isinstance(result.tuning, ESTIMATORS[name].tuning_type)
    assert_close(result.stats(), [1, 1], 0.25)
    b = np.linspace(*result.support(), 40_001)
    assert_close(np.trapezoid(result.pdf(b) * b ** np.arange(2)[:, None], b), [1, result.mean()], 1e-4)
    assert_close(result.cdf(result.ppf([0.01, 0.4, 0.9])), [0.01, 0.4, 0.9], 1e-6)
    assert_close(result.cf(0.7), np.trapezoid(result.pdf(b) * np.exp(0.7j * b), b), 1e-4)
    assert (result.tidy().std_error > 0).all()


def test_its_tuning_repeats_the_fit(result):
    assert_close(crcfast.fit(PANEL, method=result.tuning).tidy().estimate, result.tidy().estimate, 1e-7)


def test_a_refit_follows_the_units_that_are_drawn(result, name):
    steep = FRAME.id % 2 == 1
    estimator = ESTIMATORS[name]
    view = estimator.view(from_long(FRAME.assign(y=FRAME.y + 0.8 * FRAME.x * steep)), result.tuning)
    fitted, rng = estimator.fit(view, result.tuning, 0, Workers()), np.random.default_rng(0)
    low, high = (fitted.refit(0.5 + (np.arange(800) % 2 == k), rng).density.mean_and_variance()[0][0] for k in (0, 1))
    assert high - low == pytest.approx(0.4, abs=0.15)


def test_summary(result, name):
    assert f"({name} estimator) Sample: 800 units" in said(result)
    assert "12 bootstrap replications" in result._repr_html_()
    assert json.loads(json.dumps(result.diagnostics))["n_units"] == 800


@pytest.mark.parametrize("format", FORMATS)
def test_tables(result, format):
    digits = repr(result.mean()) if format == "csv" else f"{result.mean():.3f}"
    assert digits in crcfast.table(result, format)
    assert crcfast.table([result, result], format, rows=["mean"]).count(digits) == 2


@pytest.mark.parametrize("kind", ["density", "cdf", "changes"])
def test_plots(result, kind):
    assert result.plot(kind).has_data()


def test_save_load_and_pickle(result, tmp_path):
    result.save(tmp_path / "result.json")
    for copy in (crcfast.load(tmp_path / "result.json"), pickle.loads(pickle.dumps(result))):
        assert (copy.summary(), copy.tuning, copy.diagnostics) == (result.summary(), result.tuning, result.diagnostics)
        assert copy.tidy().equals(result.tidy())
        assert_close(copy.band([0, 1]), result.band([0, 1]), 0)


def test_row_order_and_ids_do_not_matter(result, name):
    renamed = FRAME.assign(id=np.random.default_rng(0).permutation(800)[FRAME.id]).sample(frac=1, random_state=0)
    assert_close(crcfast.fit(from_long(renamed), method=name, n_boot=12).tidy(), result.tidy(), 1e-7)


def test_the_placebo_has_the_common_slope_and_no_spread(name):
    """Slopes are N(1, 1), and here N(1.5, 1). The paper's basis cannot be as narrow as the truth."""
    method = crcfast.Paper(bandwidth=0.5, sieve_dim=9) if name == "paper" else name
    outcome = crcfast.placebo(from_long(FRAME.assign(y=FRAME.y + 0.5 * FRAME.x)), method=method, n_runs=3)
    assert outcome.slope == pytest.approx(1.5, abs=0.12)
    assert np.mean([run.mean() for run in outcome.runs]) == pytest.approx(outcome.slope, abs=0.1)
    assert outcome.var() < (0.7 if name == "paper" else 0.1) * outcome.result.var()


def test_analyses_and_the_command(result, name, tmp_path, capsys):
    assert len(crcfast.compare(PANEL, method=result.tuning, n_boot=3).results) == 2
    assert len(crcfast.sensitivity(PANEL, method=result.tuning).results) == 9
    assert crcfast.study("a", n=500, replications=2, methods=[name]).tidy().median_ise[0] < 0.1
    FRAME.to_csv(tmp_path / "a.csv")
    assert main(f"fit {tmp_path}/a.csv --y y --x x --id id --time year --bootstrap 0 --method {name}".split()) == 0
    assert f"{result.mean():.3f}" in capsys.readouterr().out
