"""The nearest point that meets linear constraints."""

import numpy as np

from .._ext import core
from ..helpers.arrays import Floats

SLACK = 1e-13  # by which a constraint of unit length may fail, for each unit of the point's length


class Polytope:
    """The points s with offsets + normals s >= 0, among which is zero."""

    def __init__(self, normals: Floats, offsets: Floats) -> None:
        length, spare = np.hypot(np.linalg.norm(normals, axis=1), offsets), -len(offsets) % 8
        self.normals = np.ascontiguousarray(np.pad(normals.T / length, ((0, 0), (0, spare))))
        self.offsets = np.pad(offsets / length, (0, spare))

    def nearest(self, s: Floats, limit: float = np.inf) -> Floats:
        """Where the squared distance is past `limit`, some other point past it may be returned."""
        if not len(s):
            return s
        found = core.nearest_feasible(self.normals, self.offsets, s, SLACK * (1 + float(s @ s) ** 0.5), limit)
        return np.zeros_like(s) if found is None else found
