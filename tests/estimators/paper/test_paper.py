from dataclasses import replace

import numpy as np
import pytest
from support.dense_paper import dense_fit, second_stage
from support.helpers import FIXED, arrays, assert_close, fit_arrays, said

import crcfast
from crcfast import CrossValidation, Paper
from crcfast.distributions.hermite import hermite, hermite_transform
from crcfast.estimators.paper import rules
from crcfast.estimators.paper.crossval import one_standard_error
from crcfast.estimators.paper.fit import fit_paper
from crcfast.helpers.options import seeds
from crcfast.helpers.workers import Workers
from crcfast.inference.resampling import Resampler
from crcfast.kernels import reference

U = np.linspace(-4, 4, 101)


@pytest.mark.parametrize("periods", [1, 2])
def test_whole_fit_equals_the_dense_algorithm(periods):
    panel = crcfast.simulate.draw("b", 300, periods=periods)
    result = crcfast.fit(panel, method=Paper(bandwidth=0.7, sieve_dim=3))
    assert_close(result.coefficients, dense_fit(panel, result.tuning))


def test_hermite_functions_are_orthonormal_eigenfunctions():
    v = np.linspace(-15, 15, 3001)
    q = hermite(v, 25)
    assert_close(q.T @ q * 0.01, np.eye(25))
    assert_close(np.exp(1j * np.outer(U, v)) @ q * 0.01, hermite_transform(U, 25))


@pytest.mark.parametrize("count", [100, 31])
def test_other_grids(count):
    y, x = arrays(n=300)
    result = fit_arrays(y, x, replace(FIXED, n_frequencies=count, max_frequency=3, stayer_threshold=0.5))
    assert_close(result.frequencies, np.linspace(-3, 3, count))
    expected = reference.first_stage(y[:, 0], x[:, 0], result.frequencies, bandwidth=0.5, stayer_threshold=0.5)
    assert_close(result.first_stage, expected)


def test_rules():
    y, x = arrays(n=1000)
    spread = min(x.std(ddof=1), np.subtract(*np.percentile(x, [75, 25])) / 1.34)
    tuning = fit_arrays(y, x, replace(FIXED, stayer_scale=4)).tuning
    assert tuning.stayer_threshold == tuning.stayer_bandwidth == pytest.approx(0.4 * spread)
    assert fit_arrays(y, x, replace(FIXED, stayer_bandwidth="rate")).tuning.stayer_bandwidth == 1000 ** (-2 / 9)


def test_automatic_frequency_follows_the_noise():
    y, x = arrays("noisy")
    automatic = replace(FIXED, max_frequency="auto", sieve_dim=3)
    plain, noisier = (fit_arrays(scale * y, x, automatic) for scale in (1, 2))
    assert noisier.tuning.max_frequency == pytest.approx(plain.tuning.max_frequency / 2)
    assert 0 < plain.diagnostics["noise_share"] < 0.5


def test_weights_on_frequencies():
    from scipy import stats

    y, x = arrays()
    named, given, normal = (fit_arrays(y, x, replace(FIXED, weight=w)) for w in ("t3", stats.t(3).pdf, "normal"))
    assert_close(named.coefficients, given.coefficients)
    assert np.abs(named.coefficients - normal.coefficients).max() > 1e-3


def test_support_diagnostic_and_default_support():
    y, x = (column[:, 0] for column in arrays())
    result = fit_arrays(y, x, replace(FIXED, stayer_threshold=0.4, sieve_dim=15))
    stays = np.abs(x) < 0.4
    bounds = np.sort((y[~stays, None] - np.quantile(y[stays], [0.05, 0.95])) / x[~stays, None])
    assert_close(
        result.diagnostics["support_range"], [np.quantile(bounds[:, 0], 0.25), np.quantile(bounds[:, 1], 0.75)]
    )
    assert np.abs(hermite(np.array(result.support()), 15) @ result.coefficients).max() < 1e-6


@pytest.mark.parametrize("periods", [1, 2])
def test_cross_validation_scores_equal_the_dense_ones(periods):
    panel = crcfast.simulate.draw("a", 150, periods=periods)
    denominator = {"stayer_threshold": 0.9} if periods == 1 else {"direction_bandwidth": 0.3}
    method = Paper(bandwidth=[0.5, 1], sieve_dim=[3, 5], cv=CrossValidation(folds=3, repeats=2), **denominator)
    scores = fit_paper(panel.block, method, 7, Workers()).estimate.cv

    y, x = panel.dy.squeeze(), panel.dx.squeeze()
    pilot = 2 * rules.silverman(x[np.abs(x) >= 0.9] if periods == 1 else x, None, 7)
    losses = np.zeros((2, 2, 2))
    for repeat, seed in enumerate(seeds(np.random.default_rng(7), 2)):
        fold = np.empty(150, int)
        fold[panel.block.canonical_order()] = np.random.default_rng(seed).permutation(150) % 3
        for k in range(3):
            target = reference.first_stage(y[fold == k], x[fold == k], U, bandwidth=pilot, **denominator)
            for row, h in enumerate([0.5, 1]):
                cf = reference.first_stage(y[fold != k], x[fold != k], U, bandwidth=h, **denominator)
                gaps = [target - hermite_transform(U, dim) @ second_stage(cf, dim) for dim in (3, 5)]
                losses[repeat, row] += np.abs(gaps) ** 2 @ np.exp(-U * U / 2) * 0.08 / np.sqrt(2 * np.pi) / 3
    assert_close(scores.score, losses.mean(0))
    assert_close(scores.std_error, losses.std(0, ddof=1) / np.sqrt(2))


def test_one_standard_error_rule_prefers_smooth_then_small():
    score = np.array([[1.0, 2, 2], [2, 1.05, 1.02], [3, 3, 1.2]])
    assert one_standard_error(score, np.full((3, 3), 0.1)) == (1, 1)
    assert one_standard_error(score, np.zeros((3, 3))) == (0, 0)


@pytest.mark.parametrize("design", ["a", "d"])
def test_chosen_tuning_repeats_the_fit(design):
    panel = crcfast.simulate.draw(design, 800)
    result = crcfast.fit(panel, method=crcfast.simulate.paper_settings(design), n_boot=5)
    again = crcfast.fit(panel, method=result.tuning, n_boot=5)
    assert again.cv is None
    assert result.cv.tidy().shape == (35, 5)
    assert_close(again.tidy(), result.tidy(), 1e-7)


@pytest.mark.parametrize(
    ("changes", "condition"),
    [
        ({"stayer_threshold": 4.5, "cv": CrossValidation(folds=30)}, r"\(a\)"),
        ({"trim": 0.6}, r"\(b\)"),
        ({"cv": CrossValidation(strict=True, max_instability=2)}, r"\(c\)"),
        ({"trim": 0.9, "cv": CrossValidation(max_trimmed=1)}, r"\(d\)"),
    ],
)
def test_feasibility_conditions(changes, condition):
    with pytest.raises(crcfast.InfeasibleError, match=condition):
        fit_arrays(*arrays(n=500), replace(Paper(stayer_scale=4), **changes))


def test_instability_is_reported_when_not_strict():
    assert "condition (c)" in said(fit_arrays(*arrays(n=500), Paper(cv=CrossValidation(repeats=1, max_instability=2))))


@pytest.mark.parametrize("method", [FIXED, Paper(neighbors=10, sieve_dim=5)])
def test_a_draw_equals_a_fit_to_the_resampled_rows(method):
    y, x = arrays(n=400)
    panel = crcfast.Panel.from_differences(y, x)
    rng = np.random.default_rng(1)
    estimator, counts = fit_paper(panel.block, method, 0, Workers()), Resampler(panel.block).multiplicity(rng)
    resampled = fit_arrays(y.repeat(counts.astype(int), 0), x.repeat(counts.astype(int), 0), estimator.estimate.tuning)
    assert_close(estimator.refit(counts, rng).density.coefficients[0], resampled.coefficients)


def test_bands_are_basic_intervals():
    result = fit_arrays(*arrays(), FIXED, n_boot=30)
    b = np.linspace(-3, 3, 7)
    expected = 2 * result.pdf(b) - np.quantile(result.record.draws.density.pdf(b), [0.95, 0.05], axis=0)
    assert_close(result.band(b), np.maximum(expected, 0))


def test_degenerate_draws_are_counted():
    y, x = arrays(n=200)
    with pytest.warns(crcfast.CrcWarning) as caught:
        result = fit_arrays(y, x, replace(FIXED, stayer_threshold=np.sort(np.abs(x[:, 0]))[1]), n_boot=60)
    assert any("degenerate" in str(each.message) for each in caught)
    assert 10 < result.diagnostics["degenerate_draws"] < 35


def test_a_dominant_draw_is_pointed_out():
    result = fit_arrays(*arrays(), replace(FIXED, stayer_scale=4, trim=0.1), n_boot=60)
    assert "One bootstrap replication" not in said(result)
    result.record.draws.density.width[0] = 5
    assert "One bootstrap replication" in said(result)


def test_units_at_zero_are_dropped_and_counted_in_the_regular_design():
    y, x = arrays(n=300, periods=2)
    x[:7] = 0
    result = fit_arrays(y, x, FIXED, n_boot=3)
    assert "7 (x never changes)" in said(result)
    assert_close(result.coefficients, fit_arrays(y[7:], x[7:], FIXED).coefficients)
