"""Written files keep long ids, take any column's type, and keep headers as text."""

import datetime
import decimal
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import crcfast
from crcfast.cli import main
from crcfast.report.frames import as_bytes

READERS = {
    ".csv": lambda file: pd.read_csv(file, dtype=str),
    ".xlsx": lambda file: pd.read_excel(file, dtype=object),
    ".dta": pd.read_stata,
    ".parquet": pd.read_parquet,
}
ANY_FORMAT = pytest.mark.parametrize("suffix", READERS)
DAYS = pd.to_datetime(["2024-03-01", None, "2024-03-03"])
COLUMNS = {  # each with what its first cell has to read as. The second is missing
    "dates": ([datetime.date(2024, 3, 1), None, datetime.date(2024, 3, 3)], "2024-03-01"),
    "zoned": (DAYS.tz_localize("Asia/Tokyo"), "2024-03-01"),
    "periods": (DAYS.to_period("Q"), "2024Q1"),
    "durations": (pd.to_timedelta([2, None, 3], "D"), "2 days"),
    "clock": ([datetime.time(9, 30), None, datetime.time(10)], "09:30"),
    "decimals": ([decimal.Decimal("1.10"), None, decimal.Decimal(2)], "1.1"),
    "nullable": (pd.array([7, None, 8], "Int64"), "7"),
    "long nullable": (pd.array([10**17 + 1, None, 8], "Int64"), str(10**17 + 1)),
    "categories": (pd.Categorical(["b", None, "a"]), "b"),
    "numbered categories": (pd.Categorical([30, None, 10]), "30"),
    "mixed": ([1, None, "a"], "1"),
    "lists": ([[1, 2], None, [3]], "[1"),
    "infinite": ([np.inf, np.nan, 1], "inf"),
    "control characters": (["a\x01b", None, "c"], "a"),
}


def read_back(table, suffix):
    return READERS[suffix](io.BytesIO(as_bytes(table, suffix, "units")))


@ANY_FORMAT
@pytest.mark.parametrize("kind", COLUMNS)
def test_any_type_is_written(kind, suffix):
    values, first = COLUMNS[kind]
    found = read_back(pd.DataFrame({"id": [1, 2, 3], "a": values}), suffix).a
    assert str(found[0]).startswith(first)
    assert pd.isna(found[1]) or found[1] == ""


@ANY_FORMAT
def test_columns_with_nothing_in_them_are_written(suffix):
    table = pd.DataFrame({"id": [1, 2], "a": [None, None], "b": pd.array([None, None], "Int64")})
    assert read_back(table.assign(c=pd.array([True, None], "boolean")), suffix).shape == (2, 4)


@ANY_FORMAT
@pytest.mark.parametrize("first", [2**31 - 20, 10**11, 10**15, 2**53, -(10**17), 2**63])
def test_long_ids_keep_every_digit(first, suffix):
    ids = [first + 1, first + 3]
    assert list(map(int, read_back(pd.DataFrame({"id": ids}), suffix).id)) == ids


def test_headers_stay_text():
    table = pd.DataFrame({"=1+1": ["=2+2"], "my price": [-1.5], 2001: [-1]})
    assert as_bytes(table, ".csv", "").decode() == "'=1+1,my price,2001\n'=2+2,-1.5,-1\n"
    sheet = openpyxl.load_workbook(io.BytesIO(as_bytes(table, ".xlsx", "units"))).active
    assert [(cell.value, cell.data_type) for cell in sheet[1]] == [("=1+1", "s"), ("my price", "s"), ("2001", "s")]
    with pd.read_stata(io.BytesIO(as_bytes(table.iloc[:, :2], ".dta", "")), iterator=True) as reader:
        assert reader.variable_labels() == {"_1_1": "=1+1", "my_price": "my price"}


@pytest.mark.filterwarnings("error::DeprecationWarning", "error::FutureWarning")
def test_the_commands_files_merge_with_a_stata_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": 3e10 + np.arange(40).repeat(5), "x": rng.normal(size=200), "estimate": 5.0})
    table.assign(y=table.x + rng.normal(size=200)).to_stata("a.dta", write_index=False)
    assert main(["regress", "a.dta", "y ~ 1 | id[x]", "--unit-slopes", "units.dta", "--save", "fit.json"]) == 0
    assert len(table.merge(pd.read_stata("units.dta"), on="id")) == 200
    assert main(["predict", "fit.json", "a.dta", "a.dta", "--out", "out.dta"]) == 0
    found, given = pd.read_stata("out.dta"), crcfast.read("a.dta")
    np.testing.assert_array_equal(found[["id", "estimate_given"]], table[["id", "estimate"]])
    np.testing.assert_allclose(found.estimate, crcfast.load("fit.json").posterior(given).predict(given).estimate)
