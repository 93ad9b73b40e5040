"""Each of the mixture's numbers against an answer that is known without it."""

import numpy as np
import pytest
from scipy import stats
from support.helpers import assert_close
from support.planted import panel_of_levels

import crcfast
from crcfast import Mixture
from crcfast.estimators.mixture.law import optimizer, step_two
from crcfast.estimators.mixture.law.geodesic import Geodesic
from crcfast.estimators.mixture.law.penalties import Prior
from crcfast.estimators.mixture.rows import learning
from crcfast.estimators.mixture.waves import step_one
from crcfast.kernels.likelihood import Likelihood

MEAN, SD, NOISE = 2.0, 0.6, 0.5


def levels(seed, n=4000, waves=4, shift=0.0):
    """Normal slopes, plus `shift`. y and x are in different units, so that a lost rescaling shows."""
    rng = np.random.default_rng(seed)
    x, slopes = 10 * rng.normal(size=(n, waves)), rng.normal(MEAN, SD, n) + shift
    return slopes[:, None] * x + 10 * (np.arange(waves) + NOISE * rng.normal(size=x.shape)), x, slopes


def fit(panel, **tuning):
    return crcfast.fit(panel, method=Mixture(**tuning))


def test_copies_of_a_unit_in_one_cluster_add_no_precision():
    y, x, _ = levels(0, 1500)
    trait, w = np.random.default_rng(0).normal(size=1500), np.random.default_rng(1).normal(size=y.shape)
    copies = np.repeat(np.arange(1500), 4)
    once = fit(panel_of_levels(y, x, {"t": trait}, controls=w)).tidy().std_error
    clustered = fit(panel_of_levels(y[copies], x[copies], {"t": trait[copies]}, controls=w[copies], cluster=copies))
    for row in ("moment_mean", "moment_variance", "projection[t]", "coefficient[controls]"):
        assert clustered.tidy().std_error[row] == pytest.approx(once[row], rel=0.1)


@pytest.mark.parametrize("waves", [2, 3, 6])
def test_the_moment_rows_are_the_slopes_mean_and_variance(waves):
    y, x, slopes = levels(waves, 12_000, waves)
    rows = fit(panel_of_levels(y, x)).tidy()
    assert rows.estimate["moment_mean"] == pytest.approx(slopes.mean(), abs=0.04)
    assert rows.estimate["moment_variance"] == pytest.approx(slopes.var(), rel=0.1)


@pytest.mark.parametrize("waves", [2, 4])
def test_the_moment_rows_errors_are_their_spread_over_samples(waves):
    names = ["moment_mean", "moment_variance"]
    runs = np.array([fit(panel_of_levels(*levels([8, k], 1000, waves)[:2])).tidy().loc[names] for k in range(60)])
    assert_close(runs[..., 1].mean(0) / runs[..., 0].std(0), [1, 1], 0.3)


def test_the_projection_is_the_regression_of_the_slopes_on_the_traits():
    trait = np.random.default_rng(1).normal(5, 2, 4000)
    y, x, slopes = levels(2, shift=0.3 * trait)
    rows = fit(panel_of_levels(y, x, {"t": trait})).tidy().estimate
    coefficient, intercept = np.polyfit(trait, slopes, 1)
    assert rows["projection[t]"] == pytest.approx(coefficient, abs=0.01)
    assert rows["projection[intercept]"] == pytest.approx(intercept, abs=0.05)
    assert rows["moment_variance"] == pytest.approx(slopes.var(), rel=0.06)


def test_stayer_scale_weighs_the_pure_noise():
    """Stayers' noise has twice the variance of the movers'. The more it counts, the less is left to the slopes."""
    y, x, _ = levels(3, waves=2)
    x[:1000] = 0
    y[:1000] = 10 * (np.arange(2) + np.sqrt(2) * NOISE * np.random.default_rng(3).normal(size=(1000, 2)))
    light, heavy = (fit(panel_of_levels(y, x), stayer_scale=scale).var() for scale in (0.001, 100))
    assert light == pytest.approx(SD**2, rel=0.1)
    assert heavy < 0.8 * light


def test_units_slopes_match_columns_by_name():
    rng = np.random.default_rng(4)
    (a, b), (v, w) = rng.normal(size=(2, 2000)), 10 * rng.normal(size=(2, 2000, 4))
    y, x, slopes = levels(5, 2000, shift=a)
    table = {"id": np.arange(8000) // 4, "t": np.arange(8000) % 4, "y": (y + 3 * v - w).ravel(), "x": x.ravel()}
    table |= {"a": a.repeat(4), "b": b.repeat(4), "v": v.ravel(), "w": w.ravel()}
    one, other = (
        crcfast.Panel.from_long(table, y="y", x="x", id="id", time="t", traits=traits, controls=controls)
        for traits, controls in ((["a", "b"], ["v", "w"]), (["b", "a"], ["w", "v"]))
    )
    result = fit(one)
    assert_close(result.unit_slopes(other), result.unit_slopes(one), 1e-12)  # the controls are summed in another order
    assert np.std(result.unit_slopes(other).estimate - slopes) < 0.35


def test_units_slopes_are_the_normal_posteriors():
    y, x, _ = levels(6, 8000)
    units = fit(panel := panel_of_levels(y, x), slopes="constant").unit_slopes(panel, level=0.8)
    x, y = (values - values.mean(1, keepdims=True) for values in (x, y - 10 * np.arange(4)))
    own, information = (x * y).sum(1) / (x * x).sum(1), (x * x).sum(1) / (10 * NOISE) ** 2
    variance = 1 / (information + SD**-2)
    mean, sd = variance * (information * own + MEAN / SD**2), np.sqrt(variance)
    expected = {"estimate": mean, "std_error": sd, "lower": mean - 1.2816 * sd, "upper": mean + 1.2816 * sd}
    for column, values in {**expected, "own_estimate": own}.items():
        assert np.median(np.abs(units[column] - values)) < 0.02, column


@pytest.mark.parametrize("waves", [2, 4])
def test_a_large_panel_starts_from_a_pilot_and_ends_where_all_units_would(waves, monkeypatch):
    """The pilot by itself has a fifth of the units, and would be off by about 0.02."""
    panel = panel_of_levels(*levels(7, 60_000, waves)[:2])
    piloted = fit(panel)
    monkeypatch.setattr(step_one, "PILOT_UNITS", 60_000)
    rows = ["mean", "variance", "q10", "q90", "moment_mean", "moment_variance"]
    assert piloted.diagnostics["converged"]
    assert_close(piloted.tidy().estimate[rows], fit(panel).tidy().estimate[rows], 3e-3)
    assert_close(piloted.stats(), [MEAN, SD**2], 0.02)


def prior_on_the_first(strength):
    """Of two parameters."""
    return Prior(
        np.zeros(2),
        np.zeros(2),
        np.eye(2),
        np.arange(2),
        first_strengths=np.array([strength]),
        parsimony=np.ones(1),
        entry=np.zeros(1),
        curve_block=0,
        skew_block=0,
    )


@pytest.mark.parametrize(("pace", "tolerance"), [(optimizer.FROM_SCRATCH, 0.1), (optimizer.FROM_PILOT, 3.0)])
def test_a_search_ends_at_the_first_gain_below_its_tolerance(pace, tolerance):
    """The outer product is four times the curvature, so each step leaves 9/16 of the gain that the last one saw."""
    optimum, curvature = np.array([3.0, 1.0]), 1000.0

    def evaluate(theta, _):
        gap = optimum - theta
        return Likelihood(-curvature * gap @ gap / 2, curvature * gap, 4 * curvature * np.eye(2))

    prior = prior_on_the_first(strength=1.0)
    found = optimizer.maximize(optimizer.Problem(evaluate, prior, 1.0, None), optimum - [0, 1], np.ones(1), 100, pace)
    assert found.converged
    assert tolerance / 2 < curvature * (found.theta[1] - 1) ** 2 / 4 < tolerance


def test_a_million_units_cross_a_flat_valley_in_a_few_passes():
    """At their least damping, each step would go a fiftieth of the way."""
    optimum, curvature = np.array([0.0, 100.0]), 0.2

    def evaluate(theta, _):
        gap = optimum - theta
        return Likelihood(-curvature * gap @ gap / 2, curvature * gap, curvature * np.eye(2))

    prior = prior_on_the_first(strength=1e8)
    problem = optimizer.Problem(evaluate, prior, 1e6, None)
    found = optimizer.maximize(problem, np.zeros(2), prior.first_strengths, 8, optimizer.FROM_PILOT)
    assert found.converged
    assert curvature * (found.theta[1] - 100) ** 2 < 4


@pytest.mark.parametrize("bend", [2.0, 0.0, -1.0], ids=["concave", "flat", "convex"])
def test_the_variance_components_curvature_learns_from_the_last_step(bend):
    """The gradient falls by `bend` times the step, so BFGS has to find that curvature along it, or a positive one."""
    rng = np.random.default_rng(0)
    scores, step = rng.normal(size=(20, 4)), rng.normal(size=4)
    outer, gradient = scores.T @ scores, 3 * step
    start = learning._Point(np.zeros(4), 0.0, gradient, outer)
    end = learning._Point(step, 1.0, gradient - bend * step, outer)
    curvature = learning._Secant.between(start, end).corrected(outer)
    assert_close(curvature @ step, max(bend, 3 * learning.FLATTEST) * step)
    assert np.linalg.eigvalsh(curvature).min() > 0


def test_bent_steps_reach_a_sharp_shape_in_far_fewer_steps_and_on_any_threads(monkeypatch):
    rng, shape = np.random.default_rng(0), (9000, 3)
    x = rng.normal(size=shape)
    panel = panel_of_levels(x * rng.gamma(2, 0.5, (shape[0], 1)) + 0.2 * rng.normal(size=shape), x)
    bent = crcfast.fit(panel, method="mixture", n_threads=1)
    assert crcfast.fit(panel, method="mixture", n_threads=3).tidy().equals(bent.tidy())
    monkeypatch.setattr(step_two, "BENDING_UNITS", np.inf)
    straight = fit(panel)
    assert bent.diagnostics["iterations"] < straight.diagnostics["iterations"] / 2

    grid = np.linspace(-1, 6, 701)
    errors = [np.mean((each.pdf(grid) - stats.gamma.pdf(grid, 2, scale=0.5)) ** 2) for each in (bent, straight)]
    assert errors[0] < 1.3 * errors[1]


def test_the_end_of_a_long_tail_is_no_group_of_far_slopes():
    rng, shape = np.random.default_rng(0), (20_000, 3)
    x = rng.normal(size=shape)
    panel = panel_of_levels(x * rng.gamma(2, 0.5, (shape[0], 1)) + 0.1 * rng.normal(size=shape), x)
    assert not fit(panel).diagnostics["has_far_slopes"]


def test_a_bent_step_undoes_a_move_of_the_location_by_the_curve(monkeypatch):
    """Each unit's likelihood should change as its scores foresee, which a bent step comes much nearer to."""
    seen = []
    original = Geodesic.bent
    monkeypatch.setattr(Geodesic, "bent", lambda *given: seen.append(given[:2]) or original(*given))
    monkeypatch.setattr(step_two, "BENDING_UNITS", 0)
    fit(panel_of_levels(*levels(3, 1500)[:2]))
    geodesic, theta = seen[-1]
    parameters, sample = geodesic.parameters, geodesic.sample
    outer = parameters.evaluate(sample, geodesic.shares, theta, True).outer
    curve, step = parameters.places.curve, np.zeros(len(theta))
    step[parameters.places.mean_level] = 0.3
    ridge = 1e-6 * np.eye(len(theta))
    step[curve] = -np.linalg.solve((outer + ridge)[curve, curve], (outer @ step)[curve])

    def values(theta):
        units = [sample.at(np.array([i])) for i in range(0, len(sample.x), 5)]
        return np.array([parameters.evaluate(unit, np.ones(1), theta, False).value for unit in units])

    foreseen = values(theta) + (values(theta + 1e-5 * step) - values(theta)) / 1e-5
    steps = step, original(geodesic, theta, step, ridge)
    straight, bent = (np.std(values(theta + each) - foreseen) for each in steps)
    assert bent < straight / 3


def test_a_controls_coefficient_is_in_the_users_units():
    y, x, _ = levels(9, 1500)
    w = np.random.default_rng(0).normal(size=y.shape)
    assert fit(panel_of_levels(y + 30 * w, x, controls=w)).tidy().estimate["coefficient[controls]"] == pytest.approx(
        30, abs=0.4
    )


def test_the_test_of_equal_slopes_gains_nothing_from_copies_in_a_cluster():
    (y, x, slopes), copies = levels(10, 800), np.arange(800).repeat(6)
    y -= 0.75 * (slopes - MEAN)[:, None] * x
    once, clustered = (
        fit(panel) for panel in (panel_of_levels(y, x), panel_of_levels(y[copies], x[copies], cluster=copies))
    )
    assert stats.norm.isf(clustered.diagnostics["equal_slopes_p"]) == pytest.approx(
        stats.norm.isf(once.diagnostics["equal_slopes_p"]), rel=0.25
    )


def test_a_units_interval_carries_the_doubt_about_its_mean():
    """Five units share a category, and slopes hardly vary otherwise. Their mean is known as well as five own
    estimates allow, which is far less well than the others'."""
    y, x, slopes = levels(11, 1500)
    y -= (slopes - MEAN)[:, None] * x
    units = fit(
        panel := panel_of_levels(y, x, {"rare": 1.0 * (np.arange(1500) < 100) * (np.arange(1500) % 20 == 0)})
    ).unit_slopes(panel)
    assert units.std_error[:100:20].mean() > 1.3 * units.std_error[100:].mean()


def test_the_resolution_and_the_stayers_of_a_plain_design():
    """Half of the units stay put. The others move by 1, and so resolve u up to 2,000 exp(-u² noise²) = 100."""
    rng, x = np.random.default_rng(12), np.r_[np.zeros(2000), np.tile([-1.0, 1.0], 1000)]
    found = fit(crcfast.Panel.from_differences(x * rng.normal(1, 2, 4000) + 0.5 * rng.normal(size=4000), x)).diagnostics
    assert found["resolution"] == pytest.approx(np.pi * 0.5 / np.sqrt(np.log(20)), rel=0.15)
    assert 2000 <= found["effective_stayers"] < 2100


def test_smoothing_flattens_a_weak_second_mode():
    y, x, _ = levels(13, 600, shift=np.random.default_rng(1).choice([-1.0, 1.0], 600))
    light, heavy = (fit(panel_of_levels(y, x), smoothing=smoothing) for smoothing in (1, 100))
    assert light.pdf(MEAN) < 0.8 * light.pdf(MEAN + 1) and heavy.pdf(MEAN) > heavy.pdf(MEAN + 1)


def test_the_density_and_its_rows_follow_the_weights():
    """Units with large moves have slopes of -2, the others of 2, and the latter weigh three times as much."""
    large = np.arange(4000) % 2 == 1
    y, x, _ = levels(14, shift=-4.0 * large)
    scale = np.where(large, 8, 1)[:, None]
    y += (scale - 1) * x * np.where(large, -MEAN, MEAN)[:, None]
    rows = fit(panel_of_levels(y, scale * x, {"large": 1.0 * large}, weights=np.where(large, 1.0, 3.0))).tidy().estimate
    assert_close(rows[["mean", "moment_mean", "share_negative"]], [1, 1, 0.25], 0.04)


def test_the_interval_for_equal_slopes_reaches_zero():
    y, x, slopes = levels(15, 1000)
    rows = crcfast.fit(panel_of_levels(y - (slopes - MEAN)[:, None] * x, x), method="mixture", n_boot=19).tidy()
    assert rows.lower["variance"] == 0 < rows.upper["variance"] < 0.03


def test_few_clusters_widen_the_interval_as_students_does():
    y, x, _ = levels(16, 400)
    result = crcfast.fit(panel_of_levels(y, x, cluster=np.arange(400) % 40), method="mixture", n_boot=39)
    draws, freedom = result.record.draws.density.mean_and_variance()[0], result.record.estimate.freedom
    tail = stats.norm.sf(stats.t.isf(0.25, freedom) * np.sqrt(freedom / (freedom - 1)))
    assert 5 < freedom < 40
    assert_close(result.tidy(level=0.5).loc["mean", ["lower", "upper"]], np.quantile(draws, [tail, 1 - tail]))
