import numpy as np
import pytest
from support.designs import LINE, OTHER_SHAPES, ise
from support.helpers import FIXED, arrays, assert_close, fit_arrays, said
from support.planted import plant
from support.real_panels import CALORIE_COLUMNS, PUBLIC, public_panel

import crcfast
from crcfast import simulate


def assert_transforms(y, x, a, b, c):
    rng = np.random.default_rng(0)
    base, order = fit_arrays(y, x), rng.permutation(len(y))
    moved = fit_arrays((a * y + c * x + a * rng.normal(size=y.shape[1]))[order], b * x[order])
    points = base.ppf(np.linspace(0.02, 0.98, 25))
    np.testing.assert_allclose(moved.pdf((a * points + c) / b) * abs(a / b), base.pdf(points), rtol=1e-6)


@pytest.mark.parametrize(("a", "b", "c"), [(1e6, 1e-6, 3e6), (-1e-6, 1e6, 2e-6), (3, -7, -40), (-1e6, -1e6, 0)])
@pytest.mark.parametrize(("design", "periods"), [("b", 1), ("size", 2), ("c", 4)])
def test_units_signs_and_row_order(design, periods, a, b, c):
    assert_transforms(*arrays(design, 1000, periods), a, b, c)


def test_units_with_rounded_data():
    y, x = arrays("b", 1500, 2)
    assert_transforms(y.round(), x.round(), -0.3, 0.7, 0.1)


def median_ise(design, n, periods=1, method="adaptive", runs=9):
    truth = simulate.density(design, LINE)
    fits = (fit_arrays(*arrays(design, n, periods, seed), method) for seed in range(runs))
    return np.median([ise(fit.pdf(LINE), truth) for fit in fits])


def test_beats_the_paper():
    ratios = [
        median_ise(name, 2000, method=simulate.paper_settings(name)) / median_ise(name, 2000)
        for name in simulate.DESIGNS
    ]
    assert min(ratios) > 1
    assert np.exp(np.log(ratios).mean()) > 5


@pytest.mark.parametrize("design", ["b", "d", "size"])
def test_more_units_and_more_waves_help(design):
    base = median_ise(design, 2000)
    assert median_ise(design, 20_000) < base / 2
    assert median_ise(design, 2000, periods=4) < base


def test_more_waves_do_not_hurt_a_mean_that_jumps():
    design = OTHER_SHAPES[-1]
    assert median_ise(design, 2000, periods=4) < median_ise(design, 2000)


def test_density_has_unit_mass_before_any_clipping():
    assert fit_arrays(*arrays("c")).record.density.mass[0] == pytest.approx(1, abs=1e-3)


def test_moment_intervals_cover():
    rows = [fit_arrays(*arrays("linear", 1000, seed=seed)).tidy() for seed in range(80)]
    for name, truth in (("moment_mean", 1.0), ("moment_variance", 0.5)):
        assert 0.8 <= np.mean([row.lower[name] <= truth <= row.upper[name] for row in rows]) < 1


def test_draws_move_with_the_sample_and_choose_their_own_sieve(bootstrapped):
    fresh = np.std([fit_arrays(*arrays("b", seed=seed)).stats() for seed in range(1, 41)], axis=0)
    np.testing.assert_allclose(bootstrapped.tidy().std_error[["mean", "variance"]], fresh, rtol=0.4)
    assert len({np.count_nonzero(row) for row in bootstrapped.record.draws.density.coefficients}) > 1


def test_clusters_widen_errors_but_leave_the_estimate():
    y, x = (np.repeat(values, 4, axis=0) for values in arrays("linear", 500))
    plain, clustered = (fit_arrays(y, x, n_boot=60, cluster=c).tidy() for c in (None, np.arange(2000) // 4))
    assert_close(clustered.estimate["mean"], plain.estimate["mean"])
    ratio = clustered.std_error / plain.std_error
    assert ratio["moment_mean"] == pytest.approx(2, rel=0.01)
    assert 1.4 < ratio["mean"] < 2.8


@pytest.mark.parametrize("method", ["adaptive", FIXED])
@pytest.mark.parametrize("periods", [1, 2])
def test_weights_of_two_are_doubled_rows(method, periods):
    y, x = arrays("b", 600, periods)
    rng = np.random.default_rng(0)
    weights, controls = rng.integers(1, 3, 600), rng.normal(size=x.shape)
    weighted = fit_arrays(y + controls, x, method, weights=weights, controls=controls)
    y, x, controls = (values.repeat(weights, 0) for values in (y + controls, x, controls))
    assert_close(fit_arrays(y, x, weighted.tuning, controls=controls).pdf(LINE), weighted.pdf(LINE))


@pytest.mark.parametrize("method", ["adaptive", FIXED])
def test_controls_are_taken_out(method):
    y, x = arrays("a")
    control = x + np.random.default_rng(0).uniform(-2, 2, x.shape)
    with_effect, without = (fit_arrays(y + size * control, x, method, 3, controls=control) for size in (3, 0))
    assert_close(with_effect.pdf(LINE), without.pdf(LINE))
    assert with_effect.tidy().estimate["coefficient[control]"] == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize("column", [0, 1])
def test_one_gross_outlier_changes_little(column):
    data = arrays("a")
    clean = fit_arrays(*data)
    data[column][5] = 1e6
    result = fit_arrays(*data)
    assert_close([result.mean(), result.var()], [clean.mean(), clean.var()], 0.06)
    assert ise(fit_arrays(*data, clean.tuning).pdf(LINE), clean.pdf(LINE)) < 0.003


@pytest.mark.parametrize("kind", ["binary", "staggered", "rounded"])
def test_discrete_regressors(kind):
    rng = np.random.default_rng(0)
    x = {
        "binary": rng.integers(2, size=(3000, 1)),
        "staggered": np.eye(3)[rng.integers(3, size=3000)],
        "rounded": rng.normal(size=(3000, 2)).round(),
    }[kind]
    result = fit_arrays(x * rng.normal(2, 1, (3000, 1)) + rng.laplace(0, 0.4, x.shape), x)
    assert_close([result.mean(), result.var()], [2, 1], 0.15)
    assert result.diagnostics["exact_stayers"] == (~x.any(1)).sum()
    assert ("the density describes the other units" in said(result)) == (kind != "staggered")


@pytest.mark.parametrize("name", PUBLIC)
def test_slopes_planted_in_real_panels_are_found(name):
    real = public_panel(name)
    errors = []
    for seed in range(5):
        planted = plant(real.dy, real.dx, "skewed", seed)
        result, slopes = fit_arrays(planted.dy, real.dx), planted.slopes[real.dx.any(1)]
        errors.append([(result.mean() - slopes.mean()) / slopes.std(), np.log(result.var() / slopes.var())])
        assert planted.relative_ise(result) < 0.15
    assert (np.abs(np.median(errors, axis=0)) < [0.15, 0.3]).all()


def test_calorie_panel_and_its_placebo(calories):
    outcome = crcfast.placebo(crcfast.Panel.from_wide(calories, **CALORIE_COLUMNS), n_runs=40)
    assert outcome.result.diagnostics["equal_slopes_p"] < 0.01
    assert outcome.var() < 0.03
    assert (outcome.tidy().equal_slopes_p < 0.05).sum() <= 6
