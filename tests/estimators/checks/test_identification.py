"""A prediction that the data do not identify has no interval, and every other has one."""

import numpy as np
import pandas as pd
import pytest

import crcfast
from crcfast import CrcWarning, Panel


@pytest.fixture(scope="module")
def table():
    """Even units work in firms 0 to 4, and odd ones in firms 5 to 9."""
    rng = np.random.default_rng(0)
    unit, year = np.divmod(np.arange(100 * 10), 10)
    firm = rng.integers(0, 5, len(unit)) + 5 * (unit % 2)
    x = rng.normal(size=len(unit))
    y = rng.normal(1, 0.5, 100)[unit] * x + rng.normal(0, 3, 10)[firm] + rng.normal(size=len(unit))
    fixed = {"region": unit % 4, "female": unit % 3 == 0, "age": 20 + unit % 7 + year, "market": np.sin(year)}
    return pd.DataFrame(
        {"id": unit, "year": year, "firm": firm, "job": "job " + firm.astype(str), "x": x, "y": y} | fixed
    )


def moved(rows):
    return rows.assign(firm=(rows.firm + 5) % 10, job="job " + ((rows.firm + 5) % 10).astype(str))


def check(result, past, rows, changed, cause):
    units = result.posterior(past)
    both = pd.concat([rows, changed])
    with pytest.warns(CrcWarning, match=f"{len(changed)} rows have no interval: their change in {cause} is not"):
        found = units.predict(both)
    assert found.lower.isna().tolist() == [False] * len(rows) + [True] * len(changed)
    assert found.estimate.notna().all() and any("not identified" in note for note in found.attrs["notes"])


@pytest.mark.parametrize("year", [5, 9], ids=["fitted", "next"])
@pytest.mark.parametrize(
    ("formula", "change", "cause"),
    [
        ("y ~ 1 | id[x] + firm", moved, "firm"),
        ("y ~ 1 | id[x] + year + firm", moved, "firm"),
        ("y ~ job | id[x] + year", moved, "job"),
        ("y ~ 1 | id[x] + region", lambda rows: rows.assign(region=(rows.region + 1) % 4), "region"),
        ("y ~ female + age | id[x] + year", lambda rows: rows.assign(female=~rows.female), "female"),
    ],
)
def test_a_change_that_no_unit_made_is_named(table, formula, change, cause, year, tmp_path):
    past, rows = table[table.year < 9], table[table.year == year]
    crcfast.regress(formula, past, time="year").save(tmp_path / "fit.json")
    result = crcfast.load(tmp_path / "fit.json")
    cause = "female and age and year" if "age" in formula and year == 5 else cause
    check(result, past, rows, change(rows), cause)


def test_the_fit_and_not_the_posteriors_table_says_what_is_linked(table):
    result = crcfast.regress("y ~ 1 | id[x] + firm", table, time="year")
    few = table[(table.id == 0) & (table.year < 3)]
    rows = pd.DataFrame({"id": 0, "year": 10, "x": 0.0, "firm": range(10)})
    check(result, few, rows[:5], rows[5:], "firm")


def test_one_mover_links_two_groups_of_firms(table):
    linked = table.assign(firm=table.firm.mask(table.index == 0, 7))
    found = crcfast.regress("y ~ 1 | id[x] + firm", linked, time="year").posterior(linked).predict(moved(table))
    assert found.lower.notna().all()


def test_another_x_in_a_period_whose_effect_absorbs_the_mean_slope(table):
    rows = table[table.year == 5]
    result = crcfast.regress("y ~ 1 | id[market] + year", table, time="year")
    check(result, table, rows, rows.assign(market=2.0), "market and year")


@pytest.mark.parametrize("errors", ["unstructured", "ar1"])
def test_a_panel_with_waves_names_its_controls_too(table, errors):
    past, rows = table[table.year < 9], table[table.year == 9]
    panel = Panel.from_long(past, y="y", x="x", id="id", time="year", controls=["job", "female"])
    result = crcfast.fit(panel, method=crcfast.Mixture(errors=errors))
    check(result, past, rows, moved(rows), "job")
    check(result, past, rows, rows.assign(female=~rows.female), "female")
    assert result.posterior(past.drop(columns="female")).predict(rows.drop(columns="female")).lower.notna().all()
