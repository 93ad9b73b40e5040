"""Every kernel against its NumPy twin, on every instruction set."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
from support.helpers import arrays, assert_close

from crcfast import kernels
from crcfast._ext import core
from crcfast.kernels import plane, rays, reference
from crcfast.kernels.empirical import group_sums, loaded_sums
from crcfast.kernels.grid import Grid, positive_half
from crcfast.kernels.plan import Smoothing
from crcfast.kernels.regular import RegularPlan

U = np.linspace(-4, 4, 101)
CHECKED = [0, 17, 49, 50, 51, 76, 100]  # the twins are slow, so they are asked for these only


@pytest.fixture(params=core.INSTRUCTION_SETS)
def instruction_set(request):
    core.use_instruction_set(request.param)
    yield
    core.use_instruction_set(core.INSTRUCTION_SETS[-1])


def awkward(kind, n, periods):
    y, x = arrays("a", n, periods, seed=1)
    rng = np.random.default_rng(2)
    if kind == "ties":
        x = x.round()
        x[~x.any(1), 0] = periods - 1
    elif kind == "near ties":
        x = (x.round(1) + 0.05 + 1 / 3) - rng.choice([1 / 3, 4 / 3 - 1, 7 / 3 - 2], x.shape)
    elif kind == "x outlier":
        x[3] = 1e6
    elif kind == "y outliers":
        y[np.abs(x).sum(1).argmax()] = 1e6
        y[np.abs(x).sum(1).argmin()] = 1e6 if periods == 1 else 1e3
    elif kind == "cauchy":
        x = rng.standard_cauchy(x.shape)
        y = x * rng.normal(size=(n, 1)) + rng.standard_cauchy(x.shape)
    elif kind == "offset y":
        y += 300
    elif kind == "rising x":
        x = np.abs(x)
    return (y[:, 0], x[:, 0]) if periods == 1 else (y, x)


KINDS = ["plain", "ties", "near ties", "x outlier", "y outliers", "cauchy", "offset y", "rising x"]


@cache
def case(kind, n, periods, **options):
    y, x = awkward(kind, n, periods)
    return y, x, reference.first_stage(y, x, U[CHECKED], **options)


def check_plan(kind, n, periods, **options):
    y, x, expected = case(kind, n, periods, **options)
    assert_close(kernels.Plan(y, x, U, **options).evaluate()[CHECKED], expected)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("smoothing", [{"bandwidth": 0.4}, {"neighbors": 30}], ids=str)
def test_irregular(instruction_set, kind, smoothing):
    check_plan(kind, 1500, 1, stayer_threshold=0.6, **smoothing)


@pytest.mark.parametrize("kind", KINDS)
def test_regular(instruction_set, kind):
    check_plan(kind, 600, 2, direction_bandwidth=0.1, bandwidth=0.8)


@pytest.mark.parametrize("bandwidth", [1e-9, 1e-3, 30, 1e9])
def test_tiny_and_huge_bandwidths(instruction_set, bandwidth):
    check_plan("plain", 1500, 1, stayer_threshold=0.3, stayer_bandwidth=bandwidth, bandwidth=bandwidth)
    check_plan("plain", 400, 2, direction_bandwidth=max(bandwidth, 1e-3), bandwidth=bandwidth)


@pytest.mark.parametrize("kind", KINDS)
def test_tables_lattice_and_blocks(instruction_set, kind, monkeypatch):
    """Make the paths of large panels cheap enough to be taken at a size that the twins can check."""
    monkeypatch.setattr(rays, "COST_OF_A_TABLE", 50.0)
    monkeypatch.setattr(rays, "COST_OF_A_CELL", 0.05)
    monkeypatch.setattr(rays, "COST_OF_READING", {1: 1.0, 16: 1.0})
    monkeypatch.setattr(plane, "LATTICE_FROM", 100)
    monkeypatch.setattr("crcfast.kernels.regular.LATTICE_FROM", 100)
    tables, build = [], rays.RayTable.__init__
    monkeypatch.setattr(rays.RayTable, "__init__", lambda *arguments: tables.append(build(*arguments)))
    check_plan(kind, 600, 2, direction_bandwidth=0.1, bandwidth=0.8)
    assert tables
    monkeypatch.setattr(Grid, "block_rows", 64)
    check_plan(kind, 1500, 1, stayer_threshold=0.6, bandwidth=0.4)
    check_plan(kind, 1500, 1, stayer_threshold=0.6, neighbors=30)


@pytest.mark.parametrize("seed", range(12))
def test_random_options_weights_and_frequencies(seed):
    rng = np.random.default_rng(seed)
    periods = 1 + seed % 2
    y, x = awkward(rng.choice(["plain", "ties", "cauchy"]), int(rng.integers(60, 260)), periods)
    even = np.linspace(-3, 3, rng.integers(3, 200))
    u = [even, 1 + np.arange(70) / 20, rng.normal(0, 2, 5)][seed % 3]
    options = {"stayer_threshold": 0.7} if periods == 1 else {"direction_bandwidth": rng.uniform(0.03, 1)}
    options |= {"neighbors": 7} if seed % 4 == 0 else {"bandwidth": rng.lognormal(-0.5)}
    options["trim"] = rng.choice([1e-4, 0.1])
    weights = np.array([rng.poisson(1, len(x)), rng.lognormal(size=len(x))])
    expected = [reference.first_stage(y, x, u, weights=row, **options) for row in weights]
    assert_close(kernels.Plan(y, x, u, **options).evaluate(weights), expected)


def test_folds_that_share_sums_equal_separate_fits():
    y, x = awkward("plain", 400, 2)
    plan, grid, fold = RegularPlan(y, x, 0.2), positive_half(4, 101), np.arange(400) % 3
    weight, smoothings = np.random.default_rng(0).uniform(1, 2, 400), [Smoothing(0.3), Smoothing(1.0)]
    for k, ratios in enumerate(plan.leave_each_fold_out(weight, fold, smoothings, grid, 1e-4)):
        assert_close(ratios.values, plan.evaluate(weight * (fold != k), smoothings, grid, 1e-4).values)


def test_single_kernels(instruction_set):
    rng = np.random.default_rng(3)
    z, points, weights = rng.normal(size=900), rng.normal(size=(900, 2)), rng.uniform(0.5, 2, 900)
    top, bottom = (rng.normal(size=(900, 22)).view(complex) for _ in range(2))
    calls = [
        ("empirical_cf", (z, U), {}),
        ("regression_cf", (z, points[:, 0], U), {"bandwidth": 0.3}),
        ("regression_cf", (z, points[:, 0], U), {"bandwidth": 9.0}),
        ("regression_cf", (z, points[:, 0].round(1), U), {"neighbors": 12}),
        ("regression_cf", (z, points, U), {"bandwidth": 0.3}),
        ("directional_cf", (z, points, points[:20] + 1, U), {"bandwidth": 0.2}),
        ("trimmed_ratio", (top, bottom), {"trim": 0.3}),
    ]
    for name, arguments, options in calls:
        actual, expected = (
            getattr(each, name)(*arguments, weights=weights, **options) for each in (kernels, reference)
        )
        assert_close(actual, expected, 1e-10)


def test_group_sums(instruction_set):
    rng, grid = np.random.default_rng(4), Grid(0.3, 0.1, 13)
    z, weight, group, cell = (
        rng.normal(size=9000),
        rng.random(9000),
        rng.integers(5, size=9000),
        rng.integers(3, size=9000),
    )
    loading = rng.normal(size=(3, 26)).view(complex)
    phases, member = (weight[:, None] * np.exp(1j * np.outer(z, grid.frequencies)), np.arange(5)[:, None] == group)
    assert_close(group_sums(z, weight, group, 5, grid), member @ np.c_[weight, phases])
    assert_close(loaded_sums(z, weight, group, 5, loading, cell, grid), member @ (phases * loading[cell]))


@pytest.mark.parametrize("n", [0, 1, 30, 5000, 120_000])
def test_sort_and_search(n):
    rng = np.random.default_rng(n)
    for x in (rng.standard_cauchy(n), rng.normal(size=n).round(), np.zeros(n), 2.0 ** rng.integers(-900, 900, n)):
        np.testing.assert_array_equal(core.argsort(x, 2), np.argsort(x, kind="stable"))
        ordered, values = np.sort(x), np.concatenate([x, rng.normal(size=50), [-np.inf, np.inf]])
        np.testing.assert_array_equal(core.searchsorted(ordered, values, 2), ordered.searchsorted(values))


@pytest.mark.parametrize(
    ("periods", "n", "options"),
    [
        (1, 120_000, {"stayer_threshold": 0.2, "bandwidth": 0.2}),
        (1, 20_000, {"stayer_threshold": 0.2, "neighbors": 10}),
        (2, 8000, {"direction_bandwidth": 0.1, "bandwidth": 0.5}),
    ],
)
def test_thread_count_changes_no_bit(periods, n, options):
    y, x = awkward("plain", n, periods)
    one, two, five = (kernels.Plan(y, x, U, n_threads=count, **options).evaluate() for count in (1, 2, 5))
    assert one.tobytes() == two.tobytes() == five.tobytes()


def test_crowded_runs_match_direct_sums():
    y, x = awkward("plain", 60_000, 1)
    rows = kernels.regression_cf(y, x, U[51:], bandwidth=0.3)[:40]
    kernel = np.exp(-0.5 * ((x[:40, None] - x) / 0.3) ** 2)
    assert_close(rows, kernel @ np.exp(1j * np.outer(y, U[51:])) / kernel.sum(1, keepdims=True), 1e-10)


@pytest.mark.parametrize("kind", ["plain", "cauchy", "ties"])
def test_no_row_per_unit_is_held(kind):
    y, x = awkward(kind, 300_000, 1)
    tracemalloc.start()
    kernels.Plan(y, x, U, stayer_threshold=0.1, bandwidth=0.15).evaluate()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * len(x) * 51 * 16
