"""The mixture's intervals without draws, against known standard errors and against draws."""

import numpy as np
import pytest
from support.planted import panel_of_levels

import crcfast
from crcfast import Panel, simulate
from crcfast.estimators.mixture.law.climbing import Approximation
from crcfast.estimators.mixture.law.sandwich import UnitTerms, sandwich
from crcfast.estimators.subsample import by_importance

N = 2000


def precise_panel(slopes, **options):
    """With so little noise that every slope is as good as seen."""
    rng = np.random.default_rng(1)
    dx = rng.normal(size=(len(slopes), 3))
    return Panel.from_differences(slopes[:, None] * dx + 0.02 * rng.normal(size=dx.shape), dx, **options)


@pytest.fixture(scope="module")
def slopes():
    return np.random.default_rng(0).normal(1, 2, N)


@pytest.mark.parametrize("model", ["lasting", "constant"])
def test_seen_slopes_have_the_textbook_errors(slopes, model):
    errors = crcfast.fit(precise_panel(slopes), method=crcfast.Mixture(slopes=model)).tidy().std_error
    assert errors["mean"] == pytest.approx(2 / N**0.5, rel=0.1)
    assert errors["variance"] == pytest.approx(4 * (2 / N) ** 0.5, rel=0.15)


def test_weights_count_by_kishs_size(slopes):
    weights = np.where(np.arange(N) % 10, 1.0, 10)
    error = crcfast.fit(precise_panel(slopes, weights=weights), method="mixture").tidy().std_error["mean"]
    assert error == pytest.approx(2 * np.linalg.norm(weights) / weights.sum(), rel=0.15)


@pytest.mark.parametrize(("count", "size"), [(100, 20), (100, 300), (6000, 10)], ids=["all", "pilot", "sampled"])
def test_a_cluster_of_one_slope_counts_once(count, size):
    slopes = np.random.default_rng(0).normal(1, 2, count)
    panel = precise_panel(slopes.repeat(size), cluster=np.arange(count).repeat(size))
    error = crcfast.fit(panel, method="mixture").tidy().std_error["mean"]
    assert error == pytest.approx(slopes.std() / count**0.5, rel=0.15)


def test_a_sample_of_a_large_panel_stands_for_all_of_it():
    errors = (
        crcfast.fit(precise_panel(np.random.default_rng(0).normal(1, 2, 60_000)), method="mixture").tidy().std_error
    )
    assert errors["mean"] == pytest.approx(2 / 60_000**0.5, rel=0.1)
    assert errors["variance"] == pytest.approx(4 * (2 / 60_000) ** 0.5, rel=0.15)


def test_clusters_of_very_unequal_size_count_whatever_their_labels():
    rng = np.random.default_rng(2)
    sizes = 1 + rng.lognormal(1.5, 1.3, 4000).astype(int)
    cluster, own = np.arange(4000).repeat(sizes), rng.normal(1, 2, 4000)
    one, other = (
        crcfast.fit(precise_panel(own[cluster], cluster=rng.permutation(4000)[cluster]), method="mixture").tidy()
        for _ in range(2)
    )
    np.testing.assert_allclose(one.std_error, other.std_error, rtol=1e-6)
    sandwich = np.linalg.norm(sizes * (own - own[cluster].mean())) / sizes.sum()
    assert one.std_error["mean"] == pytest.approx(sandwich, rel=0.1)


def errors_over_spread(panel_of, row, runs):
    """The mean standard error over the estimate's standard deviation in repeated samples."""
    panels = (panel_of(np.random.default_rng([3, seed])) for seed in range(runs))
    estimates, errors, *_ = np.transpose([crcfast.fit(panel, method="mixture").tidy().loc[row] for panel in panels])
    return errors.mean() / estimates.std(ddof=1)


def test_what_the_common_terms_take_out_adds_no_error():
    """A control follows x, and its effect differs by cluster. A cluster with a high one seems to have higher slopes.
    But it raises the common coefficient too, which lowers everyone's."""

    def panel_of(rng):
        cluster = np.arange(2400) % 60
        dx, other = rng.normal(size=(2, 2400, 2))
        dy = rng.normal(1, 0.3, (2400, 1)) * dx + rng.normal(0, 0.5, (60, 1))[cluster] * (dx + other)
        return Panel.from_differences(dy + rng.normal(size=dx.shape), dx, controls=dx + other, cluster=cluster)

    assert errors_over_spread(panel_of, "mean", 30) == pytest.approx(1, abs=0.4)


def test_the_variances_error_allows_for_the_errors_covariance():
    """x mostly rises alike for all units, so little shows how large the noise is in that direction."""

    def panel_of(rng):
        dx = rng.normal(1, 0.35, (1500, 2))
        return Panel.from_differences(rng.normal(1, 1, (1500, 1)) * dx + rng.normal(size=dx.shape), dx)

    assert errors_over_spread(panel_of, "variance", 40) == pytest.approx(1, abs=0.3)


def test_slopes_that_a_trait_decides_are_still_a_sample(slopes):
    rng = np.random.default_rng(6)
    x = rng.normal(size=(N, 4))
    panel = panel_of_levels(slopes[:, None] * x + rng.normal(0, 0.3, x.shape), x, {"trait": slopes})
    assert crcfast.fit(panel, method="mixture").tidy().std_error["mean"] == pytest.approx(2 / N**0.5, rel=0.1)


@pytest.mark.parametrize("periods", [1, 3])
def test_scores_agree_with_draws(periods):
    panel, rows = simulate.draw("a", periods=periods), ["mean", "variance", "median", "q90"]
    quick, drawn = (crcfast.fit(panel, method="mixture", n_boot=count) for count in (0, 59))
    np.testing.assert_allclose(quick.tidy().std_error[rows], drawn.tidy().std_error[rows], rtol=0.3)
    assert "sandwich standard errors" in quick.summary() and "sandwich" not in drawn.summary()


def test_bands_are_nested_and_saved(tmp_path):
    result = crcfast.fit(simulate.draw("a", periods=3), method="mixture")
    b = result.ppf([0.1, 0.5, 0.9])
    (low, high), (lowest, highest) = result.band(b), result.band(b, uniform=True)
    assert (np.diff([lowest, low, result.pdf(b), high, highest], axis=0) > 0).all()
    result.save(tmp_path / "fit.json")
    loaded = crcfast.load(tmp_path / "fit.json")
    assert loaded.tidy().equals(result.tidy()) and np.array_equal(loaded.band(b), (low, high))


def test_the_summary_asks_for_the_bootstrap_where_the_sandwich_is_rough(slopes):
    def asks(panel):
        return "Use the bootstrap" in " ".join(crcfast.fit(panel, method="mixture").summary().split())

    assert not asks(precise_panel(slopes))
    assert asks(precise_panel(slopes, cluster=np.arange(N) % 12))
    assert asks(precise_panel(np.ones(N)))


def test_the_sandwich_of_a_right_model_is_its_posterior():
    """If the scores' covariance is the curvature H, then C H C + C penalty C = C."""
    root, penalty = np.random.default_rng(4).normal(size=(3, 5)), np.diag([0.1, 2, 30])
    near = Approximation(penalty, np.linalg.inv(root @ root.T + penalty))
    np.testing.assert_allclose(sandwich(UnitTerms(root @ root.T, np.zeros((3, 0))), near), near.covariance)


def test_a_sample_by_importance_has_the_total_of_all():
    importance = np.random.default_rng(5).lognormal(0, 2, 5000)
    expansion = by_importance(importance, 1000)
    assert expansion @ importance == pytest.approx(importance.sum(), rel=2e-3)
    assert expansion[importance.argmax()] == 1 and 300 < np.count_nonzero(expansion) <= 1000


def test_the_sds_interval_is_the_root_of_the_variances(slopes):
    rows = crcfast.fit(precise_panel(slopes[:200]), method="mixture").tidy()[["lower", "upper"]]
    np.testing.assert_allclose(rows.loc["sd"] ** 2, rows.loc["variance"])
