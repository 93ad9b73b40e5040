"""Lasting slopes, the test of stable slopes, and the check on held-out waves."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from support.helpers import ON_WAVES, assert_close, said
from support.planted import panel_of_levels

import crcfast
from crcfast import IdentificationError, Mixture
from crcfast.analyses.verdicts import verdict
from crcfast.cli import main
from crcfast.inference.quantities import Row


def levels(seed, n=2000, waves=6, lasting=0.5, passing=1.0, missing=0.0):
    """Slopes average 1. The passing part is new with each move."""
    rng = np.random.default_rng(seed)
    x, slopes = rng.normal(size=(n, waves)), rng.normal(1, lasting, n)
    moves = np.diff(x, prepend=0) * (slopes[:, None] + passing * rng.normal(size=x.shape))
    y = moves.cumsum(1) + np.arange(waves) ** 2 + 0.5 * rng.normal(size=x.shape)
    return np.where(rng.random(x.shape) < missing, np.nan, y), x, slopes


def fit(panel, slopes=None, **options):
    return crcfast.fit(panel, method=Mixture(slopes=slopes), **options)


Y, X, SLOPES = levels(0, passing=0.7)
PANEL = panel_of_levels(Y, X)


@pytest.fixture(scope="module")
def result():
    return fit(PANEL, n_boot=19)


def test_the_spread_is_that_of_the_lasting_part(result):
    rows, constant = result.tidy(), fit(PANEL, "constant")
    assert result.tuning.slopes == "lasting" and constant.var() > 1.4 * SLOPES.var()
    for row, truth in {"mean": SLOPES.mean(), "variance": SLOPES.var(), "moment_variance": SLOPES.var()}.items():
        assert abs(rows.estimate[row] - truth) < 3 * rows.std_error[row] < 0.12


def test_units_slopes_are_right_on_average_and_cover(result):
    units = result.unit_slopes(PANEL).assign(truth=SLOPES)
    assert np.polyfit(units.estimate, SLOPES, 1)[0] == pytest.approx(1, abs=0.15)
    assert 0.86 < units.truth.between(units.lower, units.upper).mean() < 0.93


def test_where_nothing_passes_both_models_agree():
    panel = panel_of_levels(*levels(1, passing=0)[:2])
    lasting, constant = fit(panel), fit(panel, "constant")
    assert_close(lasting.stats(), constant.stats(), 0.01)
    assert np.std(lasting.unit_slopes(panel).estimate - constant.unit_slopes(panel).estimate) < 0.03


def test_with_holes_weights_clusters_controls_and_traits():
    y, x, slopes = levels(2, 4000, 8, passing=0.7, missing=0.2)
    rng = np.random.default_rng(2)
    trait, w = rng.normal(size=4000), x + rng.normal(size=x.shape)
    roles = {"controls": w, "weights": rng.uniform(1, 3, 4000), "cluster": np.arange(4000) % 200}
    rows = fit(panel_of_levels(y + 0.4 * trait[:, None] * x + 2 * w, x, {"t": trait}, **roles)).tidy().estimate
    assert_close(rows[["mean", "projection[t]", "coefficient[controls]"]], [1, 0.4, 2], 0.04)
    assert rows["variance"] == pytest.approx(slopes.var() + 0.16, rel=0.15)


def test_slopes_that_only_pass_are_not_called_unequal():
    panels = [panel_of_levels(*levels([3, seed], 600, lasting=0)[:2]) for seed in range(10)]
    assert sum(fit(panel).diagnostics["equal_slopes_p"] < 0.05 for panel in panels) <= 2
    assert fit(panels[0], "constant").diagnostics["equal_slopes_p"] < 0.001


def test_slopes_that_only_drift_are_not_called_unequal():
    """Neighboring moves share much of their slope, and so do the halves around their middle."""

    def p_value(seed):
        rng = np.random.default_rng([14, seed])
        x = rng.normal(size=(3000, 6))
        drift = signal.lfilter([1], [1, -0.5], rng.normal(size=(3000, 16)))[:, -6:]
        y = (np.diff(x, prepend=0) * drift).cumsum(1) + 0.3 * rng.normal(size=x.shape)
        return fit(panel_of_levels(y, x)).diagnostics["equal_slopes_p"]

    assert np.median([p_value(seed) for seed in range(5)]) > 0.05


@pytest.mark.parametrize(("waves", "default"), [(2, "constant"), (3, "constant"), (4, "lasting")])
def test_the_default_goes_by_the_waves(waves, default):
    assert fit(panel_of_levels(Y[:500, :waves], X[:500, :waves])).tuning.slopes == default


def test_it_takes_units_that_move_twice():
    once = 1.0 * (np.arange(6) >= np.random.default_rng(0).integers(1, 7, (2000, 1)))
    assert fit(panel_of_levels(Y + once, once)).tuning.slopes == "constant"
    for panel in (panel_of_levels(Y + once, once), panel_of_levels(Y[:, :2], X[:, :2])):
        with pytest.raises(IdentificationError, match="three waves or more"):
            fit(panel, "lasting")


ESTIMATES = {"adaptive": crcfast.fit, "constant": lambda panel: fit(panel, "constant"), "averages": crcfast.averages}


@pytest.mark.parametrize("name", ESTIMATES)
def test_a_fit_of_constant_slopes_warns_and_names_the_remedy(name):
    with pytest.warns(crcfast.CrcWarning, match="does not last"):
        found = ESTIMATES[name](PANEL)
    assert found.diagnostics["stable_slopes_p"] < 0.001
    for text in (said(found), " ".join(crcfast.table(found, "markdown").split())):
        assert "includes a part that does not last" in text
    assert "--slopes lasting" in said(found)


@pytest.mark.parametrize(
    "estimate",
    [*ESTIMATES.values(), lambda panel: crcfast.fit(panel, method=crcfast.Paper(bandwidth=0.5, sieve_dim=3))],
)
def test_two_waves_cannot_tell(estimate):
    found = estimate(panel_of_levels(Y[:, :2], X[:, :2]))
    assert found.diagnostics["stable_slopes_p"] is None
    assert said(found).count("cannot tell how much of the spread") == 1


def test_a_lasting_fit_says_so_and_does_not_warn(result):
    assert "permanent slope of y" in said(result) and "does not last" not in said(result)
    assert "lasting part" in crcfast.table(result)


def stable_p(y, x, **roles):
    return crcfast.averages(panel_of_levels(y, x, **roles)).diagnostics["stable_slopes_p"]


def test_the_test_of_stable_slopes_has_its_size_and_power():
    null, other = (
        [stable_p(*levels([4, seed], 400, 5, passing=sd, missing=0.1)[:2]) for seed in range(100)] for sd in (0, 0.8)
    )
    assert np.mean(np.less(null, 0.05)) <= 0.1 and 0.4 < np.median(null) < 0.8
    assert np.mean(np.less(other, 0.05)) > 0.8


def test_it_respects_weights_and_clusters():
    (y, x, _), (calm, other, _), copies = (
        levels(5, 300, passing=0.5),
        levels(6, 300, passing=0),
        np.arange(300).repeat(5),
    )
    assert stable_p(y[copies], x[copies]) < 1e-3 * stable_p(y[copies], x[copies], cluster=copies)
    assert np.log(stable_p(y[copies], x[copies], cluster=copies)) == pytest.approx(np.log(stable_p(y, x)), rel=0.2)
    assert stable_p(np.r_[y, calm], np.r_[x, other], weights=np.repeat([1e-6, 1], 300)) == pytest.approx(
        stable_p(calm, other), abs=0.01
    )


def test_it_sees_passing_slopes_beside_a_second_regressor():
    rng = np.random.default_rng(7)
    z = 100 * rng.normal(size=(2000, 5))
    x = np.stack([np.diff(X), z], axis=2)
    calm = np.diff(levels(0, passing=0)[0])
    p = [
        crcfast.fit(crcfast.Panel.from_differences(y + z * rng.normal(0, 0.01, (2000, 1)), x)).diagnostics[
            "stable_slopes_p"
        ]
        for y in (np.diff(Y), calm)
    ]
    assert p[0] < 0.001 < p[1]


def test_the_noise_plot_has_the_mixtures_own_curve():
    y, x, _ = levels(8, passing=0)
    scale = np.random.default_rng(8).lognormal(0, 0.5, (2000, 1))
    panel = panel_of_levels(scale * (y - np.arange(6) ** 2), scale * x)
    flat, own = (
        crcfast.fit(panel, method=Mixture(noise_model=model)).record.estimate.noise for model in ("constant", "unit")
    )
    assert_close(flat.fitted, 1)
    assert np.abs(np.log(own.fitted / own.observed)).mean() < 0.15 < np.abs(np.log(flat.observed)).mean()


LONG_Y, LONG_X, LONG_SLOPES = levels(9, 1500, 8, passing=0.7)


@pytest.fixture(scope="module")
def check():
    return crcfast.validate(panel_of_levels(LONG_Y, LONG_X), ON_WAVES)


def test_lasting_slopes_hold_up_and_constant_ones_do_not(check):
    rows = check.tidy()
    assert list(rows.index) == ["forecast_slope", "gain"] and list(rows) == ["estimate", "std_error", "lower", "upper"]
    halves = [panel_of_levels(y, x) for y, x in zip(np.hsplit(LONG_Y, 2), np.hsplit(LONG_X, 2), strict=True)]
    predicted = np.concatenate([fit(half).unit_slopes(half).estimate for half in halves])
    truth = np.polyfit(predicted, np.tile(LONG_SLOPES, 2), 1)[0]
    assert abs(rows.estimate["forecast_slope"] - truth) < 3 * rows.std_error["forecast_slope"] < 0.3
    assert check.verdict().startswith("The units' slopes hold up: they predict changes in y better than one common")
    fleeting = crcfast.validate(panel_of_levels(*levels(10, 1000, 8, lasting=0)[:2]), Mixture(slopes="constant"))
    assert fleeting.verdict().startswith("The units' slopes do not hold up: they predict changes in y worse than one")


@pytest.mark.parametrize(
    ("gain", "forecast_slope", "first", "second"),
    [
        ((0.05, 0.02), (1.0, 0.1), "slopes hold up: they predict changes in y better", "about as predicted"),
        ((0.05, 0.02), (2.5, 2.0), "slopes hold up: they predict changes in y better", "2.5 times as large"),
        ((-0.1, 0.05), (0.3, 0.1), "do not hold up: they predict changes in y worse", "About 30% of"),
        ((0.0, 0.01), (0.1, 0.2), "do not hold up: they predict changes in y neither", "do not rank"),
        ((0.0, 0.01), (0.5, 0.8), "slopes predict changes in y neither", "cannot tell"),
    ],
)
def test_the_verdict_leads_with_the_gain(gain, forecast_slope, first, second):
    rows = [Row(value, margin, value - margin, value + margin) for value, margin in (gain, forecast_slope)]
    lead, *_, last = verdict(*rows).split(". ")
    assert first in lead and second in last


def test_it_checks_the_model_that_fit_chooses():
    """Most units have three waves, so the fit takes slopes as constant. Each half by itself could have lasting ones."""
    first = np.where(np.arange(1500) % 2, 0, 5)[:, None]
    seen = ((np.arange(8) >= first) & (np.arange(8) < first + 3)) | (np.arange(1500) % 5 == 0)[:, None]
    panel = panel_of_levels(np.where(seen, LONG_Y, np.nan), LONG_X)
    assert fit(panel).tuning.slopes == "constant"
    assert crcfast.validate(panel).summary() == crcfast.validate(panel, Mixture(slopes="constant")).summary()


def test_it_warns_where_halves_are_too_short_for_the_fits_model(check):
    with pytest.warns(crcfast.CrcWarning, match="checks constant slopes, while a fit to all waves has permanent ones"):
        crcfast.validate(panel_of_levels(LONG_Y[:, :4], LONG_X[:, :4]))
    assert "checks constant slopes" not in said(check)


def test_the_scores_are_those_of_a_plain_regression():
    """A tenth of the units lack each half, and the weights are far from even."""
    rng = np.random.default_rng(11)
    weights, w, cluster = rng.lognormal(0, 0.7, 500), rng.normal(size=(500, 8)), rng.permutation(500) % 50
    y, x, parts = LONG_Y[:500] + 3 * w, LONG_X[:500], []
    y[:50, :4] = y[50:100, 4:] = np.nan
    for fitted, other in ((slice(4), slice(4, 8)), (slice(4, 8), slice(4))):
        half = panel_of_levels(y[:, fitted], x[:, fitted], controls=w[:, fitted], weights=weights)
        slopes = fit(half).unit_slopes(half).estimate.to_numpy()[100:]
        dy, dx, dw = (np.diff(values[100:, other]) for values in (y, x, w))
        root = np.sqrt(weights[100:]).repeat(3)[:, None]
        design = root * np.c_[dx.ravel(), dw.ravel(), np.tile(np.eye(3), (400, 1))]
        both = root * np.c_[dy.ravel(), (dx * slopes[:, None]).ravel()]
        parts.append(both - design @ np.linalg.lstsq(design, both)[0])
    rest, predicted = np.vstack(parts).T
    slope = predicted @ rest / (predicted @ predicted)
    sums = np.bincount(np.tile(cluster[100:].repeat(3), 2), predicted * (rest - slope * predicted)) / (
        predicted @ predicted
    )
    rows = crcfast.validate(panel_of_levels(y, x, controls=w, weights=weights, cluster=cluster), ON_WAVES).tidy()
    assert_close(rows.estimate, [slope, 1 - np.sum((rest - predicted) ** 2) / (rest @ rest)], 1e-9)
    assert rows.std_error["forecast_slope"] == pytest.approx(np.linalg.norm(sums) * np.sqrt(50 / 49), rel=0.01)


def test_the_plot_has_bins_along_the_diagonal(check):
    ax = check.plot()
    predicted, found = ax.lines[0].get_data()
    assert len(predicted) == 8 and np.ptp(predicted) > 0.7
    assert_close(found, predicted, 0.15)
    assert any(np.array_equal(*line.get_data()) for line in ax.lines[1:])


@pytest.mark.parametrize(
    ("waves", "method", "refusal"),
    [
        (3, "mixture", "at least 4 waves"),
        (5, Mixture(slopes="lasting"), "at least 6 waves"),
        (8, "adaptive", 'method="mixture"'),
    ],
)
def test_what_cannot_be_validated(waves, method, refusal):
    with pytest.raises(crcfast.CrcError, match=refusal):
        crcfast.validate(panel_of_levels(LONG_Y[:, :waves], LONG_X[:, :waves]), method)


def test_halves_that_share_no_units():
    late = np.arange(1500)[:, None] % 2 == 1
    with pytest.raises(IdentificationError, match="there are 0"):
        crcfast.validate(panel_of_levels(np.where(late == (np.arange(8) >= 4), LONG_Y, np.nan), LONG_X))


def test_the_commands(check, tmp_path, capsys):
    unit, wave = np.indices(LONG_Y.shape).reshape(2, -1)
    pd.DataFrame({"id": unit, "t": wave, "y": LONG_Y.ravel(), "x": LONG_X.ravel()}).to_csv(
        tmp_path / "a.csv", index=False
    )
    data = f"{tmp_path}/a.csv --y y --x x --id id --time t --json"
    assert main(f"validate {data} --errors unstructured --plot {tmp_path}/a.png --table {tmp_path}/a.md".split()) == 0
    assert json.loads(capsys.readouterr().out)["estimates"]["gain"]["estimate"] == pytest.approx(
        check.tidy().estimate["gain"]
    )
    assert "forecast" in (tmp_path / "a.md").read_text() and (tmp_path / "a.png").stat().st_size
    assert main(f"fit {data} --method mixture --slopes constant --bootstrap 0".split()) == 0
    assert json.loads(capsys.readouterr().out)["tuning"]["slopes"] == "constant"


def test_one_large_move_counts_less_than_several_small_ones_where_slopes_pass():
    """Each move has a slope of its own. Least squares would weigh a move of 4 as 16 moves of 1."""
    panel = panel_of_levels(*levels(12, passing=1.5)[:2])
    x = np.tile(np.cumsum([0, 4, 1, -1, 1, -1]), (2, 1))
    y = x + np.arange(6) ** 2 + 4.0 * np.outer([0, 1], np.arange(6) > 0)  # the second's slope is 2 in the large move
    lasting, constant = (
        np.diff(fit(panel, slopes).unit_slopes(panel_of_levels(y, x)).own_estimate)[0]
        for slopes in ("lasting", "constant")
    )
    assert constant == pytest.approx(16 / 20, abs=0.1) and lasting < constant - 0.15


def test_the_test_of_stable_slopes_allows_for_spiky_noise():
    """The allowance moves the mean score by a fixed share of one score's sd, so under the null z is near -0.008 √N."""
    z = [stats.norm.isf(stable_p(*levels([13, seed], 40_000, 4, passing=0)[:2])) for seed in range(6)]
    assert np.mean(z) == pytest.approx(-0.008 * 40_000**0.5, abs=1)
