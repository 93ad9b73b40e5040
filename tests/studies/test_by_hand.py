"""The mean and the spread, beside what a user works out by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from support import textbook
from support.helpers import assert_close, said
from support.planted import by_noise
from support.real_panels import public_frame

import crcfast
from crcfast import CrcWarning, Mixture

pytestmark = pytest.mark.filterwarnings("ignore::crcfast.CrcWarning")
LINES = "y ~ 1 | id[x]"


def long_table(y, **others):
    unit, time = np.indices(y.shape)
    columns = {"id": unit, "t": time, "y": y} | others
    return pd.DataFrame({name: np.broadcast_to(values, y.shape).ravel() for name, values in columns.items()})


@pytest.mark.parametrize("time", [None, "t"])
@pytest.mark.parametrize("study", ["boys' height", "chicks' weight", "pigs' weight", "sleep", "spruces"])
def test_growth_rates_are_those_of_the_units_own_lines(study, time):
    table = textbook.study_table(study)
    own = textbook.own_lines(table)
    result = crcfast.regress(LINES, table, time=time)
    rows = result.tidy()
    by_hand = own.slope.var() - own.noise.mean()
    assert result.tuning.slopes == "constant"
    assert abs(rows.estimate["mean"] - own.slope.mean()) < 0.5 * own.slope.sem()
    assert rows.std_error["mean"] == pytest.approx(own.slope.sem(), rel=0.15)
    assert 0.7 < rows.estimate["sd"] / np.sqrt(by_hand) < 1.2
    assert rows.estimate["moment_variance"] == pytest.approx(by_hand, rel=0.1)
    np.testing.assert_allclose(result.unit_slopes(table).own_estimate[own.index], own.slope, rtol=1e-7)


def test_a_trend_has_a_transitory_part_if_asked_and_a_saved_fit_keeps_its_lines(tmp_path):
    table = textbook.study_table("pigs' weight")
    result = crcfast.regress(LINES, table, time="t")
    assert crcfast.regress(LINES, table, time="t", method=Mixture(slopes="lasting")).var() != pytest.approx(
        result.var(), rel=0.01
    )
    result.save(tmp_path / "fit.json")
    assert_close(crcfast.load(tmp_path / "fit.json").unit_slopes(table), result.unit_slopes(table))


@pytest.mark.parametrize("time", [None, "t"])
def test_an_age_is_a_trend_and_a_random_x_is_not(time):
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 200, 8))
    age = rng.uniform(20, 60, (200, 1)) + np.arange(8) + rng.uniform(-0.05, 0.05, x.shape)
    table = long_table(x + age + noise, x=x, age=age)
    result = crcfast.regress("y ~ 1 | id[x, age]", table, time=time)
    assert result.record.sample.findings.trends == ("age",)
    by_hand = [np.linalg.lstsq(np.c_[np.ones(8), rows.x, rows.age], rows.y)[0] for _, rows in table.groupby("id")]
    assert_close(result.unit_slopes(table)["age"].own_estimate, np.array(by_hand)[:, 2], 0.01)
    assert crcfast.regress("y ~ 1 | id[x, age]", table, time=time, method=result.tuning).tidy().equals(result.tidy())


def test_a_curve_that_all_units_share_is_no_noise():
    rng = np.random.default_rng(1)
    x = np.arange(10.0)
    straight = rng.normal(1, 0.2, (300, 1)) * x + rng.normal(size=(300, 10))
    table = long_table(straight + 0.3 * (x - 4.5) ** 2, x=x)
    result = crcfast.regress(LINES, table, time="t")
    assert result.std() == pytest.approx(0.2, rel=0.15)
    found = result.posterior(table).predict(table)
    assert table.y.between(found.lower, found.upper).mean() > 0.85


def test_the_union_premium_is_that_of_least_squares():
    """Fixed effects give 0.080, the mean group 0.078 and lme4 0.074."""
    result = crcfast.regress("lwage ~ married + expersq | nr[union] + year", public_frame("wagepan"), time="year")
    assert result.tidy().estimate[["mean", "moment_mean"]].tolist() == pytest.approx([0.078] * 2, abs=0.02)


def test_where_employment_follows_output_slowly_one_warning_names_the_check():
    """Fixed effects give 0.36, and the mean group 0.35."""
    with pytest.warns(CrcWarning, match=r"least squares gives 0\.3\d+ \(moment_mean.*Errors persist.*Report mean for"):
        crcfast.regress("n ~ 1 | firm[y] + year", public_frame("Snmesp"), time="year")


def test_with_several_slopes_that_warning_names_its_own():
    with pytest.warns(CrcWarning, match=r"\by\b.*mean slope is .* but least squares gives"):
        crcfast.regress("n ~ 1 | firm[y, w] + year", public_frame("Snmesp"), time="year")


@pytest.mark.parametrize("delayed", [0.0, 0.5])
def test_the_two_means_part_where_y_responds_slowly(delayed):
    rng = np.random.default_rng(2)
    x, errors = signal.lfilter([1], [1, -0.8], rng.normal(size=(2, 500, 30)))
    y = rng.normal(1, 0.3, (500, 1)) * x + delayed * np.roll(x, 1, 1) + errors
    table = long_table(y[:, -10:], x=x[:, -10:])
    result = crcfast.regress(LINES, table, time="t")
    assert textbook.errors_outside(result.tidy().estimate["moment_mean"], LINES, table) < 1
    assert ("but least squares gives" in said(result)) == bool(delayed)


@pytest.mark.parametrize("kind", ["mean", "spread"])
def test_the_density_holds_where_slopes_go_with_their_units_noise(kind):
    rng = np.random.default_rng(3)
    x, noise = rng.normal(size=(2, 3000, 8))
    table, slopes = by_noise(long_table(noise * rng.lognormal(0, 0.7, (3000, 1)), x=x), kind, 3)
    result = crcfast.regress(LINES, table, time="t", method=Mixture(slopes="constant"))
    assert result.var() == pytest.approx(slopes.var(), rel=0.12)
    assert abs(result.mean() - slopes.mean()) < 0.06 * slopes.std()


def test_with_twenty_units_the_means_standard_error_is_that_of_an_average():
    def ratio(seed):
        rng = np.random.default_rng(seed)
        x, noise = rng.normal(size=(2, 20, 30))
        table = long_table(rng.normal(1, 1, (20, 1)) * x + noise, x=x)
        return crcfast.regress(LINES, table).tidy().std_error["mean"] / textbook.own_lines(table).slope.sem()

    assert [ratio(seed) for seed in range(5)] == pytest.approx([1] * 5, abs=0.15)


def test_one_wild_row_of_a_growth_study_moves_the_check_alone_and_warns():
    rng = np.random.default_rng(4)
    table = long_table(rng.normal(1, 0.3, (100, 1)) * np.arange(8) + rng.normal(size=(100, 8)), x=np.arange(8.0))
    wild = table.assign(y=table.y + 1000 * (table.index == 7))
    with pytest.warns(CrcWarning, match="but least squares gives.*outlying rows"):
        rows = crcfast.regress(LINES, wild, time="t").tidy().estimate
    assert rows["moment_mean"] == pytest.approx(textbook.own_lines(wild).slope.mean())
    assert rows["mean"] == pytest.approx(textbook.own_lines(table).slope.mean(), abs=0.04)


def test_one_wild_row_does_not_move_the_mean():
    rng = np.random.default_rng(4)
    x, noise = rng.normal(size=(2, 300, 10))
    table = long_table(rng.normal(1, 0.3, (300, 1)) * x + noise, x=x)
    wild = table.assign(y=table.y + 1e4 * (table.index == 5))
    assert crcfast.regress(LINES, wild).mean() == pytest.approx(crcfast.regress(LINES, table).mean(), abs=0.02)
