"""The paper's algorithms in dense NumPy."""

import numpy as np

from crcfast.distributions.hermite import hermite_transform
from crcfast.kernels import reference

U = np.linspace(-4, 4, 101)


def second_stage(cf, dim=3):
    """The paper's closed form."""
    z, mass = hermite_transform(U, dim), hermite_transform(0.0, dim).real
    weighted = z.T * np.exp(-U * U / 2)
    free, pull = np.linalg.solve((weighted @ z.conj()).real, np.c_[(weighted @ cf.conj()).real, mass]).T
    return free + (1 - mass @ free) / (mass @ pull) * pull


def dense_fit(panel, tuning):
    """The paper's algorithms as written, vectorized and on BLAS."""
    if panel.n_differences == 1:
        y, x, denominator = panel.dy[:, 0], panel.dx[:, 0], {"stayer_threshold": tuning.stayer_threshold}
    else:
        y, x, denominator = panel.dy, panel.dx, {"direction_bandwidth": tuning.direction_bandwidth}
    return second_stage(reference.first_stage(y, x, U, bandwidth=tuning.bandwidth, **denominator))
