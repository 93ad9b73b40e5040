"""A later table's times are read as the fit's were, whatever their kind and whichever rows it has."""

from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support.helpers import assert_close

import crcfast
from crcfast import CrcWarning, DataError, Mixture, Panel

N_FITTED, N_TIMES = 10, 13
STEPS = np.arange(N_TIMES)
WEEKLY = pd.date_range("2021-04-26", periods=N_TIMES, freq="7D")  # the last three could have their day first
MONTHLY = pd.date_range("2001-04-01", periods=N_TIMES, freq="MS")
HOURLY = pd.date_range("2021-10-30 15:00", periods=N_TIMES, freq="h", tz="UTC").tz_convert("Europe/Paris")
YEAR, WEEK = 2017 + (STEPS + 42) // 52, 1 + (STEPS + 42) % 52
KINDS = {  # thirteen times a step apart, in one column or several
    "numbers": 1990 + 2 * STEPS,
    "numbers as text": (STEPS + 5).astype(str),
    "ordered labels": pd.Categorical.from_codes(STEPS, list("qwertyuiopasd"), ordered=True),
    "numbered labels": [f"wave {step + 5}" for step in STEPS],
    "fiscal years": [f"FY{2005 + step}/{6 + step:02}" for step in STEPS],
    "days": pd.date_range("2021-02-20", periods=N_TIMES),
    "months": MONTHLY,
    "month codes": MONTHLY.strftime("%Y%m").astype(int),
    "day codes": WEEKLY.strftime("%Y%m%d").astype(int),
    "week codes": 100 * YEAR + WEEK,
    "week codes of a long year": [
        int(f"{day:%G%V}") for day in pd.date_range("2020-10-19", periods=N_TIMES, freq="7D")
    ],
    "weeks as text": [f"{year}-W{week:02}" for year, week in zip(YEAR, WEEK, strict=True)],
    "month first": WEEKLY.strftime("%m/%d/%Y"),
    "day first": WEEKLY.strftime("%d.%m.%Y"),
    "first of each month": MONTHLY.strftime("%m/%d/%Y"),
    "periods": pd.period_range("2001Q3", periods=N_TIMES, freq="Q"),
    "quarters as text": pd.period_range("2001Q3", periods=N_TIMES, freq="Q").astype(str),
    "durations": pd.to_timedelta(STEPS, "min"),
    "ordered dates": pd.Categorical(WEEKLY.astype("M8[ns]"), ordered=True),
    "hours into winter time": HOURLY,
    "hours across summer time": HOURLY + pd.Timedelta(hours=5),
    "days into summer time": pd.date_range("2021-03-18", periods=N_TIMES, tz="Europe/Paris"),
    "hours as text": (HOURLY + pd.Timedelta(hours=5)).astype(str),
    "years with quarters": {"year": 2001 + STEPS // 4, "quarter": 1 + STEPS % 4},
    "months' names, then years": {"part": MONTHLY.strftime("%b"), "year": MONTHLY.year},
    "years with weeks": {"year": YEAR, "week": WEEK},
    "sessions with trials": {"session": 1 + STEPS // 3, "trial": STEPS % 3},
}
ANY_KIND = pytest.mark.parametrize("kind", KINDS)


def study():
    """Errors persist and period effects wander, so a prediction depends on how far on its time is."""
    rng = np.random.default_rng(0)
    unit, step = np.divmod(np.arange(60 * N_TIMES), N_TIMES)
    x, z = rng.normal(size=(2, len(unit)))
    errors = rng.normal(0, 0.3, (60, N_TIMES)).cumsum(1).ravel() + rng.normal(size=N_TIMES).cumsum()[step]
    y = rng.normal(1, 0.5, 60)[unit] * x + rng.normal(size=60)[unit] * step / 4 + np.roll(z, 1) + errors
    return pd.DataFrame({"id": unit, "step": step, "x": x, "z": z, "y": y})


def timed(kind):
    """The rows to fit, the later ones, and the time's columns."""
    table = study()
    columns = KINDS[kind] if isinstance(KINDS[kind], dict) else {"when": KINDS[kind]}
    table = table.assign(**{name: pd.Series(each).take(table.step).array for name, each in columns.items()})
    return table[table.step < N_FITTED], table[table.step >= N_FITTED], list(columns)


@cache
def posterior(kind, model):
    past, _, time = timed(kind)
    if model in ("unstructured", "ar1"):
        result = crcfast.fit(Panel.from_long(past, y="y", x="x", id="id", time=time), method=Mixture(errors=model))
    else:
        result = crcfast.regress(model.format("^".join(time)), past, time=time)
    return result, result.posterior(past)


@ANY_KIND
@pytest.mark.parametrize("model", ["y ~ z | id[x] + {}", "unstructured", "ar1"])
def test_a_rows_prediction_is_that_of_plain_numbers_whichever_rows_come_with_it(kind, model, tmp_path):
    past, later, _ = timed(kind)
    rows = pd.concat([past[past.step == 4], later]).drop(columns="y")
    expected = posterior("numbers", model)[1].predict(rows.assign(when=1990 + 2 * rows.step))
    result, units = posterior(kind, model)
    result.save(tmp_path / "fit.json")
    assert_close(crcfast.load(tmp_path / "fit.json").posterior(past).predict(rows), expected, 1e-4)
    rng = np.random.default_rng(1)
    for some in (rows.sample(1, random_state=rng), rows.sample(9, random_state=rng), rows[rows.step == N_TIMES - 1]):
        assert_close(units.predict(some), expected.loc[some.index], 1e-4)


@ANY_KIND
def test_a_lag_is_the_row_before_in_the_past_or_among_the_new(kind):
    past, later, _ = timed(kind)
    result, units = posterior(kind, "y ~ lag(z) | id[x]")
    assert result.diagnostics["n_rows"] == 60 * (N_FITTED - 1)
    plain = posterior("numbers", "y ~ lag(z) | id[x]")[1]
    for rows in (later, past[past.step == 5], later[later.step == N_FITTED]):
        assert_close(units.predict(rows), plain.predict(rows.assign(when=1990 + 2 * rows.step)), 1e-4)


@pytest.mark.parametrize("kind", [kind for kind, times in KINDS.items() if not isinstance(times, dict)])
def test_a_trend_goes_on_evenly(kind):
    _, later, _ = timed(kind)
    found = posterior(kind, "y ~ 1 | id[{}]")[1].predict(later[later.step == N_TIMES - 1])
    expected = posterior("numbers", "y ~ 1 | id[{}]")[1].predict(timed("numbers")[1].query("step == 12"))
    assert_close(found.estimate, expected.estimate, 0.01)


@pytest.mark.parametrize(
    ("kind", "convert"),
    [
        ("ordered labels", lambda rows: rows.astype({"when": str})),
        ("month first", lambda rows: rows.assign(when=WEEKLY[rows.step])),
        ("months", lambda rows: rows.assign(when=rows.when.dt.strftime("%Y%m").astype(int))),
        ("days", lambda rows: rows.assign(when=rows.when.dt.strftime("%d %b %Y"))),
        ("durations", lambda rows: pl.from_pandas(rows)),
        ("hours across summer time", lambda rows: pl.from_pandas(rows)),
        ("hours across summer time", lambda rows: rows.assign(when=rows.when.dt.tz_convert("Asia/Tokyo"))),
        ("days into summer time", lambda rows: rows.assign(when=rows.when.dt.tz_convert("UTC"))),
        ("days into summer time", lambda rows: rows.assign(when=rows.when.dt.tz_localize(None))),
        ("numbered labels", lambda rows: rows.assign(when=rows.when.str.replace("wave ", "Wave_"))),
    ],
)
def test_a_later_table_may_write_its_times_otherwise(kind, convert):
    past, later, _ = timed(kind)
    rows = pd.concat([past[past.step > 3], later])
    units = posterior(kind, "y ~ z | id[x] + {}")[1]
    assert_close(units.predict(convert(rows)), units.predict(rows))


@pytest.mark.parametrize(
    ("kind", "when", "message"),
    [
        ("days", "07/05/2021", "ambiguous"),
        ("month first", "28/06/2021", "not written as those were"),
        ("numbers", pd.Timestamp("2020-01-01"), "another kind"),
        ("numbered labels", "visit 3", "another kind"),
        ("month codes", 200213, "not written as those were"),
    ],
)
def test_a_time_that_the_fit_cannot_read_is_refused(kind, when, message):
    with pytest.raises(DataError, match=message):
        posterior(kind, "y ~ z | id[x] + {}")[1].predict({"id": [0], "when": [when], "x": [0.0], "z": [0.0]})


def test_a_label_of_unknown_order_comes_next_with_a_warning():
    past, later, _ = timed("ordered labels")
    past = past.assign(when=past.when.cat.remove_unused_categories())
    units = crcfast.regress("y ~ 1 | id[when]", past, time="when").posterior(past)
    expected = posterior("ordered labels", "y ~ 1 | id[{}]")[1].predict(later)
    assert_close(units.predict(later), expected)  # their own categories say where they fall
    first = later[later.step == N_FITTED]
    with pytest.warns(CrcWarning, match="does not know where a in when falls"):
        assert_close(units.predict(first.astype({"when": str})), expected.loc[first.index])


@pytest.mark.parametrize("kind", ["years with quarters", "ordered labels", "numbered labels", "weeks as text"])
def test_a_lag_does_not_reach_over_a_time_that_all_units_lack(kind):
    past, _, time = timed(kind)
    assert len(Panel.from_formula("y ~ lag(z) | id[x]", past[past.step != 5], time=time).given.y) == 60 * 7


def test_units_keep_their_lags_on_their_own_days_of_the_month():
    past, _, _ = timed("months")
    past = past.assign(when=past.when + pd.to_timedelta(past.id % 25, "D"))
    assert len(Panel.from_formula("y ~ lag(z) | id[x]", past, time="when").given.y) == 60 * 9


def test_a_month_code_is_years_in_a_trend_and_itself_beside_a_number():
    past, _, _ = timed("month codes")
    given = Panel.from_formula("y ~ I(when >= 200107) + I(when %% 100) | id[when]", past, time="when").given
    assert_close(np.diff(given.x[:10, 0]), 1 / 12)
    assert_close(given.controls.dense(), np.c_[past.step >= 3, past.when % 100])


def test_a_lone_date_keeps_its_day_without_a_time():
    past, later, _ = timed("days")
    units = crcfast.regress("y ~ 1 | id[when]", past).posterior(past)
    last = later.step == N_TIMES - 1
    assert_close(units.predict(later[last]), units.predict(later)[last])


def test_dates_that_read_both_ways_say_how_they_were_read():
    past, _, _ = timed("first of each month")
    with pytest.warns(CrcWarning, match="01/01/2002 is read as|04/01/2001 is read as 2001-04-01"):
        Panel.from_formula("y ~ 1 | id[x]", past, time="when")


def test_a_finer_part_that_runs_into_the_next_is_refused():
    units = posterior("sessions with trials", "y ~ lag(z) | id[x]")[1]
    with pytest.raises(DataError, match="counts further"):
        units.predict({"id": [0, 0], "session": [4, 5], "trial": [4, 0], "x": [0, 0], "z": [0, 0]})


@pytest.mark.parametrize("model", ["unstructured", "ar1"])
@pytest.mark.parametrize("as_panel", [False, True])
def test_waves_that_are_spelled_otherwise_are_the_fits(model, as_panel):
    past, _, _ = timed("numbered labels")
    result, units = posterior("numbered labels", model)
    other = past.assign(when=past.when.str.replace("wave ", "Wave  "))
    given = Panel.from_long(other, y="y", x="x", id="id", time="when") if as_panel else other
    assert_close(result.unit_slopes(given), units.tidy())


def test_waves_whose_order_the_user_gave_score_a_table():
    past, _, _ = timed("ordered labels")
    words = past.astype({"when": str})
    panel = Panel.from_long(words, y="y", x="x", id="id", time="when", waves=list("qwertyuiop"))
    result = crcfast.fit(panel, method="mixture")
    assert_close(result.unit_slopes(words), result.unit_slopes(panel))


def test_dates_grouped_into_waves_keep_their_format():
    past, later, _ = timed("months")
    past = past.assign(when=(past.when + pd.to_timedelta(past.id % 25, "D")).dt.strftime("%m/%d/%Y"))
    panel = Panel.from_long(past, y="y", x="x", id="id", time="when", time_unit="month")
    units = crcfast.fit(panel, method=Mixture(errors="ar1")).posterior(past)
    last = later[later.step == N_TIMES - 1]
    expected = posterior("months", "ar1")[1].predict(last)
    assert_close(units.predict(last.assign(when="04/02/2002")), expected, 1e-6)


def test_a_wave_far_beyond_the_last_is_refused():
    with pytest.raises(DataError, match="over 1,000 waves after"):
        posterior("numbers", "unstructured")[1].predict({"id": [0], "when": [20100], "x": [0.0]})
