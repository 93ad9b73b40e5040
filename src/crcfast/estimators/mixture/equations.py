"""From step 1's units to step 2's equations, in a way that can be repeated on any units from a saved `Memory`."""

from typing import NamedTuple

import numpy as np

from ...helpers.arrays import Floats
from ...kernels.likelihood import Equations
from . import noise
from .arranged import Arranged
from .features import FeatureMaker, Features, Memory
from .noise import NoiseLaw
from .reduction import Reduction, Seen, Shared


class Units(NamedTuple):
    """A slope is removed + unit × (one of step 1), and that is center + scale × (one of step 2)."""

    removed: float
    unit: float
    center: float
    scale: float

    @property
    def location(self) -> float:
        return self.removed + self.unit * self.center

    @property
    def width(self) -> float:
        return self.unit * self.scale


def prepare(units: Arranged, weight: Floats, memory: Memory) -> tuple[Reduction, FeatureMaker]:
    """`units` are in the user's units."""
    units = units.rescaled(*memory["start"])
    maker = FeatureMaker(units, weight, memory)
    has_residuals, by_size = map(bool, memory["noise model"])
    noise_features = maker.for_noise(by_size)
    return Reduction(units, maker.for_moments(), noise_features, has_residuals), maker


def remember(shared: Shared, memory: Memory) -> None:
    scalars = np.array([1 / shared.noise.freedom, shared.slope_variance])
    memory |= {"covariance": shared.covariance, "common": shared.common, "moment mean": shared.mean}
    memory |= {"noise coefficients": shared.noise.coefficients, "shared scalars": scalars}


def recalled(memory: Memory) -> Shared:
    inverse_freedom, slope_variance = memory["shared scalars"]
    law = NoiseLaw(memory["noise coefficients"], 1 / inverse_freedom if inverse_freedom else np.inf)
    return Shared(memory["covariance"], memory["common"], law, memory["moment mean"], float(slope_variance))


def slope_units(memory: Memory) -> Units:
    removed, y_unit, x_unit = memory["start"]
    return Units(float(removed), float(y_unit / x_unit), *map(float, memory["standardization"]))


def slope_features(maker: FeatureMaker, shared: Shared, seen: Seen) -> Features:
    noisiness = None if np.isinf(shared.noise.freedom) else seen.level / seen.typical
    return maker.for_slopes(seen.reduced.information / seen.typical, noisiness)


def equations_of(
    units: Arranged, shared: Shared, seen: Seen, features: Floats, memory: Memory, stayer_scale: float = 1.0
) -> Equations:
    """Each is divided by its own noise, and signed by its x's direction so that a skewed noise shows.

    A unit's pure noise is divided by the level that its other directions show, and so is independent of it.
    """
    reduced, f, (*_, center, scale) = seen.reduced, units.freedom, slope_units(memory)
    x, others = reduced.side * np.sqrt(reduced.information / seen.level), np.maximum(f - 1, 0)
    pure = reduced.pure / np.sqrt(
        shared.noise.own(seen.typical, np.maximum(reduced.squares - reduced.pure**2, 0), others)
    )
    looseness = noise.looseness(shared.noise, f)
    usual = memory.recall("looseness", lambda: looseness[units.moves].mean())
    return Equations(
        features,
        x * scale,
        x * (reduced.slope - center),
        pure,
        stayer_scale * (f > 0),
        looseness - usual,
        noise.looseness(shared.noise, others) - usual,
    )
