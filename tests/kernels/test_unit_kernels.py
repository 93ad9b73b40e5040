"""The kernels that work unit by unit, against their NumPy twins, on every instruction set."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from crcfast._ext import core
from crcfast.helpers.coded import CodedColumns
from crcfast.helpers.threads import using_threads
from crcfast.kernels import reference_units as twins
from crcfast.kernels.coded import coded_gram, coded_residuals, coded_totals
from crcfast.kernels.likelihood import (
    POSTERIOR_TOLERANCE,
    Equations,
    Law,
    NoiseMixture,
    Transitory,
    likelihood,
    posteriors,
    unit_scores,
)
from crcfast.kernels.reduction import UnitLevels, patterns_of, reduce_units
from crcfast.kernels.shape_table import TOLERANCE, ShapeTable
from crcfast.kernels.stability import UnitRows, residuals_on_moves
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


@pytest.mark.parametrize(("n", "numbers", "codes"), [(1, 1, 2), (9000, 0, 5), (200, 3, 40)])
def test_coded_columns(n, numbers, codes):
    rng = np.random.default_rng(n)
    counts = rng.integers(1, 6, n)
    rows = counts.sum()
    parts = [
        CodedColumns.of(rng.normal(size=(rows, numbers))),
        CodedColumns.one_hot(rng.integers(codes, size=rows), codes),
    ]
    arguments = (
        CodedColumns.side_by_side(parts, rows),
        counts.cumsum() - counts,
        rng.normal(size=(2, rows)),
        rng.random(n),
    )
    assert_all_close(on_any_threads(lambda: coded_gram(*arguments)), twins.coded_gram(*arguments))
    (columns, first, directions, weight), y = arguments, rng.normal(size=rows)
    for kernel, twin, given in (
        (coded_residuals, twins.coded_residuals, (directions, y, rng.normal(size=columns.width))),
        (coded_residuals, twins.coded_residuals, (directions[:0], None, rng.normal(size=columns.width))),
        (coded_totals, twins.coded_totals, (y, weight)),
    ):
        assert_all_close([on_any_threads(partial(kernel, columns, first, *given))], [twin(columns, first, *given)])


def test_dummies_that_take_no_memory_give_what_real_ones_do():
    rng = np.random.default_rng(0)
    places = rng.integers(7, size=(60, 1), dtype=np.int32)
    first, directions, y = np.arange(0, 60, 5), rng.normal(size=(1, 60)), rng.normal(size=60)
    weight, effects = rng.random(12), rng.normal(size=7)

    def products(ones):
        columns = CodedColumns(ones, places, 7)
        residuals = coded_residuals(columns, first, directions, y, effects)
        return [*coded_gram(columns, first, directions, weight), residuals, coded_totals(columns, first, y, weight)]

    assert_all_close(products(np.broadcast_to(1.0, (60, 1))), products(np.ones((60, 1))))


def panel_rows(rng, n, waves, holes, discrete, p=1):
    observed = rng.random((n, waves)) >= holes
    observed[observed.sum(1) < 2, -2:] = True
    observed = observed[np.argsort(patterns_of(observed))]
    x = rng.integers(-1, 2, (n, waves, p)).cumsum(1) * 1.0 if discrete else rng.normal(size=(n, waves, p))
    counts, root = observed.sum(1), rng.normal(size=(waves, 2 * waves))
    x = 3 + x * (rng.random((n, 1, p)) < 0.8)
    return UnitRows(
        rng.normal(size=counts.sum()), x[observed], counts.cumsum() - counts, patterns_of(observed)
    ), root @ root.T


@pytest.mark.parametrize(
    ("n", "waves", "controls", "holes"),
    [(1, 2, 0, 0), (600, 2, 1, 0), (400, 3, 0, 0.2), (300, 9, 3, 0.4), (40, 60, 2, 0.3)],
)
@pytest.mark.parametrize(
    ("discrete", "split", "passing"), [(False, False, 0), (True, False, 0.7), (False, True, 2), (True, True, 0)]
)
def test_reduction(n, waves, controls, holes, discrete, split, passing):
    """The last control has five categories."""
    rng = np.random.default_rng(n)
    (y, x, first, pattern), covariance = panel_rows(rng, n, waves, holes, discrete)
    columns = CodedColumns.of(rng.normal(size=(len(y), controls)))
    if controls > 1:
        codes = rng.integers(5, size=len(y))
        columns.values[:, -1], columns.places[:, -1] = codes > 0, controls - 1 + (codes - 1).clip(0)
        columns = columns._replace(width=controls + 3)
    common = rng.normal(size=waves + columns.width)
    arguments = (
        UnitLevels(y, x[:, 0].copy(), columns, first, pattern),
        covariance,
        common,
        *rng.random((2, n)),
        np.bitwise_count(pattern).astype(np.intp) // 2 if split else None,
        passing,
    )
    found, expected = on_any_threads(lambda: reduce_units(*arguments)), twins.reduce_units(*arguments)
    assert_all_close([*found[:-1], *(found.halves or ())], [*expected[:-1], *(expected.halves or ())])


@pytest.mark.parametrize("passing", [0, 0.7])
def test_a_units_reduction_has_the_same_bits_beside_any_neighbors(passing):
    rng = np.random.default_rng(0)
    (y, x, first, pattern), covariance = panel_rows(rng, 301, 6, 0.3, True)
    levels = UnitLevels(y, x[:, 0].copy(), CodedColumns.of(rng.poisson(0.3, (len(y), 3)) * 1.0), first, pattern)
    middle, common, ones = np.bitwise_count(pattern).astype(np.intp) // 2, rng.normal(size=9), np.ones(301)
    order = rng.permutation(301)
    whole = reduce_units(levels, covariance, common, ones, ones, middle, passing)
    mixed = reduce_units(levels.at(order), covariance, common, ones, ones, middle[order], passing)
    for one, other in zip([*whole[:7], *whole.halves], [*mixed[:7], *mixed.halves], strict=True):
        assert np.array_equal(one[order], other)


@pytest.mark.parametrize(
    ("n", "waves", "p", "holes"), [(1, 4, 1, 0), (1100, 4, 1, 0.1), (300, 9, 3, 0.3), (40, 60, 2, 0.3)]
)
@pytest.mark.parametrize("discrete", [False, True])
def test_residuals_on_moves(n, waves, p, holes, discrete):
    rng = np.random.default_rng(n)
    arguments = *panel_rows(rng, n, waves, holes, discrete, p), rng.random(n), 0.3, 0.4
    assert_all_close(on_any_threads(lambda: residuals_on_moves(*arguments)), twins.residuals_on_moves(*arguments))


def problem(n, n_features, n_spread, n_components, lasting):
    rng = np.random.default_rng(n)
    features = np.c_[np.ones(n), rng.normal(size=(n, n_features - 1))]
    x = rng.standard_cauchy(n) * (rng.random(n) < 0.9)
    y, pure = x * rng.standard_t(2, n) + rng.standard_cauchy(n), rng.standard_cauchy(n)
    early, across, has_gap = *rng.random((2, n)), rng.random(n) < 0.8
    halves = np.c_[rng.standard_cauchy(n) * has_gap, early, across * has_gap, 1 - early, -across * has_gap]
    weights_and_level_error = rng.choice([0, 0.5], n), *rng.choice([-0.1, 0.2], (2, n))
    equations = Equations(features, x, y, pure, *weights_and_level_error, halves if lasting else np.empty((n, 0)))
    noise = NoiseMixture(*np.array([[0.5, 0.4, 0.1], [0.1, -0.2, 0.3], [-0.3, 0.1, 0.8], [-0.5, 0.7, 2]]))
    shape = np.linspace(-4, 4, n_components), rng.uniform(0.05, 0.5, n_components), rng.dirichlet(np.ones(n_components))
    passing = Transitory(0.3, 4, 0.1) if lasting else None
    return equations, Law(
        rng.normal(0, 0.3, n_features), rng.normal(0, 0.4, n_spread), *shape, noise, passing, 1.2, 1e-4, 2.0
    )


@pytest.mark.parametrize("lasting", [False, True])
@pytest.mark.parametrize("sizes", [(1, 1, 1, 8), (50, 4, 4, 31), (300, 20, 9, 8), (20, 90, 7, 64)])
def test_likelihood(sizes, lasting):
    """The twin has only the density, and differentiates it by complex steps."""
    equations, law = problem(*sizes, lasting)
    weight = np.random.default_rng(0).choice([0, 1, 2.5], sizes[0])
    found = on_any_threads(lambda: likelihood(equations, law, weight, with_outer=True))
    assert_all_close(found, twins.likelihood(equations, law, weight))
    np.testing.assert_equal(likelihood(equations, law, weight, with_outer=False)[:2], found[:2])


def tabulated_problem(n, lasting, n_components):
    """The estimator's own components, with rough shares."""
    equations, law = problem(n, 4, 3, n_components, lasting)
    index = np.linspace(-4.6, 4.6, n_components)
    centers, variances = 2 * np.sinh(index / 2), (0.65 * (index[1] - index[0]) * np.cosh(index / 2)) ** 2
    shares = np.exp(np.sin(3 * index) - np.abs(centers))
    law = law._replace(centers=centers, variances=variances, shares=shares / shares.sum())
    return equations, law, law._replace(table=ShapeTable.of(centers, variances))


@pytest.mark.parametrize(("lasting", "n_components"), [(False, 32), (True, 32), (False, 48), (True, 64)])
def test_the_table_is_within_its_tolerance_for_every_unit(lasting, n_components):
    """Moves and outcomes are Cauchy, so units run from pure noise to none, and far into the tails."""
    equations, exact, tabulated = tabulated_problem(600, lasting, n_components)

    def values(law):
        return np.array([likelihood(equations.at([i]), law, np.ones(1), with_outer=False).value for i in range(600)])

    errors = np.abs(values(tabulated) - values(exact))
    assert errors.max() < TOLERANCE and np.median(errors) < TOLERANCE / 100
    found, expected = (likelihood(equations, law, np.ones(600), with_outer=True) for law in (tabulated, exact))
    assert_all_close([found.gradient], [expected.gradient], 1e-3)
    assert_all_close([found.outer], [expected.outer], 1e-2)


def test_the_tables_gradient_is_that_of_its_value_on_any_threads():
    (equations, _, law), weight = tabulated_problem(9000, True, 32), np.ones(9000)
    gradient = on_any_threads(lambda: likelihood(equations, law, weight, with_outer=True)).gradient
    step = 1e-6 * np.random.default_rng(0).normal(size=len(gradient))
    above, below = (
        likelihood(equations, twins._moved(law, each), weight, with_outer=False).value for each in (step, -step)
    )
    assert (above - below) / 2 == pytest.approx(gradient @ step, rel=1e-5)


def test_units_scores_and_features_in_single_precision():
    equations, law = problem(300, 6, 3, 8, True)
    scores, expected = unit_scores(equations, law), twins.likelihood(equations, law, np.ones(300))
    assert_all_close([scores.sum(0), scores.T @ scores], expected[1:])
    assert_all_close(
        [unit_scores(equations._replace(features=equations.features.astype(np.float32)), law)], [scores], 1e-5
    )


def test_the_parts_are_the_joint_normal_law_of_both_equations():
    """With one component each and no outlying half, (y, gap) is bivariate normal."""
    x, (y, gap), (early, across), (slope, passing, noise) = 1.7, (0.9, -1.2), (0.7, 0.4), (0.5, 0.3, 0.8)
    halves = np.array([[gap, early, across, 1 - early, -across]])
    equations = Equations(np.ones((1, 1)), *np.array([[x], [y], [0], [0], [0], [0]], float), halves)
    parts = NoiseMixture(*np.array([[1, 0, 0], [0, 0, 0], [np.log(noise) / 2] * 3, [0, 0, 0]]))
    law = Law(*np.array([[0.2], [0], [0], [slope], [1]], float), parts, Transitory(passing, 0, 0), 1.2, 0, 1)
    loads = x * np.array([[1, early, 1 - early], [0, across, -across]])
    joint = stats.multivariate_normal([0.2 * x, 0], (loads * [slope, passing, passing]) @ loads.T + noise * np.eye(2))
    assert likelihood(equations, law, np.ones(1), with_outer=False).value == pytest.approx(joint.logpdf([y, gap]))


def assert_posteriors_close(found, equations, law, mean_variance, shift_variance, tail, threshold):
    tolerance = POSTERIOR_TOLERANCE if law.transitory else 1e-8
    one, other = (
        twins.posteriors(equations, law, mean_variance, shift_variance, tail * (1 + e), threshold)
        for e in (-tolerance, tolerance)
    )
    slack = tolerance * np.c_[one[:, [1] * 4], np.full(len(one), 0.1)]
    assert (np.minimum(one, other) - slack <= found).all() and (found <= np.maximum(one, other) + slack).all()


@pytest.mark.parametrize("lasting", [False, True])
@pytest.mark.parametrize("sizes", [(1, 1, 1, 8), (70, 5, 3, 32)])
def test_posteriors(sizes, lasting):
    equations, law = problem(*sizes, lasting)
    movers = np.flatnonzero(equations.x)
    arguments = equations.at(movers), law, np.full(len(movers), 0.01), 0.2 * (movers % 2), 0.05, -0.3
    assert_posteriors_close(on_any_threads(lambda: posteriors(*arguments)), *arguments)


@pytest.mark.parametrize("tail", [0.4, 0.05, 1e-5])
@pytest.mark.parametrize("size", [1e-6, 1, 1e5, 1e6])
@pytest.mark.parametrize("lasting", [False, True])
def test_posteriors_keep_their_tolerance_for_any_move_and_far_into_the_tails(size, tail, lasting):
    equations, law, _ = tabulated_problem(12, lasting, 36)
    movers = equations.at(np.flatnonzero(equations.x))
    movers = movers._replace(x=size * movers.x, y=max(size, 1) * movers.y)
    arguments = movers, law, *np.zeros((2, len(movers.x))), tail, 0.2
    assert_posteriors_close(posteriors(*arguments), *arguments)


def test_an_absurd_outlier_has_a_posterior_and_changes_no_bit_of_its_neighbors():
    equations, law, _ = tabulated_problem(12, True, 36)
    movers = equations.at(np.flatnonzero(equations.x))
    spoiled, rest = (
        movers._replace(y=np.r_[movers.y[:3], 1e50, movers.y[4:]]),
        (*np.zeros((2, len(movers.x))), 0.05, 0.2),
    )
    found = posteriors(spoiled, law, *rest)
    assert_posteriors_close(found, spoiled, law, *rest)
    np.testing.assert_equal(np.delete(found, 3, 0), np.delete(posteriors(movers, law, *rest), 3, 0))
