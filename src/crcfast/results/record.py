"""All that a fit leaves behind. The public results are thin faces on it, and it is what they save."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from ..data.sample import SLOPES, Sample
from ..distributions.joint_sieve import JointSieves
from ..distributions.protocol import Densities, Stack
from ..estimators.checks.wording import atom_notes, delay_lines, finding_notes, sample_lines
from ..estimators.estimate import AnyEstimate, Draws, Nudges
from ..estimators.influence import MANY_CLUSTERS
from ..estimators.protocol import AnyEstimator
from ..estimators.registry import ESTIMATORS
from ..helpers.arrays import Floats
from ..helpers.errors import CrcError
from ..helpers.labels import match_name
from ..helpers.notes import Note
from ..helpers.threads import using_threads
from ..inference.quantities import Quantity, Row, inside_one, symmetric_rows, widened
from ..inference.spread import FromDraws, FromNudges, Spread, band
from ..report.tables import ASSUMED_SHAPE, FLOORED, SHAPE_LEGEND, UNTRUSTED_SYMBOL, Column, Mark
from .quantities import LOCATION_ROWS, SHAPE_ROWS, SPREAD_ROWS, association, of_one_slope, paired

CURVE_POINTS = 301
CURVE_TAIL = 0.002  # of the mass, left out at each end of a plot before its margin is added
CURVE_MARGIN = 0.1
NEAR_ZERO = 2.0  # standard errors of the variance, within which it is far from normal
FROM_MEAN = Mark("¶", "Measured from the mean slope, which the absorbed effects leave unknown.")
UNTRUSTED = Mark(UNTRUSTED_SYMBOL, "It cannot be trusted, since y often does not change at all.")


@dataclass(frozen=True, eq=False)
class Record:
    method: str
    estimate: AnyEstimate
    sample: Sample
    draws: Draws | None
    n_boot: int
    nudges: Nudges | None = None  # in place of draws

    @property
    def estimator(self) -> AnyEstimator:
        return ESTIMATORS[self.method]

    @property
    def density(self) -> Densities:
        """For one slope."""
        return cast(Densities, self.estimate.density)

    @property
    def is_lasting(self) -> bool:
        return self.estimator.is_lasting(self.estimate.tuning)

    @property
    def slope_label(self) -> str:
        return (
            "permanent " * self.is_lasting + self.sample.slope_label() + (", less its mean" if self.is_centered else "")
        )

    @property
    def usable_draws(self) -> int:
        return 0 if self.draws is None else len(self.draws.density)

    @property
    def spread(self) -> Spread:
        freedom = self.estimate.freedom
        return FromNudges(freedom, self.nudges.step) if self.nudges else FromDraws(freedom, self.estimator.reflects)

    @property
    def has_bands(self) -> bool:
        return bool(self.draws or self.nudges)

    def other_densities(self) -> Stack:
        if (source := self.draws or self.nudges) is None:
            raise CrcError("Bands need the bootstrap. Fit again with n_boot=499.")
        return source.density

    def place_of(self, slope: str | int) -> int:
        """Of a slope that is given by its position or its name, whatever its spaces."""
        names = self.sample.x
        if isinstance(slope, int | np.integer) and 0 <= slope < len(names):
            return int(slope)
        same = [name for name in names if name.replace(" ", "") == str(slope).replace(" ", "")]
        return names.index(str(same[0] if len(same) == 1 else match_name(slope, names, "regressor")))

    def marginal(self, slope: int) -> "Record":
        draws = self.draws
        if draws is not None:
            share = None if draws.variance_share is None else draws.variance_share[:, [slope]]
            draws = Draws(cast(JointSieves, draws.density).marginal(slope), share)
        nudges = self.nudges and replace(self.nudges, density=cast(JointSieves, self.nudges.density).marginal(slope))
        estimate = replace(self.estimate.marginals[slope], unit_model=self.estimate.unit_model)
        sample = self.sample.marginal(slope, estimate.regression)
        return replace(self, estimate=estimate, sample=sample, draws=draws, nudges=nudges)

    @property
    def is_centered(self) -> bool:
        """For one slope: whether it is measured from its mean, which the absorbed effects leave unknown."""
        return self.sample.x[0] in self.sample.findings.unidentified

    @cached_property
    @using_threads(None)  # so that a loaded result has the bits that the fit had
    def quantities(self) -> dict[str, Quantity]:
        density, draws = cast(tuple[Any, Any], (self.estimate.density, self.draws))
        if not self.estimate.marginals:
            others = of_one_slope(draws.density, draws.variance_share) if draws else {}
            found = paired(
                of_one_slope(density), of_one_slope(cast(Densities, self.nudges.density)) if self.nudges else others
            )
            hidden = (*LOCATION_ROWS, "median") if self.is_centered else ()
            return {name: quantity for name, quantity in found.items() if name not in hidden}
        names = self.sample.x
        by_slope = {
            f"{label}[{name}]": quantity
            for name, marginal in self._marginals.items()
            for label, quantity in marginal.quantities.items()
            if not label.startswith("q")
        }
        return by_slope | paired(association(density, names), association(draws.density, names) if draws else {})

    @cached_property
    def _marginals(self) -> dict[str, "Record"]:
        return {self.sample.x[slope]: self.marginal(slope) for slope in range(len(self.estimate.marginals))}

    def marks(self) -> dict[str, Mark]:
        """For the rows that the data do not settle by themselves."""
        if self.estimate.marginals:
            marked = (
                (f"{row}[{name}]", mark) for name, each in self._marginals.items() for row, mark in each.marks().items()
            )
            return {row: mark for row, mark in marked if row in self.quantities or row in self.estimate.regression}
        if self.sample.findings.has_atom:
            return dict.fromkeys([*self.quantities, *{"moment_variance"} & set(self.estimate.regression)], UNTRUSTED)
        found = self.estimate.diagnostics
        floored = dict.fromkeys(
            SPREAD_ROWS if found.get("variance_floored") else (), Mark(FLOORED, self.estimator.floor_legend)
        )
        assumed = () if found.get("shape_resolved", True) else SHAPE_ROWS
        marks = floored | dict.fromkeys(assumed, Mark(ASSUMED_SHAPE, SHAPE_LEGEND))
        marks |= dict.fromkeys(SHAPE_ROWS if self.is_centered else (), FROM_MEAN)
        return {row: mark for row, mark in marks.items() if row in self.quantities}

    def row(self, quantity: Quantity, level: float, clusters: float) -> Row:
        return widened(quantity.row(level, self.spread), clusters, level, quantity.bounds)

    def column(self, level: float) -> Column:
        rows = {
            name: self.row(quantity, level, self.sample.effective_clusters(name))
            for name, quantity in self.quantities.items()
        }
        rows |= symmetric_rows(self.estimate.regression, level, self.estimate.freedom, self.sample)
        rows |= {name: inside_one(rows[name]) for name in self.estimate.regression if name.startswith("correlation")}
        if self.nudges:  # a symmetric interval for the sd would disagree with the variance's
            for suffix in [f"[{name}]" for name in self._marginals] or [""]:
                variance = rows[f"variance{suffix}"]
                rows[f"sd{suffix}"] = rows[f"sd{suffix}"]._replace(lower=variance.lower**0.5, upper=variance.upper**0.5)
        tests = {"": self, **{f"[{name}]": marginal for name, marginal in self._marginals.items()}}
        p_values = {
            f"equal_slopes_p{suffix}": record.estimate.diagnostics["equal_slopes_p"]
            for suffix, record in tests.items()
            if "equal_slopes_p" in record.estimate.diagnostics
        }
        if (p := self.estimate.diagnostics["stable_slopes_p"]) is not None:
            p_values = {"stable_slopes_p": p} | p_values
        remarks = ["The distribution is that of permanent slopes: the lasting part, without the transitory one."]
        warnings = [note for note in self.notes() if note.warns]
        return Column(
            rows,
            marks=self.marks(),
            counts=self.sample.sizes(),
            p_values=p_values,
            warnings=warnings,
            contrasts=self.sample.contrasts(),
            remarks=remarks * self.is_lasting,
            design=self.sample.effects_and_clusters(
                self.estimator.has_period_effects and self.sample.design.period_effects
            ),
            source=f"Standard errors are from {self.usable_draws:,} bootstrap replications." if self.n_boot else "",
            variables=(self.sample.y, *self.sample.x),
        )

    def header(self, level: float) -> list[str]:
        sample = self.sample
        slopes = ("the permanent slope" if self.is_lasting else "the slope") + ("s" if len(sample.x) > 1 else "")
        group = "cluster" if sample.counts.n_clusters else "unit"
        if self.n_boot:
            source = f", from {self.usable_draws:,} bootstrap replications by {group}"
        elif self.nudges:
            source = f", from sandwich standard errors by {group}"
        else:
            source = "; those for the density's rows need a bootstrap (n_boot=499)"
        return [
            f"Distribution of {slopes} of {sample.y} on {sample.slope_names()} ({self.method} estimator)",
            *sample_lines(sample),
            *self.estimator.header(self.estimate, sample),
            *delay_lines(sample),
            f"Intervals: {100 * level:g}%{source}",
        ]

    def notes(self) -> Iterator[Note]:
        yield from self.sample.findings.cautions
        yield from atom_notes(self.sample)
        yield from self.estimator.notes(self.estimate, self.sample, self.draws)
        if count := self.n_boot - self.usable_draws:
            yield Note(f"{count} of {self.n_boot} bootstrap replications were degenerate and are left out.", warns=True)
        yield from self._sandwich_notes()
        yield from finding_notes(self.sample, of_distribution=True)

    def _sandwich_notes(self) -> Iterator[Note]:
        if self.nudges is None:
            return
        variances = (each.quantities["variance"].row(0.9, self.spread) for each in self._marginals.values() or [self])
        is_near_zero = any(row.estimate < NEAR_ZERO * row.std_error for row in variances)
        reasons = {
            "few clusters or units decide them": self.sample.effective_clusters(SLOPES) < MANY_CLUSTERS,
            "the variance is near zero": self.estimate.diagnostics["variance_floored"] or is_near_zero,
        }
        if found := [reason for reason, holds in reasons.items() if holds]:
            yield Note(
                f"Sandwich standard errors are rough here, since {' and '.join(found)}.",
                advice="Use the bootstrap: n_boot=499 (--bootstrap 499).",
            )

    def warnings(self) -> list[str]:
        return [note.text for note in self.notes() if note.warns]

    def curves(self, curve: str, b: Floats) -> tuple[Floats, Floats]:
        """The estimate's "pdf" or "cdf" at b, and that of the draws or the nudges."""
        return getattr(self.density, curve)(b)[0], getattr(self.other_densities(), curve)(b)

    def band(self, curve: str, b: Floats, level: float, uniform: bool) -> Floats:
        whole = self.curve_points() if uniform else None
        bounds = band(partial(self.curves, curve), b, level, self.spread, whole)
        return np.clip(bounds, 0, 1 if curve == "cdf" else None)

    def curve_points(self) -> Floats:
        """Points across nearly all of the mass."""
        least, low, high, most = self.density.ppf(np.array([0, CURVE_TAIL, 1 - CURVE_TAIL, 1]))[0]
        margin = CURVE_MARGIN * (high - low)
        return np.linspace(max(low - margin, least), min(high + margin, most), CURVE_POINTS)
