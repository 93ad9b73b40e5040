import numpy as np
import pytest
from scipy import stats
from support.helpers import FIXED, arrays, assert_close, from_long, long_frame, said

import crcfast
from crcfast import Panel, simulate


@pytest.mark.parametrize("method", ["adaptive", FIXED])
def test_compare_groups(method):
    y, x = arrays("a", 3000)
    treated = np.arange(3000) % 2
    panel = Panel.from_differences(y + 0.7 * x * treated[:, None], x, group=np.array(["no", "yes"])[treated])
    outcome = crcfast.compare(panel, method=method, n_boot=40)
    alone = crcfast.fit(Panel.from_differences(y[::2], x[::2]), method=method)
    assert_close(outcome.results["no"].coefficients, alone.coefficients)
    row = outcome.tidy().loc["median"]
    assert row.contrast == "yes minus no"
    assert 0 < row.lower < row.estimate < row.upper
    estimate, lower, _ = outcome.density_difference(1.5, uniform=True)
    assert estimate == pytest.approx(outcome.results["yes"].pdf(1.5) - alone.pdf(1.5))
    assert lower < estimate
    assert len(outcome.plot().lines) == 2
    assert outcome.plot("difference").collections
    assert "yes minus no" in crcfast.table(outcome, "latex")


def test_periods_share_one_bootstrap():
    y, x = (np.tile(values, 2) for values in arrays("a", 600))
    outcome = crcfast.compare(Panel.from_differences(y, x), "period", n_boot=10)
    assert outcome.results["0 to 1"].tidy().std_error["mean"] > 0.01
    assert_close(outcome.tidy().std_error, 0)


def test_compare_names_what_is_wrong():
    frame = long_frame()
    with pytest.raises(crcfast.CrcError, match="group="):
        crcfast.compare(from_long(frame))
    with pytest.raises(crcfast.DataError, match="In group True"):
        crcfast.compare(from_long(frame.assign(arm=frame.id < 3), group="arm"))


def test_placebo_shows_what_each_method_invents():
    paper = crcfast.placebo(simulate.draw("noisy", periods=2), method=FIXED, n_runs=3)
    adaptive = crcfast.placebo(simulate.draw("a"), n_runs=3)
    assert "invents most" in said(paper)
    assert "more spread than" in said(adaptive)
    assert adaptive.var() < 0.1
    assert len(adaptive.plot().lines) == 2


@pytest.mark.parametrize("method", ["adaptive", FIXED, crcfast.Paper(neighbors=9, sieve_dim=5)])
def test_sensitivity(method):
    outcome = crcfast.sensitivity(simulate.draw("b", 1000), method=method)
    distance = outcome.tidy().set_index(["stayer_scale", "bandwidth_scale"]).cdf_distance
    assert distance[1, 1] < 1e-9 < distance[2, 1]
    assert len(outcome.plot().lines) == len(distance) + 1
    assert len(outcome.results) == 9
    assert "The variance runs from" in said(outcome)


def test_sensitivity_leaves_out_settings_that_change_nothing():
    outcome = crcfast.sensitivity(simulate.draw("b", 1000), method=crcfast.Adaptive(smoother="pooled"))
    assert not outcome.tidy().duplicated("variance").any()
    assert "3 more settings change nothing" in said(outcome)


@pytest.mark.parametrize(("center", "sd"), [(12, 0.2), (-300, 1), (1e-4, 1e-4)])
def test_a_study_counts_the_error_wherever_the_truth_is(center, sd):
    def sample(rng, n, periods):
        x = rng.normal(size=(n, periods))
        return x * rng.normal(center, sd, (n, 1)) + sd * rng.normal(size=x.shape), x

    design = simulate.Design(sample, stats.norm(center, sd).pdf)
    error = crcfast.study(design, n=400, replications=2, methods={"fixed": FIXED}).tidy().median_ise[0]
    assert error > 0.99 / (2 * np.sqrt(np.pi) * sd)  # the truth's own square, since the fits are elsewhere


def test_sensitivity_reports_settings_that_fail():
    outcome = crcfast.sensitivity(simulate.draw("a", 500), method=FIXED, stayer_scales=[1, 1e-9])
    assert len(outcome.failures) == 3
    assert "no stayers" in said(outcome)


def test_error_distribution_with_one_difference():
    rng, law = np.random.default_rng(0), stats.gamma(4, 1, 0.5)
    x = rng.normal(size=50_000)
    errors = crcfast.error_distribution(Panel.from_differences(x * rng.normal(1 + x, 0.5) + law.rvs(len(x), rng), x))
    d, v = np.linspace(0, 8, 41), np.array([-1.5, 0, 0.5, 2])
    assert_close(errors.pdf(d), law.pdf(d), 0.03)
    assert_close(errors.cf(v), np.exp(1j * v) * (1 - 0.5j * v) ** -4, 0.03)
    assert errors.plot().lines


def test_error_distribution_with_two_differences():
    rng, law, mixing = np.random.default_rng(0), stats.gamma(6, scale=0.4), np.array([[1, 0], [-0.6, 0.8]])
    x = rng.normal(size=(50_000, 2))
    y = x * rng.normal(1, 0.5, (len(x), 1)) + law.rvs(x.shape, rng) @ mixing.T
    errors = crcfast.error_distribution(Panel.from_differences(y, x))
    sources, v = rng.uniform(0, 5, (200, 2)), rng.normal(0, 0.8, (30, 2))
    assert_close(errors.pdf(sources @ mixing.T), law.pdf(sources).prod(1) / 0.8, 0.02)
    assert_close(errors.cf(v), ((1 - 0.4j * v @ mixing) ** -6).prod(1), 0.04)
    assert errors.plot().collections


@pytest.mark.parametrize("name", simulate.DESIGNS)
def test_true_densities_match_the_samples(name):
    """With 59 differences, the noise in a unit's own slope is small."""
    y, x = arrays(name, 8000, 59)
    y -= y.mean(0) * (name in ("linear", "noisy")) - 0.5 * np.eye(59)[0] * (name == "linear")
    b = np.linspace(-8, 12, 2001)
    cdf = np.cumsum(simulate.density(name, b)) * 0.01
    assert cdf[-1] == pytest.approx(1, abs=1e-3)
    assert stats.kstest((x * y).sum(1) / (x * x).sum(1), lambda v: np.interp(v, b + 0.005, cdf)).statistic < 0.025


def test_study():
    outcome = crcfast.study(["a", "c"], replications=4)
    shares = outcome.tidy().set_index(["design", "method"]).stayer_share
    assert_close([shares["a", "paper"], shares["c", "paper"]], [0.247, 0.306], 0.01)
    assert outcome.plot().shape == (2, 2)
    assert "k = " in said(outcome)
