"""What a result says about its sample."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..helpers.arrays import Floats
from .categories import Bases, dummy_name

ONE_CLUSTER = 1.25  # effective clusters, below which a row has no standard error at all
SLOPES = "the slopes' rows"
NAMES_SHOWN = 12
WAVES_SHOWN = 5  # of more, a header gives the range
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
class Sample:
    """Names and counts. It holds no unit-level data."""

    y: str
    x: tuple[str, ...]
    waves: tuple[str, ...]
    controls: tuple[str, ...] = ()
    random_controls: tuple[str, ...] = ()
    dropped: dict[str, int] = field(default_factory=dict)
    waves_chosen: bool = False  # picked from more waves, to keep the most data
    n_units: int = 0
    n_clusters: int | None = None
    cluster: str | None = None  # the name of their column, or of several joined by ^
    weighted: bool = False
    traits: tuple[str, ...] = ()
    dummies: dict[str, str] = field(default_factory=dict)  # the categorical control or trait that each comes from
    control_bases: Bases = field(default_factory=dict)
    trait_bases: Bases = field(default_factory=dict)
    idle_dummies: tuple[str, ...] = ()
    collinear_controls: tuple[str, ...] = ()
    common_x: tuple[str, ...] = ()  # regressors that move alike for all units, as time does
    nearly_common_x: tuple[str, ...] = ()  # those that differ so little that rounding or errors may be all of it
    common_controls: tuple[str, ...] = ()  # that are kept, since a common x would take over their effects
    absorbed_shares: dict[str, float] = field(default_factory=dict)  # of each regressor's movement
    period_effects: bool = True  # of a panel with waves
    noise_times: tuple[float, ...] = ()  # with a common x and waves that differ in their noise: their times...
    noise_ratios: tuple[float, ...] = ()  # ...and their error variances, over the mean
    lagged_y: tuple[str, ...] = ()  # the regressors and controls that are an earlier y
    delayed_response_p: float | None = None
    delays: dict[str, float] = field(default_factory=dict)  # where one shows: the coefficient of the previous x
    is_staggered: bool = False  # whether x switches on once and stays on
    switch: tuple[float, float] | None = None  # if the fit has a profile for that: x before it, and its step...
    event_times: tuple[float, ...] = ()  # ...and the profile's knots
    move_limits: dict[str, tuple[float, float]] = field(default_factory=dict)  # by which an x looks mistyped
    mistyped: tuple[str, ...] = ()  # such values
    has_atom: bool = False  # whether y often does not change at all
    is_heaped: bool = False  # whether it fails to change more often than a mixture can bear, but has no atom
    effective_units: float | None = None  # Kish's, if there are weights
    # For rows that few clusters decide: their effective number, and what they are. SLOPES stands for all other rows.
    support: dict[str, tuple[float, str]] = field(default_factory=dict)
    empty_waves: tuple[str, ...] = ()
    unused_share: float = 0.0  # of the rows of units with two waves or more, that the balanced block leaves out
    cautions: tuple[str, ...] = ()  # the warnings from building the panel
    layout: dict[str, Any] = field(default_factory=dict)  # of a long table with waves: its `index` and `missing` codes
    formula: str | None = None
    time: str | None = None  # the column that orders a formula's rows
    n_rows: int | None = None  # of a formula's table
    dropped_rows: dict[str, int] = field(default_factory=dict)
    codings: tuple[str, ...] = ()  # how text and dates became numbers
    absorbed: dict[str, int] = field(default_factory=dict)  # each factor's number of levels
    unidentified: tuple[str, ...] = ()  # slopes whose mean the factors absorb, and "slope:trait" for such a trait

    def lines(self) -> list[str]:
        """For the head of a summary."""
        units = f"{self.n_units:,} units" + (f" in {self.n_clusters:,} clusters" if self.n_clusters else "")
        why = " (the consecutive waves that keep the most data)" * self.waves_chosen
        extent = f"{self.n_rows:,} rows" if self.formula else f"waves {self.wave_names()}{why}"
        lines = [f"Sample: {units}{', weighted' * self.weighted}; {extent}"]
        if self.formula:
            lines = [f"Formula: {self.formula}" + (f", by {self.time}" if self.time else ""), *lines]
            if self.absorbed:
                lines.append("Absorbed: " + ", ".join(f"{name} ({n:,} levels)" for name, n in self.absorbed.items()))
        if self.codings:
            lines.append(f"Coding: {'; '.join(self.codings)}")
        if self.empty_waves:
            lines.append(f"Skipped waves, which have no complete values: {some_names(self.empty_waves)}")
        if self.idle_dummies:
            lines.append(f"Dummies left out, for lack of units that tell them apart: {some_names(self.idle_dummies)}")
        if self.collinear_controls:
            lines.append(
                f"Controls left out, since the units' intercepts, {self.effects_name} or other controls absorb them: "
                + some_names(self.collinear_controls)
            )
        for what, dropped in (("rows", self.dropped_rows), ("units", self.dropped)):
            if dropped:
                lines.append(f"Dropped {what}: " + ", ".join(f"{count:,} ({why})" for why, count in dropped.items()))
        return lines

    @property
    def effects_name(self) -> str:
        return "the factors" if self.formula else "the period effects"

    @property
    def has_time_effects(self) -> bool:
        """Whether some factor has a level for each time, or finer ones."""
        return any(map(self.goes_by_time, self.absorbed)) if self.formula else self.period_effects

    def goes_by_time(self, factor: str) -> bool:
        return self.time is not None and set(self.time.split(", ")) <= set(factor.split("^"))

    def variables(self, columns: Iterable[str]) -> list[str]:
        """Those that these controls or traits come from."""
        return list(dict.fromkeys(self.dummies.get(name, name) for name in columns))

    def missing_codes(self, available: Iterable[object]) -> dict[Hashable, list[str]]:
        """Of those among these columns that have any."""
        names = set(map(str, available))
        return {name: list(codes) for name, codes in self.layout.get("missing", {}).items() if name in names}

    def profile_names(self) -> tuple[str, ...]:
        """Of the controls for the time since x switched on."""
        return tuple(f"{self.x[0]} after {knot:g}" for knot in self.event_times[1:])

    def wave_variances(self) -> Floats | None:
        """Of the errors in a panel with waves, up to a factor, where a common x has them taken as uncorrelated."""
        if not self.common_x:
            return None
        waves = np.arange(len(self.waves))
        return np.interp(waves, self.noise_times, self.noise_ratios) if self.noise_times else np.ones(len(waves))

    def checks(self) -> dict[str, object]:
        """Its part of a result's diagnostics."""
        return {"absorbed_share": self.absorbed_shares, "delayed_response_p": self.delayed_response_p}

    def wave_names(self) -> str:
        if len(self.waves) > WAVES_SHOWN:
            return f"{self.waves[0]} to {self.waves[-1]} ({len(self.waves):,})"
        return ", ".join(self.waves)

    def slope_names(self) -> str:
        return " and ".join(filter(None, [", ".join(self.x[:-1]), self.x[-1]]))

    def marginal(self, slope: int, rows: Iterable[str]) -> "Sample":
        """For one of several slopes, which has these rows."""
        name = self.x[slope]
        support = {row: self.support.get(of_slope(row, name)) or self.support.get(row) for row in (SLOPES, *rows)}
        return replace(
            self,
            x=(name,),
            common_x=tuple(each for each in self.common_x if each == name),
            nearly_common_x=tuple(each for each in self.nearly_common_x if each == name),
            delays={each: value for each, value in self.delays.items() if each == name},
            unidentified=tuple(each for each in self.unidentified if each == name or each.startswith(f"{name}:")),
            support={row: found for row, found in support.items() if found},
        )

    def counts(self) -> dict[str, int]:
        """For the foot of a table."""
        counts = {
            "n_rows": self.n_rows if self.formula else None,
            "n_units": self.n_units,
            "n_clusters": self.n_clusters,
        }
        return {name: count for name, count in counts.items() if count}

    def design(self, has_period_effects: bool) -> dict[str, str]:
        """For the foot of a table: the effects that are absorbed, and what the errors are clustered by."""
        factors = list(self.absorbed) if self.formula else ["period"] * has_period_effects
        rows = {f"absorbed[{name}]": "yes" for name in ("unit", *factors)}
        return rows | {"clustered_by": (self.cluster or "cluster") if self.n_clusters else "unit"}

    def contrasts(self) -> dict[str, tuple[str, str]]:
        """For each row of a dummy: its variable, and the category that it is measured against."""
        projections = ["projection["] if len(self.x) == 1 else [f"projection[{name}, " for name in self.x]
        return {
            f"{start}{dummy_name(variable, category)}]": (variable, base)
            for start, bases in (
                ("coefficient[", self.control_bases),
                *((each, self.trait_bases) for each in projections),
            )
            for variable, own in bases.items()
            for category, base in own.items()
            if category != base
        }

    def effective_clusters(self, row: str) -> float:
        """Behind a row; infinite where they are many."""
        is_own = row in self.support or row.startswith(("coefficient[", "projection["))
        return self.support.get(row if is_own else SLOPES, (math.inf,))[0]

    def slope_label(self, slope: int = 0) -> str:
        return f"slope of {self.y} on {self.x[slope]}"
