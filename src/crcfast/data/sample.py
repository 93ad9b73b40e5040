"""What a result says about its sample: its design, its counts, and what the checks found."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..helpers.arrays import Floats
from .design.covariates import UNNAMED, dummy_name
from .design.design import PERIOD, Design
from .findings import Findings

ONE_CLUSTER = 1.25  # effective clusters, below which a row has no standard error at all
SLOPES = "the slopes' rows"
NAMES_SHOWN = 12
MISTYPED = "an x that looks mistyped"  # a reason for dropping rows


def of_slope(row: str, slope: str) -> str:
    """A row's name where there are several slopes: mean[price], or projection[price, brand=a]."""
    stem, bracket, rest = row.partition("[")
    return f"{stem}[{slope}, {rest}" if bracket else f"{row}[{slope}]"


def of_pair(row: str, slopes: tuple[str, ...], one: int, other: int) -> str:
    """Likewise for two of them. If there are no more, they need no naming."""
    return row if len(slopes) == 2 else f"{row}[{slopes[one]}, {slopes[other]}]"


def some_names(names: tuple[str, ...]) -> str:
    return ", ".join(names[:NAMES_SHOWN]) + f" and {len(names) - NAMES_SHOWN} more" * (len(names) > NAMES_SHOWN)


@dataclass(frozen=True)
class Counts:
    n_units: int = 0
    n_clusters: int | None = None
    n_rows: int | None = None  # where the fit goes by rows
    effective_units: float | None = None  # Kish's, if there are weights
    weighted: bool = False
    n_levels: tuple[int, ...] = ()  # of each factor
    dropped: dict[str, int] = field(default_factory=dict)  # units, by reason
    dropped_rows: dict[str, int] = field(default_factory=dict)
    empty_waves: tuple[str, ...] = ()
    waves_chosen: bool = False  # picked from more waves, to keep the most data
    unused_share: float = 0.0  # of the rows of units with two waves or more, that the balanced block leaves out


@dataclass(frozen=True, eq=False)
class Sample:
    """It holds no unit-level data."""

    design: Design
    counts: Counts = field(default_factory=Counts)
    findings: Findings = field(default_factory=Findings)
    slope: int | None = None  # of several, if the result is about one alone

    def __post_init__(self) -> None:
        if self.slope is not None and self.slope not in range(len(self.design.x)):
            raise ValueError("has a slope that its design lacks")

    @property
    def y(self) -> str:
        return self.design.y

    @property
    def x(self) -> tuple[str, ...]:
        return self.design.x if self.slope is None else (self.design.x[self.slope],)

    def with_design(self, **changes: Any) -> "Sample":  # noqa: ANN401
        return replace(self, design=replace(self.design, **changes))

    def with_counts(self, **changes: Any) -> "Sample":  # noqa: ANN401
        return replace(self, counts=replace(self.counts, **changes))

    def with_findings(self, **changes: Any) -> "Sample":  # noqa: ANN401
        return replace(self, findings=replace(self.findings, **changes))

    def anonymous(self) -> "Sample":
        return replace(self, findings=self.findings.anonymous())

    def profile_names(self) -> tuple[str, ...]:
        """Of the controls for the time since x switched on."""
        return tuple(f"{self.x[0]} after {knot:g}" for knot in self.findings.event_times[1:])

    def wave_variances(self) -> Floats | None:
        """Of the errors in a panel with waves, up to a factor, where a common x has them taken as uncorrelated."""
        if not self.findings.common_x:
            return None
        waves = np.arange(len(self.design.waves), dtype=float)
        ratios = self.findings.noise_at(waves)
        return np.ones(len(waves)) if ratios is None else ratios

    def checks(self) -> dict[str, object]:
        """Its part of a result's diagnostics."""
        return {"absorbed_share": self.findings.absorbed_shares, "delayed_response_p": self.findings.delayed_response_p}

    def slope_names(self) -> str:
        return " and ".join(filter(None, [", ".join(self.x[:-1]), self.x[-1]]))

    def marginal(self, slope: int, rows: Iterable[str]) -> "Sample":
        """For one of several slopes, which has these rows."""
        name = self.x[slope]
        found = self.findings
        support = {row: found.support.get(of_slope(row, name)) or found.support.get(row) for row in (SLOPES, *rows)}
        return replace(self, slope=self.design.x.index(name)).with_findings(
            common_x=tuple(each for each in found.common_x if each == name),
            nearly_common_x=tuple(each for each in found.nearly_common_x if each == name),
            delays={each: value for each, value in found.delays.items() if each == name},
            unidentified=tuple(each for each in found.unidentified if each == name or each.startswith(f"{name}:")),
            support={row: own for row, own in support.items() if own},
        )

    def sizes(self) -> dict[str, int]:
        """For the foot of a table."""
        counts = self.counts
        n_rows = counts.n_rows if self.design.formula else None
        sizes = {"n_rows": n_rows, "n_units": counts.n_units, "n_clusters": counts.n_clusters}
        return {name: count for name, count in sizes.items() if count}

    def effects_and_clusters(self, has_period_effects: bool) -> dict[str, str]:
        """For the foot of a table: the effects that are absorbed, and what the errors are clustered by."""
        design = self.design
        factors = design.factor_names if design.formula else [PERIOD.name] * has_period_effects
        rows = {f"absorbed[{name}]": "yes" for name in ("unit", *factors)}
        return rows | {"clustered_by": (design.cluster or "cluster") if self.counts.n_clusters else "unit"}

    def contrasts(self) -> dict[str, tuple[str, str]]:
        """For each row of a dummy: its variable, and the category that it is measured against."""
        projections = ["projection["] if len(self.x) == 1 else [f"projection[{name}, " for name in self.x]
        stems = {"coefficient[": self.design.controls} | dict.fromkeys(projections, self.design.traits)
        return {
            f"{stem}{dummy_name(variable, category)}]": (variable, base)
            for stem, covariates in stems.items()
            for variable, own in covariates.bases.items()
            for category, base in own.items()
            if base not in (category, UNNAMED)
        }

    def effective_clusters(self, row: str) -> float:
        """Behind a row; infinite where they are many."""
        support = self.findings.support
        is_own = row in support or row.startswith(("coefficient[", "projection["))
        return support.get(row if is_own else SLOPES, (math.inf,))[0]

    def slope_label(self, slope: int = 0) -> str:
        return f"slope of {self.y} on {self.x[slope]}"
