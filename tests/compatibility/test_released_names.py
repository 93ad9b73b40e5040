"""A program written against each release: every name of its reference and its backend guide.

It must pass for good. Add to it when a release adds names; never take anything out.
"""

import dataclasses
import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support.helpers import ROOT, long_frame

import crcfast
from crcfast import kernels, simulate
from crcfast.cli import main

RUNNING = {"rng": 1, "n_threads": 1, "n_jobs": 1, "progress": False}
FRAME = long_frame(500).assign(
    c=np.random.default_rng(1).normal(size=1500),
    z=np.random.default_rng(2).normal(size=1500),
    w=lambda frame: 1 + frame.id % 2,
    area=lambda frame: frame.id // 10,
)
COLUMNS = {"y": "y", "x": "x", "id": "id", "time": "year"}
PANEL = crcfast.Panel.from_long(FRAME, **COLUMNS, group="arm")
TWO_WAVES = crcfast.Panel.from_long(FRAME, **COLUMNS, waves=[2000, 2001])
DENSITY_ROWS = ["mean", "variance", "sd", "median", "share_negative", "q10", "q25", "q75", "q90"]
SHARED_KEYS = {
    *("effective_stayers", "stayer_share", "one_sided", "uncovered_share", "trimmed_share", "noise_share"),
    *("resolution", "variance_test_p", "degenerate_draws", "n_units", "dropped", "n_boot"),
}
OWN_KEYS = {
    "adaptive": {"equal_slopes_p", "shape_resolved", "exact_stayers", "outliers", "n_axes"},
    "paper": {"slope_location", "slope_sd", "instability", "support_range"},
}
CV = {"folds": 3, "repeats": 2, "pilot": 2.0, "max_trimmed": 0.5, "max_instability": 100.0, "strict": False}
PAPER = {"stayer_scale": 3, "stayer_bandwidth": "threshold", "sieve_dim": [3, 5], "trim": 1e-4, "max_frequency": 4}
ADAPTIVE = {
    **{"mean_model": "linear", "spread_model": "size", "n_axes": 4, "stayer_scale": 1.0, "smoother": "path"},
    **{"bandwidth": 1.0, "sieve_dim": [1, 3], "width": [1.0, 0.8], "max_frequency": 6, "effective_units": 500},
}


def axes():
    return Figure().subplots()


def wide_frame():
    wide = FRAME.pivot(index=["id", "w", "area", "arm"], columns="year", values=["y", "x", "c", "z"])
    return wide.set_axis([f"{name}{year - 2000}" for name, year in wide.columns], axis=1).reset_index()


def test_reading_and_panels(tmp_path):
    FRAME.to_csv(path := tmp_path / "a.csv", index=False)
    layout = {"sep": ",", "decimal": ".", "encoding": "utf-8", "sheet": None, "header_line": 1}
    frame = crcfast.read(path=path, columns=list(FRAME), **layout)
    assert isinstance(frame, pd.DataFrame)
    by_unit = {"weights": "w", "cluster": "area", "group": "arm"}
    y, x, c, z = ([f"{name}{t}" for t in range(3)] for name in "yxcz")
    changes = {name: np.diff(FRAME[name].to_numpy().reshape(-1, 3)) for name in "yxcz"}
    for panel in (
        crcfast.Panel.from_long(data=frame, **COLUMNS, waves=None, controls="c", random_controls="z", **by_unit),
        crcfast.Panel.from_wide(data=wide_frame(), y=y, x=x, waves=[0, 1, 2], controls=c, random_controls=z, **by_unit),
        crcfast.Panel.from_differences(
            dy=changes["y"],
            dx=changes["x"],
            controls=changes["c"],
            random_controls=changes["z"],
            **{role: FRAME[name].to_numpy()[::3] for role, name in by_unit.items()},
        ),
    ):
        np.testing.assert_allclose([panel.dy, panel.dx], [changes["y"], changes["x"]])
        assert (panel.n_units, panel.n_differences, len(panel.waves), panel.dropped) == (500, 2, 3, {})
        assert panel.weights[:2].tolist() == [1, 2]
        result = crcfast.fit(pickle.loads(pickle.dumps(panel)))
        assert [row.partition("[")[0] for row in result.tidy().index[-3:]] == ["coefficient", "mean", "variance"]
        assert "uncovered_controls_share" in result.diagnostics


@pytest.mark.parametrize("name", ["adaptive", "paper"])
def test_results(name, tmp_path):
    method = {
        "adaptive": crcfast.Adaptive(**ADAPTIVE, precision=None),
        "paper": crcfast.Paper(
            **PAPER,
            bandwidth=[0.4, 0.8],
            n_frequencies=51,
            weight="t3",
            support=(-4, 5),
            cv=crcfast.CrossValidation(**CV),
        ),
    }[name]
    result = crcfast.fit(panel=TWO_WAVES, method=method, n_boot=8, **RUNNING)
    assert isinstance(result, crcfast.Result)
    assert list(result.tidy(level=0.8).columns) == ["estimate", "std_error", "lower", "upper"]
    assert list(result.tidy(0.8).index) == DENSITY_ROWS + ["moment_mean", "moment_variance"] * (name == "adaptive")
    assert "80%" in result.summary(level=0.8)
    assert isinstance(result.diagnostics, dict)
    assert set(result.diagnostics) >= SHARED_KEYS | OWN_KEYS[name]
    assert result.frequencies.shape == result.first_stage.shape
    assert result.coefficients.shape == (result.tuning.sieve_dim,)
    assert crcfast.fit(TWO_WAVES, method=result.tuning).var() == pytest.approx(result.var())
    assert dataclasses.replace(result.tuning, sieve_dim=7).sieve_dim == 7

    cv = result.cv
    assert cv.score.shape == cv.std_error.shape == (len(cv.candidates), len(cv.sieve_dims))
    assert cv.sieve_dims[cv.selected[1]] == result.tuning.sieve_dim
    assert cv.parameter in cv.tidy()
    assert isinstance(cv.feasibility, dict)

    assert result.cdf(b=result.ppf(q=0.3)) == pytest.approx(0.3)
    assert result.sf(b=result.median()) == pytest.approx(0.5)
    assert result.moment(order=2) == pytest.approx(result.var() + result.mean() ** 2)
    assert result.std() ** 2 == pytest.approx(result.var())
    assert result.cf(u=0) == pytest.approx(1)
    assert result.support()[0] < result.rvs(size=3, random_state=0).min()
    assert result.rvs(3, rng=0).shape == result.pdf(b=[0, 1, 2]).shape == result.band([0, 1, 2], 0.8, True)[0].shape
    assert len(result.band(b=0, level=0.8, uniform=False)) == 2
    for kind in ("density", "cdf", "first_stage", "cv", "changes"):
        assert result.plot(kind=kind, ax=axes(), level=0.8, uniform=True, label="a", placebo=None).has_data()

    result.save(path=tmp_path / "a.json")
    assert crcfast.load(path=tmp_path / "a.json").summary() == result.summary()
    for format in ("text", "markdown", "latex", "html", "csv"):
        text = crcfast.table(results=result, format=format, path=tmp_path / "table", rows=["median"], level=0.8)
        assert "median" in text
        assert (tmp_path / "table").read_text(encoding="utf-8").strip() == text
    crcfast.table({"a": result, "b": result}, path=tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv", index_col=0).loc["q10", "b estimate"] == pytest.approx(result.ppf(0.1))


def test_other_tuning_fields():
    by_neighbors = crcfast.Paper(stayer_threshold=0.3, neighbors=20, sieve_dim=3)
    assert crcfast.fit(TWO_WAVES, method=by_neighbors).tuning.neighbors == 20
    regular = crcfast.Paper(direction_bandwidth=0.2, bandwidth=0.5, sieve_dim=3)
    assert crcfast.fit(PANEL, method=regular).cv is None
    assert crcfast.fit(TWO_WAVES, method="paper").tuning.cv == crcfast.CrossValidation()


def test_joint_result(tmp_path):
    result = crcfast.fit(crcfast.Panel.from_long(FRAME, **{**COLUMNS, "x": ["x", "z"]}), n_boot=3)
    assert isinstance(result, crcfast.JointResult)
    assert result.names == ("x", "z")
    assert result.pdf(points=[[1, 0]]).shape == result.band(points=[[1, 0]], level=0.8)[0].shape == (1,)
    assert result.corr() == pytest.approx(result.cov()[0, 1] / np.sqrt(np.diag(result.cov()).prod()))
    assert result.marginal(name="z").mean() == pytest.approx(result.mean()[1], abs=0.01)
    assert {"mean[x]", "variance[z]", "moment_mean[x]", "covariance", "correlation"} <= set(result.tidy().index)
    assert len(result.frequencies) == len(result.first_stage)
    assert len(result.coefficients) >= result.tuning.sieve_dim == result.cv.sieve_dims[result.cv.selected[1]]
    assert result.plot(ax=axes()).has_data()
    result.save(tmp_path / "a.json")
    assert crcfast.load(tmp_path / "a.json").diagnostics == result.diagnostics


def test_analyses():
    comparison = crcfast.compare(panel=PANEL, by="group", method="adaptive", n_boot=4, **RUNNING)
    assert list(comparison.results) == ["0", "1"]
    assert len(comparison.density_difference(b=0.0, label="1", level=0.8, uniform=True)) == 3
    assert "1 minus 0" in comparison.summary(level=0.8)
    assert "1 minus 0" in crcfast.table(comparison)
    assert set(comparison.tidy(level=0.8).contrast) == {"1 minus 0"}
    for kind in ("density", "cdf", "difference"):
        assert comparison.plot(kind=kind, ax=axes(), level=0.8, uniform=False).has_data()
    assert len(crcfast.compare(PANEL, "period", n_boot=0).results) == 2

    placebo = crcfast.placebo(panel=PANEL, method="adaptive", n_runs=2, **RUNNING)
    assert placebo.var() < placebo.result.var()
    assert placebo.pdf(b=placebo.slope) > placebo.cdf(b=-9)
    assert len(placebo.runs) == len(placebo.tidy()[["mean", "variance", "equal_slopes_p"]]) == 2
    assert placebo.result.plot(ax=axes(), placebo=placebo).has_data()

    scales = {"stayer_scales": [1, 2], "bandwidth_scales": [1]}
    sensitivity = crcfast.sensitivity(panel=PANEL, method="adaptive", **scales, **RUNNING)
    assert sensitivity.results[1, 1].mean() == pytest.approx(sensitivity.result.mean())
    assert sensitivity.failures == {}
    assert {"stayer_scale", "bandwidth_scale", "cdf_distance"} <= set(sensitivity.tidy())
    for outcome in (placebo, sensitivity):
        assert "variance" in outcome.summary().lower()
        assert outcome.plot(ax=axes()).has_data()

    errors = crcfast.error_distribution(panel=TWO_WAVES, n_threads=1)
    assert errors.cf(v=0) == pytest.approx(1)
    assert errors.pdf(d=0) > 0
    assert errors.plot(ax=axes()).has_data()


def test_simulations():
    def sample(rng, n, periods):
        x = rng.normal(size=(n, periods))
        return x * rng.normal(size=(n, 1)) + rng.normal(size=x.shape), x

    design = simulate.Design(sample=sample, pdf=stats.norm.pdf, name="mine")
    assert set(simulate.DESIGNS) >= {"a", "b", "c", "d", "linear", "size", "noisy"}
    assert simulate.draw(design=design, n=50, periods=2, rng=1).dy.shape == (50, 2)
    assert simulate.density(design=design, b=0) == stats.norm.pdf(0)
    assert isinstance(simulate.paper_settings(design="c"), crcfast.Paper)
    study = crcfast.study(designs=[design], n=300, replications=2, periods=1, methods=["adaptive"], **RUNNING)
    assert len(study.results["mine", "adaptive"]) + len(study.failures["mine", "adaptive"]) == 2
    assert {"median_ise", "mean_ise", "stayer_share", "power", "shape_resolved", "failures"} <= set(study.tidy())
    assert "mine" in study.summary()
    assert study.plot(axes=None).shape == (1, 1)


def test_errors_and_configuration(capsys):
    for kind in (crcfast.DataError, crcfast.IdentificationError, crcfast.InfeasibleError):
        assert issubclass(kind, crcfast.CrcError)
    assert issubclass(crcfast.CrcError, ValueError)
    assert issubclass(crcfast.CrcWarning, UserWarning)
    crcfast.show_config()
    assert crcfast.__version__ in capsys.readouterr().out


def test_array_kernels_and_joblib():
    rng, u, shared = np.random.default_rng(0), np.linspace(-1, 1, 5), {"weights": np.ones(60), "n_threads": 1}
    z, x, pairs = rng.normal(size=60), rng.normal(size=60), rng.normal(size=(60, 2))
    np.testing.assert_allclose(kernels.empirical_cf(z=z, u=u, **shared), np.exp(1j * np.outer(u, z)).mean(1))
    top = kernels.regression_cf(z=z, x=x, u=u, bandwidth=0.5, **shared)
    bottom = kernels.directional_cf(z=z, directions=pairs, points=pairs, u=u, bandwidth=0.5, **shared)
    assert top.shape == bottom.shape == kernels.regression_cf(z, x, u, neighbors=5).shape == (60, 5)
    assert kernels.trimmed_ratio(numerator=top, denominator=bottom, trim=1e-4, **shared).shape == (5,)
    plan = kernels.Plan(
        dy=z, dx=x, u=u, bandwidth=0.3, stayer_threshold=0.4, stayer_bandwidth=0.4, trim=1e-4, n_threads=1
    )
    assert plan.evaluate(weights=np.ones((2, 60))).shape == (2, 5)
    assert kernels.Plan(pairs[::-1], pairs, u, bandwidth=0.5, direction_bandwidth=0.3).evaluate().shape == (5,)
    with joblib.parallel_config(backend="threading"):
        assert crcfast.fit(PANEL, n_boot=4, n_jobs=-1).diagnostics["n_boot"] == 4


@pytest.mark.skipif(sys.platform == "win32", reason="the compiler flags are GCC's")
def test_cimport(tmp_path):
    here = ROOT / "tests/wheel"
    (tmp_path / "consumer.pyx").write_bytes((here / "consumer.pyx").read_bytes())
    # An editable install serves its files through an import hook, which Cython does not use.
    environment = {**os.environ, "CFLAGS": "-O0", "PYTHONPATH": str(Path(crcfast.__file__).parent.parent)}
    build = [sys.executable, "-m", "Cython.Build.Cythonize", "--inplace", "--quiet", "consumer.pyx"]
    subprocess.run(build, cwd=tmp_path, env=environment, check=True, capture_output=True)
    subprocess.run([sys.executable, here / "consume.py"], env={**os.environ, "PYTHONPATH": str(tmp_path)}, check=True)


def flags(values):
    listed = {name: ",".join(map(str, np.atleast_1d(value))) for name, value in values.items()}
    return " ".join(f"--{name.replace('_', '-')} {text}" for name, text in listed.items())


LONG = "long.csv --y y --x x --id id --time year"
OUTPUTS = "--bootstrap 3 --level 0.8 --uniform --table a.tex --save a.json --plot a.png"


@pytest.mark.parametrize(
    ("command", "written"),
    [
        (f"fit {LONG} {OUTPUTS} --placebo --seed 1 --threads 1 --jobs 1", ["a.tex", "a.json", "a.png"]),
        (f"fit {LONG} --bootstrap 0 --controls c --random-controls z --weights w --cluster area", []),
        (f"fit {LONG} --bootstrap 0 --sep , --decimal . --encoding utf-8 --header-line 1 {flags(ADAPTIVE)}", []),
        (f"fit {LONG} --bootstrap 0 --x z", []),
        ("fit wide.xlsx --sheet Sheet1 --y y0,y1,y2 --x x0,x1,x2 --bootstrap 0", []),
        (
            f"fit {LONG} --waves 2000,2001 --bootstrap 0 --method paper {flags(PAPER)} --neighbors 9 --weight t3 "
            "--stayer-threshold 0.4 --n-frequencies 51 --support -3,4 --folds 3 --repeats 2 --pilot 2 "
            "--max-trimmed 0.5 --max-instability 1e9 --strict",
            [],
        ),
        (f"fit {LONG} --bootstrap 0 --method paper --direction-bandwidth 0.2 --bandwidth 0.5 --sieve-dim 3", []),
        (f"compare {LONG} --group arm --by group {OUTPUTS}", ["a-1.json", "a-2.json", "a.tex", "a.png"]),
        (f"compare {LONG} --by period --bootstrap 0", []),
        (f"placebo {LONG} --runs 2 --plot a.png", ["a.png"]),
        (f"sensitivity {LONG} --plot a.png", ["a.png"]),
        ("study --design mine.py --n 300 --periods 1 --replications 2 --method adaptive --jobs 1", ["study.png"]),
    ],
)
def test_commands(command, written, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("long.csv", index=False)
    if "xlsx" in command:
        wide_frame().to_excel("wide.xlsx", index=False)
    Path("mine.py").write_text(
        "from crcfast.simulate import DESIGNS\nsample, pdf = DESIGNS['a'].sample, DESIGNS['a'].pdf"
    )
    assert main([*command.split(), "--json"]) == 0
    content = json.loads(capsys.readouterr().out)
    if command.startswith("fit"):
        assert set(content) >= {"method", "sample", "level", "estimates", "tuning", "diagnostics", "notes"}
    assert all(Path(name).stat().st_size for name in written)


def test_names_from_0_2(tmp_path):
    panel = crcfast.Panel.from_long(FRAME, **COLUMNS, traits=["arm"], missing=[-9], if_varying="first", time_unit=None)
    fields = {"n_components": 20, "smoothing": 2, "stayer_scale": 1, "max_iterations": 100, "effective_units": 500}
    result = crcfast.fit(panel, method=crcfast.Mixture(noise_model="unit", **fields), **RUNNING)
    units = result.unit_slopes(panel, level=0.8)
    assert {"estimate", "std_error", "lower", "upper", "prob_negative", "own_estimate", "n_waves"} <= set(units)
    assert {"projection[intercept]", "projection[arm]"} <= set(result.tidy().index)
    assert {"n_rows", "converged", "iterations", "noise_freedom", "noise_test_p", "noise_ratio"} <= set(
        result.diagnostics
    )
    assert result.plot("noise", ax=axes()).has_data() and result.plot("unit_slopes", ax=axes(), panel=panel).has_data()
    assert crcfast.fit(PANEL, method=crcfast.Adaptive(noise_model="size", shrinkage=0.1)).tuning.shrinkage == 0.1

    crcfast.averages(panel, period_effects=True, slope_shifts=False, trim=0.05).save(tmp_path / "a.json")
    familiar = crcfast.load(tmp_path / "a.json")
    assert isinstance(familiar, crcfast.Averages) and "80%" in familiar.summary(level=0.8)
    assert list(familiar.tidy(level=0.8).index) == ["fixed_effects", "mean_group", "trimmed_mean", "variance"]
    counts = {"units_by_row", "few_waves", "no_movement", "trimmed_share", "left_out", "fixed_effects_p"}
    assert counts <= set(familiar.diagnostics)


def test_names_from_0_3(tmp_path):
    coded = crcfast.Panel.from_long(FRAME, **COLUMNS, traits=["arm"], categorical=["arm"])
    assert crcfast.fit(coded, method=crcfast.Mixture(slopes="constant")).diagnostics["stable_slopes_p"] is None
    panel = simulate.draw("a", 400, periods=5)
    assert crcfast.fit(panel, method=crcfast.Mixture(slopes="lasting")).tuning.slopes == "lasting"
    assert 0 < crcfast.averages(panel).diagnostics["stable_slopes_p"] < 1
    check = crcfast.validate(panel, method="mixture", **RUNNING)
    assert isinstance(check, crcfast.Validation) and "hold up" in check.verdict() and "80%" in check.summary(level=0.8)
    assert list(check.tidy(level=0.8).index) == ["forecast_slope", "gain"]
    assert check.plot(ax=axes(), level=0.8).has_data()


def test_names_from_0_4(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = long_frame(200, waves=range(2000, 2008)).assign(w=1, area=lambda frame: frame.id // 4)
    roles = {"time": "year", "traits": "arm", "weights": "w", "cluster": "area", "categorical": "arm"}
    roles |= {"missing": -9, "if_varying": "first"}
    method = crcfast.Mixture(errors="ar1", period_effects=True)
    result = crcfast.regress(formula="y ~ 1 | id[x] + year", data=table, **roles, method=method, n_boot=0, **RUNNING)
    panel = crcfast.Panel.from_formula(formula="y ~ 1 | id[x] + year", data=table, group="arm", **roles)
    assert {"absorbed_share", "delayed_response_p"} <= set(crcfast.averages(panel).diagnostics)
    assert "Slope" in crcfast.table(result, labels={"mean": "Slope"})

    units = result.posterior(data=table)
    assert isinstance(units, crcfast.Posterior)
    assert units.tidy(level=0.8).equals(result.unit_slopes(table, level=0.8))
    assert len(units.probability(below=2, above=0, slope="x")) == 200
    assert list(units.select(below=None, above=0, fdr=0.2, slope="x")) == ["estimate", "probability"]
    assert list(units.ranks(level=0.8, top=5, slope="x")) == ["rank", "lower", "upper", "prob_top"]
    assert units.rvs(size=3, rng=0, slope="x").shape == (3, 200)
    assert list(units.predict(new=table[:2], level=0.8)) == ["estimate", "lower", "upper"]

    table.to_csv("long.csv", index=False)
    assert main(["regress", "long.csv", "y ~ 1 | id[x] + year", "--time", "year", "--save", "a.json", "--json"]) == 0
    sample = json.loads(capsys.readouterr().out)["sample"]
    assert (sample["x"], sample["time"], sample["absorbed"], sample["n_units"]) == (["x"], "year", {"year": 8}, 200)
    assert main(["predict", "a.json", "long.csv", "long.csv", "--level", "0.8", "--out", "new.csv"]) == 0
    assert len(pd.read_csv("new.csv")) == len(table)
    assert main(["averages", "long.csv", "--formula", "y ~ 1 | id[x]", "--time", "year"]) == 0


def test_demo_command(tmp_path):
    command = [sys.executable, "-m", "crcfast", "demo", "--bootstrap", "2", "--plot", tmp_path / "a.png"]
    assert "variance" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_replicate_command(calorie_path, tmp_path):
    assert main(["replicate", str(calorie_path), "--cv", "--bootstrap", "0", "--out", str(tmp_path)]) == 0
    assert len(list(tmp_path.iterdir())) == 3
