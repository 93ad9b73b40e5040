import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_panel, from_long, long_frame
from real_panels import CALORIE_COLUMNS

import crcfast
from crcfast import DataError

FRAME = long_frame(40).assign(y=lambda f: (3000 * f.y).round(2), place="Señor")
FRAME.loc[7, "x"] = np.nan
EXPECTED = from_long(FRAME)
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
    "index column": FRAME.to_csv(),
}


def written(tmp_path, content):
    path = tmp_path / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("form", TEXTS)
def test_text_as_people_save_it(form, tmp_path):
    frame = crcfast.read(written(tmp_path, TEXTS[form]))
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


def test_missing_file_and_crowded_archive(tmp_path):
    with pytest.raises(DataError, match="No such file"):
        crcfast.read(tmp_path / "absent.csv")
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        archive.writestr("a.csv", CLEAN)
        archive.writestr("b.csv", CLEAN)
    with pytest.raises(DataError, match="2 files"):
        crcfast.read(tmp_path / "two.zip")
