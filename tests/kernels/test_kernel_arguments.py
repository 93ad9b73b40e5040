import numpy as np
import pytest
from support.helpers import assert_close

from crcfast import CrcError, kernels

Z = np.linspace(-1, 2, 40)
PAIRS = np.c_[np.cos(9 * Z), Z + 3]
U = np.arange(5.0)


def test_any_layout_and_dtype():
    whole = np.arange(80) % 7
    read_only = whole.astype(float)
    read_only.flags.writeable = False
    expected = kernels.empirical_cf(whole.astype(float), U)
    for z in (whole, whole.astype(np.float32), whole.astype(">f8"), read_only, whole.repeat(2)[::2], whole.tolist()):
        assert_close(kernels.empirical_cf(z, U), expected, 0)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: kernels.empirical_cf([], U), "nonempty"),
        (lambda: kernels.empirical_cf(None, U), "NaN"),
        (lambda: kernels.empirical_cf(["a"], U), "real numbers"),
        (lambda: kernels.empirical_cf(Z, [np.inf]), "infinite"),
        (lambda: kernels.empirical_cf(Z, np.arange(5000)), "limit"),
        (lambda: kernels.empirical_cf(Z, U, weights=-Z), "nonnegative"),
        (lambda: kernels.empirical_cf(Z, U, weights=Z[1:]), "shape"),
        (lambda: kernels.empirical_cf(Z, U, n_threads=0), "n_threads"),
        (lambda: kernels.regression_cf(Z, Z[1:], U, bandwidth=1), "shape"),
        (lambda: kernels.regression_cf(Z, Z, U), "either"),
        (lambda: kernels.regression_cf(Z, Z, U, bandwidth=-1), "positive"),
        (lambda: kernels.regression_cf(Z, PAIRS, U, neighbors=3), "one-dimensional"),
        (lambda: kernels.directional_cf(Z, 0 * PAIRS, PAIRS, U, bandwidth=1), "no direction"),
        (lambda: kernels.trimmed_ratio(PAIRS, PAIRS.T), "match"),
        (lambda: kernels.Plan(Z, Z, U, bandwidth=1), "stayer_threshold"),
        (lambda: kernels.Plan(Z, Z + 9, U, bandwidth=1, stayer_threshold=1).evaluate(), "no stayers"),
        (lambda: kernels.Plan(Z, Z, U, bandwidth=1, stayer_threshold=9).evaluate(), "no movers"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(CrcError, match=cause):
        call()


@pytest.mark.parametrize("seed", range(60))
def test_every_kernel_answers_at_extreme_magnitudes(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.choice([2, 3, 50, 700, 7000], p=[0.1, 0.1, 0.3, 0.4, 0.1]))

    def size():
        return 10.0 ** rng.choice([-55, -20, -3, 0, 0, 0, 3, 20, 55])

    def values(*shape):
        drawn = rng.standard_cauchy(shape).clip(-1e4, 1e4)
        return (drawn.round() + 0.5 if rng.random() < 0.3 else drawn) * size() + (rng.random() < 0.2) * size()

    z, x, pairs, weights = values(n), values(n), values(n, 2), rng.lognormal(0, rng.choice([0, 1, 8]), n)
    x[0] = 0  # a stayer
    u = np.linspace(-1, 1, rng.integers(1, 12)) * size()
    calls = [
        lambda: kernels.empirical_cf(z, u, weights=weights),
        lambda: kernels.regression_cf(z, x, u, bandwidth=size(), weights=weights),
        lambda: kernels.regression_cf(z, x, u, neighbors=5),
        lambda: kernels.regression_cf(z, pairs, u, bandwidth=size(), weights=weights),
        lambda: kernels.directional_cf(z, pairs, values(300, 2), u, bandwidth=max(size(), 1e-6), weights=weights),
        lambda: kernels.Plan(z, x, u, bandwidth=size(), stayer_threshold=np.median(np.abs(x))).evaluate(weights),
        lambda: kernels.Plan(values(n, 2), pairs, u, bandwidth=size(), direction_bandwidth=0.1).evaluate(weights),
    ]
    for call in calls:
        assert np.isfinite(call()).all()
