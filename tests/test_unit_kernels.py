"""The kernels that work unit by unit, against their NumPy twins, on every instruction set."""

import numpy as np
import pytest

from crcfast._ext import core
from crcfast.helpers.threads import using_threads
from crcfast.kernels import reference_units as twins
from crcfast.kernels.likelihood import Equations, Law, likelihood, posteriors
from crcfast.kernels.reduction import UnitLevels, patterns_of, reduce_units
from crcfast.kernels.summaries import weighted_gram


@pytest.fixture(autouse=True, params=core.INSTRUCTION_SETS)
def _instruction_set(request):
    core.use_instruction_set(request.param)
    yield
    core.use_instruction_set(core.INSTRUCTION_SETS[-1])


def on_any_threads(work):
    """Its outcome, which must be the same to the bit on one thread and on three."""
    with using_threads(1):
        one = work()
    with using_threads(3):
        np.testing.assert_equal(tuple(work()), tuple(one))
    return one


def assert_all_close(found, expected, tolerance=1e-9):
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, rtol=0, atol=tolerance * max(np.abs(other).max(), 1))


@pytest.mark.parametrize(("n", "left", "right"), [(1, 1, 0), (33, 5, 3), (9000, 24, 0), (700, 30, 49)])
def test_weighted_gram(n, left, right):
    rng = np.random.default_rng(n)
    arguments = rng.normal(size=n), rng.normal(size=(n, left)), rng.normal(size=(n, right))
    assert_all_close(on_any_threads(lambda: weighted_gram(*arguments)), twins.weighted_gram(*arguments))


@pytest.mark.parametrize(
    ("n", "waves", "controls", "holes"),
    [(1, 2, 0, 0), (1100, 2, 1, 0), (700, 3, 0, 0.2), (400, 9, 3, 0.4), (70, 60, 2, 0.3)],
)
@pytest.mark.parametrize("discrete", [False, True])
def test_reduction(n, waves, controls, holes, discrete):
    rng = np.random.default_rng(n)
    observed = rng.random((n, waves)) >= holes
    observed[observed.sum(1) < 2, -2:] = True
    observed = observed[np.argsort(patterns_of(observed))]
    x = rng.integers(-1, 2, (n, waves)).cumsum(1) * 1.0 if discrete else rng.normal(size=(n, waves))
    x = (x - np.take_along_axis(x, observed.argmax(1)[:, None], 1)) * observed * (rng.random((n, 1)) < 0.8)
    levels = UnitLevels(rng.normal(size=x.shape), x, rng.normal(size=(n, waves, controls)), patterns_of(observed))
    root = rng.normal(size=(waves, 2 * waves))
    arguments = levels, root @ root.T, rng.normal(size=waves + controls), *rng.random((2, n))
    assert_all_close(on_any_threads(lambda: reduce_units(*arguments)), twins.reduce_units(*arguments))


def problem(n, n_features, n_spread, n_components):
    rng = np.random.default_rng(n)
    features = np.c_[np.ones(n), rng.normal(size=(n, n_features - 1))]
    x = rng.standard_cauchy(n) * (rng.random(n) < 0.9)
    y, pure = x * rng.standard_t(2, n) + rng.standard_cauchy(n), rng.standard_cauchy(n)
    equations = Equations(features, x, y, pure, rng.choice([0, 0.5], n), *rng.choice([-0.1, 0.2], (2, n)))
    noise = np.array([[0.5, 0.4, 0.1], [0.1, -0.2, 0.3], [-0.3, 0.1, 0.8], [-0.5, 0.7, 2]])
    shape = np.linspace(-4, 4, n_components), rng.uniform(0.05, 0.5, n_components), rng.dirichlet(np.ones(n_components))
    return equations, Law(rng.normal(0, 0.3, n_features), rng.normal(0, 0.4, n_spread), *shape, noise, 1.2, 1e-4, 2.0)


@pytest.mark.parametrize("sizes", [(1, 1, 1, 8), (50, 4, 4, 31), (3000, 30, 12, 32), (300, 90, 7, 64)])
def test_likelihood(sizes):
    equations, law = problem(*sizes)
    weight = np.random.default_rng(0).choice([0, 1, 2.5], sizes[0])
    found = on_any_threads(lambda: likelihood(equations, law, weight, with_outer=True))
    assert_all_close(found, twins.likelihood(equations, law, weight))
    np.testing.assert_equal(likelihood(equations, law, weight, with_outer=False)[:2], found[:2])


def test_the_scores_are_the_likelihoods_derivatives():
    (equations, law), weight = problem(200, 3, 2, 8), np.ones(200)

    def value(step):
        mean, spread, logits, noise = np.split(step, [3, 5, 13])
        shares, noise_shares = law.shares * np.exp(logits), law.noise[0] * np.exp(noise[:3])
        noise = np.vstack([noise_shares / noise_shares.sum(), law.noise[1:3] + noise[3:].reshape(2, 3), law.noise[3]])
        moved = law._replace(
            mean=law.mean + mean, spread=law.spread + spread, shares=shares / shares.sum(), noise=noise
        )
        return likelihood(equations, moved, weight, with_outer=False).value

    differences = [(value(step) - value(-step)) / 2e-6 for step in 1e-6 * np.eye(22)]
    assert_all_close([likelihood(equations, law, weight, with_outer=False).gradient], [differences], 1e-6)


@pytest.mark.parametrize("sizes", [(1, 1, 1, 8), (140, 5, 3, 32)])
def test_posteriors(sizes):
    arguments = *problem(*sizes), np.full(sizes[0], 0.01), 0.05, -0.3
    assert_all_close(on_any_threads(lambda: posteriors(*arguments)), twins.posteriors(*arguments), 1e-6)
