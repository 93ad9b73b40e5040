"""From a formula and a table to rows: what each part means, and what is refused."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import crcfast
from crcfast import CrcError, CrcWarning, DataError, Panel
from crcfast.data.formula.syntax import parse
from crcfast.results import storage


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    unit, t = np.divmod(np.arange(600), 10)
    x, z = rng.lognormal(size=(2, 600))
    y = rng.normal(1, 0.5, 60)[unit] * x + rng.normal(size=600)
    return pd.DataFrame({"id": unit, "t": t, "x": x, "z": z, "y": y, "g": rng.choice(list("abc"), 600)})


def columns(formula, data, **options):
    view = Panel.from_formula(formula, data, **options).levels
    names = [view.about.y, *view.about.x, *view.design.controls.names]
    return pd.DataFrame(np.column_stack([view.y, view.x, view.controls.dense()]), columns=names)


def test_the_parts_of_a_formula():
    formula = parse("log(q) ~ a * b + price | store^item[log(p + 1), price] + region^week + `my day`")
    assert formula.y == "log(q)"
    assert formula.controls == (("a",), ("b",), ("a", "b"))
    assert formula.unit == ("store", "item")
    assert formula.slopes == (("log(p + 1)",), ("price",))
    assert formula.factors == (("region", "week"), ("`my day`",))


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("np.log(z)", lambda d: np.log(d.z)),
        ("I(z^2 + 1)", lambda d: d.z**2 + 1),
        ("z^2", lambda d: d.z**2),
        ("{z / 100}", lambda d: d.z / 100),
        ("x:z", lambda d: d.x * d.z),
        ("I((z > 1) & (g == 'b'))", lambda d: (d.z > 1) & (d.g == "b")),
        ("center(z)", lambda d: d.z - d.z.mean()),
        ("scale(asinh(z))", lambda d: (np.arcsinh(d.z) - np.arcsinh(d.z).mean()) / np.arcsinh(d.z).std()),
        ("C(g, ref='c')", lambda d: np.c_[d.g == "a", d.g == "b"]),
        ("z:g", lambda d: pd.get_dummies(d.g).mul(d.z, axis=0)),
        ("x:g", lambda d: pd.get_dummies(d.g, drop_first=True).mul(d.x, axis=0)),  # x itself is in the model
    ],
)
def test_terms_are_computed_as_written(table, term, expected):
    found = columns(f"y ~ {term} | id[x]", table, time="t").iloc[:, 2:]
    np.testing.assert_allclose(found, np.asarray(expected(table), float).reshape(600, -1), atol=1e-12)


def test_a_polynomial_is_orthonormal_and_spans_the_powers(table):
    found = columns("y ~ poly(z, 3) | id[x]", table, time="t").iloc[:, 2:].assign(one=1).to_numpy()
    np.testing.assert_allclose(found.T @ found / 600, np.eye(4), atol=1e-10)
    np.testing.assert_allclose(found @ (found.T @ table.z**3 / 600), table.z**3, atol=1e-8)


def test_any_column_name_will_do(table):
    odd = table.rename(columns={"y": "yield", "x": "gdp.pc", "z": "price ($)", "id": "class"})
    found = columns("yield ~ log(`price ($)`) | class[sqrt(gdp.pc)]", odd, time="t")
    assert list(found) == ["yield", "sqrt(gdp.pc)", "log(price ($))"]
    np.testing.assert_array_equal(found, np.c_[table.y, np.sqrt(table.x), np.log(table.z)])


def test_text_with_two_values_keeps_its_name(table):
    table["arm"] = np.where(table.z > 1, "treated", "control")
    panel = Panel.from_formula("y ~ 1 | id[arm]", table, time="t")
    assert panel.given.findings.codings == ("arm is 1 for treated and 0 for control",)
    np.testing.assert_array_equal(columns("y ~ 1 | id[arm]", table, time="t").arm, table.z > 1)
    assert list(columns("y ~ 1 | id[g]", table)) == ["y", "g=b", "g=c"]


TIMES = {
    "years": lambda t: 1990 + 2 * t,
    "month ends": lambda t: pd.date_range("2001-09-30", periods=10, freq="ME")[t],
    "packed months": lambda t: pd.date_range("2001-09-30", periods=10, freq="ME").strftime("%Y%m").astype(int)[t],
    "periods": lambda t: pd.period_range("2001Q3", periods=10, freq="Q")[t],
    "quarters as text": lambda t: pd.period_range("2001Q3", periods=10, freq="Q").astype(str)[t],
    "hours": lambda t: pd.date_range("2020-01-01 20:00", periods=10, freq="h", tz="Asia/Tokyo")[t],
    "dates as text": lambda t: pd.date_range("2020-01-20", periods=10, freq="7D").strftime("%d/%m/%Y")[t],
    "durations": lambda t: pd.to_timedelta(t, "min"),
    "words": lambda t: [f"wave {each + 5}" for each in t],
}


@pytest.mark.parametrize("kind", TIMES)
def test_a_lag_goes_by_the_unit_and_the_time(table, kind):
    table["when"] = TIMES[kind](table.t.to_numpy())
    table["expected"] = table.groupby("id").z.shift(2)
    with_holes = table[(table.id % 3 > 0) | (table.t != 4)].sample(frac=1, random_state=0)
    found = columns("y ~ lag(z, k=2) + expected | id[x]", with_holes, time="when")
    np.testing.assert_array_equal(found["lag(z, k=2)"], found.expected)
    assert len(found) == 60 * 8 - 20 * 2


def test_at_irregular_times_a_lag_is_the_previous_row(table):
    table["when"] = table.groupby("id").z.cumsum()
    found = columns("y ~ lag(x) | id[x]", table, time="when")
    np.testing.assert_array_equal(found["lag(x)"], table.groupby("id").x.shift().dropna())


def test_a_trend_in_dates_counts_years(table):
    table["month"] = TIMES["month ends"](table.t.to_numpy())
    np.testing.assert_allclose(np.diff(columns("y ~ 1 | id[month]", table, time="month").month[:10]), 1 / 12)


@pytest.mark.parametrize("time", [None, "coarse"])
def test_the_order_of_the_rows_changes_nothing(table, time):
    table = table.assign(y=table.y.round(), x=1.0 * (table.x > 1), coarse=table.t // 5)  # many rows are alike
    one, other = (columns("y ~ z | id[x]", each, time=time) for each in (table, table.sample(frac=1, random_state=1)))
    pd.testing.assert_frame_equal(one, other)
    rescaled = columns("y ~ z | id[x]", table.assign(y=7 * table.y + 3, x=table.x / 10), time=time)
    np.testing.assert_array_equal(rescaled.z, one.z)


def test_units_with_the_same_rows_are_halved_independently():
    """Of the six ways to halve 0, 0, 1, 1, four have a mean of one half."""
    same = {"id": np.arange(12_000) // 4, "y": np.tile([0.0, 0, 1, 1], 3000), "x": np.tile([0.0, 1, 0, 1], 3000)}
    early = columns("y ~ 1 | id[x]", same).y.to_numpy().reshape(-1, 4)[:, :2].mean(1)
    assert np.mean(early == 0.5) == pytest.approx(4 / 6, abs=0.03)


@pytest.mark.parametrize("convert", [pl.from_pandas, lambda d: pl.from_pandas(d).lazy(), pa.Table.from_pandas, dict])
def test_any_frame_gives_the_same_rows(table, convert):
    table["day"] = TIMES["month ends"](table.t.to_numpy())
    formula = "y ~ g + lag(z) | id[log(x), day] + g^t"
    pd.testing.assert_frame_equal(columns(formula, convert(table), time="day"), columns(formula, table, time="day"))


def test_every_row_is_used_or_counted(table):
    table = table.assign(w=1.0 * (table.id != 7), id=table.id.where(table.index != 0))
    table.loc[[1, 2], "t"] = np.nan
    table.loc[[2, 3, 4, 5], "y"] = np.nan
    table.loc[6, "z"] = -9
    table.loc[11:19, "g"] = None  # leaves a unit with one row, which stays
    sample = Panel.from_formula("y ~ z | id[x] + g", table, time="t", weights="w", missing=-9).levels.sample()
    reasons = {"missing id": 1, "missing t": 2, "missing y": 3, "missing z": 1, "missing g": 9, "zero weight": 10}
    assert (sample.counts.dropped_rows, sample.counts.n_rows, sample.counts.n_units) == (reasons, 600 - 26, 59)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + z + (1 + x | id)", r'lme4. Here, write "y ~ z \| id\[x\]"'),
        ("y ~ x + (x || id) + (1 | g)", r'"y ~ 1 \| id\[x\] \+ g".*absorbed'),
        ("y ~ x + z | id + t", r'"y ~ z \| id\[x\] \+ t"'),
        ("y ~ x", r"y ~ 1 \| unit\[x\]"),
        ("y = x", "one ~"),
        ("y ~ 1 | id[x] | x ~ z", "Instruments"),
        ("y ~ 1 | id[x", "lacks a ]"),
        ("y ~ 1 | id[]", "no slope"),
        ("y ~ z + | id[x]", "cannot read the terms"),
        ("y ~ 1 | id[x] + g[z]", "Only one factor"),
        ("y ~ 1 | id[x] + g * t", "is no factor"),
        ("y ~ 1 | id[y]", "both sides"),
        ("y ~ 1 | id[xx]", "no column 'xx'. Did you mean 'x'"),
        ("y ~ bs(z) | id[x]", "no function bs"),
        ("y ~ lag(z) | id[x]", "time="),
        ("y ~ poly(z, 50) | id[x]", "degree from 1"),
        ("y ~ log(g) | id[x]", "must be numeric"),
        ("g ~ 1 | id[x]", "y must be one number"),
        ("y ~ 1 | id[C(t)]", "over 6 slopes"),
        ("y ~ 1 | id[log(t)]", r"log\(t\) has no finite value where t is 0: in 60 of the rows, first in row 1 .*log1p"),
        ("y ~ I(1 / t) | id[x]", "no finite value"),
        ("y ~ 1 | id[x] + id^t", "absorbs all of y"),
        ("y ~ 1 | id[x, I(2 * x)]", "collinear with x"),
    ],
)
def test_a_bad_formula_names_its_fault(table, formula, message):
    with pytest.raises(CrcError, match=message):
        crcfast.regress(formula, table)


def test_a_log_of_zero_in_a_row_that_goes_anyway_is_no_fault(table):
    table.loc[3, ["z", "y"]] = 0, np.nan
    assert Panel.from_formula("y ~ log(z) | id[x]", table).given.about.counts.dropped_rows == {"missing y": 1}


@pytest.mark.parametrize(
    "term", ["I(open('ran', 'w'))", "I(x.__class__())", "I([x for x in z])", "I(lambda: x)", "log(x)(z)", "I(f'{x}')"]
)
def test_no_term_is_run_as_code(table, term, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(DataError):
        Panel.from_formula(f"y ~ {term} | id[x]", table)
    crcfast.regress("y ~ z | id[x]", table).save("fit.json")
    content = json.loads((tmp_path / "fit.json").read_text())["result"]
    content["sample"]["design"]["coding"]["formula"]["controls"] = [[term]]
    storage.write("fit.json", content)
    with pytest.raises(DataError, match="damaged"):
        crcfast.load("fit.json")
    assert not (tmp_path / "ran").exists()


def test_other_rows_are_read_as_the_fit_read_its_own(table, tmp_path):
    formula = "y ~ g + poly(z, 2) | id[scale(x)] + t"
    crcfast.regress(formula, table, time="t").save(tmp_path / "fit.json")
    result = crcfast.load(tmp_path / "fit.json")
    part = table[table.id < 9]
    pd.testing.assert_frame_equal(result.unit_slopes(part), result.unit_slopes(table)[:9], rtol=1e-6)
    with pytest.raises(DataError, match="Pass its table"):
        result.unit_slopes(Panel.from_formula(formula, part, time="t"))
    with pytest.warns(CrcWarning, match="1 rows are left out: the fit never saw their value of g"):
        assert result.unit_slopes(part.assign(g=part.g.where(part.index > 0, "new"))).n_waves[0] == 9


def test_a_table_too_large_for_memory_says_so(table, monkeypatch):
    def no_room(*arguments, **options):
        raise MemoryError

    monkeypatch.setattr("crcfast.estimators.mixture.rows.reduction.unit_grams", no_room)
    with pytest.raises(CrcError, match="not enough memory"):
        crcfast.regress("y ~ 1 | id[x]", table)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(t > 5 & id)", lambda d: (d.t > 5) & (d.id > 0)),
        ("I(t == 1 | t >= 4 & g == 'b')", lambda d: (d.t == 1) | ((d.t >= 4) & (d.g == "b"))),
        ("I(!t > 5 && z > 1 & x > 1)", lambda d: (d.t <= 5) & (d.z > 1) & (d.x > 1)),
        ("I(t != 3)", lambda d: d.t != 3),
        ("I(t %% 4 + t %/% 4)", lambda d: d.t % 4 + d.t // 4),
        ("z + (z)^2", lambda d: np.c_[d.z, d.z**2]),
        ("(z - t)^2:x", lambda d: (d.z - d.t) ** 2 * d.x),
        ("{z + 1}^2", lambda d: (d.z + 1) ** 2),
        ("i(g, ref='b'):z", lambda d: np.c_[(d.g == "a") * d.z, (d.g == "c") * d.z]),
    ],
)
def test_terms_mean_what_they_do_in_fixest(table, term, expected):
    test_terms_are_computed_as_written(table, term, expected)


@pytest.mark.parametrize(
    ("entry", "expected"),
    [("x - z", "x - z"), ("x / z", "x / z"), ("-x", "-x"), ("100 * x", "100 * x"), ("(x)^2", "x**2"), ("1 + x", "x")],
)
def test_arithmetic_in_brackets_is_one_slope(table, entry, expected):
    found = columns(f"y ~ 1 | id[{entry}]", table, time="t").iloc[:, 1:]
    np.testing.assert_allclose(found, table.eval(expected).to_frame())


@pytest.mark.parametrize("entry", ["0 + x", "x - 1", "x + 0", "-1 + x", "0, x"])
def test_units_keep_their_intercepts_and_say_so(table, entry):
    with pytest.warns(CrcWarning, match="keeps its intercept"):
        pd.testing.assert_frame_equal(columns(f"y ~ 1 | id[{entry}]", table), columns("y ~ 1 | id[x]", table))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ 1 | id[x + z]", r"\[I\(x \+ z\)\].*commas"),
        ("y ~ 1 | id[x * z]", r"\[I\(x \* z\)\].*commas"),
        ("y ~ (z + t)^2 | id[x]", r"I\(\(z \+ t\)\^2\).*\* or :"),
        ("y ~ i(g, z) | id[x]", r"C\(x, ref='a'\):z"),
        ("y ~ x + (x | id) + (x | g)", r"leaves out g\[x\]"),
        ("y ~ x + (x | g/id)", r"g\^id\[x\] \+ g.*leaves out g\[x\]"),
        ("y ~ x * g + (1 | id)", r"id\[x\].*adds a slope on x"),
        ("y ~ z + (x | id)", "holds it at zero"),
        ("y ~ x * z + (x * z || id)", r"id\[x, z, x:z\].*may be correlated"),
        ("y ~ x + (0 + x | id)", "adds an intercept"),
    ],
)
def test_what_has_two_meanings_is_refused_with_both(formula, message):
    with pytest.raises(DataError, match=message):
        parse(formula)


def joined(operator, count):
    return operator.join(f"z{k}" for k in range(count))


@pytest.mark.parametrize(
    "formula",
    [
        f"y ~ {joined(' * ', 9)} | id[x]",
        f"y ~ {joined(' * ', 200)} | id[x]",
        f"y ~ {joined(' + ', 1500)} | id[x]",
        f"y ~ ({joined(' + ', 30)}):({joined(' + ', 30)}) | id[x]",
        f"y ~ 1 | id[x] + {joined(' + ', 1500)}",
        f"y ~ {'(' * 2000}z{')' * 2000} | id[x]",
        f"y ~ x + ({joined(' * ', 30)} | id)",
        f"y ~ {joined(' + ', 10**5)} | id[x]",
    ],
    ids=len,
)
def test_a_formula_past_a_limit_is_refused_before_it_is_expanded(formula, monkeypatch):
    monkeypatch.setattr("formulaic.Formula", None)
    with pytest.raises(DataError, match="which is the limit"):
        parse(formula)


def test_a_formula_at_the_limits_is_read():
    assert len(parse(f"y ~ {joined(' + ', 500)} | id[x]").controls) == 500
    assert len(parse(f"y ~ {joined(' * ', 8)} | id[x]").controls) == 255
    assert len(parse(f"y ~ {joined(':', 2000)} | id[x]").controls) == 1


def test_controls_that_make_too_many_columns_are_refused(table):
    table = table.assign(**{f"z{k}": ((table.index + k) % 100).astype(str) + "a" for k in range(11)})
    with pytest.raises(DataError, match="over 1,000 columns"):
        Panel.from_formula(f"y ~ {joined(' + ', 11)} | id[x]", table)
