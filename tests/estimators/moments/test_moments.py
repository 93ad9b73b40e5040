"""The steps of the moment regression, against dense formulas and known answers."""

import numpy as np
import pytest
from support.helpers import assert_close

from crcfast import Panel
from crcfast.estimators.moments.mean import Precision, fit_mean, pseudo_inverse
from crcfast.estimators.moments.variance import fit_variance
from crcfast.estimators.moments.whitening import whitened_model

RNG = np.random.default_rng(0)
N, T = 80, 3
Z, Y, CONTROLS = RNG.normal(size=(2, T, N)), RNG.normal(size=(T, N)), RNG.normal(size=(1, T, N))
WEIGHT, V = RNG.uniform(1, 2, N), np.array([[1.0, 0.3], [0.3, 0.5]])
DENSE_PRECISION = np.linalg.inv(np.eye(T) + np.einsum("asn,ab,btn->nst", Z, V, Z))


def model_of(y, x):
    block = Panel.from_differences(y, x).block
    return whitened_model(block, block.shares(), len(y))


def test_the_precision_is_the_inverse_covariance():
    assert_close(Precision(Z, V).apply(Y), np.einsum("nst,tn->sn", DENSE_PRECISION, Y))


def test_the_mean_fit_is_gls():
    features = np.vstack([np.ones(N), Z[0, 0]])
    columns = [*np.eye(T)[..., None] * np.ones(N), *CONTROLS, *(x * feature for x in Z for feature in features)]
    gram = np.einsum("asn,nst,btn,n->ab", columns, DENSE_PRECISION, columns, WEIGHT)
    expected = np.linalg.solve(gram, np.einsum("asn,nst,tn,n->a", columns, DENSE_PRECISION, Y, WEIGHT))
    fit = fit_mean(Y, Z, CONTROLS, features, Precision(Z, V), WEIGHT)
    assert_close(fit.coefficients, expected)
    assert_close(fit.residual, Y - np.tensordot(expected, columns, 1))


def test_the_pseudo_inverse_ignores_a_repeated_column_in_any_units():
    design = np.c_[Y.T, 1e8 * Y[0]]
    assert_close(design @ pseudo_inverse(design.T @ design) @ design.T @ Y[1], Y[1], 1e-7)


def test_the_variance_fit_is_least_squares_on_outer_products():
    outer, root = np.einsum("sn,tn->nst", Z[0], Z[0]).reshape(-1, 1), np.sqrt(WEIGHT).repeat(T * T)
    design = np.hstack([outer, np.tile(np.eye(T * T), (N, 1))])
    expected = np.linalg.lstsq(design * root[:, None], np.einsum("sn,tn->nst", Y, Y).ravel() * root)[0]
    fit = fit_variance(Y, Z[:1], 1, WEIGHT)
    assert_close([fit.coefficients[0, 0], *fit.error.ravel()], expected)


def test_influence_is_the_effect_of_a_units_weight():
    fit, nudged = (fit_variance(Y, Z, 2, WEIGHT * (1 + step * (np.arange(N) == 7))) for step in (0, 1e-6))
    assert_close((nudged.coefficients - fit.coefficients) / 1e-6, fit.influence[..., 7], 1e-7)


def test_the_model_finds_the_errors_covariance_and_the_slopes_variance():
    rng, root = np.random.default_rng(1), np.array([[2.0, 0], [-1, 0.5]])
    x = rng.normal(size=(40_000, 2))
    model = model_of(x * rng.normal(3, 0.7, (len(x), 1)) + rng.normal(size=x.shape) @ root.T + [5, -5], x)
    moments = model.fit(model.features.of("constant"), model.weight)
    assert_close(model.period_axes, root, 0.03)
    assert model.common_coefficients()[0] == pytest.approx(3, abs=0.02)
    assert model.unit[0] ** 2 * moments.covariance[0, 0] == pytest.approx(0.49, abs=0.02)


@pytest.mark.parametrize(
    ("mean", "name"),
    [
        (lambda x: 0 * x[:, 0], "constant"),
        (lambda x: 0.5 * x[:, 1], "linear"),
        (lambda x: np.hypot(*x.T), "size"),
        (lambda x: x[:, 0] / np.hypot(*x.T), "direction"),
    ],
)
def test_the_true_mean_model_is_chosen(mean, name):
    rng = np.random.default_rng(2)
    x = rng.normal(size=(3000, 2))
    assert model_of(x * rng.normal(mean(x), 0.5)[:, None] + rng.normal(size=x.shape), x).choose_mean_model() == name
