"""What crcfast is timed against, beside dense NumPy: a version built on FINUFFT, and the phase matrix."""

import numpy as np
from support.dense_paper import U, second_stage

from crcfast.kernels import reference

POSITIVE = U[51:]


def finufft_fit(panel, tuning, tolerance=1e-12):
    """Both sums of the irregular design by nonuniform FFTs, at the positive frequencies only."""
    import finufft

    y, x, h, threshold = panel.dy[:, 0], panel.dx[:, 0], tuning.bandwidth, tuning.stayer_threshold
    stays = np.abs(x) < threshold
    kernel = np.exp(-0.5 * (x[stays] / threshold) ** 2)
    moves = x[~stays]
    phases = np.exp(1j * np.outer(U[50:], y[~stays] / moves))

    period = np.ptp(moves) + 8 * h
    n_modes = 2 * int(8 / h * period / (2 * np.pi)) + 1
    angle = 2 * np.pi * (moves - moves.mean()) / period
    gaussian = np.exp(-0.5 * (2 * np.pi * h / period * (np.arange(n_modes) - n_modes // 2)) ** 2)
    modes = finufft.nufft1d1(angle, phases, n_modes, eps=tolerance, isign=-1)
    smooth = finufft.nufft1d2(angle, modes * gaussian, eps=tolerance, isign=1)

    arguments = np.outer(POSITIVE, 1 / moves)
    weights = (kernel / kernel.sum()).astype(complex)
    errors = finufft.nufft1d3(y[stays], weights, arguments.ravel(), eps=tolerance).reshape(arguments.shape)
    cf = reference.trimmed_ratio((smooth[1:] / smooth[0]).T, errors.T)
    return second_stage(np.concatenate([cf[::-1].conj(), [1], cf]))


def phase_matrix(panel):
    """The first step of any NumPy version, and the unit of time at large N."""
    return np.exp(1j * np.outer(panel.dy[:, 0], U[50:]))
