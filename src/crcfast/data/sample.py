"""What a result says about its sample."""

import math
from dataclasses import dataclass, field

from .categories import Bases, dummy_name

ONE_CLUSTER = 1.25  # effective clusters, below which a row has no standard error at all
SLOPES = "the slopes' rows"
NAMES_SHOWN = 12


def _some(names: tuple[str, ...]) -> str:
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
    weighted: bool = False
    traits: tuple[str, ...] = ()
    dummies: dict[str, str] = field(default_factory=dict)  # the categorical control or trait that each comes from
    control_bases: Bases = field(default_factory=dict)
    trait_bases: Bases = field(default_factory=dict)
    idle_dummies: tuple[str, ...] = ()
    collinear_controls: tuple[str, ...] = ()
    common_x: tuple[str, ...] = ()  # regressors that move alike for all units, as time does
    has_atom: bool = False  # whether y often does not change at all
    is_heaped: bool = False  # whether it fails to change more often than a mixture can bear, but has no atom
    effective_units: float | None = None  # Kish's, if there are weights
    # For rows that few clusters decide: their effective number, and what they are. SLOPES stands for all other rows.
    support: dict[str, tuple[float, str]] = field(default_factory=dict)
    empty_waves: tuple[str, ...] = ()
    unused_share: float = 0.0  # of the rows of units with two waves or more, that the balanced block leaves out
    cautions: tuple[str, ...] = ()  # the warnings from building the panel

    def lines(self) -> list[str]:
        """For the head of a summary."""
        units = f"{self.n_units:,} units" + (f" in {self.n_clusters:,} clusters" if self.n_clusters else "")
        why = " (the consecutive waves that keep the most data)" * self.waves_chosen
        lines = [f"Sample: {units}{', weighted' * self.weighted}; waves {', '.join(self.waves)}{why}"]
        if self.empty_waves:
            lines.append(f"Skipped waves, which have no complete values: {', '.join(self.empty_waves)}")
        if self.idle_dummies:
            lines.append(f"Dummies left out, for lack of units that tell them apart: {_some(self.idle_dummies)}")
        if self.collinear_controls:
            lines.append(
                "Controls left out, since the units' intercepts, the period effects or other controls absorb them: "
                + _some(self.collinear_controls)
            )
        if self.dropped:
            reasons = ", ".join(f"{count:,} ({reason})" for reason, count in self.dropped.items())
            lines.append(f"Dropped units: {reasons}")
        return lines

    def counts(self) -> dict[str, int]:
        """For the foot of a table."""
        return {"n_units": self.n_units} | ({"n_clusters": self.n_clusters} if self.n_clusters else {})

    def contrasts(self) -> dict[str, tuple[str, str]]:
        """For each row of a dummy: its variable, and the category that it is measured against."""
        return {
            f"{row}[{dummy_name(variable, category)}]": (variable, base)
            for row, bases in (("coefficient", self.control_bases), ("projection", self.trait_bases))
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
