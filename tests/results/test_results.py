import csv
import json
import math
import os
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support.helpers import FIXED, SAVED, arrays, assert_close, fit_arrays, from_long, long_frame

import crcfast
from crcfast import CrcError, DataError
from crcfast.distributions.hermite import hermite
from crcfast.distributions.sieve import Sieves

NASTY = "=a_b & <i>$5^{%|"


def test_behaves_like_a_distribution(bootstrapped):
    b = np.linspace(*bootstrapped.support(), 20_001)
    pdf = bootstrapped.pdf(b)
    integrals = [np.trapezoid(b**k * pdf, b) for k in range(4)]
    np.testing.assert_allclose([bootstrapped.moment(k) for k in range(4)], integrals, rtol=1e-5)
    assert_close([bootstrapped.mean(), bootstrapped.var()], [integrals[1], integrals[2] - integrals[1] ** 2], 1e-5)
    assert_close(bootstrapped.cf([0, 1.3]), [1, np.trapezoid(np.exp(1.3j * b) * pdf, b)], 1e-5)
    assert_close(bootstrapped.cdf(b), np.cumsum(pdf) * (b[1] - b[0]), 1e-3)
    shares = np.linspace(0, 1, 12).reshape(3, 4)
    assert_close(bootstrapped.sf(bootstrapped.ppf(shares)), 1 - shares)
    assert bootstrapped.pdf([-np.inf, 1e300]).tolist() == [0, 0]
    assert isinstance(bootstrapped.pdf(0), float)
    assert bootstrapped.rvs(20_000, random_state=0).mean() == pytest.approx(bootstrapped.mean(), abs=0.05)


def test_the_other_scipy_methods_match_a_known_law():
    law = stats.skewnorm(3, 0.5, 1.5)
    v = np.linspace(-12, 12, 4001)
    coefficients = np.trapezoid(law.pdf(v)[:, None] * hermite(v, 60), v, axis=0)
    record = fit_arrays(*arrays(n=300)).record
    density = Sieves(coefficients[None], np.zeros(1), np.ones(1), (-12, 12))
    result = crcfast.Result(replace(record, estimate=replace(record.estimate, density=density)))
    b, q = np.array([[0.2, 1.0], [2.0, 4.0]]), np.array([0.1, 0.5, 0.8])
    for name, argument in (
        ("logpdf", b),
        ("logcdf", b),
        ("logsf", b),
        ("isf", q),
        ("interval", 0.8),
        ("stats", "kmsv"),
    ):
        assert_close(getattr(result, name)(argument), getattr(law, name)(argument), 2e-3)
    for options in ({}, {"func": math.cos}, {"lb": 1}, {"func": np.square, "lb": 0, "ub": 2, "conditional": True}):
        assert result.expect(**options) == pytest.approx(law.expect(**options), abs=1e-4)
    assert result.entropy() == pytest.approx(law.entropy(), abs=1e-4)
    assert (result.stats("m"), result.logpdf(99)) == (result.mean(), -np.inf)


def test_bands_nest(bootstrapped):
    b = np.linspace(-1, 4, 30)
    (low, high), wider, uniform = (bootstrapped.band(b, *options) for options in ((0.8,), (0.95,), (0.95, True)))
    assert (
        np.diff([0 * b, uniform[0], wider[0], low, bootstrapped.pdf(b), high, wider[1], uniform[1]], axis=0) >= 0
    ).all()
    assert (uniform[1] > wider[1]).mean() > 0.8


def test_bad_requests():
    result = fit_arrays(*arrays(), FIXED)
    for call, cause in [
        (lambda: result.band(0), "n_boot"),
        (lambda: result.ppf(25), "between 0 and 1"),
        (lambda: result.pdf(np.nan), "NaN"),
        (lambda: result.tidy(90), "level"),
        (lambda: result.plot("cv"), "no scores"),
        (lambda: crcfast.table(result, rows=["meen"]), "Did you mean 'mean'"),
    ]:
        with pytest.raises(CrcError, match=cause):
            call()


@pytest.mark.parametrize(
    "method", ["adaptive", crcfast.Paper(weight=lambda u: 1 / (1 + u**4), cv=crcfast.CrossValidation(repeats=2))]
)
def test_saving_and_pickling_keep_everything(method, tmp_path):
    result = fit_arrays(*arrays(n=500), method, n_boot=6)
    result.save(tmp_path / "result.json")
    for copy in (crcfast.load(tmp_path / "result.json"), pickle.loads(pickle.dumps(result))):
        assert (copy.summary(), copy.tuning, copy.diagnostics) == (result.summary(), result.tuning, result.diagnostics)
        assert copy.tidy().equals(result.tidy())
        assert copy.cv.tidy().equals(result.cv.tidy())
        assert_close(copy.first_stage, result.first_stage, 0)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:-200], "damaged"),
        (lambda text: text.replace('"n_boot": 5', '"n_boot": 6'), "damaged"),
        (lambda text: "[1, 2]", "damaged"),
        (lambda text: json.dumps({**json.loads(text), "version": 6}), "Upgrade"),
    ],
)
def test_damaged_and_newer_files(damage, cause, tmp_path):
    (tmp_path / "bad.json").write_text(damage((SAVED / "v1-paper.json").read_text()))
    with pytest.raises(DataError, match=cause):
        crcfast.load(tmp_path / "bad.json")


def test_a_failed_save_keeps_the_old_file(bootstrapped, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "result.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(CrcError, match="No space"):
        bootstrapped.save(path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs permissions and links")
def test_saving_keeps_permissions_and_links(bootstrapped, tmp_path):
    (path := tmp_path / "result.json").touch(0o600)
    (link := tmp_path / "link.json").symlink_to(path)
    bootstrapped.save(link)
    assert (path.stat().st_mode & 0o777, link.is_symlink()) == (0o600, True)
    assert crcfast.load(path).mean() == bootstrapped.mean()


def test_tables_come_from_tidy(bootstrapped):
    rows = list(csv.reader(crcfast.table(bootstrapped, "csv").splitlines()))
    rows, foot = rows[:-2], rows[-2:]
    assert [row[:2] for row in foot] == [
        ["n_units", "2000"],
        ["equal_slopes_p", repr(bootstrapped.diagnostics["equal_slopes_p"])],
    ]
    assert [row[0] for row in rows[1:]] == list(bootstrapped.tidy().index)
    assert_close(np.array(rows)[1:, 1:].astype(float), bootstrapped.tidy(), 0)
    side_by_side = crcfast.table([bootstrapped, bootstrapped], rows=["mean"])
    assert side_by_side.count(f"{bootstrapped.mean():.3f} (") == 2


@pytest.mark.parametrize("format", ["text", "markdown", "latex", "html", "csv"])
def test_tables_carry_the_caveats(bootstrapped, format):
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    doubtful = fit_arrays(x + rng.normal(size=300) / (1 + x * x), x, cluster=np.arange(300) % 7)
    for results in (doubtful, {"sound": bootstrapped, "doubtful": doubtful}):
        text = re.sub(r"\} \\\\\s.multicolumn.*?size|\s+", " ", crcfast.table(results, format)).replace("\\_", "_")
        names = ("Units", "Equal slopes, p-value") if format in ("latex", "html") else ("n_units", "equal_slopes_p")
        for words in (*names, "300", "only 7 clusters", "assumed shape", "A floor"):
            assert words in " ".join(text.split())
    assert "assumed shape" not in crcfast.table(doubtful, format, rows=["mean"])
    assert "assumed shape" not in crcfast.table(bootstrapped, format)


@pytest.mark.parametrize(
    ("format", "escaped"),
    [
        ("latex", r"=a\_b \& \textless{}i\textgreater{}\$5\textasciicircum{}\{\%\textbar{}"),
        ("html", "=a_b &amp; &lt;i&gt;$5"),
        ("markdown", r"&lt;i&gt;\$5^{%\|"),
        ("csv", ",'=a_b"),
    ],
)
def test_names_stay_text(bootstrapped, format, escaped):
    assert escaped in crcfast.table({NASTY: bootstrapped}, format)


@pytest.mark.parametrize("kind", ["density", "cdf", "first_stage", "cv", "changes", "noise"])
def test_plots_draw_on_given_axes_with_any_names(kind):
    from matplotlib.figure import Figure

    result = crcfast.fit(from_long(long_frame().rename(columns={"x": NASTY + "$"}), x=NASTY + "$"), n_boot=5)
    ax = Figure().subplots()
    assert result.plot(kind, ax=ax) is ax
    ax.figure.draw_without_rendering()
    assert ax.has_data()
    assert "<i>" not in result._repr_html_()
