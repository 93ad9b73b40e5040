import csv
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support.helpers import assert_same_panel, from_long, long_frame
from support.real_panels import CALORIE_COLUMNS

import crcfast
from crcfast import CrcWarning, DataError

FRAME = long_frame(40).assign(y=lambda f: (3000 * f.y).round(2), place="Señor")
FRAME.loc[7, "x"] = np.nan
EXPECTED = from_long(FRAME)
FIXTURES = Path(__file__).parent / "fixtures"
CLEAN = FRAME.to_csv(index=False)
HEADER, BODY = CLEAN.split("\n", 1)
GROUPED = FRAME.assign(y=FRAME.y.map("{:,.2f}".format))
SWAPPED = GROUPED.assign(y=GROUPED.y.str.translate(str.maketrans(",.", ".,")))

TEXTS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": FRAME.to_csv(index=False, sep="\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "declared separator": "sep=;\n" + FRAME.to_csv(index=False, sep=";"),
    "thousands": GROUPED.to_csv(index=False),
    "european thousands": SWAPPED.to_csv(index=False, sep=";", decimal=","),
    "spaced thousands": GROUPED.assign(y=GROUPED.y.str.replace(",", "\u00a0")).to_csv(index=False),
    "dot for missing": FRAME.to_csv(index=False, na_rep="."),
    "NA for missing": FRAME.to_csv(index=False, na_rep="NA"),
    "spaces": FRAME.to_csv(index=False, sep=" ", na_rep="NA").replace(" ", "   "),
    "untidy header": " ID , Year,Y ,X,arm,place\n" + BODY.replace(",", ", "),
    "empty rows": CLEAN.replace("\n", "\n\n", 3).replace("\n", "\n,,,,,\n \n", 9) + "\n\n",
    "title": "Survey of 2002, final\n\n" + CLEAN,
    "padded title": "Survey,,,,,\nSource:,office,,,,\n,,,,,\n" + CLEAN,
    "trailing separator": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "stray spaces in text": CLEAN.replace("Señor", "Señor\u00a0", 3),
    "office markers": FRAME.to_csv(index=False, na_rep=".."),
    "eurostat markers": FRAME.to_csv(index=False, na_rep=": c", sep="\t"),
    "suppressed": FRAME.to_csv(index=False, na_rep="(D)"),
    "source below": CLEAN + ",,,,,\n,,,,,\nData from database: Indicators,,,,,\nLast Updated: 01/02/2020,,,,,\n",
    "ragged notes": CLEAN + 'Source: Office, 2020\n"1) Provisional, see annex"\n',
    "legend": CLEAN + "\nSpecial value\n:,not available\n",
    "plain remark": CLEAN + "Figures are provisional\n",
    "index column": FRAME.to_csv(),
}


def written(tmp_path, content):
    path = tmp_path / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("form", TEXTS)
def test_text_as_people_save_it(form, tmp_path):
    for columns in (["id", "year", "y", "x"], None):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore" if form == "windows-1252" else "error")
            frame = crcfast.read(written(tmp_path, TEXTS[form]), columns=columns)
        assert_same_panel(from_long(frame), EXPECTED)
    assert set(frame.place) == {"Señor"}


WRITERS = {
    **dict.fromkeys(
        ["csv", "csv.gz", "csv.bz2", "csv.xz", "csv.zip"], lambda frame, path: frame.to_csv(path, index=False)
    ),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_calorie_panel_in_each_format_wide_and_long(suffix, calories, tmp_path):
    wide = calories[["household", *CALORIE_COLUMNS["y"], *CALORIE_COLUMNS["x"]]]
    long = pd.wide_to_long(wide, ["Y", "X"], "household", "wave").reset_index().sample(frac=1, random_state=1)
    WRITERS[suffix](long, path := tmp_path / f"data.{suffix}")
    panels = (
        crcfast.Panel.from_wide(wide, **CALORIE_COLUMNS),
        from_long(crcfast.read(path), id="household", time="wave"),
    )
    pd.testing.assert_frame_equal(*(crcfast.fit(panel, n_boot=3).tidy() for panel in panels), rtol=1e-9)


@pytest.mark.parametrize("suffix", WRITERS)
def test_named_columns_and_damaged_files(suffix, tmp_path):
    WRITERS[suffix](FRAME, path := tmp_path / f"data.{suffix}")
    assert list(crcfast.read(path, columns=["Y", "id"])) == ["y", "id"]
    with pytest.raises(DataError, match="Did you mean 'year'"):
        crcfast.read(path, columns=["yaer"])
    path.write_bytes(path.read_bytes()[:90])
    with pytest.raises(DataError):
        crcfast.read(path)


def test_workbook_sheets(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"about": ["notes"]}).to_excel(book, sheet_name="notes")
        SWAPPED.to_excel(book, sheet_name="data", na_rep="NA")
    with pytest.raises(DataError, match="sheet="):
        crcfast.read(path)
    for options in ({"sheet": "data"}, {"columns": ["id", "year", "y", "x"]}):
        np.testing.assert_allclose(from_long(crcfast.read(path, **options)).dy, EXPECTED.dy)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a;b\n1;1,234\n2;5,678\n", "'1,234'.*ambiguous.*decimal="),
        ("a;b\n1;1.234\n2;850\n", "ambiguous"),
        ('a,b\n1,"1,234"\n2,850\n', "ambiguous"),
        ("a,b\n1,2\n3,1,234.5\n5,6\n", "Line 3 has 3 fields"),
        ('a,b\n1,2\n3,"4\n5,6\n', "never closed"),
        ("a,b,c\n1,2,3\n\n4,5,6\n7,8\n", "Line 5 has 2 fields"),
        (bytes(range(256)) * 9, "binary file"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary file"),
        ("a,a\n1,2\n", "Rename"),
        ("a,b\n", "no rows"),
        ("", "empty"),
    ],
)
def test_doubt_is_an_error(content, cause, tmp_path):
    with pytest.raises(DataError, match=cause):
        crcfast.read(written(tmp_path, content))


def test_doubt_is_settled_by_an_option_or_another_column(tmp_path):
    path = written(tmp_path, "a;b\n1;1,234\n")
    assert [crcfast.read(path, decimal=mark).b[0] for mark in ",."] == [1.234, 1234]
    assert crcfast.read(written(tmp_path, "a;b\n0,5;1.234\n"), columns=["b"]).b[0] == 1234


def test_ids_keep_their_digits(tmp_path):
    frame = crcfast.read(written(tmp_path, "a,b\n007,90071992547409931\n7,90071992547409932\n"))
    assert frame.nunique().tolist() == [2, 2]


def test_text_in_a_numeric_column_is_reported_with_its_line(tmp_path):
    frame = FRAME.astype({"y": object})
    frame.loc[10, "y"] = "refused"
    with pytest.raises(DataError, match=r"'refused' in data row 11 \(line 13"):
        from_long(crcfast.read(written(tmp_path, "Title\n" + frame.to_csv(index=False))))


def test_a_last_unit_without_values_is_data_and_not_a_note(tmp_path):
    path = written(tmp_path, "name,a,b,c\nChad,1,2,3\nMali,,,\n,,,\nTogo,4,5,6\nSan Marino,,,\n")
    assert len(crcfast.read(path)) == len(crcfast.read(path, columns=["b"])) == 4


def test_dashes_are_missing_with_a_warning(tmp_path):
    with pytest.warns(CrcWarning, match="If they stand for zero"):
        assert_same_panel(from_long(crcfast.read(written(tmp_path, FRAME.to_csv(index=False, na_rep="-")))), EXPECTED)


@pytest.mark.parametrize("columns", [None, ["y"]])
def test_a_quoted_cell_that_swallows_rows(columns, tmp_path):
    lines = CLEAN.splitlines()
    lines[30], lines[90] = (line.replace("Señor", '"late') for line in (lines[30], lines[90]))
    with pytest.warns(CrcWarning, match="data row 30 seems to swallow whole rows, 60 in all"):
        crcfast.read(written(tmp_path, "\n".join(lines)), columns=columns)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        honest = FRAME.assign(place="1 Main St, Flat 2\n\nSource: town").to_csv(index=False)
        assert len(crcfast.read(written(tmp_path, honest), columns=columns)) == len(FRAME)


@pytest.mark.parametrize("row", [0, 110])
def test_a_very_long_cell_in_an_unused_column(row, tmp_path):
    frame, limit = FRAME.copy(), csv.field_size_limit()
    frame.loc[row, "place"] = "words, " * 500_000
    found = crcfast.read(written(tmp_path, frame.to_csv(index=False)), columns=["id", "year", "y", "x"])
    assert_same_panel(from_long(found), EXPECTED)
    assert csv.field_size_limit() == limit


def test_unused_columns_are_never_held(tmp_path):
    names = [f"v{k}" for k in range(2000)]
    path = written(tmp_path, ",".join(names) + "\n" + (",".join(["0.123456"] * 2000) + "\n") * 4000)
    crcfast.read(written(tmp_path / "..", CLEAN))  # imports
    tracemalloc.start()
    frame = crcfast.read(path, columns=names[5:9])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert frame.shape == (4000, 4)
    assert peak < path.stat().st_size / 1.5


@pytest.mark.parametrize(("cell", "options"), [("D9", {}), ("B9", {}), ("G9", {"controls": "place"})])
def test_a_workbooks_error_cell_is_named(cell, options, tmp_path):
    FRAME.to_excel(path := tmp_path / "book.xlsx", index=False, startrow=2, startcol=1)
    book = openpyxl.load_workbook(path)
    book.active[cell], book.active["F20"], book.active["E11"] = "#DIV/0!", "#REF!", "#N/A"
    book.active["B130"] = "Source: an office"
    book.save(path)
    with pytest.raises(DataError, match=f"#DIV/0! in cell {cell}"):
        from_long(crcfast.read(path), **options)
    if options:  # errors in unused columns stop nothing
        np.testing.assert_allclose(from_long(crcfast.read(path)).dy, EXPECTED.dy)


def test_missing_file_and_crowded_archive(tmp_path):
    with pytest.raises(DataError, match="No such file"):
        crcfast.read(tmp_path / "absent.csv")
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        archive.writestr("a.csv", CLEAN)
        archive.writestr("b.csv", CLEAN)
    with pytest.raises(DataError, match="2 files"):
        crcfast.read(tmp_path / "two.zip")


@pytest.mark.parametrize("name", ["odd.rds", "workspace.RData"])
def test_r_files_with_odd_columns_and_other_objects(name):
    path = FIXTURES / name
    with pytest.warns(crcfast.CrcWarning) as raised:
        frame = crcfast.read(path)
    assert [str(each.message).split("'")[1] for each in raised] == ["pair", "parts", "ends"]
    np.testing.assert_allclose(frame.z, (frame.x - 1.75) / frame.x.std())
    assert [str(day)[:10] for day in frame.ends[[0, 1, 5]]] == ["NaT", "2020-01-02", "9999-12-31"]
    assert [str(time) for time in frame.when[[0, 4, 5]]] == ["2001-03-01 09:30:00", "2005-03-01 09:30:00", "NaT"]
    assert (frame["count"].isna().tolist(), frame.kind[1]) == ([False, True, False, False, False, False], "b")
    with pytest.raises(DataError, match=r"'pair' cannot be read as one value a row \(it is a matrix"):
        crcfast.read(path, columns=["id", "pair"])


@pytest.mark.parametrize("suffix", ["xpt", "sav"])
def test_sas_and_spss_files_in_a_western_encoding(suffix, tmp_path):
    import pyreadstat

    path = tmp_path / f"towns.{suffix}"
    (pyreadstat.write_xport if suffix == "xpt" else pyreadstat.write_sav)(pd.DataFrame({"town": ["ZQrich"]}), str(path))
    path.write_bytes(path.read_bytes().replace(b"ZQrich", "Zürich".encode("cp1252")))
    with pytest.warns(crcfast.CrcWarning, match="Windows-1252"):
        assert crcfast.read(path).town[0] == crcfast.read(path, encoding="latin-1").town[0] == "Zürich"
    with pytest.raises(DataError, match="cannot be decoded"):
        crcfast.read(path, encoding="utf-8")


def test_a_readers_own_failure_is_not_called_damage(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise NotImplementedError("a new kind of column")

    pd.DataFrame({"x": [1.0]}).to_stata(tmp_path / "a.dta")
    monkeypatch.setattr(pd, "read_stata", fail)
    with pytest.raises(DataError, match=r"a new kind of column.*may be sound"):
        crcfast.read(tmp_path / "a.dta")


def test_an_r_time_series_keeps_its_rows():
    assert crcfast.read(FIXTURES / "series.rds").y.to_dict() == {"a": 2.5, "b": 3, "c": 4}


def test_an_r_time_keeps_its_zone():
    """In Greenwich it is still the year before."""
    assert str(crcfast.read(FIXTURES / "zoned.rds").when[0]) == "2001-01-01 02:00:00+09:00"


def test_two_r_columns_of_one_name_are_refused_where_they_are_wanted():
    assert crcfast.read(FIXTURES / "twice.rds", columns=["id"]).id.tolist() == [1, 2]
    for columns in (None, ["x"]):
        with pytest.raises(DataError, match="2 columns could be 'x'"):
            crcfast.read(FIXTURES / "twice.rds", columns=columns)


def test_r_frames_inside_lists_can_be_picked():
    with pytest.raises(DataError, match=r"3 data frames.*study\$visits.*study\$more\$people"):
        crcfast.read(FIXTURES / "nested.RData")
    for name, rows in {"visits": 2, "study$more$people": 3, "study$more[[2]]": 4}.items():
        assert len(crcfast.read(FIXTURES / "nested.RData", sheet=name)) == rows


def r_town(path, town, encoding, declared):
    """The fixture with another town, as R writes it in a locale of that encoding: with no mark on the string."""
    content, text = (FIXTURES / "town.rds").read_bytes(), town.encode(encoding)
    header = 18 + int.from_bytes(content[14:18])
    content = content[:14] + len(declared).to_bytes(4) + declared.encode() + content[header:]
    start = content.index(b"ZQrich") - 8
    path.write_bytes(content[:start] + (9).to_bytes(4) + len(text).to_bytes(4) + text + content[start + 14 :])
    return path


@pytest.mark.filterwarnings("error::crcfast.CrcWarning")
@pytest.mark.parametrize(
    ("town", "encoding", "declared"),
    [("Łódź", "cp1250", "CP1250"), ("서울", "cp949", "CP949"), ("Zürich", "utf-8", "ANSI_X3.4-1968")],
)
def test_an_r_file_is_read_in_the_encoding_that_it_declares(town, encoding, declared, tmp_path):
    assert crcfast.read(r_town(tmp_path / "a.rds", town, encoding, declared)).town[0] == town


def test_an_r_file_that_is_not_what_it_declares(tmp_path):
    path = r_town(tmp_path / "a.rds", "Zürich", "cp1252", "UTF-8")
    with pytest.warns(crcfast.CrcWarning, match="Windows-1252"):
        assert crcfast.read(path).town[0] == "Zürich"
    with pytest.raises(DataError, match="cannot be decoded"):
        crcfast.read(path, encoding="utf-8")


@pytest.mark.parametrize(
    ("town", "encoding"),
    [
        ("서울", "EUC-KR"),
        ("東京", "euc_jp"),
        ("東京", "sjis"),
        ("Köln", "mac_roman"),
        ("Łódź", "latin2"),
        ("北京", "gbk"),
    ],
)
def test_a_sas_file_takes_any_of_pythons_names_for_its_encoding(town, encoding, tmp_path):
    import pyreadstat

    pyreadstat.write_xport(pd.DataFrame({"town": ["QQQQ"]}), str(path := tmp_path / "a.xpt"))
    path.write_bytes(path.read_bytes().replace(b"QQQQ", town.encode(encoding)))
    assert crcfast.read(path, encoding=encoding).town[0] == town
