"""A later table's controls, factors and lags mean what the fit's did."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support.helpers import assert_close

import crcfast
from crcfast import CrcWarning, DataError, Panel


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    unit, step = np.divmod(np.arange(100 * 24), 24)
    x, w, z = rng.normal(size=(3, len(unit)))
    y = rng.normal(1, 0.5, 100)[unit] * x + 3 * (w - z) + rng.normal(0, 0.5, len(unit))
    return pd.DataFrame(
        {"id": unit, "week": step + 1, "x": x, "w": w, "z": z, "y": y, "shop": rng.integers(0, 9, len(y))}
    )


def test_a_panels_controls_and_factors_are_matched_by_name(table):
    result = crcfast.regress("y ~ w + z | id[x] + week + shop", table, time="week")
    other = Panel.from_formula("y ~ z + I(z^2) + w | id[x] + shop + week", table, time="week")
    assert_close(result.unit_slopes(other), result.unit_slopes(table))
    with pytest.raises(DataError, match="used w, but this panel lacks it"):
        result.unit_slopes(Panel.from_formula("y ~ z | id[x] + week + shop", table, time="week"))


@pytest.mark.parametrize("factor", ["week", "C(week)", "Week", "copy", "I(2 * week)", "arm^C(week)"])
def test_a_factor_follows_the_time_however_it_is_spelled(table, factor):
    table = table.assign(y=table.y + table.week, copy="w" + table.week.astype(str), arm=table.id % 2)
    past, new = table[table.week < 24], table[table.week == 24]
    found = crcfast.regress(f"y ~ w + z | id[x] + {factor}", past, time="week").posterior(past).predict(new)
    assert (new.y - found.estimate).mean() == pytest.approx(1, abs=0.25)  # the last week's effect is one lower


def test_a_coarser_factor_follows_the_time_and_a_season_does_not(table):
    table = table.assign(month=(table.week - 1) // 4, season=table.week % 4)
    table["y"] += 3 * table.month
    past, new = table[table.month < 5], table[table.week == 21]
    result = crcfast.regress("y ~ w + z | id[x] + month + season + shop", past, time="week")
    assert [factor.follows_time for factor in result.record.sample.design.factors] == [True, False, False]
    found = result.posterior(past).predict(new)
    assert (new.y - found.estimate).mean() == pytest.approx(3, abs=0.25)
    assert new.y.between(found.lower, found.upper).mean() > 0.85


def test_a_new_level_without_a_time_asks_for_one(table):
    past, new = table[table.week < 24], table[table.week == 24]
    assert "time=" in crcfast.regress("y ~ 1 | id[x] + week", past).posterior(past).predict(new).attrs["notes"][0]


def test_one_list_of_missing_codes_leaves_the_time_and_the_id_alone(table):
    table.loc[3, "z"] = 9
    table["shop"] = table.week % 3
    result = crcfast.regress("y ~ z | id[x, week] + week + id^shop", table, time="week", missing=[9])
    assert result.diagnostics["n_rows"] == len(table) - 1 == result.unit_slopes(table)["x"].n_waves.sum()


@pytest.mark.parametrize("layout", ["formula", "long"])
def test_a_saved_fit_knows_the_missing_codes(table, layout, tmp_path):
    coded = table.assign(y=table.y.mask(table.index % 7 == 0, -99))
    if layout == "formula":
        panel = Panel.from_formula("y ~ w + z | id[x]", coded, time="week", missing=-99)
    else:
        panel = Panel.from_long(coded, y="y", x="x", id="id", time="week", controls=["w", "z"], missing=-99)
    crcfast.fit(panel, method="mixture").save(tmp_path / "fit.json")
    result = crcfast.load(tmp_path / "fit.json")
    assert_close(result.unit_slopes(coded), result.unit_slopes(coded[coded.y != -99]))


def test_a_missing_trait_is_not_the_only_category_that_a_table_has(table):
    table["region"] = np.array(["east", "west"])[table.id % 2]
    panel = Panel.from_long(table, y="y", x="x", id="id", time="week", traits="region")
    west = table[table.region == "west"]
    found = crcfast.fit(panel, method="mixture").unit_slopes(west.assign(region=west.region.mask(west.id == 1)))
    assert found.estimate.isna().tolist() == [True] + [False] * 49


def test_at_irregular_times_any_row_has_the_lag_that_it_had_in_the_fit(table):
    table["when"] = table.w.abs().groupby(table.id).cumsum()
    table["before"] = table.groupby("id").z.shift()
    past = table[table.week < 22]
    by_lag, by_hand = (
        crcfast.regress(f"y ~ {term} | id[x]", past, time="when").posterior(past) for term in ("lag(z)", "before")
    )
    for rows in (table[table.week == 5], table[table.week.isin([5, 9, 10])], table[table.week >= 22][::-1]):
        assert_close(by_lag.predict(rows), by_hand.predict(rows), 1e-6)


def test_two_plans_share_a_lag_only_where_they_agree_on_it(table):
    past, plan = table[table.week < 23], table[table.week >= 23]
    units = crcfast.regress("y ~ lag(z) | id[x]", past, time="week").posterior(past)
    assert_close(units.predict(pd.concat([plan.assign(x=0), plan]))[len(plan) :], units.predict(plan))
    with pytest.raises(DataError, match=r"lag of z is ambiguous.*each plan by itself"):
        units.predict(pd.concat([plan.assign(z=0), plan]))


def test_a_new_unit_takes_no_other_units_lag(table):
    past, plan = table[table.week < 23], table.query("week >= 23 and id < 3").assign(id=lambda rows: 2 - 2 * rows.id)
    units = crcfast.regress("y ~ lag(z) | id[x]", past, time="week").posterior(past)
    with pytest.warns(CrcWarning, match=r"1 rows have no prediction \(missing lag\(z\)"):
        found = units.predict(plan)
    assert found.estimate.isna().tolist() == [False] * 4 + [True, False]
    assert_close(found[:2], units.predict(plan[:2]))


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, lambda rows: rows.to_dict("list")])
@pytest.mark.parametrize("formula", ["y ~ z | id[x]", "y ~ 1 | id^shop[x, z]"])
def test_an_empty_table_has_no_slopes_and_no_predictions(table, formula, convert):
    result = crcfast.regress(formula, table)
    found, whole = result.unit_slopes(convert(table[:0])), result.unit_slopes(table)
    assert found.empty and found.columns.equals(whole.columns) and found.index.names == whole.index.names
    assert result.posterior(table).predict(convert(table[:0])).shape == (0, 3)


def test_an_empty_column_of_ids_is_named(table):
    with pytest.raises(DataError, match="unit id is missing in every row"):
        Panel.from_formula("y ~ 1 | id[x]", table.assign(id=np.nan), time="week")
