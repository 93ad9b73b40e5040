"""Ordinary designs on which a plain fit goes wrong: interactions, singletons, rare categories, and their like."""

import numpy as np
import pandas as pd
import pytest
from support.helpers import assert_close

import crcfast
from crcfast import CrcWarning, Panel


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    unit, week = np.divmod(np.arange(400 * 10), 10)
    x, noise = rng.normal(size=(2, len(unit)))
    slope = rng.normal(1, 0.4, 400)[unit]
    level = rng.normal(size=400)[unit]
    arm = np.where(unit % 2, "treated", "control")
    columns = {"id": unit, "week": week, "x": x, "arm": arm, "slope": slope, "level": level, "error": 0.5 * noise}
    return pd.DataFrame(columns).eval("y = level + slope * x + error")


def covered(found, truth):
    return np.mean((found.lower.to_numpy() <= truth) & (truth <= found.upper.to_numpy()))


@pytest.mark.parametrize(
    ("controls", "traits"),
    [
        ("x * arm", None),
        ("x * arm", "arm"),
        ("arm:x", None),
        ("x:I(id %% 2)", None),
    ],
)
def test_an_interaction_with_a_units_arm_is_part_of_its_slope(table, controls, traits, tmp_path):
    slopes = table.slope + table.id % 2
    table["y"] += table.x * (table.id % 2)
    crcfast.regress(f"y ~ {controls} | id[x]", table, traits=traits).save(tmp_path / "fit.json")
    result = crcfast.load(tmp_path / "fit.json")
    (coefficient,) = result.tidy().estimate.filter(like="coefficient")
    assert coefficient == pytest.approx(slopes[10::20].mean() - slopes[::20].mean(), abs=0.05)
    assert (result.mean(), result.var()) == pytest.approx((slopes.mean(), slopes.var()), abs=0.04)
    assert covered(result.unit_slopes(table), slopes[::10]) > 0.85
    treated = table[table.arm == "treated"]
    assert_close(result.unit_slopes(treated), result.unit_slopes(table)[1::2])


def test_a_plan_can_put_a_unit_in_the_other_arm(table):
    table["y"] += table.x * (table.id % 2)
    result = crcfast.regress("y ~ x * arm | id[x]", table)
    plans = {"id": [0, 0, 999, 999], "x": [2.0] * 4, "arm": ["control", "treated"] * 2}
    changes = np.diff(result.posterior(table).predict(plans).estimate)[::2]
    assert changes == pytest.approx([2 * result.tidy().estimate["coefficient[x:arm=treated]"]] * 2)
    familiar = crcfast.averages(Panel.from_formula("y ~ x * arm | id[x]", table)).tidy()
    assert familiar.estimate["coefficient[x:arm=treated]"] == pytest.approx(1, abs=0.15)


def test_an_interaction_with_what_changes_stays_a_control(table):
    table["y"] += table.x * (table.week % 2)
    result = crcfast.regress("y ~ x:I(week %% 2) | id[x]", table)
    assert result.mean() == pytest.approx(table.slope.mean(), abs=0.04)


def test_rows_alone_in_a_level_are_counted_out(table):
    table["firm"] = np.where(table.week < 5, 100 + table.index, table.index % 7)
    table["y"] += np.sin(table.firm) * 3
    result = crcfast.regress("y ~ 1 | id[x] + firm", table)
    assert "2,000" in result.summary() and "alone in a level" in " ".join(result.summary().split())
    assert covered(result.unit_slopes(table), table.slope[::10]) > 0.83


def test_categories_of_one_unit_spoil_neither_the_check_nor_the_other_rows(table):
    is_rare = table.id < 5
    table["kind"] = np.where(is_rare, "a" + table.id.astype(str), "b" + (table.id % 3).astype(str))
    table["x"] *= np.where(is_rare, 0.003, 1)
    with pytest.warns(CrcWarning):
        rows = crcfast.regress("y ~ 1 | id[x]", table.eval("y = slope * x + error"), traits="kind").tidy()
    assert rows.estimate["moment_variance"] == pytest.approx(table.slope.var(), rel=0.2)
    assert rows.std_error.filter(like="kind=b").notna().sum() == 2


def test_units_intervals_hold_where_the_noise_is_tiny(table):
    table = table.eval("y = level + slope * x + error / 5000")
    assert covered(crcfast.regress("y ~ 1 | id[x]", table, time="week").unit_slopes(table), table.slope[::10]) > 0.84


def test_a_calendar_year_and_its_square_are_named_and_centered_ones_are_right(table):
    table = table.eval("year = 2001 + week").eval("y = level + slope * (week - 4.5) ** 2 / 10 + error")
    with pytest.warns(CrcWarning, match=r"year and year\^2 are nearly collinear.*center"):
        Panel.from_formula("y ~ 1 | id[year, year^2]", table)
    result = crcfast.regress("y ~ 1 | id[center(year), center(year)^2]", table, time="year")
    assert result.marginal(1).std() == pytest.approx(0.04, rel=0.2)


def test_intervals_for_new_units_fan_out(table):
    table = table.eval("y = level / 3 + slope * week + error")
    past, new = table[table.id < 250], table[table.id >= 250]
    found = crcfast.regress("y ~ 1 | id[week]", past).posterior(past).predict(new)
    half_widths = ((found.upper - found.lower) / 2)[:10]
    np.testing.assert_allclose(half_widths, 1.645 * np.sqrt(1 / 9 + 0.25 + (0.4 * np.arange(10)) ** 2), rtol=0.15)


def test_averages_allow_for_many_absorbed_levels(table):
    """Effects of groups of four in each week leave three quarters of the degrees of freedom."""
    table = table.assign(group=table.id // 4).eval("y = level + x + 2 * error")
    rows = crcfast.averages(Panel.from_formula("y ~ 1 | id[x] + group^week", table)).tidy()
    assert rows.std_error["fixed_effects"] == pytest.approx(1 / np.sqrt(400 * 9 * 3 / 4), rel=0.08)
    assert abs(rows.estimate["variance"]) < 2 * rows.std_error["variance"]


def test_sensitivity_varies_the_model_of_a_formulas_panel(table):
    table["y"] += table.x * np.where(table.week < 5, 1, -1) * np.random.default_rng(1).normal(0, 0.3, 400)[table.id]
    outcome = crcfast.sensitivity(Panel.from_formula("y ~ 1 | id[x]", table, time="week"))
    found = outcome.tidy().set_index(["errors", "slopes"]).variance
    assert len(found) == len(outcome.models) == 4
    assert found["ar1", "constant"] > found["ar1", "lasting"] == pytest.approx(outcome.result.var())
    assert list(crcfast.sensitivity(Panel.from_formula("y ~ 1 | id[x]", table)).tidy().errors) == ["independent"] * 2
