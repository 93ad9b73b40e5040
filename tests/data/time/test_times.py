"""Times are put in the right order, or called ambiguous."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support.helpers import assert_same_panel, from_long, long_frame

import crcfast
from crcfast import CrcWarning, DataError

SHUFFLED = long_frame().sample(frac=1, random_state=0)
EXPECTED = from_long(SHUFFLED)
WAVE = (SHUFFLED.year - 2000).to_numpy()


@pytest.mark.parametrize(
    "times",
    [
        [1990, 1995, 1997],
        ["9", "10", "11"],
        ["2001Q3", "2001q4", "2002Q1"],
        ["2001m9", "2001m10", "2002m1"],
        ["Q4 2001", "Q1 2002", "Q2 2002"],
        ["Nov 2001", "Dec 2001", "Jan 2002"],
        ["wave 9", "wave 10", "wave 11"],
        ["2001.9", "2001.10", "2001.11"],
        ["2001.09", "2001.10", "2002.01"],
        [2001.25, 2001.5, 2002],
        [0, 7, 90],
        ["15/01/2001 00:00", "01/02/2001 00:00", "10/03/2001 00:00"],
        ["1/15/2001 9:30 AM", "1/15/2001 1:00 PM", "2/1/2001 8:00 AM"],
        ["2001-01-01T00:30+02:00", "2000-12-31T23:00+00:00", "2001-01-01T00:00Z"],
        ["Dec-99", "Jan-00", "Feb-00"],
        ["31dec2001", "01jan2002", "01feb2002"],
        ["Sept 2001", "December 2001", "May 2002"],
        ["1999/00", "2000/01", "2001/02"],
        ["FY08", "FY09", "FY10"],
        ["31/12/2001", "01/01/2002", "01/02/2002"],
        pd.date_range("2001", periods=3, freq="YS"),
        pd.date_range("2001", periods=3, tz="UTC"),
        pd.period_range("2001Q4", periods=3, freq="Q"),
        pd.Categorical(["pre", "mid", "post"], ["pre", "mid", "unused", "post"], ordered=True),
    ],
    ids=lambda times: str(times[0]),
)
def test_kinds_of_time(times):
    frame = SHUFFLED.assign(year=pd.Series(times).take(SHUFFLED.year - 2000).array)
    assert_same_panel(from_long(frame), EXPECTED)


def test_ordered_categories_beyond_pandas():
    labels = np.array(["pre", "mid", "post"])
    frame = pl.from_pandas(SHUFFLED).with_columns(year=pl.Series(labels[SHUFFLED.year - 2000], dtype=pl.Enum(labels)))
    assert_same_panel(from_long(frame), EXPECTED)
    assert_same_panel(from_long(frame.to_arrow()), EXPECTED)


@pytest.mark.parametrize(
    "times",
    [
        ["pre", "mid", "post"],
        ["01/03/2001", "02/02/2001", "03/01/2001"],
        ["01/03/2001 00:00", "02/02/2001 00:00", "03/01/2001 00:00"],
        ["FY99", "FY00", "FY01"],
        [98, 99, 0],
        [80, 90, 0],
        [2001.9, 2001.1, 2001.11],
        ["Q4 99", "Q1 00", "Q2 00"],
        ["01/02/03", "02/01/03", "03/01/02"],
    ],
)
def test_ambiguous_times_need_waves(times):
    frame = SHUFFLED.assign(year=np.array(times)[SHUFFLED.year - 2000])
    with pytest.raises(DataError, match=r"ambiguous.*waves="):
        from_long(frame)
    assert_same_panel(from_long(frame, waves=times), EXPECTED)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, lambda frame: pl.from_pandas(frame).to_arrow()])
@pytest.mark.parametrize("options", [{"waves": [2000, 2001, 2002]}, {"time_unit": "year"}])
def test_a_time_zone_keeps_the_local_year(convert, options):
    zoned = SHUFFLED.assign(year=pd.date_range("2000", periods=3, freq="YS", tz="Asia/Tokyo")[WAVE])
    panel = from_long(convert(zoned), **options)
    assert_same_panel(panel, EXPECTED)
    assert panel.waves[0].startswith("2000")


@pytest.mark.parametrize(
    ("unit", "starts", "days", "names"),
    [
        ("year", ["2000-01", "2001-01", "2002-01"], 365, ("2000", "2001", "2002")),
        ("quarter", ["2000-10", "2001-01", "2001-04"], 3, ("2000q4", "2001q1", "2001q2")),
        ("month", ["2000-09", "2000-10", "2000-11"], 28, ("2000m9", "2000m10", "2000m11")),
    ],
)
@pytest.mark.parametrize("form", ["typed", "%Y-%m-%d %H:%M", "%d%b%Y", "packed"])
def test_scattered_dates_suggest_their_unit_and_are_grouped_by_it(unit, starts, days, names, form):
    dates = pd.to_datetime(starts)[WAVE] + pd.to_timedelta(np.random.default_rng(0).integers(days, size=900), "D")
    times = (
        dates if form == "typed" else dates.strftime("%Y%m%d").astype(int) if form == "packed" else dates.strftime(form)
    )
    frame = SHUFFLED.assign(year=times)
    with (
        pytest.raises(DataError, match=f"time_unit='{unit}'")
        if days > 20
        else pytest.warns(CrcWarning, match="time_unit='quarter'")
    ):
        from_long(frame)
    panel = from_long(frame, time_unit=unit)
    assert_same_panel(panel, EXPECTED)
    assert panel.waves == names


def test_time_unit_needs_dates_that_are_clear():
    with pytest.raises(DataError, match="ambiguous"):
        from_long(SHUFFLED.assign(year=np.array(["01/02/2001", "01/03/2001", "01/04/2001"])[WAVE]), time_unit="month")
    with pytest.raises(DataError, match="not dates"):
        from_long(SHUFFLED.assign(year=WAVE), time_unit="year")


@pytest.mark.parametrize("parts", [[4, 1, 2], ["Q4", "Q1", "Q2"], ["Dec", "Feb", "Apr"], [12, 2, 10]])
def test_time_in_two_columns(parts):
    frame = SHUFFLED.assign(year=np.array([2001, 2002, 2002])[WAVE], part=np.array(parts)[WAVE])
    for columns in (["year", "part"], ["part", "year"]):
        assert_same_panel(from_long(frame, time=columns), EXPECTED)
    assert from_long(frame, time=["year", "part"], waves=[(2001, parts[0]), f"2002-{parts[1]}"]).n_differences == 1


@pytest.mark.parametrize(
    ("code", "waves"), [("tq", ["2002q1", "2002Q3"]), ("tm", ["2002m1", "2002m7"]), ("th", ["2002h1", "2002h2"])]
)
def test_stata_periods_by_name(code, waves, tmp_path):
    frame = SHUFFLED.assign(year=pd.to_datetime(["2001-07-01", "2002-01-01", "2002-07-01"])[WAVE])
    frame.to_stata(tmp_path / "a.dta", convert_dates={"year": code}, write_index=False)
    assert_same_panel(from_long(crcfast.read(tmp_path / "a.dta"), waves=waves), from_long(SHUFFLED, waves=[2001, 2002]))


def test_years_and_months_joined_by_an_underscore_are_no_numbers():
    times = ["2001_9", "2001_10", "2002_1"]
    assert from_long(long_frame(5, waves=times)).waves == tuple(times)
