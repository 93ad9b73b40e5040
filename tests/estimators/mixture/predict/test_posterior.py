"""Probabilities, selections, ranks, draws and predictions."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from support import study_designs as designs
from support.helpers import assert_close

import crcfast
from crcfast import CrcError, CrcWarning, Mixture, Panel
from crcfast.cli import main
from crcfast.estimators.mixture.waves.later import continued
from crcfast.results.ranking import RankDraws, selected

WAVES = 7  # that are fitted; the table has two more
PATHS = ("unstructured", "ar1", "formula")


def study(seed=0, n=1200):
    """Slopes have two modes and follow a trait. Errors are an AR(1). The last 100 units' x does not move at first."""
    rng = np.random.default_rng(seed)
    shape = n, WAVES + 2
    kind = rng.choice(["a", "b"], (n, 1))
    slopes = rng.normal(rng.choice([-1, 1], (n, 1)), 0.3) + (kind == "b")
    x = rng.normal(5, 1, shape)
    x[-100:, :WAVES] = 5
    job = rng.choice(["clerk", "nurse"], shape)
    errors = signal.lfilter([0.5], [1, -0.7], rng.normal(size=(n, 30)))[:, -shape[1] :]
    y = rng.normal(20 + 2 * (kind == "b")) + slopes * (x - 5) + 0.8 * (job == "nurse") + errors
    draws = designs.Draws(rng, slopes, x, y)
    return draws.study(x, y + 0.05 * rng.normal(size=shape[1]).cumsum(), job=job, kind=kind)


STUDY = study()
TABLE = STUDY.table
PAST, NEXT = TABLE[TABLE.year <= 2000 + WAVES], TABLE[TABLE.year == 2001 + WAVES]


def fitted(path, table=PAST):
    if path == "formula":
        return crcfast.regress("y ~ job | id[x] + year", table, time="year", traits="kind")
    return crcfast.fit(designs.Study(table, None).panel(controls="job", traits="kind"), method=Mixture(errors=path))


@pytest.fixture(scope="module", params=PATHS)
def result(request):
    return fitted(request.param)


@pytest.fixture(scope="module")
def units(result):
    return result.posterior(PAST)


def coverage(found, new):
    return new.y.between(found.lower, found.upper).mean()


def test_tidy_is_unit_slopes_and_probabilities_agree_with_it(result, units):
    frame = units.tidy(0.8)
    pd.testing.assert_frame_equal(frame, result.unit_slopes(PAST, 0.8))
    assert_close(units.probability(below=0), frame.prob_negative, 1e-5)
    lower, upper = frame.loc[7, ["lower", "upper"]]
    assert units.probability(above=lower, below=upper)[7] == pytest.approx(0.8, abs=1e-4)
    assert units.probability(above=upper)[7] == pytest.approx(0.1, abs=1e-4)


def test_draws_have_the_posteriors_shape_and_not_a_normals(units):
    draws, frame = units.rvs(3000)[:, :-100], units.tidy()[:-100]
    assert np.isnan(units.rvs(2)[:, -100:]).all() and np.array_equal(units.rvs(2, rng=1), units.rvs(2, rng=1), True)
    assert_close((draws.mean(0) - frame.estimate) / frame.std_error, 0, 0.09)
    assert np.median(draws.std(0) / frame.std_error) == pytest.approx(1, abs=0.01)
    assert_close((draws < 0.3).mean(0), units.probability(below=0.3)[:-100], 0.05)


@pytest.mark.parametrize("errors", ["unstructured", "ar1"])
def test_draws_share_the_error_in_the_common_terms(errors):
    panel = designs.exposures(0).panel()
    result = crcfast.fit(panel, method=Mixture(errors=errors))
    means = result.posterior(panel).rvs(1000).mean(1)
    assert means.std() == pytest.approx(result.tidy().std_error["moment_mean"], rel=0.2)


def test_a_selection_keeps_its_rate(units):
    chosen = units.select(above=1, fdr=0.1)
    assert 0.898 < chosen.probability.mean() < 0.905 and chosen.probability.is_monotonic_decreasing
    assert (STUDY.slopes[chosen.index] <= 1).mean() == pytest.approx(0.1, abs=0.04)
    assert units.select(below=-50).empty


def test_the_selection_rule():
    assert selected(np.array([0.7, np.nan, 1.0, 0.95, 0.5, 0.8]), fdr=0.1).tolist() == [2, 3, 5]


def test_ranks_from_known_draws():
    draws = 1e9 + np.array([[0, 0, 0, 3], [1, 2, 1, 1], [2, 1, 2, 2]], float)
    found = RankDraws.of([(slice(2), draws[:2]), (slice(2, 3), draws[2:])], size=4, n_units=3)
    assert np.array_equal(found.interval(0.99), [[1, 1, 2], [3, 3, 3]])
    assert found.among_first(1).tolist() == [0.75, 0.25, 0] and found.among_first(-1).tolist() == [0.25, 0.25, 0.5]


def test_rank_intervals_have_the_level_that_is_asked_for(units):
    ranks = units.ranks(level=0.5)[:-100]
    truth = pd.Series(STUDY.slopes[:-100]).rank()
    assert truth.between(ranks.lower, ranks.upper).mean() == pytest.approx(0.5, abs=0.06)


def test_rank_intervals_cover(units):
    ranks = units.ranks(top=50)[:-100]
    truth = pd.Series(STUDY.slopes[:-100]).rank()
    assert ranks["rank"].equals(units.tidy().estimate[:-100].rank()) and ranks.prob_top.sum() == pytest.approx(50)
    assert truth.between(ranks.lower, ranks.upper).mean() == pytest.approx(0.9, abs=0.035)
    assert ranks.prob_top[ranks["rank"] <= 50].mean() == pytest.approx(
        (truth[ranks["rank"] <= 50] <= 50).mean(), abs=0.2
    )


def test_predictions_use_where_the_error_last_stood(units):
    """The AR(1)'s shock has a variance of 0.25, and its level 0.49. The unit's own terms add some."""
    new = NEXT[:-100].sample(frac=1, random_state=0)
    found = units.predict(new.drop(columns=["y", "kind"]))
    assert found.index.equals(new.index) and "was never seen" in found.attrs["notes"][0]
    assert 0.25 < (new.y - found.estimate).var() < 0.42 and coverage(found, new) == pytest.approx(0.9, abs=0.035)
    later = TABLE[TABLE.year == 2002 + WAVES][:-100]
    both = units.predict(pd.concat([NEXT[:-100], later]))[len(later) :]
    assert (both.upper - both.lower).mean() > 1.1 * (found.upper - found.lower).mean()
    assert coverage(both, later) == pytest.approx(0.9, abs=0.035)


def test_a_change_in_x_moves_the_prediction_by_the_units_slope(result, units):
    change = (units.predict(NEXT.assign(x=NEXT.x + 1)) - units.predict(NEXT)).estimate.to_numpy()
    assert_close(change[:-100], units.tidy().estimate[:-100])
    rows = result.tidy().estimate
    implied = rows["projection[intercept]"] + rows["projection[kind=b]"] * (NEXT.kind == "b")
    assert_close(change[-100:], implied[-100:], 0.1)
    assert coverage(units.predict(NEXT[-100:]), NEXT[-100:]) == pytest.approx(0.9, abs=0.08)
    nurses, clerks = (units.predict(NEXT.assign(job=job)).estimate for job in ("nurse", "clerk"))
    assert_close(nurses - clerks, rows["coefficient[job=nurse]"])


def test_a_new_unit_gets_what_its_traits_imply(units):
    new = study(seed=1).table.query("year == 2003 and id < 1100").assign(id=lambda t: t.id + 5000)
    found = units.predict(new)
    assert "1,100 units are new" in found.attrs["notes"][0] and coverage(found, new) == pytest.approx(0.9, abs=0.035)
    assert_close((new.y - found.estimate).groupby(new.kind).mean(), 0, 0.25)
    assert (new.y - units.predict(new.drop(columns="kind")).estimate).var() > (new.y - found.estimate).var() + 0.7


def test_later_rows_update_the_units(result, units):
    updated = result.posterior(TABLE)
    before, after = ((each.tidy().estimate - STUDY.slopes)[:-100].std() for each in (units, updated))
    assert after < 0.95 * before and STUDY.coverage(updated.tidy()) == pytest.approx(0.9, abs=0.04)
    assert (updated.tidy().n_waves == WAVES + 2).all() and updated.tidy().estimate.notna().all()
    last = TABLE[TABLE.year == 2002 + WAVES]
    fresh, stale = (
        (last.y - each.predict(last).estimate).var() for each in (result.posterior(pd.concat([PAST, NEXT])), units)
    )
    assert fresh < 0.8 * stale


def test_an_autoregression_goes_on_as_it_was():
    changes = 0.6 ** np.abs(np.subtract.outer(*2 * [np.arange(6)]))
    levels = np.pad(changes.cumsum(0).cumsum(1), (1, 0)) + 1
    assert_close(np.diff(np.diff(continued(levels[:4, :4], 7), axis=0), axis=1), changes)


def test_rows_that_cannot_be_predicted_are_named(units):
    new = NEXT[:4].assign(x=[1, np.nan, 1, 1], job=["clerk", "clerk", "pilot", "nurse"])
    with pytest.warns(CrcWarning, match="2 rows have no prediction .missing x: 1"):
        assert units.predict(new).estimate.isna().tolist() == [False, True, True, False]
    with pytest.raises(crcfast.DataError, match="job"):
        units.predict(NEXT.drop(columns="job"))


def test_a_loaded_result_a_pickle_and_the_command_predict_alike(result, units, tmp_path, capsys):
    paths = [str(tmp_path / name) for name in ("fit.json", "past.csv", "new.csv")]
    result.save(paths[0])
    PAST.to_csv(paths[1], index=False)
    NEXT[:50].drop(columns="y").to_csv(paths[2], index=False)
    expected = units.predict(NEXT[:50], 0.8)
    assert_close(crcfast.load(paths[0]).posterior(PAST).predict(NEXT[:50], 0.8), expected)
    assert_close(pickle.loads(pickle.dumps(units)).predict(NEXT[:50].to_dict("list"), 0.8), expected)
    assert main(["predict", *paths, "--level", "0.8"]) == 0
    assert_close(pd.read_csv(io.StringIO(capsys.readouterr().out))[list(expected)], expected)
    assert main(["predict", *paths, "--out", str(tmp_path / "a.xlsx")]) == 0
    assert pd.read_excel(tmp_path / "a.xlsx").id.tolist() == list(range(50))
    assert main(["predict", *paths, "--out", paths[2]]) == 2


def test_several_slopes_lags_and_a_new_level():
    rng = np.random.default_rng(0)
    table = designs.delayed(0, waves=12, later=0.5).table.assign(z=lambda t: rng.normal(size=len(t)))
    table["shop"] = rng.integers(0, 300, len(table)) + 1000 * (table.year == 2012) * (table.id % 2)
    table["y"] = np.exp(table.y + table.z * rng.normal(size=600)[table.id] + rng.normal(size=1300)[table.shop])
    past, new = table[table.year < 2011], table[table.year >= 2011]
    result = crcfast.regress("log(y) ~ lag(x) | id[x, z] + shop", past, time="year")
    units = result.posterior(past)
    found = units.predict(new.drop(columns="y"))
    for _, part in new.assign(y=np.log(new.y)).groupby(new.shop >= 1000):
        assert coverage(found.loc[part.index], part) == pytest.approx(0.9, abs=0.05)
    assert (np.log(new.y) - found.estimate)[new.shop < 1000].var() < 0.45
    assert units.ranks(slope="z").equals(result.marginal("z").posterior(past).ranks())
    with pytest.raises(CrcError, match="several slopes"):
        units.select(below=0)
    with pytest.raises(CrcError, match="whole result"):
        result.marginal("z").posterior(past).predict(new)


def test_a_slope_whose_mean_is_absorbed_still_predicts():
    table = designs.growth(0, np.full(9, 0.3), n=300).table
    held = table[(table.year == 2009) & (table.id < 150)]
    past = table.drop(held.index)
    found = crcfast.regress("y ~ 1 | id[x] + year", past, time="year").posterior(past).predict(held)
    assert abs((held.y - found.estimate).mean()) < 0.1 and (held.y - found.estimate).std() < 0.45


@pytest.mark.parametrize("errors", ["unstructured", "ar1"])
def test_a_growing_effect_goes_on_growing(errors):
    table = designs.staggered(0).table
    held = table[(table.year == 2007) & (table.id < 300)]
    past = table.drop(held.index)
    result = crcfast.fit(designs.Study(past, None).panel(), method=Mixture(errors=errors))
    misses = held.y - result.posterior(past).predict(held).estimate
    assert_close(misses.groupby(held.x).mean(), 0, 0.15)
    assert misses.std() < 0.65


def test_a_wide_panel_predicts_by_id_and_wave():
    y, x = (PAST[name].to_numpy().reshape(-1, WAVES) for name in "yx")
    panel = Panel.from_differences(np.diff(y), np.diff(x))
    units = crcfast.fit(panel, method="mixture").posterior(panel)
    assert units.predict({"id": [0, 0], "wave": [7, 7], "x": [0, 1]}).estimate.diff()[1] == pytest.approx(
        units.tidy().estimate[0]
    )
    with pytest.raises(crcfast.DataError, match="call them id and wave"):
        units.predict({"x": [1]})


@pytest.mark.parametrize("use", ["probability", "select", "ranks", "rvs"])
def test_equal_slopes_say_so(use):
    draws = designs.Draws.of(0, sd=0, n=200)
    panel = draws.study(draws.x).panel()
    units = crcfast.fit(panel, method="mixture").posterior(panel)
    with pytest.warns(CrcWarning, match="cannot tell the slopes' variance from zero"):
        getattr(units, use)(**{"below": 1} if use in ("probability", "select") else {})


def test_bad_requests(units):
    for request, message in (
        (units.probability, "Give a threshold"),
        (lambda: units.select(below=0, above=1), "both above"),
        (lambda: units.select(below=0, fdr=10), "fdr must"),
        (lambda: units.ranks(top=0), "cannot be 0"),
        (lambda: units.ranks(top=5000), "top must"),
        (lambda: units.rvs(slope="z"), "z"),
        (lambda: crcfast.fit(crcfast.simulate.draw("a")).posterior(PAST), "mixture"),
    ):
        with pytest.raises(CrcError, match=message):
            request()


def test_the_ranked_plot_names_few_units(result):
    few = PAST[PAST.id < 12]
    order = result.unit_slopes(few).estimate.sort_values().index
    assert [label.get_text() for label in result.plot("unit_slopes", panel=few).get_xticklabels()] == list(
        map(str, order)
    )
