"""The lattice that crowded units in the plane are spread onto.

In the plane, a Gaussian is the sum over a lattice of products of two narrower ones.
"""

import numpy as np

from ..helpers.arrays import Complexes, Floats, Indices, Mask
from ..helpers.stretches import threaded
from .boxes import BOX, HALO, SIDE, Translation, polynomials
from .empirical import phase_rows
from .grid import Grid
from .runs import run_starts

LEAST_FOR_POLYNOMIALS = 64  # units in a box; with fewer, moving the polynomials' sums costs more than it saves
AT_A_TIME = 1024  # units, whose polynomials and phases fit the cache


class Lattice:
    """Its rows, for the sorted `boxes` (strip + i column)."""

    def __init__(self, boxes: Complexes, spacing: float, narrow: float, grid: Grid) -> None:
        self.boxes, self.spacing, self.grid = boxes, spacing, grid
        self.rows, self.translation = grid.zeros(len(boxes) * BOX**2), Translation(spacing / narrow)

    def points(self) -> tuple[Floats, Floats, Floats]:
        """x, y and the strip."""
        across, up = np.divmod(np.arange(BOX**2), BOX)
        x = (BOX * self.boxes.imag[:, None] + across).ravel() * self.spacing
        y = (BOX * self.boxes.real[:, None] + up).ravel() * self.spacing
        return x, y, np.repeat(self.boxes.real, BOX**2)

    def _by_box(self) -> Floats:
        return self.rows.view(float).reshape(len(self.boxes), BOX, BOX, -1)

    def _full_boxes(self, x: Floats, y: Floats) -> tuple[Mask, list[tuple[slice, Indices]]]:
        """The units in long runs of one box with all its neighbors; and each run, with those neighbors."""
        box = np.floor(y) + 1j * np.floor(x)
        starts, steps = run_starts(box), np.arange(-HALO, HALO + 1)
        sizes = np.diff(starts, append=len(box))
        long = np.flatnonzero(sizes >= LEAST_FOR_POLYNOMIALS)
        wanted = box[starts[long], None, None] + steps[:, None] + 1j * steps
        neighbors = np.minimum(np.searchsorted(self.boxes, wanted), len(self.boxes) - 1)
        whole = (self.boxes[neighbors] == wanted).all((1, 2))
        runs = [slice(starts[k], starts[k] + sizes[k]) for k in long[whole]]
        return np.repeat(np.isin(np.arange(len(starts)), long[whole]), sizes), [
            *zip(runs, neighbors[whole], strict=True)
        ]

    def add_full_boxes(self, x: Floats, y: Floats, z: Floats, weight: Floats) -> Mask:
        """Spreads the units that are worth it, and says which."""
        x, y = x / (BOX * self.spacing), y / (BOX * self.spacing)
        done, runs = self._full_boxes(x, y)

        def patch(run: slice) -> Floats:
            parts = (slice(first, min(first + AT_A_TIME, run.stop)) for first in range(run.start, run.stop, AT_A_TIME))
            moments = [
                polynomials(x[part] % 1, y[part] % 1) @ phase_rows(z[part], weight[part], self.grid).view(float)
                for part in parts
            ]
            return self.translation.to_patch(np.sum(moments, axis=0))

        for (_, neighbors), values in zip(runs, threaded(patch, [run for run, _ in runs]), strict=True):
            for first, strip in zip(neighbors[:, 0], values, strict=True):
                self._by_box()[first : first + SIDE] += strip
        return done

    def read_full_boxes(self, x: Floats, y: Floats, out: Complexes) -> Mask:
        """Adds to the rows of the units that are worth it, and says which."""
        x, y = x / (BOX * self.spacing), y / (BOX * self.spacing)
        done, runs = self._full_boxes(x, y)
        values = polynomials(x % 1, y % 1) if runs else np.empty(0)
        for run, neighbors in runs:
            out[run] += (values[:, run].T @ self.translation.from_patch(self._by_box()[neighbors])).view(complex)
        return done
