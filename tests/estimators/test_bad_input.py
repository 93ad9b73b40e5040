from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from support.helpers import FIXED, arrays, assert_close, fit_arrays

import crcfast
from crcfast import Adaptive, CrcError, DataError, IdentificationError, InfeasibleError, Paper

Y, X = (column[:, 0] for column in arrays(n=400))
BOTH = pytest.mark.parametrize("method", ["adaptive", FIXED], ids=["adaptive", "paper"])


@BOTH
@pytest.mark.parametrize(
    ("y", "x", "error", "cause"),
    [
        (np.append(Y[1:], np.nan), X, DataError, "index 399, is NaN"),
        (Y, np.append(np.inf, X[1:]), DataError, "index 0, is infinite"),
        (np.ma.masked_greater(Y, 3), X, DataError, "NaN"),
        (Y, X[1:], DataError, "shape"),
        (Y[:0], X[:0], DataError, "empty"),
        (Y[:5], X[:5], DataError, "too few"),
        (Y + 1j, X, DataError, "real numbers"),
        (Y, 0 * X, IdentificationError, "no movers"),
        (Y, 0 * X + 2, IdentificationError, "same constant"),
        (Y, np.abs(X) + 5, IdentificationError, "no stayers"),
        (Y, np.sign(X), IdentificationError, "no stayers"),
    ],
)
def test_unusable_data(method, y, x, error, cause):
    with pytest.raises(error, match=cause):
        fit_arrays(y, x, method)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: Paper(bandwidth=-1), CrcError, "bandwidth must be positive"),
        (lambda: Paper(bandwidth=1, neighbors=5), CrcError, "one of them"),
        (lambda: Paper(sieve_dim=10**6), CrcError, "1 to 60"),
        (lambda: Paper(n_frequencies=10**9), CrcError, "2,001"),
        (lambda: Paper(support=(1, 0)), CrcError, "low < high"),
        (lambda: Adaptive(mean_model="cubic"), CrcError, "mean_model"),
        (lambda: fit_arrays(Y, X, "papr"), CrcError, "'paper'"),
        (lambda: fit_arrays(Y, X, n_boot=10**9), CrcError, "n_boot"),
        (lambda: fit_arrays(2 * X, X), DataError, "exact linear function"),
        (lambda: fit_arrays(Y, X, weights=X), DataError, "nonnegative"),
        (lambda: fit_arrays(Y, X, controls=3 * X), IdentificationError, "collinear"),
        (lambda: fit_arrays(Y, X, n_boot=9, cluster=0 * X), DataError, "two clusters"),
        (lambda: fit_arrays(Y, X, replace(FIXED, stayer_threshold=99)), IdentificationError, "no movers"),
        (lambda: fit_arrays(Y, X, replace(FIXED, sieve_dim=15, n_frequencies=7)), InfeasibleError, "too large"),
        (lambda: fit_arrays(Y, X, replace(FIXED, support=(50, 60))), InfeasibleError, "no mass"),
        (lambda: fit_arrays(Y, X, replace(FIXED, weight=np.sin)), CrcError, "nonnegative"),
        (lambda: fit_arrays(Y, X, replace(FIXED, direction_bandwidth=1)), CrcError, "does not apply"),
        (lambda: fit_arrays(*arrays(periods=3), "paper"), CrcError, "two or three waves"),
        (lambda: fit_arrays(np.ones((20, 99)), np.ones((20, 99))), DataError, "limit is 60"),
        (lambda: fit_arrays(Y, X, Adaptive(noise_model="size")), IdentificationError, "at least 3 waves"),
        (lambda: crcfast.fit((Y, X)), CrcError, "Panel"),
    ],
)
def test_unusable_options(call, error, cause):
    with pytest.raises(error, match=cause):
        call()


@BOTH
def test_any_array_type(method):
    y, x = Y.round(), X.round()
    expected = fit_arrays(y, x, method).coefficients
    for convert in (np.int8, np.float32, list, lambda v: v.repeat(2)[::2], lambda v: np.broadcast_to(v, v.shape)):
        assert_close(fit_arrays(convert(y), convert(x), method).coefficients, expected, 0)


def test_panel_is_immutable_and_owns_its_data():
    y = Y.copy()
    panel = crcfast.Panel.from_differences(y, X)
    y[0] = 99
    assert panel.dy[0, 0] == Y[0]
    with pytest.raises(ValueError, match="read-only"):
        panel.dy[0] = 1
    with pytest.raises(FrozenInstanceError):
        panel.dy = y


ODD_COLUMNS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "cauchy": lambda rng, shape: rng.standard_cauchy(shape),
    "counts": lambda rng, shape: rng.poisson(0.2, shape),
    "skewed": lambda rng, shape: rng.lognormal(0, 3, shape),
    "mostly zero": lambda rng, shape: rng.normal(size=shape) * (rng.random(shape) < 0.05),
    "tiny": lambda rng, shape: 1e-6 * rng.normal(size=shape),
    "zero": lambda rng, shape: np.zeros(shape),
}
FITS = None


def odd_fit(method, n, periods, x, noise, extra, slope_sd=1):
    rng, shape = np.random.default_rng(0), (n, periods)
    x = ODD_COLUMNS[x](rng, shape)
    y = x * rng.normal(1, slope_sd, (n, 1)) + ODD_COLUMNS[noise](rng, shape)
    options = {"weights": rng.lognormal(0, 3 if "wild" in extra else 1, n)} if extra and "weights" in extra else {}
    options |= {extra: rng.standard_cauchy(shape)} if extra and "controls" in extra else {}
    return fit_arrays(y, x, method, 4, **options)


def assert_sound(result):
    assert np.isfinite(result.tidy()).all(axis=None)
    assert "nan" not in result.summary().split()


@BOTH
@pytest.mark.parametrize(("periods", "extra"), [(1, None), (1, "controls"), (2, "weights")])
@pytest.mark.parametrize("noise", ["cauchy", "counts", "skewed", "tiny", "zero"])
@pytest.mark.parametrize("x", ["normal", "cauchy", "counts", "skewed", "mostly zero"])
def test_odd_panels_of_a_fair_size_must_fit(method, x, noise, periods, extra):
    assert_sound(odd_fit(method, 600, periods, x, noise, extra))


@pytest.mark.parametrize(
    ("panel", "adaptive", "paper"),
    [
        ((12, 1, "normal", "normal", None), "no stayers", FITS),
        ((12, 2, "normal", "cauchy", None), "no stayers", FITS),
        ((12, 1, "counts", "normal", None), FITS, FITS),
        ((40, 7, "counts", "skewed", "weights"), FITS, "two or three waves"),
        ((150, 3, "cauchy", "cauchy", "controls"), FITS, "two or three waves"),
        ((150, 7, "mostly zero", "tiny", None), FITS, "two or three waves"),
        ((600, 2, "normal", "skewed", "random_controls"), FITS, "no random controls"),
        ((150, 2, "normal", "cauchy", "wild weights"), FITS, FITS),
        ((150, 1, "zero", "normal", None), "no movers", "no movers"),
        ((150, 1, "normal", "zero", None, 0), "exact linear function", FITS),
        ((150, 2, "normal", "tiny", None, 0), FITS, FITS),
    ],
    ids=str,
)
def test_odd_panels_fit_or_name_their_cause(panel, adaptive, paper):
    for method, cause in (("adaptive", adaptive), (FIXED, paper)):
        if cause is FITS:
            assert_sound(odd_fit(method, *panel))
        else:
            with pytest.raises(CrcError, match=cause):
                odd_fit(method, *panel)
