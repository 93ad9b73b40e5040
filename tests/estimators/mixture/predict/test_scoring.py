"""Units' slopes on other panels than the fitted one, and rows that mean the same in every column."""

import numpy as np
import pandas as pd
import pytest
from support.helpers import assert_close, from_long, said
from support.planted import panel_of_levels

import crcfast
from crcfast import CrcWarning
from crcfast.estimators.mixture.transforms import NormalScores, pooled
from crcfast.estimators.registry import ESTIMATORS
from crcfast.helpers.workers import Workers

pytestmark = pytest.mark.filterwarnings("error:.*(never saw|knows nothing|no fitted unit):crcfast.CrcWarning")
ROLES = {"traits": "region", "controls": "job"}


def survey(n=900):
    """Slopes are 1 in the east, 2 in the north and 0 in the south. Units under 300 are never clerks."""
    rng, unit = np.random.default_rng(0), np.arange(n).repeat(4)
    table = pd.DataFrame({"id": unit, "year": np.tile(np.arange(2001, 2005), n), "x": rng.normal(size=4 * n)})
    table["region"] = np.array(["east", "north", "south"])[unit % 3]
    table["job"] = np.array(["clerk", "driver", "nurse"])[rng.integers(unit < 300, 3)]
    table["slope"] = table.region.map({"east": 1, "north": 2, "south": 0}) + rng.normal(0, 0.3, n)[unit]
    effects = table.job.map({"clerk": 0, "driver": 3, "nurse": 1}) + 5 * (table.year == 2004)
    return table.assign(
        y=table.slope * table.x + effects + rng.normal(size=4 * n), half=np.where(unit % 2, "odd", "even")
    )


TABLE = survey()


def fit(table, **roles):
    return crcfast.fit(from_long(table, **(roles or ROLES)), method="mixture")


@pytest.fixture(scope="module")
def result():
    return fit(TABLE)


@pytest.mark.parametrize(
    "query", ["region != 'east'", "region == 'south'", "id < 300", "id == 7", "id > 800 and region == 'east'"]
)
def test_a_unit_keeps_its_slope_in_any_subset(result, query):
    part = result.unit_slopes(from_long(TABLE.query(query), **ROLES))
    assert part.estimate.notna().all()
    assert_close(part, result.unit_slopes(from_long(TABLE, **ROLES)).loc[part.index])


def test_categories_may_come_in_another_order(result):
    backward = {
        name: pd.Categorical(TABLE[name], sorted(set(TABLE[name]))[::-1], ordered=True) for name in ROLES.values()
    }
    assert_close(*(result.unit_slopes(from_long(table, **ROLES)) for table in (TABLE.assign(**backward), TABLE)))


def test_categories_that_became_numbers_in_a_subset():
    table = TABLE.assign(region=TABLE.region.map({"east": "1", "north": "2", "south": "many"}).astype("category"))
    found, few = fit(table), table[table.region != "many"]
    part = found.unit_slopes(from_long(few.assign(region=few.region.astype(str)), **ROLES))
    assert_close(part, found.unit_slopes(from_long(table, **ROLES)).loc[part.index])


@pytest.mark.parametrize(
    ("column", "new"), [("region", "abroad"), ("region", "west"), ("job", "actor"), ("job", "pilot")]
)
def test_a_new_category_gives_no_slope_and_changes_no_other(result, column, new):
    table = TABLE.assign(**{column: TABLE[column].where(TABLE.id >= 50, new)})
    with pytest.warns(CrcWarning, match=f"{column} = {new}, so 50 units"):
        found = result.unit_slopes(from_long(table, **ROLES))
    assert found.estimate[:50].isna().all()
    assert_close(found[50:], result.unit_slopes(from_long(TABLE, **ROLES))[50:])


def test_a_move_between_categories_that_the_fit_could_not_compare():
    apart = TABLE[(TABLE.id < 300) | (TABLE.job == "clerk")]
    with pytest.warns(CrcWarning, match="no fitted unit linked"):
        found = fit(apart).unit_slopes(from_long(TABLE, **ROLES))
    assert found.estimate.isna().equals(TABLE.groupby("id").job.agg(lambda jobs: "clerk" in set(jobs) != {"clerk"}))


def test_a_groups_fit_knows_its_own_waves_and_categories():
    rows = TABLE[(TABLE.half == "odd") | ((TABLE.year < 2004) & (TABLE.region != "east"))]
    even = crcfast.compare(from_long(rows, group="half", **ROLES), method="mixture", n_boot=0).results["even"]
    with pytest.warns(CrcWarning, match="waves 2004"), pytest.warns(CrcWarning, match="region = east"):
        found = even.unit_slopes(from_long(TABLE, **ROLES))
    assert set(found.n_waves) == {3}
    assert list(found.index[found.estimate.isna()]) == list(range(0, 900, 3))
    assert (found.estimate - TABLE.groupby("id").slope.first()).abs().mean() < 0.3


def test_a_cell_with_another_base_is_empty_with_a_note():
    rows = TABLE[(TABLE.half == "even") | ((TABLE.region != "east") & (TABLE.job != "clerk"))]
    comparison = crcfast.compare(from_long(rows, group="half", **ROLES), method="mixture", n_boot=0)
    for text in (said(comparison), crcfast.table(comparison), crcfast.table(comparison.results, "markdown")):
        assert "The base of region is south here, and east in other columns" in " ".join(text.split())
    cells = {
        line[0]: line[1::4]
        for line in (text.split(",") for text in crcfast.table(comparison.results, "csv").splitlines())
    }
    for row, value in {"projection[region=north]": 1, "projection[intercept]": 1, "coefficient[job=driver]": 3}.items():
        assert (float(cells[row][0]), cells[row][1]) == (pytest.approx(value, abs=0.2), "")
    assert comparison.results["odd"].tidy().estimate["projection[region=north]"] == pytest.approx(2, abs=0.25)


def test_a_panel_without_a_column_or_without_movement(result):
    with pytest.raises(crcfast.DataError, match="used job, but this panel lacks it"):
        result.unit_slopes(from_long(TABLE, traits="region"))
    with pytest.raises(crcfast.CrcError, match="No unit of this panel has a slope to plot"):
        result.plot("unit_slopes", panel=from_long(TABLE.assign(x=1.0), **ROLES))


@pytest.mark.parametrize("n", [3, 12, 101, 2000])
def test_pooled_values_keep_the_mean_and_hide_each_value(n):
    values = np.sort(np.random.default_rng(n).lognormal(size=n))
    assert np.unique(pooled(values), return_counts=True)[1].min() >= min(n, 5)
    assert_close([pooled(values).mean(), *pooled(-values[::-1])], [values.mean(), *-pooled(values)[::-1]])


def test_normal_scores_are_those_of_the_ranks():
    z = np.random.default_rng(0).normal(size=50_000)
    scores = NormalScores.learn(np.exp(z), np.ones(len(z)))
    for each in (scores, scores.anonymous()):
        assert_close(each.apply(np.exp([-2, 0, 0.6, 2])), [-2, 0, 0.6, 2], 0.04)


@pytest.mark.parametrize("waves", [2, 3, 6])
@pytest.mark.parametrize("ratio", [None, 0.8])
def test_the_saved_model_scores_as_the_fitted_one(waves, ratio, monkeypatch):
    """The median move lies at the edge of a gap, so the mean of a block of moves around it would be far from it."""
    rng = np.random.default_rng(waves)
    x = rng.normal(size=(400, waves)) * np.where(np.arange(400) < 201, 0.02, 1)[:, None]
    slopes = rng.normal(1, 0.5, (400, 1)) + (waves == 6) * rng.normal(size=x.shape)
    view = (panel := panel_of_levels(slopes * x + 0.3 * rng.normal(size=x.shape), x)).levels
    if ratio:
        monkeypatch.setattr("crcfast.estimators.mixture.wave_fit.anonymous_unit", lambda _: ratio)
    fitted = ESTIMATORS["mixture"].fit(view, crcfast.Mixture(), 0, Workers())
    exact, saved = (
        model.scored(panel.levels.about, panel).table(0.9).values
        for model in (fitted.model, fitted.estimate.unit_model)
    )
    assert np.quantile(np.abs(saved - exact)[:, :4] / exact[:, 1:2], 0.95) < 0.01
    assert_close(saved[:, 5], exact[:, 5])


def test_the_saved_model_keeps_the_weight_of_transitory_slopes(monkeypatch):
    rng = np.random.default_rng(0)
    dx = rng.normal(size=(600, 5))
    dy = (rng.normal(1, 0.5, (600, 1)) + rng.normal(size=dx.shape)) * dx + 0.3 * rng.normal(size=dx.shape)
    panel = crcfast.Panel.from_differences(dy, dx)
    monkeypatch.setattr("crcfast.estimators.mixture.wave_fit.anonymous_unit", lambda _: 0.5)
    fitted = ESTIMATORS["mixture"].fit(panel.levels, crcfast.Mixture(), 0, Workers())
    assert fitted.model.step_one.passing > 0
    exact, saved = (
        model.scored(panel.levels.about, panel).table(0.9).values
        for model in (fitted.model, fitted.estimate.unit_model)
    )
    assert_close(saved[:, 5], exact[:, 5])
