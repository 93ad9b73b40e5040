"""Ordinary study designs get the right answer, or a warning that names the cause."""

import numpy as np
import pandas as pd
import pytest
from support import study_designs as designs
from support.helpers import said

import crcfast
from crcfast import CrcError, CrcWarning, Mixture, Panel
from crcfast.cli import main
from crcfast.estimators.absorbing.design import CommonDesign
from crcfast.estimators.linear import held_inverse

BOTH_PATHS = pytest.mark.parametrize("errors", ["unstructured", "ar1"])


def fitted(study, errors, period_effects=True, **roles):
    panel = study.panel(**roles)
    result = crcfast.fit(panel, method=Mixture(errors=errors, period_effects=period_effects))
    return result, result.unit_slopes(panel)


def notes(result):
    return " ".join(result.tidy().attrs["notes"])


def test_held_coefficients_are_the_constrained_least_squares():
    rng = np.random.default_rng(0)
    design, y, anchors = rng.normal(size=(30, 5)), rng.normal(size=30), rng.normal(size=(2, 5))
    free = np.linalg.svd(anchors)[2][2:].T
    expected = free @ np.linalg.lstsq(design @ free, y)[0]
    np.testing.assert_allclose(held_inverse(design.T @ design, anchors) @ design.T @ y, expected)


@BOTH_PATHS
@pytest.mark.parametrize("options", [{"decimals": 2}, {"decimals": 9, "slips": 3}])
def test_rounding_and_slips_leave_an_age_common(errors, options):
    study = designs.ages(0, **options)
    result, _ = fitted(study, errors)
    assert result.mean() == pytest.approx(study.slopes.mean(), abs=0.03)
    assert "but for rounding or a few slips" in said(result) and not notes(result).count("alike")


def test_averages_the_default_and_a_formula_know_such_an_age_too():
    study = designs.ages(0, decimals=2)
    found = crcfast.averages(study.panel()).tidy().estimate
    assert found[["fixed_effects", "mean_group"]].tolist() == pytest.approx([study.slopes.mean()] * 2, abs=0.03)
    with pytest.raises(crcfast.IdentificationError, match="or nearly so"):
        crcfast.fit(study.panel())
    assert "mean" not in crcfast.regress("y ~ 1 | id[x] + year", study.table, time="year").tidy().index


@BOTH_PATHS
@pytest.mark.parametrize("waves", [3, 8])
def test_ages_in_whole_years_warn_and_the_remedy_works(errors, waves, tmp_path):
    study = designs.ages(1, waves)
    with pytest.warns(CrcWarning, match="period effects absorb 9.*period_effects=False"):
        fitted(study, errors)
    result, units = fitted(study, errors, period_effects=False)
    assert result.mean() == pytest.approx(study.slopes.mean(), abs=0.12) and "nearly alike" not in said(result)
    result.save(tmp_path / "a.json")
    pd.testing.assert_frame_equal(crcfast.load(tmp_path / "a.json").unit_slopes(study.panel()), units)


def test_the_absorbed_share_is_that_of_two_way_demeaning():
    rng = np.random.default_rng(0)
    x = rng.choice([-1.0, 1.0], (500, 1)) * np.array([1, -1, 1, -1]) + np.array([1, 1, -1, -1]) * 3**0.5
    share = crcfast.averages(designs.Draws.of(0, 4, 500).study(x).panel()).diagnostics["absorbed_share"]
    assert share == {"x": pytest.approx(0.75, abs=0.005)}


def test_a_few_untreated_units_still_identify_an_effect():
    draws = designs.Draws.of(0, n=2000)
    x = np.outer(np.arange(2000) >= 15, np.arange(6) >= 3) * 1.0
    found = crcfast.averages(draws.study(x, draws.rest + x + np.arange(6)).panel())
    assert found.tidy().estimate["fixed_effects"] == pytest.approx(1, abs=0.3) and "alike" not in said(found)


def test_the_flag_turns_period_effects_off_but_not_a_formulas(tmp_path, capsys):
    table = designs.ages(1).table
    table.to_csv(tmp_path / "a.csv", index=False)
    options = "--y y --x x --id id --time year --method mixture --bootstrap 0 --no-period-effects --json"
    assert main(["fit", str(tmp_path / "a.csv"), *options.split()]) == 0
    assert '"period_effects": false' in capsys.readouterr().out
    with pytest.raises(CrcError, match="contradicts the formula"):
        crcfast.regress("y ~ 1 | id[x] + year", table, time="year", method=Mixture(period_effects=False))


@BOTH_PATHS
def test_units_intervals_carry_the_error_in_the_period_effects(errors):
    result, units = fitted(designs.exposures(0), errors)
    model = result.record.estimate.unit_model
    law = model.law if errors == "unstructured" else model.slopes[0].law
    object.__setattr__(law, "common_loads", None)
    without = result.unit_slopes(designs.exposures(0).panel())
    added = np.sqrt(units.std_error**2 - without.std_error**2)
    assert added.mean() == pytest.approx(result.tidy().std_error["moment_mean"], rel=0.1)


@pytest.mark.parametrize("waves", [5, 9])
def test_the_placebo_of_a_common_x_has_no_spread(waves):
    study = designs.growth(0, np.full(waves, 0.4), n=500)
    formula = Panel.from_formula("y ~ 1 | id[x]", study.table, time="year")
    for panel in (study.panel(), formula):
        outcome = crcfast.placebo(panel, method="mixture", n_runs=2)
        assert outcome.var() < study.slopes.var() / 5 < outcome.result.var() / 3


@BOTH_PATHS
def test_a_common_control_is_kept_beside_a_common_x(errors):
    study = designs.two_factors(0)
    found = fitted(study, errors, controls="w")[0].tidy().estimate
    assert found[["mean", "coefficient[w]"]].tolist() == pytest.approx([study.slopes.mean(), 0.8], abs=0.06)
    found = crcfast.averages(study.panel(controls="w")).tidy().estimate
    assert found["mean_group"] == pytest.approx(study.slopes.mean(), abs=0.06)


@BOTH_PATHS
@pytest.mark.parametrize("sds", [np.linspace(0.25, 1.25, 6), [0.4, 0.4, 0.4, 0.4, 1.5]])
def test_waves_may_differ_in_their_noise(errors, sds):
    study = designs.growth(0, sds)
    result, units = fitted(study, errors)
    np.testing.assert_allclose(
        result.record.sample.findings.noise_ratios, np.square(sds) / np.square(sds).mean(), atol=0.15
    )
    assert result.var() == pytest.approx(study.slopes.var(), rel=0.3) and study.coverage(units) > 0.84
    assert crcfast.averages(study.panel()).tidy().estimate["variance"] == pytest.approx(study.slopes.var(), rel=0.3)


@pytest.mark.parametrize("wave", [2, 3])
def test_an_event_in_one_wave_has_constant_slopes(wave):
    draws = designs.Draws.of(0, sd=0.5)
    result, _ = fitted(draws.study(1.0 * (np.arange(6) == wave)), "unstructured")
    assert result.tuning.slopes == "constant" and result.diagnostics["equal_slopes_p"] < 0.01
    assert result.tidy().estimate["moment_variance"] == pytest.approx(0.25, rel=0.3)
    assert result.diagnostics["noise_test_p"] is None


@BOTH_PATHS
@pytest.mark.parametrize("waves", [4, 9])
def test_a_shared_shift_leaves_the_lasting_variance(errors, waves):
    study = designs.shared_drift(0, waves)
    result, units = fitted(study, errors)
    assert result.var() == pytest.approx(study.slopes.var(), rel=0.3) and study.coverage(units) > 0.85
    assert result.mean() == pytest.approx(study.slopes.mean(), abs=0.1)
    assert result.diagnostics["shared_shift"] == pytest.approx(1.1, abs=0.3) and "shift together" in said(result)


@BOTH_PATHS
def test_a_few_far_off_units_keep_their_slopes(errors):
    study = designs.far_units(0, waves=8)
    result, units = fitted(study, errors)
    assert units.estimate[:12].median() == pytest.approx(-2, abs=0.3) and study.coverage(units) > 0.85
    assert (result.mean(), result.var()) == pytest.approx((study.slopes.mean(), study.slopes.var()), abs=0.05)
    assert "slopes far from the rest. The density includes them" in said(result)


@BOTH_PATHS
def test_a_mistyped_x_is_named_and_left_out(errors):
    study = designs.mistyped(0)
    with pytest.warns(CrcWarning, match="mistyped: x of unit 3 in wave 2003"):
        result, units = fitted(study, errors)
    without = study._replace(table=study.table[study.table.x < 100])
    pd.testing.assert_frame_equal(units, fitted(without, errors)[1])
    assert "Dropped rows: 1 (an x that looks mistyped)" in said(result)


def test_validate_averages_and_a_formula_name_that_row_too():
    study = designs.mistyped(0)
    check = crcfast.validate(study.panel())
    assert check.tidy().estimate["forecast_slope"] == pytest.approx(1, abs=0.2) and "unit 3" in notes(check)
    assert "Such rows count here" in notes(crcfast.averages(study.panel()))
    assert "row 21 of the table" in notes(crcfast.regress("y ~ 1 | id[x]", study.table))


def test_a_huge_move_that_y_follows_is_real():
    draws = designs.Draws.of(0)
    draws.x[3, 2] = 100
    assert "mistyped" not in said(crcfast.averages(draws.study(draws.x).panel()))


def test_a_delayed_response_is_named_by_every_estimator_until_it_is_modeled():
    study = designs.delayed(0)
    panel = study.panel()
    fits = [crcfast.averages(panel), crcfast.fit(panel), crcfast.regress("y ~ 1 | id[x]", study.table, time="year")]
    for result in (*fits, crcfast.fit(panel, method="mixture")):
        assert result.record.sample.findings.delays["x"] == pytest.approx(0.3, abs=0.06)
        assert "response in the same wave" in notes(result) and "lag(x)" in notes(result)
    mended = crcfast.regress("y ~ lag(x) | id[x]", study.table, time="year")
    assert "same wave" not in notes(mended) and mended.diagnostics["delayed_response_p"] is None


@pytest.mark.parametrize("waves", [2, 3, 4])
def test_a_short_block_is_still_seen_to_be_staggered_and_is_tested_from_four_waves(waves):
    rng = np.random.default_rng(0)
    moves, noise = rng.normal(size=(2, 300, waves))
    treated = 1.0 * (np.arange(waves) >= rng.integers(1, waves + 1, (300, 1)))

    def sample(x):
        return crcfast.fit(Panel.from_differences(np.diff(x + noise), np.diff(x)), method="adaptive").record.sample

    assert sample(treated).findings.is_staggered
    assert (sample(moves).findings.delayed_response_p is not None) == (waves == 4)


@pytest.mark.parametrize("layout", ["balanced", "two cohorts", "coarse factor"])
def test_the_shortcut_for_balanced_tables_absorbs_what_least_squares_does(layout, monkeypatch):
    rng = np.random.default_rng(0)
    unit, step = np.divmod(np.arange(1200), 4)
    year = {"balanced": step, "two cohorts": step + unit % 2, "coarse factor": step // 2}[layout]
    x = year**2 + rng.standard_t(3, 1200)
    table = pd.DataFrame({"id": unit, "step": step, "year": year, "x": x, "y": x + rng.normal(size=1200)})

    def share():
        return crcfast.regress("y ~ 1 | id[x] + year", table, time="step").diagnostics["absorbed_share"]["x"]

    quick = share()
    monkeypatch.setattr(CommonDesign, "is_balanced", False)
    assert 0.05 < quick == pytest.approx(share(), abs=2e-6)


def test_the_test_of_a_delay_has_its_level():
    p = np.array(
        [
            crcfast.averages(designs.delayed(seed, later=0).panel()).diagnostics["delayed_response_p"]
            for seed in range(60)
        ]
    )
    assert (p < 0.05).mean() < 0.12 and 0.35 < p.mean() < 0.65


def test_tests_with_nothing_to_go_on_give_none():
    assert crcfast.averages(designs.clean(0, waves=3).panel()).diagnostics["delayed_response_p"] is None
    assert crcfast.regress("y ~ 1 | id[x]", designs.clean(0).table).diagnostics["delayed_response_p"] is None
    for seed in range(4):
        assert crcfast.averages(designs.staggered(seed).panel()).diagnostics["stable_slopes_p"] is None


def two_stages(table):
    """Gardner's (2022) GMM form, on dense dummies: the estimate and its standard error by unit."""
    dummies = pd.get_dummies(table[["id", "year", "w"]], columns=["id", "year"], dtype=float).to_numpy()
    treated = table.x.to_numpy()
    untreated = dummies * (1 - treated[:, None])
    inverse = np.linalg.pinv(untreated.T @ untreated)
    rest = table.y.to_numpy() - dummies @ (inverse @ untreated.T @ table.y.to_numpy())
    effect = treated @ rest / treated.sum()
    scores = treated * (rest - effect) - untreated @ (inverse @ dummies.T @ treated) * rest
    return effect, np.linalg.norm(np.bincount(table.id, scores)) / treated.sum()


@pytest.mark.parametrize("flipped", [False, True])
def test_the_imputation_estimate(flipped):
    table = designs.staggered(0).table.query("id < 120").sample(frac=0.9, random_state=0)
    table = table[table.groupby("id").x.transform("min") == 0].assign(w=lambda t: np.sin(t.id * t.year))
    effect, error = two_stages(table)
    table = table.assign(x=1 - table.x) if flipped else table
    for panel in (
        designs.Study(table, None).panel(controls="w"),
        Panel.from_formula("y ~ w | id[x] + year", table, time="year"),
    ):
        row = crcfast.averages(panel).tidy().loc["imputation"]
        assert (row.estimate, row.std_error) == pytest.approx((-effect if flipped else effect, error), rel=1e-6)


def test_treated_rows_without_a_comparison_are_counted():
    table = designs.staggered(0, first=0).table
    table = table[table.groupby("id").x.transform("max") == 1]
    lacking = (table.groupby("id").x.transform("min") == 1) | (table.year == 2007)
    found = crcfast.averages(designs.Study(table, None).panel())
    assert f"leaves out {lacking.sum():,} treated rows" in said(found) and "Read the imputation row" in notes(found)
    assert found.tidy().estimate["imputation"] == pytest.approx(
        table.effect[~lacking & (table.x == 1)].mean(), abs=0.15
    )


@BOTH_PATHS
def test_a_units_slope_is_its_mean_effect_where_that_grows(errors, tmp_path):
    study = designs.staggered(0)
    result, units = fitted(study, errors)
    assert result.mean() == pytest.approx(np.nanmean(study.slopes), abs=0.1) and study.coverage(units) > 0.85
    assert result.tidy().estimate["coefficient[x after 3]"] == pytest.approx(1.2, abs=0.15)
    result.save(tmp_path / "a.json")
    pd.testing.assert_frame_equal(crcfast.load(tmp_path / "a.json").unit_slopes(study.panel()), units)


def test_validate_says_why_one_switch_cannot_be_checked():
    with pytest.raises(crcfast.IdentificationError, match="moves only once"):
        crcfast.validate(designs.staggered(0).panel())


@pytest.mark.parametrize("waves", [2, 6])
def test_an_earlier_y_is_recognized(waves):
    study = designs.autoregression(0, waves)
    as_control = Panel.from_long(study.table, y="y", x="free", controls="x", id="id", time="year")
    for result in (
        crcfast.fit(study.panel()),
        crcfast.averages(study.panel()),
        crcfast.fit(as_control, method="mixture"),
    ):
        assert "x is an earlier y" in notes(result) and "same wave" not in notes(result)


def test_so_is_a_lag_in_a_formula_and_a_level_whose_growth_is_y():
    table = designs.autoregression(0).table
    assert "lag(y, 2) is an earlier y" in notes(crcfast.regress("y ~ lag(y, 2) | id[free]", table, time="year"))
    table["x"] = table.groupby("id").y.cumsum() - table.y
    assert "x is an earlier y" in notes(crcfast.averages(designs.Study(table, None).panel()))
    assert "earlier y" not in notes(crcfast.averages(designs.growth(0, np.full(6, 1e-3), 100).panel()))


def test_with_zeros_and_ones_only_means_are_recommended():
    study = designs.staggered(0, growth=0)
    chance = 0.05 + 0.3 * study.table.x
    panel = study._replace(
        table=study.table.assign(y=1.0 * (np.random.default_rng(0).random(len(chance)) < chance))
    ).panel()
    result = crcfast.fit(panel, method="mixture")
    assert "Read only moment_mean" in notes(result) and "moment_variance" in result.record.marks()
    assert result.tidy().estimate["moment_mean"] == pytest.approx(0.3, abs=0.05)
    assert "biases the variance" in notes(crcfast.averages(panel))


@pytest.mark.filterwarnings("error::crcfast.CrcWarning")
def test_months_of_follow_up_are_no_codes():
    assert designs.Draws.of(0).study(np.array([0.0, 1, 3, 9, 12, 24])).panel().n_units == 600


def test_too_little_data_is_one_warning():
    table = designs.clean(0).table.query("id < 40").assign(town=lambda t: t.id % 5)
    assert len(crcfast.fit(designs.Study(table, None).panel(cluster="town"), method="mixture").record.warnings()) == 1


def test_units_slopes_carry_the_fits_marks():
    draws = designs.Draws.of(0, sd=0)
    assert "Do not rank" in fitted(draws.study(draws.x), None)[1].attrs["notes"][0]
    assert not any("Do not rank" in note for note in fitted(designs.clean(0), None)[1].attrs["notes"])


@pytest.mark.parametrize(("waves", "is_weighted"), [(12, True), (60, False)])
def test_only_a_short_series_weighs_its_waves_by_their_noise(waves, is_weighted):
    rng = np.random.default_rng(0)
    unit, time = np.divmod(np.arange(300 * waves), waves)
    x = rng.normal(size=waves)[time]
    y = x * rng.normal(1, 0.3, 300)[unit] + (1 + 2 * (time % 4 == 0)) * rng.normal(size=len(x))
    result = crcfast.regress("y ~ 1 | id[x]", {"id": unit, "t": time, "x": x, "y": y}, time="t")
    assert ("differs between waves" in result.summary()) == is_weighted
