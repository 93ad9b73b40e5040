"""Gaussian-weighted sums of exp(i u z) in the plane, in linear time.

Crowded units are spread onto a lattice; the others are summed directly, and are few wherever they are.
"""

import math

import numpy as np

from .._ext import core
from ..helpers.arrays import Complexes, Floats, Indices, Mask
from ..helpers.threads import thread_count
from .boxes import BOX, HALO
from .grid import Grid
from .lattice import Lattice
from .phases import PACKED, PhaseBasis
from .runs import run_starts
from .smoothing import REACH, Points

LATTICE_SPACING = 0.44  # bandwidths
LATTICE_REACH = 7.2
CROWDED_BOX = 16
LATTICE_FROM = 6000  # units; with fewer, direct sums are faster
LATTICE_ROWS_PER_UNIT = 0.3


class Plane:
    """Points in the plane, cut into boxes for one bandwidth."""

    def __init__(self, x: Floats, y: Floats, bandwidth: float) -> None:
        self.x, self.y, self.bandwidth = x, y, bandwidth
        mantissa, exponent = math.frexp(LATTICE_SPACING * bandwidth)
        self.spacing = math.ldexp(math.floor(mantissa * 256), exponent - 8)  # its multiples are exact
        self.strip = self.box_of(y)
        by_x = core.argsort(x, thread_count())
        self.order = by_x[core.argsort(self.strip[by_x], thread_count())]
        self.rank = np.empty(len(x))
        self.rank[self.order] = np.arange(len(x))

    def box_of(self, coordinate: Floats) -> Floats:
        return np.floor(coordinate / (BOX * self.spacing))

    def in_reading_order(self, units: Indices) -> Indices:
        """These units, with neighbors next to each other."""
        return units[core.argsort(self.rank[units], thread_count())]


def in_strips(
    x: Floats, y: Floats, strip: Floats, z: Floats | None, weight: Floats | None, rows: Complexes | None
) -> Points:
    starts = run_starts(strip)
    low, high = np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts)
    return Points(x, y, np.concatenate([starts, [len(x)]]), low, high, z, weight, rows)


class PlaneSmoother:
    """Sums over the units of a plane that have weight. A `basis` speeds up small problems."""

    def __init__(self, plane: Plane, z: Floats, weight: Floats, grid: Grid, basis: PhaseBasis | None = None) -> None:
        self.plane, self.grid, self.basis = plane, grid, basis

        def points(units: Indices, factor: float = 1.0, rows: Complexes | None = None) -> Points:
            x, y, strip = plane.x[units], plane.y[units], plane.strip[units]
            return in_strips(x, y, strip, z[units], factor * weight[units], rows)

        units = plane.order[weight[plane.order] > 0]
        self.lattice: Lattice | None = None
        self.narrow = plane.bandwidth / math.sqrt(2)
        if basis is not None:
            inside, units = units[basis.inside[units]], units[~basis.inside[units]]
            self.in_basis = points(inside, rows=(basis.values[inside] * weight[inside, None]).view(np.complex128))
        if len(units) >= LATTICE_FROM:
            crowded, boxes = self._crowded_boxes(units)
            if len(boxes):
                self.lattice, many, units = (
                    Lattice(boxes, plane.spacing, self.narrow, grid),
                    units[crowded],
                    units[~crowded],
                )
                self.nodes = in_strips(*self.lattice.points(), None, None, self.lattice.rows)
                factor = (plane.spacing / self.narrow) ** 2 / math.pi
                rest = many[~self.lattice.add_full_boxes(plane.x[many], plane.y[many], z[many], factor * weight[many])]
                if len(rest):
                    _add(
                        self.nodes.x,
                        self.nodes.y,
                        points(rest, factor),
                        self.narrow,
                        LATTICE_REACH,
                        grid,
                        self.lattice.rows,
                    )
        self.loose = points(units) if len(units) else None

    def _crowded_boxes(self, units: Indices) -> tuple[Mask, Complexes]:
        """Which units go on the lattice, and the boxes (strip + i column) that it then has to cover."""
        box = self.plane.strip[units] + 1j * self.plane.box_of(self.plane.x[units])
        starts = run_starts(box)
        box, sizes = box[starts], np.diff(starts, append=len(units))
        steps = np.arange(-HALO, HALO + 1)
        least = CROWDED_BOX
        while True:
            crowded = (sizes >= least) & (np.abs(box) < 2.0**40)
            covered = np.unique(np.unique(box[crowded, None] + 1j * steps)[:, None] + steps)
            if len(covered) * BOX**2 <= LATTICE_ROWS_PER_UNIT * len(units) + 4 * self.grid.block_rows:
                return np.repeat(crowded, sizes), covered.astype(complex)
            least *= 2

    def at(self, units: Indices) -> Complexes:
        """Fastest when the units come in the plane's reading order."""
        x, y = self.plane.x[units], self.plane.y[units]
        if self.basis is None:
            out = self.grid.zeros(len(units))
        else:
            _add(x, y, self.in_basis, self.plane.bandwidth, REACH, PACKED, packed := PACKED.zeros(len(units)))
            out = self.basis.phases(packed)
        if self.lattice is not None:
            rest = np.flatnonzero(~self.lattice.read_full_boxes(x, y, out))
            _add(x[rest], y[rest], self.nodes, self.narrow, LATTICE_REACH, self.grid, rows := out[rest])
            out[rest] = rows
        if self.loose is not None:
            _add(x, y, self.loose, self.plane.bandwidth, REACH, self.grid, out)
        return out


def _add(x: Floats, y: Floats, points: Points, width: float, reach: float, grid: Grid, out: Complexes) -> None:
    core.add_gaussian_sums(x, y, np.full(len(x), width), reach, points, grid, out, thread_count())
