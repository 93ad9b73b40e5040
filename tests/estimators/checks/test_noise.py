"""Real panels must not pass for varying slopes: noise that grows with moves, few units, and equal slopes."""

import warnings

import numpy as np
import pytest
from support.helpers import FIXED, arrays, assert_close, fit_arrays, said
from support.planted import many_waves, volatile

import crcfast
from crcfast.estimators.checks.noise import fit_noise
from crcfast.estimators.linear import lag_matrices, nearest_in_span
from crcfast.estimators.moments.noise import orthogonal_mean_squares


def rejections(panels):
    return np.mean([crcfast.fit(panel).diagnostics["equal_slopes_p"] < 0.05 for panel in panels])


def test_pure_noise_is_the_residual_of_each_units_own_regression():
    residual, *columns = np.random.default_rng(0).normal(size=(3, 5, 20))
    columns[1][:, 0] = 0
    expected = [np.linalg.lstsq(np.array(columns)[..., i].T, residual[:, i])[1][0] / 3 for i in range(1, 20)]
    found = orthogonal_mean_squares(residual, np.array(columns))
    assert_close(found[1:], expected)
    assert_close(found[0], np.linalg.lstsq(columns[0][:, :1], residual[:, 0])[1][0] / 4)


def test_the_noise_curve_finds_a_known_law():
    rng = np.random.default_rng(0)
    size = rng.lognormal(0, 0.5, 50_000)
    found = fit_noise(size, size * rng.chisquare(2, len(size)), np.ones(len(size)), len(size), None)
    np.testing.assert_allclose(found.scale(np.array([0.5, 1, 2])), np.sqrt([0.5, 1, 2]), rtol=0.03)
    assert found.ratio == pytest.approx(size[size > 1.523].mean() / size[size < 0.657].mean(), rel=0.05)


@pytest.mark.parametrize("tails", [2.5, 30])
def test_the_noise_test_has_its_size(tails):
    def p(seed):
        rng = np.random.default_rng(seed)
        return fit_noise(rng.lognormal(size=500), rng.standard_t(tails, 500) ** 2, np.ones(500), 500, None).p

    assert 0.02 <= np.mean([p(seed) < 0.05 for seed in range(400)]) <= 0.09


def test_the_nearest_stationary_covariance_averages_each_lag():
    covariance = np.array([[1.0, 2, 3], [2, 4, 6], [3, 6, 10]])
    assert_close(nearest_in_span(covariance, lag_matrices(3)), [[5, 4, 3], [4, 5, 4], [3, 4, 5]])


@pytest.mark.parametrize("waves", [3, 5])
def test_noise_that_grows_with_moves_is_not_read_as_slopes(waves):
    assert rejections(volatile(seed, waves=waves) for seed in range(40)) <= 0.15
    assert rejections(volatile(seed, waves=waves, slope_sd=0.3) for seed in range(20)) >= 0.7
    result = crcfast.fit(volatile(0, 20_000, waves))
    assert result.var() < 0.02
    assert result.tuning.noise_model == "size"
    assert "The fit corrects for that" in said(result)
    assert len(result.plot("noise").lines) >= 3


@pytest.mark.parametrize("method", [FIXED, crcfast.Adaptive(noise_model="constant")], ids=["paper", "adaptive"])
def test_a_fit_that_does_not_correct_for_it_warns(method):
    with pytest.warns(crcfast.CrcWarning) as caught:
        crcfast.fit(volatile(0), method=method)
    assert any("overstates the spread" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("method", ["adaptive", FIXED], ids=["adaptive", "paper"])
def test_two_waves_cannot_show_it(method):
    result = fit_arrays(*arrays(), method)
    assert "too few waves to check" in said(result)
    with pytest.raises(crcfast.CrcError, match="three waves"):
        result.plot("noise")


def test_the_correction_holds_in_any_units():
    panel = volatile(1, waves=4, slope_sd=0.5)
    base, moved = fit_arrays(panel.dy, panel.dx), fit_arrays(7 - 1e3 * panel.dy[::-1], 1e-2 * panel.dx[::-1])
    b = np.linspace(-1, 2, 9)
    np.testing.assert_allclose(1e5 * moved.pdf(-1e5 * b), base.pdf(b), rtol=1e-6)


def test_the_placebo_keeps_the_noise_with_the_moves():
    outcome = crcfast.placebo(volatile(0), method=crcfast.Paper(bandwidth=0.5, sieve_dim=3), n_runs=3)
    ratios = [run.diagnostics["noise_ratio"] for run in outcome.runs]
    np.testing.assert_allclose(ratios, outcome.result.diagnostics["noise_ratio"], rtol=0.35)
    verdicts = [said(crcfast.placebo(volatile(seed, 1000), n_runs=3)) for seed in range(20)]
    assert sum("invents most" in verdict for verdict in verdicts) >= 17


@pytest.mark.parametrize("staggered", [False, True])
def test_few_units_and_many_waves(staggered):
    fits = [crcfast.fit(many_waves(seed, 50, 25, staggered=staggered)) for seed in range(60)]
    rows = [result.tidy().loc["moment_mean"] for result in fits]
    assert np.mean([result.diagnostics["equal_slopes_p"] < 0.05 for result in fits]) <= 0.12
    assert 0.8 <= np.mean([row.lower < 0.5 < row.upper for row in rows]) < 1
    assert "With only 50 units" in said(fits[0])


def test_a_variance_of_zero():
    def fit(seed):
        x, noise = np.random.default_rng(seed).normal(size=(2, 1000))
        return fit_arrays(x + noise, x, n_boot=39)

    fits = [fit(seed) for seed in range(20)]
    assert sum(result.tidy().lower["variance"] == result.tidy().lower["sd"] == 0 for result in fits) >= 16
    floored = next(result for result in fits if result.diagnostics["variance_floored"])
    assert "variance ‡" in floored.summary()
    assert "variance, sd: A floor" in " ".join(floored.tidy().attrs["notes"])
    assert "may all be equal" in floored.plot().get_title("left")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "‡" not in fit_arrays(*arrays()).summary()
