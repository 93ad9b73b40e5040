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


@pytest.mark.parametrize("size", [20, 300], ids=["all units", "with a pilot"])
def test_a_cluster_of_one_slope_counts_once(slopes, size):
    panel = precise_panel(slopes[:100].repeat(size), cluster=np.arange(100).repeat(size))
    error = crcfast.fit(panel, method="mixture").tidy().std_error["mean"]
    assert error == pytest.approx(slopes[:100].std() / 10, rel=0.15)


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
