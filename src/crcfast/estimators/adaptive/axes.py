"""Step 2: a few combinations s of the periods. On each, (s'Y, s'X) is a panel with one difference."""

from dataclasses import dataclass

import numpy as np

from ...helpers.arrays import Floats, Indices
from ...helpers.errors import IdentificationError
from ...helpers.stretches import joined, threaded
from ...kernels.summaries import median, quantiles
from ..moments.model import NEGLIGIBLE, Model
from ..remarks import AVERAGES_REMEDY

LLOYD_STEPS = 8  # any well-spread axes serve, so the clustering need not converge
SPREAD_PER_MEDIAN = 1.483  # of |x|, for a normal x
NEAR_ZERO = {1: 0.2, 2: 0.3}  # spreads; by the number of slopes
MIN_STAYERS = 8  # units that near zero, for an axis to be usable
WANTED_STAYERS = 30  # the window widens to hold about this many
REFERENCE_UNITS = 2000  # the sample size at which the rules that scale with n were calibrated
HARMLESS_LEAK = 0.36  # of the error's sd: what a slope adds at the window's edge, and the CF's correction can undo
LEAK_RATE = 0.1  # the leak's remaining bias is of fourth order in the window, so that can shrink this slowly
RULE_CONSTANT = 4.8  # the paper's c_τ of 4 to 5, in its rule c_τ n^(-1/3) spread
WIDEST = 1.2  # spreads; a wider window would make most units stayers
TAPER_ALLOWANCE = 1.3  # the kernel gives little weight near the edge, so reach this far past the last wanted stayer
WIDEST_FOR_COUNT = 0.5  # spreads; past this, a unit is no stayer however few there are


@dataclass(frozen=True)
class Axis:
    """A direction s, and its stayers: the units with |s'X| < window, weighted by 1 - (|s'X| / window)²."""

    direction: Floats
    window: float
    stayers: Indices
    kernel: Floats


def nearest_axis(directions: Floats, axes: Floats) -> tuple[Indices, Floats]:
    """For (T, N) vectors, the axis that each has the longest projection on, and that projection."""

    def nearest(part: Floats) -> Floats:
        along = np.dot(part.T, axes.T)
        which = np.abs(along, out=along).argmax(1)
        return np.array([which, np.einsum("tn,nt->n", part, axes.take(which, 0))])

    which, projection = joined(nearest, directions)
    return which.astype(np.intp), projection


def _unit_rows(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)


def cluster_directions(directions: Floats, weight: Floats, count: int) -> Floats:
    """Spherical k-means without signs: each axis a moves to Σ w (a'v) v over the unit vectors v nearest to it.

    It starts from fixed axes at irrational angles, so neither the rows' order nor ties in round data play a part.
    """
    periods = len(directions)
    if periods == 1:
        return np.ones((1, 1))
    if periods == 2:
        angle = np.pi * (np.arange(count) + 1 / np.pi) / count
        axes = np.stack([np.cos(angle), np.sin(angle)], axis=1)
    else:
        axes = _unit_rows(np.sin(np.arange(1.0, count * periods + 1) ** 2).reshape(count, periods))
    directions = _unit_rows(directions.T).T
    for _ in range(LLOYD_STEPS):
        which, projection = nearest_axis(directions, axes)
        pull = np.array([np.bincount(which, weight * projection * row, count) for row in directions]).T
        axes = _unit_rows(np.where(pull.any(1, keepdims=True), pull, axes))
    return axes[pull.any(1)]


def _with_stayers(direction: Floats, model: Model, slope_sd: float, scale: float, counts: Floats) -> Axis | None:
    """With sd the slope's and spread that of |s'X|, the window is the widest of three:

    harmless = HARMLESS_LEAK / sd, shrinking slowly with n;  by_rule = c n^(-1/(2+p)) spread;
    enough = what holds WANTED_STAYERS.
    """
    move = direction @ model.x
    size = np.abs(move[0]) if model.p == 1 else np.hypot(*move)
    n, moving = model.n, size > NEGLIGIBLE
    if not moving.any():
        return None
    typical = slice(None) if moving.all() else moving
    spread = SPREAD_PER_MEDIAN * median(size[typical], counts[typical])
    if counts @ (size < NEAR_ZERO[model.p] * spread) < MIN_STAYERS - 1e-6:
        return None
    harmless = min(HARMLESS_LEAK / slope_sd * (REFERENCE_UNITS / n) ** LEAK_RATE, WIDEST * spread)
    by_rule = min(RULE_CONSTANT * n ** (-1 / (2 + model.p)) * spread, 1 / slope_sd, WIDEST * spread)
    last_wanted = float(quantiles(size, min(WANTED_STAYERS / n, 0.5), model.weight))
    enough = min(TAPER_ALLOWANCE * last_wanted, WIDEST_FOR_COUNT * spread)
    window = scale * max(harmless, by_rule, enough)
    stayers = np.flatnonzero(size < window * (1 - 1e-9))
    kernel = 1 - (size[stayers] / window) ** 2
    return Axis(direction, window, stayers, kernel) if len(stayers) > 1 else None


def usable_axes(wanted: Floats, model: Model, slope_sd: float, scale: float) -> list[Axis]:
    """The wanted axes that have stayers. Where some lack them, single periods and their contrasts fill in."""

    def usable(directions: Floats, counts: Floats) -> list[Axis]:
        found = threaded(
            lambda each: _with_stayers(each, model, slope_sd, scale, counts), list(_unit_rows(directions)), len(counts)
        )
        return [axis for axis in found if axis is not None]

    # Uneven weights may leave too few effective units on any axis. Units then count once each, and the fit warns.
    periods = model.period_axes
    for counts in (model.n * model.weight, np.ones(len(model.weight))):
        axes = usable(wanted, counts)
        if len(axes) < len(wanted) and len(periods) > 1:
            spare = usable(np.vstack([periods, periods[1:] - periods[:-1]]), counts)
            axes += [new for new in spare if all(abs(new.direction @ old.direction) < 1 - 1e-6 for old in axes)]
        if axes:
            break
    if not axes:
        name = " and ".join(model.names[: model.p])
        raise IdentificationError(
            f"There are no stayers: fewer than {MIN_STAYERS} units have a change in {name} near zero"
            f"{', in any period or combination of periods' * (len(periods) > 1)}. Only such units show the error "
            "apart from the slope, so the slope's distribution is not identified. This happens when x rises for "
            "everyone, when a binary x switches for everyone, or in a tiny sample. Add units or waves in which "
            f"x stays put. {AVERAGES_REMEDY}"
        )
    return axes
