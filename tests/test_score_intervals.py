"""The mixture's intervals without draws, against known standard errors and against draws."""

import numpy as np
import pytest

import crcfast
from crcfast import Panel, simulate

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


def test_shocks_that_the_period_effects_take_out_add_no_error():
    """x rises on average, so a cluster's shock raises its own slopes. It raises the period effect as much, which lowers
    everyone's. What is left is the error of one regression with an intercept."""
    rng, cluster = np.random.default_rng(3), np.arange(6000) % 60
    dx = rng.normal(1, 1, 6000)
    dy = rng.normal(1, 0.3, 6000) * dx + rng.normal(0, 0.5, 60)[cluster] + rng.normal(0, 0.5, 6000)
    error = crcfast.fit(Panel.from_differences(dy, dx, cluster=cluster), method="mixture").tidy().std_error["mean"]
    assert 0.7 < error / (np.std(dy - dx) / 6000**0.5) < 2


@pytest.mark.parametrize("periods", [1, 3])
def test_scores_agree_with_draws(periods):
    panel, rows = simulate.draw("a", periods=periods), ["mean", "variance", "median", "q90"]
    quick, drawn = (crcfast.fit(panel, method="mixture", n_boot=count) for count in (0, 59))
    np.testing.assert_allclose(quick.tidy().std_error[rows], drawn.tidy().std_error[rows], rtol=0.3)
    assert "own scores" in quick.summary() and "own scores" not in drawn.summary()


def test_bands_are_nested_and_saved(tmp_path):
    result = crcfast.fit(simulate.draw("a", periods=3), method="mixture")
    b = result.ppf([0.1, 0.5, 0.9])
    (low, high), (lowest, highest) = result.band(b), result.band(b, uniform=True)
    assert (np.diff([lowest, low, result.pdf(b), high, highest], axis=0) > 0).all()
    result.save(tmp_path / "fit.json")
    loaded = crcfast.load(tmp_path / "fit.json")
    assert loaded.tidy().equals(result.tidy()) and np.array_equal(loaded.band(b), (low, high))


def test_the_summary_asks_for_draws_where_scores_are_rough(slopes):
    def asks(panel):
        return "Use draws" in " ".join(crcfast.fit(panel, method="mixture").summary().split())

    assert not asks(precise_panel(slopes))
    assert asks(precise_panel(slopes, cluster=np.arange(N) % 12))
    assert asks(precise_panel(np.ones(N)))
