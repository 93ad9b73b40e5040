"""What an adaptive fit can say about how far to trust it."""

from typing import NotRequired

import numpy as np

from ...data.views import Block
from ...helpers.arrays import Indices
from ...helpers.errors import IdentificationError
from ...kernels.summaries import quantiles
from ..checks.regressors import changes_histogram, is_one_sided
from ..checks.variance import variance_test
from ..estimate import Histogram
from ..moments.estimates import equal_slopes_p
from ..moments.model import MomentFit
from ..remarks import RESOLVED_ERROR, SHAPE_FREQUENCY
from ..stayers import StayerDiagnostics
from .first_stage import FirstStage

COVERED_ALIGNMENT = {1: 0.3, 2: 0.9}  # cosines with the nearest usable axis; by the number of slopes
CROWDED_PERIODS = 3  # with more, even well-spread axes are far from most directions: cosines fall as T^(-1/2)
HOPELESS = 0.8  # of movers with uncovered controls; past it, the fit would be nearly all extrapolation
CONTROL_TAIL = 0.002  # of the stayers, left out at each end of their controls' range
CONTROL_REACH = 0.505  # of that range, from its middle: half of it, and a margin for ties


class AdaptiveDiagnostics(StayerDiagnostics):
    """docs/diagnostics.md explains each."""

    exact_stayers: int
    n_axes: int
    outliers: int
    uncovered_controls_share: NotRequired[float]


def collect(stage: FirstStage, moments: MomentFit, block: Block, fitted_sd: float) -> AdaptiveDiagnostics:
    """`fitted_sd` is the density's, relative to the basis's scale."""
    model, weight = stage.model, stage.model.weight[stage.movers]
    resolved = max(np.median((stage.usable * (stage.variance <= RESOLVED_ERROR**2)).sum(1)), 1) * stage.grid.step
    resolution = np.pi / resolved * np.linalg.norm(stage.basis.scale, axis=1)
    anchor_share = np.mean([np.bincount(c.anchor, c.share, len(stage.tables.axis_of)) for c in stage.cells], axis=0)
    covered = COVERED_ALIGNMENT[model.p] * min(1.0, np.sqrt(CROWDED_PERIODS / len(model.y)))
    found: AdaptiveDiagnostics = {
        "effective_stayers": float(anchor_share @ stage.tables.effective_stayers),
        "stayer_share": float(np.mean([model.weight[axis.stayers].sum() for axis in stage.axes])),
        "exact_stayers": block.n_units - len(stage.movers),
        "n_axes": len(stage.axes),
        "trimmed_share": 0.0,
        "noise_share": stage.noise_share,
        "uncovered_share": float(np.mean([np.average(c.alignment < covered, weights=weight) for c in stage.cells])),
        "one_sided": is_one_sided(block.x),
        "resolution": float(resolution[0]) if model.p == 1 else tuple(map(float, resolution)),
        "shape_resolved": bool(resolved * min(fitted_sd, 1) >= SHAPE_FREQUENCY - 1e-6),
        "outliers": int((model.trust < 1).sum()),
        "equal_slopes_p": equal_slopes_p(model, block.cluster),
        "variance_test_p": _variance_test(stage, moments, block.cluster),
    }
    if model.q:
        found["uncovered_controls_share"] = _uncovered_controls(stage)
    return found


def _variance_test(stage: FirstStage, moments: MomentFit, cluster: Indices | None) -> float | None:
    model = stage.model
    rows = slice(None) if model.few is None else model.few
    residual = moments.mean.residual[:, rows] * np.sqrt(model.trust[rows])
    controls = np.tensordot(stage.tables.control_root, model.random_controls[..., rows], 1) if model.q else None
    clusters = None if cluster is None else cluster[rows]
    return variance_test(residual, model.x[..., rows], model.weight[rows], clusters, controls)


def _uncovered_controls(stage: FirstStage) -> float:
    """The share of movers whose random controls lie outside the range of their axis's stayers."""
    model, cells = stage.model, stage.cells[0]
    outside = np.zeros(len(stage.movers), bool)
    for k, axis in enumerate(stage.axes):
        for stayers, movers in zip(axis.direction @ model.random_controls, cells.controls, strict=True):
            low, high = quantiles(stayers[axis.stayers], [CONTROL_TAIL, 1 - CONTROL_TAIL], model.weight[axis.stayers])
            outside |= (cells.axis == k) & (np.abs(movers - (low + high) / 2) > (high - low) * CONTROL_REACH + 1e-9)
    # Stayers are among the movers too, and cover themselves.
    true_movers = np.ones(len(model.weight), bool)
    true_movers[stage.axes[0].stayers] = len(stage.axes) > 1
    weight = (model.weight * true_movers)[stage.movers]
    share = float(outside @ weight / max(weight.sum(), 1e-300))
    if share > HOPELESS:
        raise IdentificationError(
            f"The stayers do not cover the movers: {share:.0%} of movers have changes in the random controls "
            "that no stayer has, so their errors' distribution is not identified. Pass the covariate as controls=."
        )
    return share


def changes(stage: FirstStage, block: Block, slope: int) -> Histogram:
    """With several differences the window is that of a typical axis, in the units of one period's change."""
    raw, x = block.x[..., slope], stage.model.x[slope]
    window = np.median([axis.window for axis in stage.axes]) * np.abs(raw).sum() / np.abs(x).sum()
    return changes_histogram(raw, float(window))
