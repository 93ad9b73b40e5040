"""Tables for a paper: their labels, merged rows, foot and notes."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import crcfast
from crcfast.report.labels import READABLE, Labels, split_name

FORMULA = "y ~ z | firm[x, I(w / 2)] + industry^year"


@pytest.fixture(scope="module")
def firms():
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(300 * 8), 8)
    x, w, z = rng.normal(size=(3, len(firm)))
    y = x * rng.normal(1, 0.5, 300)[firm] + 0.5 * np.roll(x, 1) + w + z + rng.normal(size=len(firm))
    owner = np.where(firm % 2, "public", "private")
    return pd.DataFrame(
        {"firm": firm, "year": year, "industry": firm % 30, "owner": owner, "y": y, "x": x, "w": w, "z": z}
    )


@pytest.fixture(scope="module")
def results(firms):
    panel = crcfast.Panel.from_long(firms, y="y", x="x", id="firm", time="year", cluster="industry")
    return {
        "Familiar": crcfast.averages(panel, period_effects=False),
        "Mixture": crcfast.fit(panel, method="mixture"),
        "Joint": crcfast.regress(FORMULA, firms, time="year", traits="owner"),
    }


def cells(text):
    """Of a Markdown table, by the first of each row."""
    rows = [[cell.strip().replace("\\", "") for cell in line.split("|")[1:-1]] for line in text.splitlines()]
    return {row[0]: row[1:] for row in rows if row}


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("fixed_effects[ll]", {}, "Fixed effects: ll"),
        ("fixed_effects[ll]", {"ll": "Labor"}, "Fixed effects: Labor"),
        ("mean[ll]", {"mean": "Elasticity", "ll": "Labor"}, "Elasticity: Labor"),
        ("mean[ll]", {"mean[ll]": "Labor's share", "ll": "Labor"}, "Labor's share"),
        ("projection[x, owner=public]", {"owner": "Owner"}, "Regression of slopes on Owner = public: x"),
        ("absorbed[industry^year]", {"year": "Year"}, "Absorbed effects: industry × Year"),
        ("coefficient[age^2]", {}, "Coefficient: age^2"),
        ("correlation[lag(x, 2), w]", {"lag(x, 2)": "Old x"}, "Correlation of slopes: Old x, w"),
    ],
)
def test_labels(name, given, expected):
    assert Labels(given, is_readable=True).of_row(name) == expected


@pytest.mark.parametrize("format", ["latex", "html"])
def test_printed_tables_show_no_programmers_names(results, format):
    for result in (*results.values(), results):
        text = crcfast.table(result, format)
        assert not re.search(r"\w\\?_\w|\[|quantity", text)
    assert {split_name(name)[0] for each in results.values() for name in each.tidy().index} <= set(READABLE)


def test_rows_with_one_label_become_one_row_with_a_column_for_each_estimator(results):
    familiar, mixture = results["Familiar"], results["Mixture"]
    rows = ["fixed_effects", "mean_group", "mean"]
    found = cells(crcfast.table([familiar, mixture], "markdown", rows=rows, labels=dict.fromkeys(rows, "Slope")))
    assert found["quantity"] == ["(1) fixed_effects", "(1) mean_group", "(2)"]
    expected = [*familiar.tidy().estimate[rows[:2]], mixture.mean()]
    assert [cell.split()[0] for cell in found["Slope"]] == [f"{value:.3f}" for value in expected]
    assert not set(rows) & set(found)


def test_a_stem_picks_the_rows_of_all_slopes(results):
    found = cells(crcfast.table(results["Joint"], "markdown", rows=["sd"], labels={"x": "price"}))
    assert [name.rstrip(" ‡") for name in found if name.startswith("sd")] == ["sd[price]", "sd[I(w / 2)]"]


def test_the_foot_has_the_effects_and_the_clustering_also_after_loading(results, tmp_path):
    results["Mixture"].save(tmp_path / "fit.json")
    found = cells(crcfast.table(results | {"Mixture": crcfast.load(tmp_path / "fit.json")}, "markdown"))
    assert found["absorbed[unit]"] == ["yes", "yes", "yes"]
    assert found["absorbed[period]"] == ["no", "yes", "no"]
    assert found["absorbed[industry^year]"] == ["no", "no", "yes"]
    assert found["clustered_by"] == ["industry", "industry", "unit"]


def test_the_papers_estimator_has_no_period_effects():
    panel = crcfast.simulate.draw("a", 500)
    fits = [crcfast.fit(panel), crcfast.fit(panel, method=crcfast.simulate.paper_settings("a"))]
    assert cells(crcfast.table(fits, "markdown"))["absorbed[period]"] == ["yes", "no"]


def test_notes_keep_the_finding_and_leave_the_advice_to_the_summary(results):
    result = results["Mixture"]
    notes = " ".join(crcfast.table(result, labels={"y": "sales"}).split())
    assert "sales also responds to the previous wave's x" in notes
    assert "lag(x)" not in notes and "lag(x)" in result.summary()
    assert "Tuning" not in result.summary() and "waves 0 to 7 (8)" in result.summary()


def test_a_caution_about_the_table_loses_its_advice_too(firms):
    coded = firms.assign(y=firms.y.mask(firms.index % 200 == 0, -999))
    result = crcfast.averages(crcfast.Panel.from_long(coded, y="y", x="x", id="firm", time="year"))
    assert "-999" in crcfast.table(result, "html") and "missing=" not in crcfast.table(result, "html")


@pytest.mark.parametrize("labels", [["mean"], {"mean": 3}])
def test_labels_are_a_dict_of_text(results, labels):
    with pytest.raises(crcfast.CrcError, match="labels= takes a dict"):
        crcfast.table(results, labels=labels)


@pytest.mark.parametrize("cluster", ["year", ["industry", "year"]])
def test_clustering_by_time_names_the_real_cause(firms, cluster):
    with pytest.raises(crcfast.DataError, match=r"column 'year' changes within.*whole units.*no two-way clustering"):
        crcfast.regress(FORMULA, firms, cluster=cluster)
    with pytest.raises(crcfast.DataError, match="whole units"):
        crcfast.Panel.from_long(firms, y="y", x="x", id="firm", time="year", cluster=cluster)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(results, tmp_path):
    tables = "\n\n".join(crcfast.table(each, "latex") for each in (results, results["Joint"]))
    source = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{tables}\end{{document}}"
    (tmp_path / "a.tex").write_text(source)
    assert not subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True).returncode
