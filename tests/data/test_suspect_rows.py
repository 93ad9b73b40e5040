"""Faults that many rows share are named, and honest tables that resemble them are not."""

import warnings

import numpy as np
import pandas as pd
import pytest

import crcfast
from crcfast import Panel


def table(seed=0, n=600, waves=6):
    rng = np.random.default_rng(seed)
    unit, week = np.divmod(np.arange(n * waves), waves)
    x = rng.normal(6, 1, len(unit))
    y = rng.normal(1, 0.3, n)[unit] * x + rng.normal(size=len(unit))
    return rng, pd.DataFrame({"id": unit, "week": week + 1, "x": x, "y": y})


def said(frame, reader="formula", **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if reader == "formula":
            Panel.from_formula("y ~ 1 | id[x]", frame, **options)
        else:
            Panel.from_long(frame, y="y", x="x", id="id", time="week")
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("reader", ["formula", "long"])
@pytest.mark.parametrize("factor", [10, 100, 0.1])
@pytest.mark.parametrize("share", [0.005, 0.03])
def test_many_slipped_decimal_points_are_named(reader, factor, share):
    rng, frame = table()
    frame["x"] *= np.where(rng.random(len(frame)) < share, factor, 1)
    assert "decimal point" in said(frame, reader)


def test_slips_are_named_under_a_log_and_among_missing_values():
    rng, frame = table()
    frame["x"] = frame.x / 10 + np.log(10) * (rng.random(len(frame)) < 0.01)
    frame.loc[::7, "y"] = np.nan
    assert "decimal point" in said(frame, "long")


@pytest.mark.parametrize("kind", ["real spikes", "long tail", "heavy tails", "rare dummy"])
def test_large_moves_that_are_no_slips_pass(kind):
    rng, frame = table()
    size = len(frame)
    frame["x"] = {
        "real spikes": frame.x * np.where(rng.random(size) < 0.01, 10, 1),
        "long tail": rng.lognormal(0, 1, size),
        "heavy tails": rng.standard_t(2, size),
        "rare dummy": 2.3 * (rng.random(size) < 0.02),
    }[kind]
    frame["y"] = (kind == "real spikes") * frame.x + rng.normal(size=size)
    assert said(frame) == ""


@pytest.mark.parametrize("time", [None, "week"])
@pytest.mark.parametrize("kind", ["all", "a tenth", "thrice", "rounded y", "binary"])
def test_rows_that_stand_twice_are_named(kind, time):
    _, frame = table()
    if kind == "binary":
        frame = frame.assign(y=1.0 * (frame.y > 6), x=1.0 * (frame.x > 6))
    if kind == "rounded y":
        frame["y"] = frame.y.round(3)
    assert said(frame, time=time) == ""
    copies = {"a tenth": [frame[::10]], "rounded y": [frame[::10]], "thrice": [frame, frame]}.get(kind, [frame])
    share = {"a tenth": "9%", "rounded y": "9%", "thrice": "67%"}.get(kind, "50%" if time or kind == "all" else "%")
    assert f"{share} of the rows are copies" in said(pd.concat([frame, *copies]), time=time)


@pytest.mark.parametrize("effect", [0, 30])
def test_a_rounded_y_in_two_conditions_has_no_copies(effect):
    rng, frame = table(n=60, waves=40)
    frame["x"] = frame.week % 2
    frame["y"] = (effect * frame.x + rng.normal(0, 3, len(frame))).round()
    assert said(frame) == ""


@pytest.mark.parametrize("days", [(0, 2, 5, 14, 30, 90), (0, 4, 8, 24, 48, 96), (1, 2, 3, 7, 28, 98)])
@pytest.mark.parametrize("reader", ["formula", "long"])
def test_a_last_visit_is_no_code_for_missing(days, reader):
    _, frame = table()
    frame["x"] = np.take(days, frame.week - 1)
    assert "code for missing" not in said(frame.drop(index=frame.index[::11]), reader)
    frame.loc[::11, "x"] = 999
    assert "values are 999, which looks like a code" in said(frame, reader)


@pytest.mark.parametrize("share", [0.18, 0.5])
def test_a_unit_with_one_row_is_not_one_whose_y_never_changes(share):
    rng, frame = table(n=1000, waves=8)
    frame["y"] = rng.choice([0, 2], 1000)[frame.id] * frame.x + rng.normal(0, 0.5, len(frame))
    result = crcfast.regress("y ~ 1 | id[x]", frame[(frame.id >= 1000 * share) | (frame.week == 1)])
    low, between, high = result.pdf([0, 1, 2])
    assert between < 0.2 * min(low, high)
    assert "does not change" not in result.summary()
