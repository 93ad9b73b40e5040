"""The kernels and shortcuts behind the default's speed, against their plain twins."""

import numpy as np
import pytest
from support.helpers import arrays, assert_close

import crcfast
from crcfast._ext import core
from crcfast.helpers.stretches import joined, summed
from crcfast.helpers.threads import using_threads
from crcfast.kernels import reference_adaptive as twins
from crcfast.kernels.boxes import BOX, Translation, polynomials
from crcfast.kernels.empirical import stretch_sums
from crcfast.kernels.grid import Grid
from crcfast.kernels.plane import LATTICE_SPACING, Plane, PlaneSmoother
from crcfast.kernels.polytope import Polytope
from crcfast.kernels.summaries import quantiles


@pytest.mark.parametrize("seed", range(30))
def test_nearest_feasible_point(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 25), rng.integers(1, 200)
    normals, offsets, s = rng.normal(size=(m, n)), rng.random(m), 3 * rng.normal(size=n)
    normals, offsets = np.vstack([normals, normals[:5]]), np.append(offsets, offsets[:5])  # some twice
    polytope, expected = Polytope(normals, offsets), twins.nearest_feasible(normals, offsets, s)
    assert_close(polytope.nearest(s), expected)
    distance = np.sum((expected - s) ** 2)
    assert distance / 2 <= np.sum((polytope.nearest(s, distance / 2) - s) ** 2) + 1e-12 <= distance + 1e-9


@pytest.mark.parametrize("power", [9, 10, 47, 128])
def test_inverse_root_powers(power):
    values = np.random.default_rng(0).lognormal(0, 3, (400, 301))
    assert_close(core.inverse_root_powers(values, 0.3, power, 2), twins.inverse_root_powers(values, 0.3, power), 1e-13)


def test_sums_over_stretches():
    rng, bounds, grid = np.random.default_rng(0), np.array([0, 0, 7, 1500, 2000]), Grid(0.0, 0.04, 151)
    z, weight = rng.normal(size=2000), rng.poisson(1, 2000) / 2000
    terms = weight[:, None] * np.exp(1j * np.outer(z, np.append(0, grid.frequencies)))
    assert_close(stretch_sums(z, weight, bounds, grid), [part.sum(0) for part in np.split(terms, bounds[1:-1])], 1e-11)


def test_to_the_lattice_and_back_is_the_whole_gaussian():
    rng, spacing = np.random.default_rng(0), LATTICE_SPACING * 2**0.5
    (x, y), translation = rng.random((2, 50)), Translation(spacing)
    found = polynomials(x, y).T @ translation.from_patch(translation.to_patch(polynomials(x, y)))
    squares = (BOX * LATTICE_SPACING) ** 2 * ((x - x[:, None]) ** 2 + (y - y[:, None]) ** 2)
    assert_close(found * spacing**2 / np.pi, np.exp(-squares / 2), 1e-10)


def test_crowded_boxes_match_dense_sums():
    rng, grid = np.random.default_rng(1), Grid(0.0, 0.08, 50)
    x, y, z = rng.normal(size=(3, 30_000))
    plane, weight = Plane(x, y, 0.4), rng.random(len(x))
    found, few = PlaneSmoother(plane, z, weight, grid).at(plane.order)[::100], plane.order[::100]
    kernel = weight * np.exp(-0.5 * ((x - x[few, None]) ** 2 + (y - y[few, None]) ** 2) / 0.4**2)
    expected = kernel @ np.exp(1j * np.outer(z, grid.frequencies)) / kernel.sum(1, keepdims=True)
    assert_close(grid.normalized(found), expected)


@pytest.mark.parametrize("n", [1, 2, 7, 100])
def test_quantiles_by_selection_are_those_by_sorting(n):
    values = np.random.default_rng(n).normal(size=n).round(1)
    for shares in (0, 0.5, 0.97, 1, [0.1, 0.25, 0.9]):
        assert_close(quantiles(values, shares, np.ones(n)), np.quantile(values, shares, method="averaged_inverted_cdf"))


def test_stretches_give_what_one_pass_does():
    values = np.random.default_rng(0).normal(size=(3, 200_001))
    with using_threads(3):
        assert_close(joined(lambda part: part.cumsum(0), values), values.cumsum(0), 0)
        assert_close(summed(lambda part: part @ part.T, values), values @ values.T, 1e-8)


def test_a_huge_panel_keeps_its_symmetries():
    """It tunes on a subsample, which must be the same one."""
    (y, x), order = arrays("b", 120_000, periods=2), np.random.default_rng(0).permutation(120_000)
    one, three = (crcfast.fit(crcfast.Panel.from_differences(y, x), n_threads=count) for count in (1, 3))
    other = crcfast.fit(crcfast.Panel.from_differences(50 * y[order], 10 * x[order]))
    assert_close(one.pdf([0, 1, 2]), three.pdf([0, 1, 2]), 0)
    assert_close(other.ppf([0.1, 0.5, 0.9]), 5 * one.ppf([0.1, 0.5, 0.9]), 1e-6)
