"""`regress` and the other analyses on long tables, against known answers."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import long_designs, planted
from support.real_panels import data_file

import crcfast
from crcfast import CrcError, CrcWarning, Mixture, Panel
from crcfast.cli import main
from crcfast.estimators.mixture.rows import step_one
from crcfast.estimators.mixture.rows.findings import find_in_rows
from crcfast.estimators.mixture.rows.likelihood import RowLikelihood
from crcfast.fitting import Task


@pytest.fixture(scope="module")
def two():
    return long_designs.irregular(0, n_units=800)


@pytest.fixture(scope="module")
def joint(two):
    return crcfast.regress(two.formula, two.table, time="time")


@pytest.fixture(scope="module")
def small():
    simulated = long_designs.irregular(1, n_units=120, n_items=15)
    unit = simulated.table.id
    simulated.table[["weight", "region", "arm"]] = np.c_[1 + unit % 3, unit % 30, unit % 2]
    return simulated


def dummies(labels):
    return pd.get_dummies(labels).to_numpy(float)


def assert_near(rows, truth):
    errors = (rows.estimate - pd.Series(truth)).dropna() / rows.std_error[list(truth)]
    assert len(errors) == len(truth)
    assert (errors.abs() < 3).all(), errors


def test_two_slopes_have_their_moments_and_their_correlation(two, joint):
    rows = joint.tidy()
    assert_near(rows, two.truth() | {"coefficient[w]": 0.5, "moment_variance[x2]": 0.16})
    # No estimate can beat that from the true slopes, and with 22 rows a unit none should be far behind.
    assert 0.9 < rows.std_error["mean[x1]"] / (0.5 / 800**0.5) < 1.5
    assert 0.9 < rows.std_error["correlation"] / ((1 - 0.42**2) / 800**0.5) < 2
    assert joint.corr("x2", "x1") == pytest.approx(rows.estimate["correlation"])
    np.testing.assert_allclose(joint.marginal("x2").tidy().loc["variance"], rows.loc["variance[x2]"])


def test_units_slopes_are_calibrated(two, joint):
    units = joint.unit_slopes(two.table)
    for name, truth in two.slopes.items():
        assert 0.86 < truth.between(units[name].lower, units[name].upper).mean() < 0.94
        assert np.polyfit(units[name].estimate, truth, 1)[0] == pytest.approx(1, abs=0.08)
        pd.testing.assert_frame_equal(joint.marginal(name).unit_slopes(two.table), units[name])


def test_the_joint_density_has_the_marginals(joint):
    b = np.linspace(-4, 5, 301)
    heights = joint.pdf(np.stack(np.meshgrid(b, b, indexing="ij"), -1))
    np.testing.assert_allclose(heights.sum(1) * 0.03, joint.marginal(0).pdf(b), atol=1e-3)


def test_a_saved_result_is_whole(two, joint, tmp_path):
    joint.save(tmp_path / "fit.json")
    loaded = crcfast.load(tmp_path / "fit.json")
    assert loaded.summary() == joint.summary()
    pd.testing.assert_frame_equal(loaded.unit_slopes(two.table), joint.unit_slopes(two.table), rtol=1e-10)
    again = crcfast.regress(two.formula, two.table, time="time", method=loaded.tuning, n_threads=1)
    pd.testing.assert_frame_equal(again.tidy(), joint.tidy(), check_exact=True)


def test_six_slopes_with_units_too_short_for_their_own_regression():
    simulated = long_designs.irregular(2, n_slopes=6, n_units=300, rows=(1, 40), n_items=20)
    result = crcfast.regress(simulated.formula, simulated.table, time="time")
    assert_near(result.tidy(), {name: value for name, value in simulated.truth().items() if name.startswith("mean")})
    units = result.marginal("x3").unit_slopes(simulated.table)
    is_short = units.n_waves.between(2, 6)
    assert units.estimate[is_short].corr(simulated.slopes.x3[is_short]) > 0.3
    assert result.record.sample.counts.n_rows == len(simulated.table)
    assert result.plot(slopes=["x5", "x2"]).get_xlabel().endswith("x5")


def test_the_common_terms_are_those_of_dense_gls(small):
    """With no time, V = level × (inflation × (1 + Σ by_level x²)) + x Σ x', and an intercept for each unit."""
    panel = Panel.from_formula(small.formula, small.table)
    task = Task.of(panel, "mixture").checked()
    first = find_in_rows(task.view, task.tuning, lambda: None).first
    regression = first.fitted.regression
    units = regression.units
    errors = units.variances.errors
    x = units.table.x
    unit = task.view.rows.unit
    means = (x[:, :, None] * units.mean_features[unit][:, None, :]).reshape(len(x), -1)
    design = np.hstack([means, regression.design.columns.dense()])
    system = np.diag(np.pad(regression._ridge, (0, regression.design.width)))
    target = np.zeros(len(system))
    for i in range(task.view.n_units):
        own = unit == i
        noise = units.level[i] * units.table.inflation[own] * (errors.white + x[own] ** 2 @ errors.by_level)
        precision = np.linalg.inv(np.diag(noise) + x[own] @ units.variances.covariance @ x[own].T)
        precision -= np.outer(precision.sum(1), precision.sum(1)) / precision.sum()
        system += regression.weight[i] * design[own].T @ precision @ design[own]
        target += regression.weight[i] * design[own].T @ precision @ regression.y[own]
    identified = slice(means.shape[1] + 1)  # the factor's effects have no origin
    expected = np.linalg.lstsq(system, target, rcond=1e-10)[0]
    np.testing.assert_allclose(first.fitted.coefficients.flat()[identified], expected[identified], atol=2e-4)


def test_a_change_of_units_changes_only_the_units(small):
    table = small.table
    other = table.assign(y=5 - 100 * table.y, x1=table.x1 / 10 + 7, time=3 * table.time, id=1000 - table.id)
    one, scaled = (crcfast.regress(small.formula, each, time="time").tidy().estimate for each in (table, other))
    factors = pd.Series({"mean[x1]": -1000, "mean[x2]": -100, "variance[x1]": 1e6, "coefficient[w]": -100})
    np.testing.assert_allclose(scaled[factors.index], one[factors.index] * factors, rtol=0.01)


def test_very_many_levels_take_their_degrees_of_freedom():
    """Each level has three rows, so the effects use up a third of them."""
    rng = np.random.default_rng(0)
    unit = np.arange(3000).repeat(12)
    item = rng.permutation(len(unit)) // 3
    x = rng.normal(size=len(unit))
    slopes = rng.normal(1, 0.5, 3000)
    y = slopes[unit] * x + rng.normal(0, 3, 12_000)[item] + rng.normal(size=len(unit))
    table = {"y": y, "x": x, "id": unit, "item": item}
    result = crcfast.regress("y ~ 1 | id[x] + item", table)
    assert result.var() == pytest.approx(slopes.var(), rel=0.12)
    units = result.unit_slopes(table)
    assert np.mean((units.lower < slopes) & (slopes < units.upper)) == pytest.approx(0.9, abs=0.04)


def test_an_absorbed_mean_gets_no_number():
    rng = np.random.default_rng(0)
    unit, t = np.divmod(np.arange(6000), 20)
    slopes = rng.normal(3, 0.5, 300)
    x = rng.normal(size=20)[t]
    table = {"y": slopes[unit] * x + rng.normal(size=20)[t] + rng.normal(size=6000), "x": x, "id": unit, "t": t}
    panel = Panel.from_formula("y ~ 1 | id[x] + t", table, time="t")
    with pytest.warns(CrcWarning, match="absorb its mean slope"):
        result = crcfast.fit(panel, method="mixture")
    assert not {"mean", "moment_mean", "median", "share_negative"} & set(result.tidy().index)
    assert_near(result.tidy(), {"variance": 0.25})
    with pytest.warns(CrcWarning, match="absorb its mean slope"):
        assert np.isnan(result.mean())
    assert result.unit_slopes(table).estimate.mean() == pytest.approx(0, abs=0.02)
    assert list(crcfast.averages(panel).tidy().index) == ["variance"]


def test_skewed_errors_leave_the_mean_slope_a_mean():
    """The treated rows' errors have a long right tail, which robust weights alone would cut."""
    rng = np.random.default_rng(0)
    unit = np.arange(400).repeat(60)
    x = rng.integers(2, size=len(unit))
    errors = np.where(x, rng.exponential(size=len(unit)) - 1, rng.normal(size=len(unit)))
    slopes = rng.normal(1, 0.2, 400)
    result = crcfast.regress("y ~ 1 | id[x]", {"y": slopes[unit] * x + errors, "x": x, "id": unit})
    assert result.mean() == pytest.approx(slopes.mean(), abs=0.03)


def test_one_wild_row_moves_nothing(small):
    wild = small.table.assign(y=small.table.y.where(small.table.index != 50, 1e4))
    clean, found = (crcfast.regress(small.formula, each, time="time").tidy() for each in (small.table, wild))
    names = ["mean[x1]", "mean[x2]", "variance[x1]", "coefficient[w]"]
    assert ((found.estimate - clean.estimate).abs() / clean.std_error)[names].max() < 0.5


def test_traits_weights_and_clusters(two):
    table = two.table.assign(large=two.table.id % 2, region=two.table.id % 40)
    shocks = np.random.default_rng(0).normal(0, 0.4, 40)
    table = table.assign(y=table.y + (table.large + shocks[table.region]) * table.x2, weight=1 + 3 * table.large)
    rows = crcfast.regress(two.formula, table, time="time", traits="large", weights="weight", cluster="region").tidy()
    assert_near(rows, {"projection[x2, large]": 1, "projection[x1, large]": 0})
    assert rows.estimate["mean[x2]"] == pytest.approx(-0.5 + 0.8 + np.average(shocks, weights=[1, 4] * 20), abs=0.06)
    assert rows.std_error["mean[x2]"] > 0.4 / 40**0.5 > 2 * rows.std_error["mean[x1]"]


def test_equal_slopes_are_told_from_unequal_ones(two):
    y = two.table.y - (two.slopes.x2[two.table.id].to_numpy() + 0.5) * two.table.x2
    result = crcfast.regress(two.formula, two.table.assign(y=y), time="time")
    assert (
        result.marginal("x1").diagnostics["equal_slopes_p"]
        < 1e-6
        < 0.01
        < result.marginal("x2").diagnostics["equal_slopes_p"]
    )


def test_draws_agree_with_the_scores(small):
    scores, draws = (crcfast.regress(small.formula, small.table, time="time", n_boot=n) for n in (0, 40))
    ratios = (draws.tidy().std_error / scores.tidy().std_error)[["mean[x1]", "mean[x2]", "variance[x1]"]]
    assert ratios.between(0.65, 1.5).all()
    lower, upper = draws.band([1, -0.5])
    assert lower < draws.pdf([1, -0.5]) < upper


def test_averages_are_those_of_dense_least_squares(small):
    table = small.table
    panel = Panel.from_formula(f"{small.formula} + arm^item", table, weights="weight", cluster="region")
    rows = crcfast.averages(panel).tidy()
    root = np.sqrt(table.weight.to_numpy())[:, None]
    unit = dummies(table.id)
    effects = np.hstack([unit, dummies(table.item + 100 * table.arm)])

    design = root * np.hstack([table[["x1", "x2", "w"]], effects])
    solver = np.linalg.pinv(design, 1e-10)
    y = root[:, 0] * table.y.to_numpy()
    sums = (solver[:3] * (y - design @ (solver @ y))) @ dummies(table.region)
    found = rows.loc[["fixed_effects[x1]", "fixed_effects[x2]", "coefficient[w]"]]
    np.testing.assert_allclose(found.estimate, solver[:3] @ y, rtol=1e-8)
    n_coefficients = 3 + table.groupby(["item", "arm"]).ngroups + table.item.nunique() - 1
    factor = 30 / 29 * (len(table) - 1) / (len(table) - n_coefficients)
    np.testing.assert_allclose(found.std_error, np.linalg.norm(sums, axis=1) * factor**0.5, rtol=1e-6)

    own = root * np.hstack([unit * table[["x1"]].to_numpy(), unit * table[["x2"]].to_numpy(), table[["w"]], effects])
    slopes = np.linalg.lstsq(own, y, rcond=1e-10)[0][:120]
    assert rows.estimate["mean_group[x1]"] == pytest.approx(np.average(slopes, weights=1 + np.arange(120) % 3), 1e-7)


def test_a_mean_group_that_a_control_confounds_is_left_out(small):
    found = crcfast.averages(Panel.from_formula("y ~ x1:arm | id[x1] + item", small.table))
    assert "cannot be told from the factors or the controls" in found.diagnostics["left_out"]["mean_group"]


@pytest.mark.parametrize("time", ["time", None])
def test_validate_finds_true_slopes_and_no_others(two, time):
    rows = crcfast.validate(Panel.from_formula(two.formula, two.table, time=time)).tidy()
    assert rows.estimate["forecast_slope"] == pytest.approx(1, abs=0.12)
    assert rows.lower["gain"] > 0.08
    equal = long_designs.irregular(3, n_units=200, equal=True)
    assert (
        abs(crcfast.validate(Panel.from_formula(equal.formula, equal.table, time=time)).tidy().estimate["gain"]) < 0.01
    )


def test_compare_takes_several_slopes(two):
    table = two.table.assign(arm=two.table.id % 2)
    panel = Panel.from_formula(two.formula, table.assign(y=table.y + table.arm * table.x2), time="time", group="arm")
    comparison = crcfast.compare(panel, n_boot=0)
    assert_near(comparison.tidy(), {"mean[x1]": 0, "mean[x2]": 1, "variance[x2]": 0})
    assert comparison.marginal("x2").tidy().std_error["mean"] == comparison.tidy().std_error["mean[x2]"]
    assert "mean[x2]" in comparison.summary()


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        (crcfast.fit, 'method="mixture"'),
        (crcfast.error_distribution, "from_long"),
        (lambda panel: crcfast.placebo(panel, method="mixture"), "from_long"),
        (lambda panel: crcfast.compare(panel, by="period"), "from_long"),
        (lambda panel: crcfast.averages(panel, slope_shifts=True), "from_long"),
        (lambda panel: crcfast.fit(panel, method=Mixture(errors="unstructured")), "common waves"),
        (lambda panel: crcfast.fit(panel, method=Mixture(errors="ar1")), "time="),
    ],
)
def test_what_needs_waves_refuses_plainly(small, analysis, message):
    with pytest.raises(CrcError, match=message):
        analysis(Panel.from_formula("y ~ 1 | id[x1]", small.table))


def test_panels_with_waves_take_rows_when_they_are_long():
    def errors(waves, method="mixture"):
        return crcfast.fit(planted.many_waves(0, 60, waves, 0.3), method=method).tuning.errors

    assert [errors(7), errors(8), errors(8, Mixture(slopes="lasting"))] == ["unstructured", "ar1", "unstructured"]
    panel = planted.many_waves(0, 100, 150, 0.3)
    assert_near(crcfast.fit(panel, method="mixture").tidy(), {"mean": 0.5, "variance": 0.09})
    assert_near(crcfast.averages(panel).tidy(), {"mean_group": 0.5})
    assert crcfast.validate(panel).tidy().estimate["forecast_slope"] == pytest.approx(1, abs=0.1)
    assert crcfast.placebo(panel, method="mixture", n_runs=2).var() < 0.01
    with pytest.raises(CrcError, match=r'150 waves.*method="mixture"'):
        crcfast.fit(panel)


def test_a_second_slope_from_long_is_the_formula_with_period_effects():
    table = long_designs.normal(0, 2, 200, 9).table
    by_waves = crcfast.fit(Panel.from_long(table, y="y", x=["x1", "x2"], id="id", time="time"), method="mixture")
    pd.testing.assert_frame_equal(
        by_waves.tidy(), crcfast.regress("y ~ 1 | id[x1, x2] + time", table, time="time").tidy()
    )


def test_the_command(small, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small.table.to_stata("table.dta", write_index=False)
    files = ["--unit-slopes", "units.csv", "--plot", "plot.png", "--table", "table.tex", "--save", "fit.json"]
    assert main(["regress", "table.dta", small.formula, "--time", "time", "--json", *files]) == 0
    result = crcfast.regress(small.formula, small.table, time="time")
    assert json.loads(capsys.readouterr().out)["estimates"]["correlation"]["estimate"] == pytest.approx(result.corr())
    written = pd.read_csv("units.csv").query("slope == 'x2'")
    np.testing.assert_allclose(written.estimate, result.unit_slopes(small.table)["x2"].estimate)
    for command in ("averages", "validate"):
        assert main([command, "table.dta", "--formula", small.formula]) == 0
        assert f"Formula: {small.formula}" in capsys.readouterr().out
    assert main(["regress", "table.dta", "y ~ x1 + (x1 | id)"]) == 2
    assert "y ~ 1 | id[x1]" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "formula", "time"),
    [
        ("stock_months", "ret ~ 1 | stock[market]", "month"),
        ("stroop_trials", "log(seconds) ~ session | person[congruency]", None),
    ],
)
def test_real_tables_have_the_mean_of_their_units_own_slopes(name, formula, time):
    if (path := data_file(f"{name}.parquet")) is None:
        pytest.skip(f"set CRCFAST_DATA_DIR to the folder that holds {name}.parquet")
    table = crcfast.read(path)
    result = crcfast.regress(formula, table, time=time)
    assert result.record.sample.counts.n_rows == len(table)
    own = crcfast.averages(Panel.from_formula(formula, table, time=time)).tidy().estimate["mean_group"]
    assert result.mean() == pytest.approx(own, rel=0.03)


def test_two_rows_a_unit_give_the_variance():
    table = long_designs.normal(0, 1, 2000, 2).table
    assert_near(crcfast.regress("y ~ 1 | id[x1] + time", table, time="time").tidy(), {"mean": 1, "variance": 0.25})


def test_trends_that_differ_by_an_absorbed_group_count_within_it():
    table = long_designs.normal(0, 1, 300, 10).table
    trends = np.random.default_rng(0).normal(0, 0.3, 300)
    table = table.assign(group=table.id % 5, y=table.x1 + (trends[table.id] + table.id % 5) * table.time)
    panel = Panel.from_formula("y ~ 1 | id[time] + group^time", table, time="time", traits="group")
    with pytest.warns(CrcWarning, match="take over time:group"):
        assert_near(crcfast.fit(panel, method="mixture").tidy(), {"variance": 0.09, "moment_variance": 0.09})
    assert "differences between groups" in crcfast.averages(panel).diagnostics["left_out"]["variance"]


def test_units_are_scored_with_a_control_of_categories():
    """Its dummy moves with x, and the period effects follow it among the common terms."""
    rng = np.random.default_rng(0)
    unit, week = np.divmod(np.arange(4000), 10)
    is_nurse = rng.random(4000) < 0.5
    x = rng.normal(size=4000) + is_nurse
    table = pd.DataFrame(
        {"id": unit, "week": week, "x": x, "job": np.where(is_nurse, "nurse", "clerk"), "w": 1.0 * is_nurse}
    )
    table["y"] = rng.normal(size=400)[unit] * x + 3 * is_nurse + np.sin(week) + rng.normal(size=4000)
    by_text, by_number = (
        crcfast.regress(f"y ~ {name} | id[x] + week", table).unit_slopes(table) for name in ("job", "w")
    )
    np.testing.assert_allclose(by_text, by_number, atol=1e-6)


def test_variance_components_reach_a_general_optimizers_maximum_in_few_evaluations(small, monkeypatch):
    turns, evaluations = [], []
    learn, evaluate = step_one.learn, RowLikelihood.evaluate
    monkeypatch.setattr(step_one, "learn", lambda *given: turns.append(given) or learn(*given))
    crcfast.regress(small.formula, small.table, time="time")
    likelihood, parameters, weight, start, _ = turns[0]

    def loss(theta):
        return -weight @ evaluate(likelihood, parameters.variances(theta)).value - parameters.log_prior(theta)[0]

    monkeypatch.setattr(RowLikelihood, "evaluate", lambda *given: evaluations.append(1) or evaluate(*given))
    found = learn(likelihood, parameters, weight, start, step_one.TOLERANCES[-1])
    best = optimize.minimize(loss, found.theta, method="L-BFGS-B", options={"ftol": 1e-7}).fun
    assert loss(start) - best > 20
    assert loss(found.theta) - best < 0.5
    assert found.converged and len(evaluations) <= 15


def test_contours_say_when_the_slopes_may_all_be_equal():
    simulated = long_designs.irregular(1, n_units=120, n_items=15, equal=True)
    result = crcfast.regress(simulated.formula, simulated.table, time="time")
    assert "may all be equal" in result.plot().get_title("left")
