"""Timings for bench/report.py, which turns them into ratios. Nothing here asserts a time."""

import subprocess
import sys
from timeit import timeit

import numpy as np
import pytest
import reading
from baselines import finufft_fit, phase_matrix
from cases import FOUR_WAVES, MANY_WAVES, PATHS, case, peak_megabytes
from mixed_models import NO_LME4, has_lme4, lmer, long_table, mixed_lm
from support.dense_paper import dense_fit
from support.real_panels import NO_CALORIES, calorie_file, public_panel

import crcfast
from crcfast.cli.replicate import panel_of, published_tuning
from crcfast.estimators.paper.published import ROWS


@pytest.fixture(scope="module")
def application():
    data = crcfast.read(calorie_file() or pytest.skip(NO_CALORIES))
    panels = [panel_of(data, row) for row in ROWS]
    return [(p, crcfast.fit(p, method=published_tuning(p, row)).tuning) for p, row in zip(panels, ROWS, strict=True)]


def fitter(panel, method, n_threads=2, **options):
    return lambda: crcfast.fit(panel, method=method, n_threads=n_threads, **options)


def rounds_for(path, n):
    return 30 if n <= 2000 else 7 if path == "irregular" and n <= 10**6 else 2


@pytest.mark.parametrize(
    ("baseline", "n"),
    [(dense_fit, 2000), *((each, n) for each in (finufft_fit, phase_matrix) for n in (2000, 10**5, 10**6))],
)
def test_baselines(timed, baseline, n):
    panel, method = case("irregular", n)
    result = crcfast.fit(panel, method=method)
    if baseline is phase_matrix:
        timed(f"phase_matrix {n}", lambda: phase_matrix(panel), 3)
    else:
        found = timed(f"{baseline.__name__} {n}", lambda: baseline(panel, result.tuning), 1 if n == 10**6 else 3)
        np.testing.assert_allclose(found, result.coefficients, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("path", "n"),
    [
        *((path, n) for n in (2000, 10**5, 10**6) for path in (*PATHS, *FOUR_WAVES)),
        ("mixture, 4 waves", 200_000),
        *((f"{method}, {waves} waves", 20_000) for method in ("adaptive", "mixture") for waves in MANY_WAVES),
        ("irregular", 10**7),
        *((path, n) for path in ("random controls", "two slopes") for n in (10**4, 10**5)),
    ],
)
def test_fit(timed, path, n):
    panel, method = case(path, n)
    timed(f"{path} {n}", fitter(panel, method), rounds_for(path, n), megabytes=peak_megabytes(panel, method))


@pytest.mark.parametrize("path", PATHS + FOUR_WAVES)
def test_threads(timed, benchmark, path):
    """One thread and two take turns, so that a machine whose speed drifts affects both alike."""
    fits, turns = [fitter(*case(path, 10**6), n_threads=count) for count in (1, 2)], []
    rounds = {"regular": 1, "irregular": 7}.get(path, 3)
    timed(f"{path} threads", lambda: turns.append([timeit(fit, number=1) for fit in fits]), rounds)
    one, two = np.min(turns, axis=0)
    benchmark.extra_info["speedup"] = one / two


@pytest.mark.parametrize("n", [10**5, 10**6])
@pytest.mark.parametrize("path", PATHS)
def test_heavy_tails(timed, benchmark, path, n):
    panel, method = case(path, n, heavy_tails=True)
    peak = timed(f"{path} {n} cauchy", lambda: peak_megabytes(panel, method), 1)
    benchmark.extra_info["megabytes"] = peak


@pytest.mark.parametrize("name", ["regular", "regular dense", "application", "application dense"])
def test_calories(timed, application, name):
    work, rounds = {
        "regular": (fitter(*application[0]), 20),
        "regular dense": (lambda: dense_fit(*application[0]), 1),
        "application": (lambda: [fitter(panel, "paper", n_boot=499)() for panel, _ in application], 2),
        "application dense": (lambda: [dense_fit(*each) for each in application], 1),
    }[name]
    timed(f"calories {name}", work, rounds)


@pytest.mark.parametrize("method", ["adaptive", "mixture"])
def test_draws(timed, method):
    timed(f"airfare {method}", fitter(public_panel("airfare"), method, n_boot=499), 3)


def test_intervals_from_scores(timed):
    timed("airfare scores", fitter(public_panel("airfare"), "mixture"), 7)


@pytest.mark.parametrize("n", [2000, 10**6])
def test_unit_slopes(timed, n):
    panel, method = case("mixture, 4 waves", n)
    result = crcfast.fit(panel, method=method)
    timed(f"unit_slopes {n}", lambda: result.unit_slopes(panel), rounds_for(method, n))


@pytest.mark.parametrize("n", [2000, 10**5])
def test_validate(timed, n):
    panel, method = case("mixture, 8 waves", n)
    timed(f"validate {n}", lambda: crcfast.validate(panel, n_threads=2), rounds_for(method, n))


def test_ten_million_units(timed, benchmark):
    panel, method = case("mixture, 4 waves", 10**7)
    benchmark.extra_info["megabytes"] = timed("mixture, 4 waves 1e7", lambda: peak_megabytes(panel, method), 1)


def test_averages(timed):
    panel = case("mixture, 4 waves", 10**6)[0]
    timed("averages", lambda: crcfast.averages(panel), 2)


def peer_table(n):
    panel = case("mixture, 4 waves", n)[0]
    return long_table(panel.dy, panel.dx)


@pytest.mark.parametrize("n", [2000, 200_000])
def test_lme4(timed, benchmark, n):
    if not has_lme4():
        pytest.skip(NO_LME4)
    benchmark.extra_info["seconds"], _ = timed(f"lme4 {n}", lambda: lmer(peer_table(n), 5 if n == 2000 else 1), 1)


def test_mixed_lm(timed):
    table = peer_table(2000)
    timed("MixedLM 2000", lambda: mixed_lm(table), 2)


@pytest.mark.parametrize("shape", reading.SHAPES)
def test_reading(timed, benchmark, shape, tmp_path):
    def cost(reader):
        command = [sys.executable, reading.__file__, reader, tmp_path / "a.csv"]
        return np.min([np.array(subprocess.check_output(command).split(), float) for _ in range(2)], 0).tolist()

    reading.write(tmp_path / "a.csv", *reading.SHAPES[shape])
    benchmark.extra_info["costs"] = timed(f"reading {shape}", lambda: [cost("crcfast"), cost("pandas")], 1)


def test_long_table(timed):
    import pandas as pd

    rng, n = np.random.default_rng(0), 10**7
    unit, year = np.divmod(rng.permutation(n), 5)
    frame = pd.DataFrame({"id": unit, "year": year, "y": rng.normal(size=n), "x": rng.normal(size=n)})
    timed("long table", lambda: crcfast.Panel.from_long(frame, y="y", x="x", id="id", time="year"), 1)
