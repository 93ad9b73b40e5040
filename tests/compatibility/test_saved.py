"""Saved files: those of every version open whole, and none gives away a unit."""

import csv
import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from support.helpers import FIXED, ROOT, SAVED, assert_close, said
from support.saved_panels import FORMULA, FORMULA_OPTIONS, REPEATED, mixture_panel, mixture_table

import crcfast
from crcfast.helpers.records import plain
from crcfast.results import storage


@pytest.mark.parametrize("path", sorted(SAVED.glob("v*.csv")), ids=lambda path: path.stem)
def test_files_of_every_version_open_whole(path, tmp_path):
    result = crcfast.load(path.with_suffix(".json"))
    with path.open() as file:
        expected = {row[0]: list(map(float, row[1:])) for row in list(csv.reader(file))[1:]}
    assert_close(result.tidy().loc[list(expected)], list(expected.values()))
    assert "Intervals: 90%" in result.summary()
    result.save(tmp_path / "again.json")
    assert crcfast.load(tmp_path / "again.json").summary() == result.summary()


def test_a_version_2_file_scores_other_units_as_it_did():
    rows = crcfast.read(SAVED / "units-v2.csv")
    panel = crcfast.Panel.from_long(rows, y="y", x="x", id="id", time="wave", traits="size")
    assert_close(crcfast.load(SAVED / "v2-mixture.json").unit_slopes(panel).estimate, rows.estimate[::4], 1e-7)


@pytest.mark.filterwarnings("error::crcfast.CrcWarning")
@pytest.mark.parametrize("waves", [2, 5])
@pytest.mark.parametrize("version", [2, 3])
def test_an_older_file_gives_its_own_units_slopes(version, waves, tmp_path):
    panel = mixture_panel(mixture_table(waves))
    expected = pd.read_csv(SAVED / f"units-v{version}-{waves}-waves.csv", index_col=0)
    crcfast.load(saved := SAVED / f"v{version}-mixture-{waves}-waves.json").save(tmp_path / "again.json")
    for path in (saved, tmp_path / "again.json"):
        assert_close(crcfast.load(path).unit_slopes(panel).loc[expected.index], expected, 1e-6)


def test_a_version_2_file_does_not_take_a_new_category_for_the_base():
    table = mixture_table(5)
    table["region"] = np.where(table["id"] < 20, "west", table["region"])
    with pytest.warns(crcfast.CrcWarning, match="region = west"):
        found = crcfast.load(SAVED / "v2-mixture-5-waves.json").unit_slopes(mixture_panel(table))
    assert found.estimate[:20].isna().all() and found.estimate[20:].notna().mean() > 0.8


@pytest.mark.parametrize("name", REPEATED)
def test_the_tuning_in_a_version_1_file_repeats_its_fit(name):
    saved = crcfast.load(SAVED / f"v1-repeat-{name}.json")
    again = crcfast.fit(REPEATED[name][0](), method=saved.tuning)
    assert_close(again.first_stage, saved.first_stage)
    assert_close(again.tidy().estimate, saved.tidy().estimate)


@pytest.mark.parametrize("waves", [2, 5])
@pytest.mark.parametrize("version", [2, 3])
def test_the_tuning_in_an_older_mixture_repeats_its_fit(version, waves):
    saved = crcfast.load(SAVED / f"v{version}-mixture-{waves}-waves.json")
    again = crcfast.fit(mixture_panel(mixture_table(waves)), method=saved.tuning)
    assert_close(again.tidy().estimate, saved.tidy().estimate, 1e-6)


def test_a_version_4_file_reads_a_table_by_its_formula():
    expected = pd.read_csv(SAVED / "units-v4-formula.csv", index_col=0, header=[0, 1])
    assert_close(crcfast.load(SAVED / "v4-formula.json").unit_slopes(mixture_table(12))[:40], expected, 1e-6)


@pytest.fixture(scope="module", params=[2, 5, 12])
def fitted(request):
    table = mixture_table(request.param)
    panel = (
        mixture_panel(table) if request.param < 12 else crcfast.Panel.from_formula(FORMULA, table, **FORMULA_OPTIONS)
    )
    return panel, crcfast.fit(panel, method="mixture")


def test_a_loaded_result_gives_the_same_units(fitted, tmp_path):
    panel, result = fitted
    result.save(tmp_path / "fit.json")
    for copy in (crcfast.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(result))):
        assert copy.unit_slopes(panel).equals(result.unit_slopes(panel))


def fields_of(content, path=()):
    """Every key of nested objects, but those of the categories."""
    items = (
        content.items() if isinstance(content, dict) else enumerate(content[:1]) if isinstance(content, list) else ()
    )
    for key, value in items:
        if isinstance(key, str):
            yield (*path, key), content, value
        if key not in ("bases", "categories", "states", "dates", "times", "missing"):
            yield from fields_of(value, (*path, key))


def test_a_missing_or_misshapen_field_is_refused_by_name(fitted, tmp_path):
    content = plain(fitted[1].record) | {"nudges": None}  # they would be most of each file
    parts = {"unit_model": content["estimate"]["unit_model"], "design": content["sample"]["design"]}
    for path, parent, value in list(fields_of(parts)):
        if len(path) == 1:
            continue
        names = [key for key in path if isinstance(key, str)]
        is_array = isinstance(value, list) and value and isinstance(np.ravel(value[:1])[0], float)
        for damage in ["absent", [["text"]], *([value[0], [*value, value[0]]] if is_array else [])]:
            if names[-1] == "curve" and isinstance(damage, list) and len(damage) > 1:
                continue  # one more component is a sound model
            if "formula" in names and damage == [["text"]] and names[-1] in ("controls", "slopes", "factors"):
                continue  # a sound term
            parent[path[-1]] = damage
            if damage == "absent":
                del parent[path[-1]]
            storage.write(tmp_path / "fit.json", content)
            with pytest.raises(crcfast.DataError, match=f"{path[0]}.*({'|'.join(names[1:][-2:])})"):
                crcfast.load(tmp_path / "fit.json")
        parent[path[-1]] = value


def test_the_manual_names_every_field(fitted):
    words = set(re.findall(r"\w+", " ".join(re.findall("`(.*?)`", (ROOT / "docs/format.md").read_text()))))
    saved = plain({"unit_model": fitted[1].record.estimate.unit_model, "design": fitted[1].record.sample.design})
    assert {path[-1] for path, *_ in fields_of(saved)} <= words | set(saved)


def every_number(content):
    numbers = []
    json.loads(json.dumps(plain(content)), parse_float=lambda text: numbers.append(float(text)))
    return np.array([number for number in numbers if number])


@pytest.mark.parametrize(
    ("method", "waves"), [(m, 2) for m in ("mixture", "adaptive", FIXED)] + [("mixture", 3), ("adaptive", 3)]
)
def test_a_result_holds_no_units_own_value(method, waves, tmp_path):
    """With 201 units, the median and the ends of the histogram fall on single units."""
    rng = np.random.default_rng(waves)
    income, x = rng.lognormal(10, 1, 201), rng.normal(size=(201, waves))
    y = x * rng.normal(1, 1, (201, 1)) + 0.3 * rng.normal(size=x.shape)
    table = {"id": np.arange(201).repeat(waves), "t": np.tile(np.arange(waves), 201), "income": income.repeat(waves)}
    panel = crcfast.Panel.from_long(
        table | {"y": y.ravel(), "x": x.ravel()}, y="y", x="x", id="id", time="t", traits="income"
    )
    result = crcfast.fit(panel, method=method)
    size = np.sqrt((panel.dx**2).mean(1))
    unit = np.median(size)
    private = [
        income,
        (income - income.mean()) / income.std(),
        y,
        x,
        panel.dy,
        panel.dx,
        panel.dx / unit,
        size,
        np.log(size / unit),
    ]
    numbers = every_number(result.record)
    for values in private:
        assert not np.isclose(numbers[:, None], values.ravel()[np.abs(values.ravel()) != 1], rtol=1e-9, atol=0).any()
    result.save(tmp_path / "a.json")
    loaded = crcfast.load(tmp_path / "a.json")
    assert loaded.summary() == result.summary()  # which fills the same caches in both
    assert len(pickle.dumps(result)) < len(pickle.dumps(loaded)) + 8 * 201  # nor has a pickle a number for each unit


@pytest.mark.parametrize("fit", ["averages", "from_long", "formula"])
def test_a_saved_fit_names_no_unit(fit, tmp_path):
    """One is mistyped, one is called a total, and a factor has levels that are named after units."""
    table = pd.DataFrame(mixture_table(12)).dropna()
    table["id"] = np.where(table.id == 7, "Total patients", "patient-" + table.id.astype(str))
    table.loc[5, "x"] = 5000
    with pytest.warns(crcfast.CrcWarning, match="mistyped: x of unit patient-0"):
        if fit == "formula":
            result = crcfast.regress("y ~ 1 | id[x] + id^job", table, time="wave")
        else:
            panel = mixture_panel(table)
            result = crcfast.averages(panel) if fit == "averages" else crcfast.fit(panel, method="mixture")
    result.save(tmp_path / "fit.json")
    assert "patient" not in (tmp_path / "fit.json").read_text()
    loaded = crcfast.load(tmp_path / "fit.json")
    assert "A unit looks like a row of totals" in said(loaded) and "mistyped: x of a unit in" in said(loaded)
    if fit != "averages":
        pd.testing.assert_frame_equal(loaded.unit_slopes(table), result.unit_slopes(table))
