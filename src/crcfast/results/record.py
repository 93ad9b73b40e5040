"""All that a fit leaves behind. The public results are thin faces on it, and it is what they save."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from ..data.sample import Sample
from ..distributions.joint_sieve import JointSieves
from ..distributions.protocol import Densities, Stack
from ..estimators.estimate import AnyEstimate, Draws, Note
from ..estimators.protocol import AnyEstimator
from ..estimators.registry import ESTIMATORS
from ..helpers.arrays import Floats
from ..helpers.errors import CrcError
from ..inference.intervals import band
from ..inference.quantities import Quantity, symmetric_rows
from ..report.tables import Column
from .quantities import association, of_one_slope, read_off

FEW_CLUSTERS = 20  # below this, the cluster bootstrap is known to be too narrow
CURVE_POINTS = 301
CURVE_TAIL = 0.002  # of the mass, left out at each end of a plot before its margin is added
CURVE_MARGIN = 0.1


@dataclass(frozen=True, eq=False)
class Record:
    method: str
    estimate: AnyEstimate
    sample: Sample
    draws: Draws | None
    n_boot: int

    @property
    def estimator(self) -> AnyEstimator:
        return ESTIMATORS[self.method]

    @property
    def density(self) -> Densities:
        """For one slope."""
        return cast(Densities, self.estimate.density)

    @property
    def usable_draws(self) -> int:
        return 0 if self.draws is None else len(self.draws.density)

    def required_draws(self) -> Stack:
        if self.draws is None:
            raise CrcError("Bands need bootstrap draws. Fit again with n_boot=499.")
        return self.draws.density

    def marginal(self, slope: int) -> "Record":
        draws = self.draws and Draws(cast(JointSieves, self.draws.density).marginal(slope))
        sample = replace(self.sample, x=(self.sample.x[slope],))
        return replace(self, estimate=self.estimate.marginals[slope], sample=sample, draws=draws)

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        density, draws = cast(tuple[Any, Any], (self.estimate.density, self.draws and self.draws.density))
        if not self.estimate.marginals:
            return read_off(of_one_slope, density, draws)
        by_slope = {
            f"{label}[{name}]": quantity
            for slope, name in enumerate(self.sample.x)
            for label, quantity in self.marginal(slope).quantities.items()
            if not label.startswith("q")
        }
        return by_slope | read_off(association, density, draws)

    def column(self, level: float) -> Column:
        regression = symmetric_rows(self.estimate.regression, level)
        rows = {name: quantity.row(level, self.estimator.reflects) for name, quantity in self.quantities.items()}
        return Column(rows | regression)

    def header(self, level: float) -> list[str]:
        sample = self.sample
        slopes = "the slope" if len(sample.x) == 1 else "the slopes"
        if self.n_boot:
            source = f", from {self.usable_draws:,} bootstrap draws by {'cluster' if sample.n_clusters else 'unit'}"
        else:
            source = "; those for the density's rows need a bootstrap (n_boot=499)"
        return [
            f"Distribution of {slopes} of {sample.y} on {' and '.join(sample.x)} ({self.method} estimator)",
            *sample.lines(),
            *self.estimator.header(self.estimate),
            f"Intervals: {100 * level:g}%{source}",
        ]

    def notes(self) -> Iterator[Note]:
        yield from self.estimator.notes(self.estimate, self.sample, self.draws)
        if count := self.n_boot - self.usable_draws:
            yield Note(f"{count} of {self.n_boot} bootstrap draws were degenerate and are left out.", warns=True)
        if (clusters := self.sample.n_clusters) is not None and clusters < FEW_CLUSTERS:
            yield Note(f"With only {clusters} clusters, standard errors and intervals are too small.", warns=True)

    def curves(self, curve: str, b: Floats) -> tuple[Floats, Floats]:
        """The estimate's "pdf" or "cdf" at b, and the draws'."""
        return getattr(self.density, curve)(b)[0], getattr(self.required_draws(), curve)(b)

    def band(self, curve: str, b: Floats, level: float, uniform: bool) -> Floats:
        whole = self.curve_points() if uniform else None
        bounds = band(partial(self.curves, curve), b, level, self.estimator.reflects, whole)
        return np.clip(bounds, 0, 1 if curve == "cdf" else None)

    def curve_points(self) -> Floats:
        """Points across nearly all of the mass."""
        least, low, high, most = self.density.ppf(np.array([0, CURVE_TAIL, 1 - CURVE_TAIL, 1]))[0]
        margin = CURVE_MARGIN * (high - low)
        return np.linspace(max(low - margin, least), min(high + margin, most), CURVE_POINTS)
