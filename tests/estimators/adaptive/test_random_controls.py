"""Random controls, and two slopes."""

import numpy as np
import pytest
from support.designs import (
    JOINT_COVARIANCE,
    JOINT_MEAN,
    LINE,
    PLANE,
    covariate_pdf,
    covariate_sample,
    ise,
    joint_pdf,
    joint_sample,
    own_slopes_density,
)
from support.helpers import assert_close, fit_arrays, said

import crcfast


@pytest.mark.parametrize(("periods", "q"), [(1, 1), (2, 1), (1, 2)])
def test_random_controls(periods, q):
    y, x, w = covariate_sample(0, 20_000, periods, q)
    result, truth = fit_arrays(y, x, random_controls=w), covariate_pdf(LINE)
    error = ise(result.pdf(LINE), truth)
    assert error < ise(fit_arrays(y, x, controls=w).pdf(LINE), truth)
    assert error < ise(own_slopes_density(y - 1.2 * w.sum(2), x), truth) / 4
    name = "random_control" if q == 1 else "random_control2"
    assert_close(result.tidy().estimate[[f"mean[{name}]", f"variance[{name}]"]], [1.2, 0.36], 0.06)
    assert "do not cover" not in said(result)


def test_random_controls_in_any_units():
    y, x, w = covariate_sample(1, 1500, 2, 2)
    moved = fit_arrays(-2 * y, -4e3 * x, random_controls=w * [-1e4, 1e-3])
    assert_close(moved.pdf(LINE / 2e3) / 2e3, fit_arrays(y, x, random_controls=w).pdf(LINE))


def test_stayers_must_cover_the_movers():
    y, x, w = covariate_sample(0, 3000, 1)
    assert "do not cover" in said(fit_arrays(y, x, random_controls=x + 0.2 * w[..., 0]))
    with pytest.raises(crcfast.IdentificationError, match="do not cover"):
        fit_arrays(y, x, random_controls=x**3 + 1e-3 * w[..., 0])


@pytest.mark.parametrize("periods", [2, 3])
def test_two_slopes(periods):
    y, x = joint_sample(0, 20_000, periods)
    result, truth = fit_arrays(y, x), joint_pdf(PLANE)
    assert result.corr() == pytest.approx(0.5, abs=0.1)
    assert_close(result.mean(), JOINT_MEAN, 0.05)
    assert_close(result.cov(), JOINT_COVARIANCE, 0.06)
    assert ise(result.pdf(PLANE), truth) < ise(own_slopes_density(y, x), truth) / 4
    assert_close(result.marginal("x2").pdf(PLANE[:, 0, 1]), result.pdf(PLANE).sum(1) / 8, 2e-3)


def test_two_slopes_in_any_units():
    y, x = joint_sample(1, 1500, 2)
    scales, points = np.array([1e5, -1e-4]), PLANE[::8, ::8]
    moved = fit_arrays(-3 * y, x * scales).pdf(-3 * points / scales) * 9 / abs(scales.prod())
    assert_close(moved, fit_arrays(y, x).pdf(points))


def test_joint_result(tmp_path):
    result = fit_arrays(*joint_sample(2, 800, 2), n_boot=8)
    assert isinstance(result, crcfast.JointResult)
    assert (result.tidy().std_error > 0).all()
    assert isinstance(result.marginal(0), crcfast.Result)
    assert result.marginal("x1").plot("first_stage").lines
    assert "x2" in result.plot().get_ylabel()
    result.save(tmp_path / "joint.json")
    loaded = crcfast.load(tmp_path / "joint.json")
    assert loaded.summary() == result.summary()
    assert loaded.marginal("x2").summary() == result.marginal("x2").summary()


def test_each_marginal_tests_its_own_slope():
    def p_values(seed):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(600, 3, 2))
        y = x[..., 0] * rng.normal(1 + x[:, :1, 0], 1) - x[..., 1] + 0.5 * rng.normal(size=(600, 3))
        result = fit_arrays(y, x, crcfast.Adaptive(smoother="pooled", sieve_dim=1))
        return [result.marginal(slope).diagnostics["equal_slopes_p"] for slope in (0, 1)]

    varying, constant = np.transpose([p_values(seed) for seed in range(20)]) < 0.05
    assert varying.all()
    assert constant.sum() <= 3


def test_two_slopes_with_60_waves():
    result = fit_arrays(*joint_sample(0, 500, 59), crcfast.Adaptive(smoother="pooled"))
    assert_close(result.mean(), JOINT_MEAN, 0.12)


def test_joint_bands_cover_the_truth_and_little_else():
    points = PLANE[26:39:3, 26:39:3]
    truth = joint_pdf(points)
    bands = np.array([fit_arrays(*joint_sample(seed, 1500, 2), n_boot=19).band(points) for seed in range(4)])
    assert np.mean((bands[:, 0] <= truth) & (truth <= bands[:, 1])) > 0.7
    assert np.mean(bands[:, 1] - bands[:, 0]) < truth.mean() / 2


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda y, x: (y, np.dstack([x, x**2])), {}, "supports one or two"),
        (lambda y, x: (y, x[..., 0]), {"random_controls": np.ones((300, 2, 3))}, "up to two"),
        (lambda y, x: (y[:, :1], x[:, :1]), {}, "at least three waves"),
        (lambda y, x: (y, x[..., :1] * [1, 2]), {}, "collinear"),
        (lambda y, x: (y, x), {"method": "paper"}, "supports one slope"),
        (lambda y, x: (y, x), {"method": crcfast.Adaptive(sieve_dim=[3, 16])}, "at most 15"),
        (lambda y, x: (y, x), {"method": crcfast.Adaptive(spread_model="size")}, "must be 'constant'"),
        (lambda y, x: (y, x), {"method": crcfast.Adaptive(precision=[1.0] * 48)}, "needs 276 values"),
    ],
)
def test_unsupported_designs_are_refused_before_any_work(change, options, cause, monkeypatch):
    if cause != "collinear":
        monkeypatch.setattr("crcfast.estimators.adaptive.estimator.fit_adaptive", None)
    with pytest.raises(crcfast.CrcError, match=cause):
        fit_arrays(*change(*joint_sample(0, 300, 2)), **options)
