import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support.helpers import assert_same_panel, from_long, long_frame, said

import crcfast
from crcfast import DataError

FRAME = long_frame()
SHUFFLED = FRAME.sample(frac=1, random_state=0)
EXPECTED = crcfast.Panel.from_differences(*(np.diff(FRAME[name].to_numpy().reshape(-1, 3)) for name in "yx"))


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame,
        pl.from_pandas,
        pa.table,
        lambda f: pl.from_pandas(f).lazy(),
        lambda f: f.to_dict("list"),
        lambda f: f.to_records(),
        lambda f: f.convert_dtypes(),
    ],
)
def test_any_table(convert):
    assert_same_panel(from_long(convert(SHUFFLED)), EXPECTED)


def test_multiindex_and_unread_columns():
    indexed = SHUFFLED.assign(junk=object()).set_index(["id", "year"])
    assert_same_panel(crcfast.Panel.from_long(indexed, y="y", x="x"), EXPECTED)
    assert_same_panel(from_long(indexed), EXPECTED)
    assert_same_panel(from_long({**FRAME.to_dict("series"), "junk": None}), EXPECTED)


def test_string_and_compound_ids():
    frame = SHUFFLED.assign(state=[f"s{unit // 100}" for unit in SHUFFLED.id], id=SHUFFLED.id % 100)
    assert_same_panel(from_long(frame, id=["state", "id"]), EXPECTED)


def test_small_integers_are_widened():
    frame = pd.DataFrame({"a": np.int8([-100, 100]), "b": np.int8([100, -100])})
    np.testing.assert_array_equal(crcfast.Panel.from_wide(frame, y=["a", "b"], x=["b", "a"]).dy, [[200], [-200]])


def test_wide_equals_long_with_every_option():
    frame = FRAME.assign(c=FRAME.x**2, w=1 + FRAME.id % 3, village=FRAME.id // 10)
    wide = frame.pivot(index=["id", "w", "village"], columns="year", values=["y", "x", "c"]).sample(
        frac=1, random_state=0
    )
    wide.columns = [f"{name}{year}" for name, year in wide.columns]
    y, x, c = ([f"{name}{year}" for year in (2000, 2001, 2002)] for name in "yxc")
    shared = {"weights": "w", "cluster": "village"}
    panels = (crcfast.Panel.from_wide(wide, y=y, x=x, controls=c, **shared), from_long(frame, controls="c", **shared))
    pd.testing.assert_frame_equal(*(crcfast.fit(panel, n_boot=5).tidy() for panel in panels))
    assert crcfast.Panel.from_wide(wide, y=y, x=[x, c], waves=[1, "y2002"]).dx.shape == (300, 1, 2)


def test_unbalanced_panels():
    frame = long_frame(waves=range(1, 6))
    frame = frame[~((frame.year == 2) & (frame.id < 250)) & ~((frame.year == 5) & (frame.id < 4))].copy()
    frame.loc[(frame.year == 4) & frame.id.between(2, 9), "x"] = np.nan
    frame["w"] = np.where(frame.id == 50, 0, np.where(frame.id == 51, np.nan, 1))
    panel = from_long(frame, weights="w")
    assert panel.waves == ("3", "4", "5")
    assert panel.dropped == {"no row for a wave": 4, "missing x": 6, "missing weight": 1, "zero weight": 1}
    assert "waves 3, 4, 5 (the consecutive" in said(crcfast.fit(panel))
    assert "4 (no row for a wave), 6 (missing x)" in said(crcfast.fit(panel))
    assert from_long(frame, waves=[1, 2]).n_units == 50


def test_a_wave_with_no_values_is_skipped_and_named():
    panel = from_long(FRAME.assign(y=FRAME.y.where(FRAME.year != 2001)))
    assert_same_panel(panel, from_long(FRAME, waves=[2000, 2002]))
    assert "Skipped waves, which have no complete values: 2001" in said(crcfast.fit(panel))
    with pytest.raises(DataError, match="x is missing throughout wave 2000"):
        from_long(FRAME.assign(x=FRAME.x.where(FRAME.year == 2001)))


def test_a_panel_without_a_balanced_block():
    frame = long_frame(waves=range(4))
    panel = from_long(frame[frame.year % 2 == frame.id % 2])
    assert (panel.n_units, panel.levels.n_units) == (0, 300)
    for needs_a_block in (lambda: panel.dy, lambda: crcfast.fit(panel)):
        with pytest.raises(DataError, match="consecutive"):
            needs_a_block()


def test_ids_levels_and_observed_cells_are_kept():
    frame = SHUFFLED.assign(id="u" + SHUFFLED.id.astype(str)).drop(index=[1, 3, 4])
    levels = from_long(frame).levels
    ids = [levels.units.ids.labels[code] for code in levels.units.ids.codes]
    expected = frame.pivot(index="id", columns="year", values="y").loc[ids]
    np.testing.assert_array_equal(levels.y, expected.to_numpy()[levels.observed])
    assert levels.sample().counts.dropped == {"fewer than two complete waves": 1}
    assert levels.observed[ids.index("u0")].tolist() == [True, False, True]


def changed(column, row, value):
    frame = FRAME.astype({column: object})
    frame.loc[row, column] = value
    return frame


@pytest.mark.parametrize(
    ("frame", "options", "cause"),
    [
        (pd.concat([FRAME, FRAME.iloc[[22]]]), {}, "id 7 at time 2001"),
        (changed("id", 4, None), {}, "id is missing.*row 5"),
        (changed("id", 4, " "), {}, "id is missing"),
        (changed("year", 4, np.nan), {}, "time is missing"),
        (changed("arm", 22, 5), {"cluster": "arm"}, "cluster.*changes.*id 7"),
        (changed("arm", 22, 5), {"group": "arm"}, "group.*changes.*id 7"),
        (changed("arm", 22, 5), {"weights": "arm"}, "weights.*changes.*id 7.*if_varying"),
        (changed("y", 16, "twelve"), {}, "'twelve' in row 17"),
        (changed("y", 16, -np.inf), {}, "infinite.*row 17"),
        (FRAME, {"time": "yaer"}, "Did you mean 'year'"),
        (FRAME, {"waves": [2000, 1999]}, "1999"),
        (FRAME, {"time": "x"}, "900 values, and a unit has few of them"),
        ({"id": [1, 1], "year": [1, 2], "y": [1, 2], "x": [1]}, {}, "2 rows"),
        ("data.csv", {}, "crcfast.read"),
    ],
)
def test_errors_name_the_offender(frame, options, cause):
    with pytest.raises(DataError, match=cause):
        from_long(frame, **options)


@pytest.mark.parametrize("waves", [127, 128, 200, 300])
def test_a_wide_table_of_many_waves_holds_the_waves_that_it_names(waves):
    """Only the last 20 waves are complete, so the block's rows lie past what a byte can count."""
    x = np.random.default_rng(0).normal(size=(30, waves))
    y = 2 * x
    y[:, : waves - 20 : 7][np.arange(30) > 0] = np.nan
    y[1:, waves - 21] = np.nan
    names = {role: [f"{role}{wave}" for wave in range(waves)] for role in "yx"}
    panel = crcfast.Panel.from_wide(pd.DataFrame(np.c_[y, x], columns=names["y"] + names["x"]), **names)
    assert panel.waves == tuple(names["y"][-20:])
    np.testing.assert_array_equal(panel.dy, np.diff(y[:, -20:]))
    np.testing.assert_array_equal(panel.given.wave, np.isfinite(y).nonzero()[1])


def test_a_printed_panel_counts_the_units_that_the_mixture_uses():
    frame = long_frame(10, waves=range(2000, 2004))
    lacking = ((frame.id < 4) & (frame.year == 2001)) | ((frame.id == 9) & (frame.year > 2000))
    assert repr(from_long(frame[~lacking])) == (
        "<Panel of y on x: 9 units, waves 2000, 2001, 2002, 2003; 1 units dropped; its balanced block has 5 units in "
        "waves 2000 to 2003>"
    )
