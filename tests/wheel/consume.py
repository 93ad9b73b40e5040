"""Holds the compiled consumer to the NumPy twins."""

import consumer
import numpy as np

from crcfast.kernels import reference

rng = np.random.default_rng(0)
n, u = 700, 0.5 + 0.25 * np.arange(9)
z, x, angle, weights = (rng.normal(size=n), np.sort(rng.normal(size=n)), rng.uniform(0, 7, n), rng.uniform(1, 2, n))
denominator = rng.normal(size=(n, 18)).view(complex)
rows, out = np.empty((n, 9), complex), np.empty((3, 9), complex)
arrays = (array.view(float) for array in (denominator, rows, out))
assert consumer.run(z, x, np.cos(angle), np.sin(angle), weights, *arrays) == (0, 1)

directions, point = np.c_[np.cos(angle), np.sin(angle)], np.array([[1.0, 2.0]])
expected = [
    reference.empirical_cf(z, u, weights=weights),
    reference.directional_cf(z, directions, point, u, bandwidth=0.3, weights=weights)[0],
    reference.trimmed_ratio(rows, denominator, trim=0.5, weights=weights),
]
np.testing.assert_allclose(out, expected, rtol=0, atol=1e-11)
np.testing.assert_allclose(rows, reference.regression_cf(z, x, u, bandwidth=0.2, weights=weights), rtol=0, atol=1e-11)
print("The Cython consumer works.")
