"""The filter and the sweep against dense GLS."""

from dataclasses import replace

import numpy as np
import pytest
from test_unit_kernels import assert_all_close, on_any_threads

from crcfast.helpers.segments import Segments
from crcfast.kernels import filter, reference_rows
from crcfast.kernels.filter import ErrorLaw, RowTable
from crcfast.kernels.sweep import sweep


def problem(n, longest, n_slopes, has_time):
    """Units have one row or more, gaps of any size or none, and halves of any size. Some x never moves."""
    rng = np.random.default_rng([n, longest])
    rows = Segments(rng.integers(1, longest + 1, n))
    count = rows.counts.sum()
    x = rows.times(rng.normal(size=count), 1.0 * (rng.random(n) < 0.8))
    table = RowTable(
        rows,
        np.column_stack([x, rng.normal(size=(count, n_slopes - 1))]),
        rng.integers(rows.counts + 1),
        rng.choice([0, 1, 1, 0.01, 2.5, 40], count) if has_time else None,
        1 + rng.lognormal(0, 2, count) * (rng.random(count) < 0.2) if n_slopes < 6 else None,
    )
    return table, ErrorLaw(0.9, 0.4, 0.6, *rng.random((2, n_slopes))), rng.normal(size=count), rng


SIZES = [(1, 1, 1), (30, 4, 1), (300, 40, 2), (6, 150, 6)]
every_problem = pytest.mark.parametrize("sizes", [(*each, has_time) for each in SIZES for has_time in (True, False)])


@every_problem
@pytest.mark.parametrize("name", ["unit_grams", "innovations"])
def test_whitening(sizes, name):
    *arguments, _ = problem(*sizes)
    found, expected = (
        on_any_threads(lambda: getattr(filter, name)(*arguments)),
        getattr(reference_rows, name)(*arguments),
    )
    assert_all_close(*((found, expected) if name == "unit_grams" else ([found], [expected])))


@every_problem
def test_the_reverse_pass(sizes):
    *arguments, rng = problem(*sizes)
    half = rng.normal(size=(sizes[0], *[arguments[0].columns.size] * 2))
    arguments.append(half + half.swapaxes(1, 2))
    assert_all_close(on_any_threads(lambda: filter.error_scores(*arguments)), reference_rows.error_scores(*arguments))


@every_problem
def test_products(sizes):
    table, errors, values, rng = problem(*sizes)
    matrices = rng.normal(size=(sizes[0], *[table.columns.size] * 2))
    matrices += matrices.swapaxes(1, 2)
    arguments = table, errors, values, matrices, rng.random(sizes[0])
    found = on_any_threads(lambda: filter.precision_times(*arguments))
    assert_all_close(found, reference_rows.precision_times(*arguments))
    own = values.copy()
    assert_all_close(filter.precision_times(*arguments[:2], own, *arguments[3:], out=own), found)
    arguments = table, values, matrices[:, 0]
    assert_all_close([on_any_threads(lambda: filter.combined(*arguments))], [reference_rows.combined(*arguments)])


@every_problem
def test_states(sizes):
    *arguments, rng = problem(*sizes)
    arguments.append(rng.permutation(len(arguments[2]))[:40])
    found = on_any_threads(lambda: filter.filtered_states(*arguments))
    assert_all_close(found, reference_rows.filtered_states(*arguments))


@every_problem
def test_the_sweep(sizes):
    table, errors, values, rng = problem(*sizes)
    columns = table.columns
    free = np.vstack([columns.directions(columns.constant), columns.slopes[:1]])
    normal = rng.normal(size=(3, 2 * sizes[2])) @ columns.directions(columns.halves)
    arguments = filter.unit_grams(table, errors, values).matrices, free, normal, rng.lognormal(size=sizes[0])
    found, expected = on_any_threads(lambda: sweep(*arguments, with_covariance=True)), reference_rows.sweep(*arguments)
    assert_all_close(found[1:], expected[1:], 1e-7)
    np.testing.assert_allclose(found.left, expected.left, atol=1e-8 * arguments[0].max())


def test_the_two_together_are_gls_with_random_slopes():
    table, errors, values, rng = problem(1, 60, 2, True)
    columns, root = table.columns, rng.normal(size=(2, 2))
    grams = filter.unit_grams(table, errors, values).matrices
    swept = sweep(
        grams, columns.directions(columns.constant), root.T @ columns.slopes, np.array([3.0]), with_covariance=True
    )
    covariance = 3 * reference_rows.error_covariance(table, errors, slice(None)) + table.x @ root @ root.T @ table.x.T
    expected = np.linalg.solve(covariance + 1e7, values)  # an intercept of such variance is as good as free
    found = filter.precision_times(table, errors, values, swept.covariance, np.array([1 / 3]))
    assert_all_close([found.by_row, swept.left[0, -1, -1] / 3], [expected, expected @ values], 1e-5)


def test_evenly_spaced_errors_are_an_ar1():
    table, errors, *_ = problem(1, 60, 1, True)
    table = replace(table, gap=np.ones(len(table.x)), inflation=None)
    errors = replace(errors, by_move=np.zeros(1), by_level=np.zeros(1))
    lags = np.abs(np.subtract.outer(*[np.arange(len(table.x))] * 2))
    expected = 0.4 / (1 - 0.81) * 0.9**lags + 0.6 * (lags == 0)
    np.testing.assert_allclose(reference_rows.error_covariance(table, errors, slice(None)), expected)
