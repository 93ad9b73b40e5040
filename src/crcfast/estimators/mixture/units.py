"""Each unit's own slope, from a saved fit and the unit's data."""

import numpy as np

from ...data.views import Levels
from ...helpers.arrays import Floats
from ...kernels.likelihood import posteriors
from .arranged import arrange
from .equations import equations_of, prepare, recalled, slope_features, slope_units
from .features import Memory
from .parameters import Parameters

CHUNK = 65536  # units at a time, in the product with the coefficients' covariance


def unit_slopes(memory: Memory, n_components: int, view: Levels, level: float) -> Floats:
    """The columns that `Estimator.unit_slopes` names. An exact stayer's row is NaN."""
    weight, shared, sizes = np.ones(view.n_units), recalled(memory), slope_units(memory)
    reduction, maker = prepare(arrange(view), weight, memory)
    units, seen = reduction.units, reduction.see(shared, weight)
    features = slope_features(maker, shared, seen)
    law = Parameters(features.groups, n_components, float(memory["stray variance"])).law(memory["theta"])
    parts = np.array_split(features.values, len(weight) // CHUNK + 1)
    doubt = np.concatenate([np.einsum("nf,nf->n", part @ memory["mean covariance"], part) for part in parts])
    equations = equations_of(units, shared, seen, features.values, memory)
    found = posteriors(equations, law, doubt.clip(0), (1 - level) / 2, -sizes.location / sizes.width)
    found[:, :4] *= sizes.width
    found[:, [0, 2, 3]] += sizes.location
    rows = np.full((view.n_units, 6), np.nan)
    rows[units.order[units.moves]] = np.column_stack([found, sizes.removed + sizes.unit * seen.reduced.slope])[
        units.moves
    ]
    return rows
