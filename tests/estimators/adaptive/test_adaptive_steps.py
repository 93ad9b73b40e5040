"""The adaptive estimator's steps, each against a known answer."""

import numpy as np
import pytest
from scipy import stats
from support.helpers import assert_close

from crcfast import Adaptive, Panel
from crcfast.distributions.hermite import hermite
from crcfast.estimators.adaptive.axes import cluster_directions, nearest_axis
from crcfast.estimators.adaptive.cells import left_inverse
from crcfast.estimators.adaptive.error_cf import STEP
from crcfast.estimators.adaptive.fit import fit_adaptive
from crcfast.estimators.adaptive.selection import SieveChoice
from crcfast.estimators.adaptive.spreads import knot_spreads


def first_stage(slope, seed=0, **tuning):
    """One difference, with Laplace errors of variance 1/2."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=100_000)
    block = Panel.from_differences(x * slope(rng, x) + rng.laplace(0, 0.5, len(x)), x).block
    fitted = fit_adaptive(block, Adaptive(**tuning))
    return (
        fitted.stage,
        fitted.stage.model.fit(
            fitted.stage.model.features.of(fitted.estimate.tuning.mean_model), fitted.stage.model.weight
        ),
        x,
    )


@pytest.fixture(scope="module")
def skewed():
    return first_stage(lambda rng, x: rng.gamma(4, 0.5, len(x)))


def test_axes_settle_on_the_directions_in_which_units_move():
    rng, truth = np.random.default_rng(0), np.array([[0.6, 0.8], [1.0, 0.0]])
    moves = (truth[rng.integers(2, size=500)] * rng.normal(size=(500, 1))).T
    axes = cluster_directions(moves, np.ones(500), 8)
    which, projection = nearest_axis(moves, axes)
    assert len(axes) == 2
    assert_close(axes[which].T * projection, moves)


def test_the_left_inverse_is_the_pseudo_inverse():
    x, combination = np.random.default_rng(0).normal(size=(2, 4, 30)), np.array([0.3, -2])
    assert_close(left_inverse(x, combination).T, combination @ np.linalg.pinv(x.T))


def test_stayers_are_the_units_inside_the_window(skewed):
    stage = skewed[0]
    (axis,), size = stage.axes, np.abs(stage.model.x[0, 0])
    np.testing.assert_array_equal(axis.stayers, np.flatnonzero(size < axis.window))
    assert 0.05 < len(axis.stayers) / len(size) < 0.3


def test_the_errors_cf_is_found_despite_the_stayers_small_moves():
    stage, moments, _ = first_stage(lambda rng, x: rng.normal(0, 1, len(x)), stayer_scale=3)
    table = stage.tables.values(moments, stage.model.weight)[0, :60]
    v = STEP * np.arange(60) / stage.model.period_axes[0, 0]
    assert_close(table, 1 / (1 + 0.25 * v**2), 3 / np.sqrt(stage.tables.effective_stayers[0]))


def test_cells_hold_movers_of_nearly_one_noise(skewed):
    stage, cells = skewed[0], skewed[0].cells[0]
    t = np.abs(cells.combination[0] / stage.model.x[0, 0])
    assert np.abs(np.log(t / cells.t[cells.cell])).max() < 0.1


def test_the_pooled_ratio_is_the_standardized_slopes_cf_within_its_standard_error(skewed):
    stage = skewed[0]
    u = stage.grid.frequencies[:24] / stage.basis.scale[0, 0]
    truth = (1 - 0.5j * u) ** -4 * np.exp(-1j * u * stage.basis.location[0])
    error = np.abs(stage.cf[0, :24] - truth)
    assert error.max() < 0.02
    assert 0.1 < np.median(error[4:] / np.sqrt(stage.variance[0, 4:24])) < 3


def test_a_spread_that_rises_with_the_move_is_found():
    stage, moments, x = first_stage(lambda rng, x: rng.normal(0, np.exp(0.4 * np.abs(x))))
    cells, weight = stage.cells[0], np.ones(len(x))
    spread = knot_spreads(cells, stage.spread_features, cells.own_estimates(moments.mean.residual), weight)
    middle = (np.abs(x) > 0.5) & (np.abs(x) < 2)
    assert stage.spread_model in ("size", "sizes by period")
    assert np.polyfit(np.abs(x[middle]), np.log(spread[cells.unit_knot][middle]), 1)[0] == pytest.approx(0.4, abs=0.04)


@pytest.mark.parametrize("separation", [0, 0.9])
def test_the_sieve_recovers_a_density_from_its_exact_cf(separation):
    u, sd = np.linspace(0.125, 6, 48), np.sqrt(1 - separation**2)
    choice = SieveChoice(
        np.ones((1, 1)),
        u,
        np.full((1, 48), 1e5),
        np.zeros((4, 1, 48), complex),
        (0.01, 0.01),
        (1, 5, 13, 21),
        (1.0, 0.55),
    )
    winner = choice.choose((np.cos(separation * u) * np.exp(-0.5 * (sd * u) ** 2))[None])
    b = np.linspace(-3, 3, 25)
    truth = stats.norm.pdf(b[:, None], [-separation, separation], sd).mean(1)
    assert (winner.dim == 1) == (separation == 0)
    assert_close(hermite(b / winner.width, winner.dim) @ winner.coefficients / winner.width, truth, 0.005)
