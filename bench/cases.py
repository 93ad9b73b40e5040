"""The panels and methods that are timed."""

import tracemalloc

import numpy as np
from support import designs

import crcfast
from crcfast import Panel, Paper, simulate

PATHS = ("irregular", "neighbors", "regular", "adaptive")
FOUR_WAVES = ("adaptive, 4 waves", "mixture, 4 waves")
MANY_WAVES = (11, 21, 41, 60)


def case(path, n, heavy_tails=False):
    """Specification (a) with the paper's stayer window and Silverman's bandwidth."""
    if path.endswith("waves"):
        method, waves, _ = path.replace(",", "").split()
        return simulate.draw("a", n, periods=int(waves) - 1), crcfast.Mixture(
            errors="unstructured"
        ) if method == "mixture" else method
    if path == "random controls":
        y, x, w = designs.covariate_sample(0, n, 2)
        return Panel.from_differences(y, x, random_controls=w), "adaptive"
    if path == "two slopes":
        return designs.joint_panel(0, n, 2), "adaptive"
    panel, bandwidth = simulate.draw("a", n, periods=1 + (path == "regular")), 1.8 * n**-0.2
    if heavy_tails:
        x, errors = np.random.default_rng(1).standard_cauchy((2, *panel.dy.shape))
        panel = Panel.from_differences(x + errors, x)
    methods = {
        "irregular": Paper(stayer_scale=4, bandwidth=bandwidth, sieve_dim=3),
        "neighbors": Paper(stayer_scale=4, neighbors=30, sieve_dim=3),
        "regular": Paper(bandwidth=bandwidth, sieve_dim=3),
        "adaptive": "adaptive",
    }
    return panel, methods[path]


def peak_megabytes(panel, method):
    """Beyond the input. The kernels allocate through NumPy, so this sees them too."""
    tracemalloc.start()
    crcfast.fit(panel, method=method, n_threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
