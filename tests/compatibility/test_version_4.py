"""Files that 392f42f wrote open whole, and score and predict as they did."""

import gzip

import numpy as np
import pytest
from support.version_4 import FITS, FOLDER

import crcfast


def opened(name, folder):
    path = folder / f"{name}.json"
    path.write_bytes(gzip.decompress((FOLDER / f"{name}.json.gz").read_bytes()))
    return crcfast.load(path)


def readable_words(summary):
    """A summary now leaves out the rows with † and their legend. `numbers` has them."""
    return [line.split() for line in summary.splitlines() if "†" not in line]


@pytest.mark.parametrize("name", FITS)
def test_the_numbers_and_the_summary_are_as_they_were(name, tmp_path):
    expected = np.load(FOLDER / f"{name}.npz")
    result = opened(name, tmp_path)
    assert readable_words(result.summary()) == readable_words(expected["summary"].item())
    result.save(tmp_path / "again.json")
    for each in (result, crcfast.load(tmp_path / "again.json")):
        for part, values in FITS[name].numbers(each).items():
            np.testing.assert_allclose(values, expected[part], rtol=1e-6, atol=1e-6, err_msg=part)


def test_saving_again_removes_the_names_of_units(tmp_path):
    result = opened("waves", tmp_path)
    assert "of unit 3" in result.summary()
    result.save(tmp_path / "again.json")
    assert "of unit 3" not in crcfast.load(tmp_path / "again.json").summary()


@pytest.mark.parametrize(("name", "time"), [("time-zone", "day"), ("ordered-labels", "visit")])
def test_a_panel_scores_as_its_table_does(name, time, tmp_path):
    result = opened(name, tmp_path)
    table = FITS[name].past().query("id < 30")
    panel = crcfast.Panel.from_formula(f"y ~ hours | id[x] + {time}", table, time=time)
    np.testing.assert_allclose(result.unit_slopes(panel), result.unit_slopes(table))


def test_a_panel_whose_month_codes_have_the_newer_meaning_is_refused(tmp_path):
    panel = crcfast.Panel.from_formula("y ~ 1 | id[month]", FITS["month-codes"].past(), time="month")
    with pytest.raises(crcfast.DataError, match="Pass its table"):
        opened("month-codes", tmp_path).unit_slopes(panel)
