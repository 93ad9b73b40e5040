import json

import numpy as np
import pytest
from support.helpers import from_long, long_frame

import crcfast
from crcfast.cli import main

LONG = "data.csv --y y --x x --id id --time year"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    frame = long_frame(500).assign(z=lambda f: f.x.sample(frac=1, random_state=0).to_numpy())
    frame.to_csv("data.csv", index=False)
    wide = frame.pivot(index="id", columns="year", values=["y", "x"])
    wide.set_axis(["Y0", "Y1", "Y2", "X0", "X1", "X2"], axis=1).to_csv("wide.csv")
    return lambda command: (main(command.split()), *capsys.readouterr())


def test_fit_with_every_output(run, tmp_path):
    status, out, _ = run(f"fit {LONG} --bootstrap 9 --seed 4 --plot a.pdf --table a.tex --save a.json --json --placebo")
    expected = crcfast.fit(from_long(long_frame(500)), n_boot=9, rng=4)
    assert status == 0
    assert json.loads(out)["estimates"]["mean"] == expected.tidy().loc["mean"].to_dict()
    assert crcfast.load("a.json").summary() == expected.summary()
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert r"\toprule" in (tmp_path / "a.tex").read_text()


def test_wide_and_long_agree_with_tuning_options(run):
    tuning = "--method paper --bandwidth 0.4,0.8 --sieve-dim 3 --repeats 2 --support -3,4 --bootstrap 4 --json"
    long, wide = (json.loads(run(f"fit {data} {tuning}")[1]) for data in (LONG, "wide.csv --y Y0,Y1,Y2 --x X0,X1,X2"))
    assert long["estimates"] == wide["estimates"]
    assert long["tuning"]["support"] == [-3, 4]


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (f"fit {LONG} --x z --bootstrap 0 --plot a.png", "correlation"),
        (f"fit {LONG} --random-controls z --waves 2001,2002 --bootstrap 0", "variance[z]"),
        (f"compare {LONG} --group arm --bootstrap 5 --table a.md --plot a.svg --save a.json", "1 minus 0"),
        (f"compare {LONG} --by period --bootstrap 0 --json", "2001 to 2002 minus 2000 to 2001"),
        (f"placebo {LONG} --runs 3 --plot a.png", "where the truth is 0"),
        (f"sensitivity {LONG} --json", "cdf_distance"),
        ("demo --bootstrap 3", "share_negative"),
    ],
)
def test_commands(run, command, words):
    status, out, _ = run(command)
    assert status == 0
    assert words in out


def test_study_of_a_users_design(run, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from scipy import stats\n"
        "pdf = stats.norm(5, 2).pdf\n"
        "def sample(rng, n, periods):\n"
        "    x = rng.normal(size=(n, periods))\n"
        "    return x * rng.normal(5, 2, (n, 1)) + rng.normal(size=x.shape), x\n"
    )
    status, out, _ = run("study --design mine.py --n 500 --periods 3 --replications 4 --jobs 2 --json")
    assert status == 0
    assert json.loads(out)[0]["power"] == 1
    assert (tmp_path / "study.png").exists()


def test_untidy_columns(run):
    frame = long_frame(500).rename(columns={"x": "Population, total"})
    dates = [f"{year}-0{unit % 9 + 1}-28" for unit, year in zip(frame.id, frame.year, strict=True)]
    frame.assign(y=frame.y.mask(frame.index < 6, -99), date=dates, w=frame.year).to_csv("untidy.csv", index=False)
    words = "fit untidy.csv --y y --id id --time date --time-unit year --weights w --if-varying last --missing -9,-99"
    assert main([*words.split(), "--x", "Population, total", "--bootstrap", "0", "--save", "a.json"]) == 0
    assert "of y on Population, total" in crcfast.load("a.json").summary()
    assert crcfast.load("a.json").diagnostics["dropped"] == {"missing y": 2}


@pytest.mark.parametrize(
    "command", [f"fit {LONG} --bootstrap 0", f"compare {LONG} --bootstrap 0", f"placebo {LONG} --runs 2"]
)
def test_the_result_is_printed_before_a_file_fails(run, command, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    status, out, err = run(f"{command} --plot a.png")
    assert (status, "ariance" in out, "No space" in err) == (2, True, True)


@pytest.mark.parametrize("place", ["crcfast.io.files._read", "crcfast.estimators.adaptive.estimator.fit_adaptive"])
def test_running_out_of_memory_gives_one_message(run, place, monkeypatch):
    monkeypatch.setattr(place, lambda *_: bytes(2**62))
    status, _, err = run(f"fit {LONG}")
    assert (status, err.count("\n"), "not enough memory" in err) == (2, 1, True)
    with pytest.raises(MemoryError, match="not enough memory"):
        crcfast.fit(from_long(crcfast.read("data.csv")))


def test_warnings_go_to_standard_error(run):
    _, out, err = run(f"fit {LONG} --cluster arm --bootstrap 0 --json")
    assert json.loads(out)["sample"]["n_clusters"] == 2
    assert "crcfast: warning: With only 2 clusters" in err


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("fit absent.csv --y a,b --x c,d", "No such file"),
        ("fit data.csv --y y --x x --id id", "--time"),
        ("fit data.csv --y y --x x --id id --time yaer", "Did you mean 'year'"),
        (f"fit {LONG} --plot nowhere/a.png", "missing or read-only"),
        (f"fit {LONG} --plot a.doc", "figure format"),
        (f"fit {LONG} --table data.csv", "overwrite"),
        (f"fit {LONG} --bootstrap -1", "whole number"),
        (f"fit {LONG} --bootstrap many", "invalid int"),
        (f"fit {LONG} --level 90", "between 0 and 1"),
        (f"fit {LONG} --neighbors 5", "--method paper"),
        (f"fit {LONG} --bandwidth wide", "finite number"),
        (f"compare {LONG} --by group", "--group"),
        ("study --design absent.py", "must run"),
        ("", "COMMAND"),
    ],
)
def test_mistakes_exit_2_before_any_fit(run, command, cause, monkeypatch):
    monkeypatch.setattr("crcfast.estimators.adaptive.estimator.fit_adaptive", None)
    status, out, err = run(command)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


COLUMN_FLAGS = "--y y --x x --id id --time year"


def test_a_repeated_option_loses_no_value_silently(tmp_path, capsys):
    long_frame().assign(state=lambda rows: rows.id % 20, trade=lambda rows: rows.id // 100).to_csv(tmp_path / "a.csv")
    assert (
        main(
            f"averages {tmp_path}/a.csv {COLUMN_FLAGS} --cluster state --cluster trade --level 0.8 --level 0.95".split()
        )
        == 0
    )
    out, err = capsys.readouterr()
    assert "in 60 clusters" in out and "--level takes one value, so 0.95 replaces 0.8" in err


def test_a_labelled_control_warns_until_it_is_called_categorical(tmp_path, capsys):
    frame = long_frame().assign(job=np.random.default_rng(0).integers(1, 4, 900))
    frame.to_stata(tmp_path / "a.dta", value_labels={"job": {1: "clerk", 2: "manager", 3: "driver"}})
    command = f"fit {tmp_path}/a.dta {COLUMN_FLAGS} --bootstrap 0 --controls job"
    assert main(command.split()) == 0 and "--categorical job" in capsys.readouterr().err
    assert main([*command.split(), "--categorical", "job"]) == 0
    out, err = capsys.readouterr()
    assert "coefficient[job=manager]" in out and "categorical" not in err


@pytest.mark.parametrize("output", ["--save {}/a.csv", "--table {}/link.csv", "--save {0}/b.csv --table {0}/b-1.csv"])
def test_no_output_overwrites_an_input_or_another(output, tmp_path, capsys):
    long_frame().to_csv(data := tmp_path / "a-2.csv")
    (tmp_path / "link.csv").hardlink_to(data)
    assert main(f"compare {data} {COLUMN_FLAGS} --group arm --bootstrap 0 {output.format(tmp_path)}".split()) == 2
    assert "would overwrite" in capsys.readouterr().err and len(crcfast.read(data)) == 900


def test_the_kind_of_plot_with_two_slopes(tmp_path):
    long_frame(600, range(4)).assign(z=np.random.default_rng(1).normal(size=2400)).to_csv(tmp_path / "a.csv")
    assert (
        main(f"fit {tmp_path}/a.csv {COLUMN_FLAGS} --x z --bootstrap 0 --plot {tmp_path}/a.svg --plot-kind cdf".split())
        == 0
    )
    assert (tmp_path / "a.svg").read_text().count("share of units below") == 2
