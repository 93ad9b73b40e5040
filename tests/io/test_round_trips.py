"""Ids, labels and the order of times survive every file format that can be written."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pyreadstat
import pytest
import rdata
from support.helpers import assert_close, from_long, long_frame, said

import crcfast
from crcfast import CrcWarning, DataError

WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "tsv.gz": lambda frame, path: frame.to_csv(path, index=False, sep="\t"),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "feather": lambda frame, path: frame.to_feather(path),
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "rds": lambda frame, path: rdata.write_rds(path, frame),
    "rda": lambda frame, path: rdata.write_rda(path, {"panel": frame}),
}
N = 24
LABELS = {
    "integers": lambda rng: rng.choice(10**9, N, replace=False),
    "padded": lambda rng: [f"{k:04}" for k in rng.choice(200, N, replace=False)],
    "long": lambda rng: [str(10**17 + k) for k in rng.permutation(N)],
    "dotted": lambda rng: [f"{k % 2 + 1}.{k // 2 + 1}" for k in rng.permutation(N)],
    "two decimals": lambda rng: [f"{k / 20:.2f}" for k in 21 + rng.permutation(N + 5) if k % 20][:N],
    "like exponents": lambda rng: [f"{10 + k % 3}E{k // 3}" for k in rng.permutation(N)],
    "countries": lambda rng: rng.permutation([a + b for a in "DNZ" for b in "ABCDEFGH"]),
    "names": lambda rng: [f"{name} {k}" for k, name in enumerate(rng.choice(["Škoda", 'A, "B"', "東京", "x;y"], N))],
}
TIMES = [
    [1998, 2000, 2010],
    ["2001.9", "2001.10", "2001.11"],
    ["2001q4", "2002q1", "2002q2"],
    ["31/01/2001", "01/02/2001", "01/01/2002"],
    ["wave 2", "wave 9", "wave 10"],
    pd.to_datetime(["1959-12-31", "1960-01-01", "2040-06-30"]),
]


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize(("seed", "kind"), list(enumerate(LABELS)))
def test_ids_labels_and_times(suffix, seed, kind, tmp_path):
    rng = np.random.default_rng([seed, len(suffix)])
    ids, times = np.array(LABELS[kind](rng)), np.array(TIMES[rng.integers(len(TIMES) - suffix.startswith("r"))])
    source = long_frame(N, seed=seed).sample(frac=1, random_state=seed).reset_index(drop=True)
    frame = source.assign(id=ids[source.id], arm=ids[source.id // 2], year=times[source.year - 2000])
    frame = frame.astype({name: object for name in frame if pd.api.types.is_string_dtype(frame[name])})
    WRITERS[suffix](frame, path := tmp_path / f"data.{suffix}")
    block = from_long(crcfast.read(path), group="arm").block
    place = {str(label): k for k, label in enumerate(ids)}
    units = np.array([place[block.units.ids.name(code)] for code in block.units.ids.codes])
    assert sorted(units) == list(range(N))
    assert [place[block.units.group.name(code)] for code in block.units.group.codes] == list(units // 2)
    assert_close(block.y, from_long(source).dy[units], 1e-12)


@pytest.mark.parametrize("suffix", [suffix for suffix in WRITERS if "sv" not in suffix])
def test_typed_files_keep_na_as_text_and_select_columns(suffix, tmp_path):
    frame = long_frame(6).assign(place=pd.Series(["NA", "null", "Ohio"] * 6, dtype=object))
    WRITERS[suffix](frame, path := tmp_path / f"data.{suffix}")
    found = crcfast.read(path, columns=["Place", "y"])
    assert (list(found), list(found.place)) == (["place", "y"], list(frame.place))
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(DataError, match="damaged"):
        crcfast.read(path)


@pytest.mark.parametrize("write", [pa.parquet.write_table, pa.feather.write_feather])
def test_long_integers_beside_a_null(write, tmp_path):
    write(pa.table({"code": [10**17, 10**17 + 1, None]}), tmp_path / "data")
    assert crcfast.read(tmp_path / "data").code.tolist() == [10**17, 10**17 + 1, None]


@pytest.mark.parametrize(("suffix", "write"), [("dta", pyreadstat.write_dta), ("sav", pyreadstat.write_sav)])
def test_value_labels_name_groups_and_reveal_missing_codes(suffix, write, tmp_path):
    frame = long_frame(400).assign(kids=[0, 1, 2, 3] * 300)
    labels = {"arm": {0: "control", 1: "treated"}, "kids": {3: "Don't know"}}
    write(frame, path := tmp_path / f"data.{suffix}", variable_value_labels=labels)
    with pytest.warns(CrcWarning, match=r"missing=\[3\]"):
        from_long(crcfast.read(path), controls="kids")
    outcome = crcfast.compare(from_long(crcfast.read(path), group="arm"), n_boot=3)
    assert "treated minus control" in said(outcome)
    assert outcome.results["1"] is outcome.results["treated"]
    assert outcome.density_difference(0, label=1) == outcome.density_difference(0, label="treated")


def test_an_r_file_with_several_frames(tmp_path):
    rdata.write_rda(path := tmp_path / "data.RData", {"first": long_frame(3), "second": long_frame(5)})
    with pytest.raises(DataError, match="sheet="):
        crcfast.read(path)
    assert len(crcfast.read(path, sheet="second")) == 15
