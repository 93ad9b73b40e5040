"""Each check, on data where it should fire and on data where it should stay quiet."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from support.helpers import FIXED, arrays, fit_arrays, said
from support.real_panels import CALORIE_COLUMNS

import crcfast
from crcfast.estimators.checks.variance import variance_test

Y, X = arrays("a")
Y2, X2 = arrays("a", 1000, 2)
NOISE = np.random.default_rng(5).normal(size=X.shape)
GAP = (np.abs(X[:, 0]) > 0.9) | (np.arange(2000) < 120)
ALIGNED = np.abs(X2[:, :1]) * (1 + 0.05 * NOISE.reshape(1000, 2)) + 1
MOSTLY_ALIGNED = np.vstack([ALIGNED[:-60], X2[-40:, :1] * [0.01, 1], X2[:20, :1] * [1, 0.01]])
WIDE = replace(FIXED, stayer_scale=4)

CASES = {
    "Few stayers": (Y[GAP], X[GAP], replace(FIXED, stayer_threshold=0.3)),
    "only rises": (Y, np.abs(X), "adaptive"),
    "Directions are not covered": (Y2, MOSTLY_ALIGNED, replace(FIXED, direction_bandwidth=0.05)),
    "ratios are trimmed": (Y, X, replace(WIDE, trim=0.2)),
    "below its noise floor": (5 * Y, X, WIDE),
    "basis is fixed": (100 * Y, X, WIDE),
    "vary less than the stayers": (X + NOISE / (1 + X**2), X, "adaptive"),
    "one common slope": (X + NOISE, X, "adaptive"),
    "cannot resolve the shape": (*arrays("noisy"), "adaptive"),
    "outlying units": (np.where(np.arange(2000)[:, None] < 3, 500, Y), X, "adaptive"),
}


@pytest.mark.parametrize("words", CASES)
def test_fires(words):
    assert words in said(fit_arrays(*CASES[words]))


@pytest.mark.parametrize(("y", "x", "method"), [(Y, X, "adaptive"), (Y, X, WIDE), (Y2, X2, "adaptive")])
def test_stays_quiet_on_specification_a(y, x, method):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        text = said(fit_arrays(y, x, method))
    assert [words for words in (*CASES, "disagree", "clusters") if words in text] == []


def test_adaptive_flags_directions_without_stayers():
    y = ALIGNED * NOISE[:1000] + NOISE[::-1].reshape(1000, 2)
    assert "Directions are not covered" in said(fit_arrays(y, ALIGNED))


def test_few_clusters_are_flagged():
    assert "only 5 clusters" in said(fit_arrays(Y, X, cluster=np.arange(2000) % 5))


def test_disagreement_with_the_moments_is_flagged():
    with pytest.warns(crcfast.CrcWarning, match="disagree"):
        fit_arrays(Y, X, crcfast.Adaptive(sieve_dim=1, width=0.5))


def test_paper_warns_on_the_calorie_panel(calories):
    with pytest.warns(crcfast.CrcWarning, match="basis is fixed"):
        crcfast.fit(crcfast.Panel.from_wide(calories, **CALORIE_COLUMNS), method=FIXED)


def test_resolution_is_in_the_slopes_units_and_improves_with_data():
    base, scaled, larger = (
        fit_arrays(*data).diagnostics["resolution"] for data in ((Y, X), (100 * Y, X), arrays(n=50_000))
    )
    assert scaled == pytest.approx(100 * base)
    assert larger < base


@pytest.mark.parametrize("periods", [1, 3])
def test_size_and_power_of_the_variance_test(periods):
    def rejections(error_scale):
        draws = (np.random.default_rng(seed).normal(size=(2, periods, 1500)) for seed in range(200))
        return np.mean([variance_test(e * error_scale(x), x[None], np.ones(1500), None) < 0.05 for x, e in draws])

    assert rejections(np.ones_like) <= 0.08
    assert rejections(lambda x: 1 / (1 + 0.3 * np.abs(x))) > 0.9


def test_heavy_tails_do_not_set_off_the_variance_test():
    draws = (np.random.default_rng(seed).standard_cauchy((2, 1, 1500)) for seed in range(200))
    assert np.mean([variance_test(e, x[None], np.ones(1500), None) < 0.05 for x, e in draws]) <= 0.08
