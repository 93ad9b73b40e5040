"""What a result says about its sample."""

from dataclasses import dataclass, field

from .categories import Bases, dummy_name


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
            lines.append(f"Dummies left out, for lack of units that tell them apart: {', '.join(self.idle_dummies)}")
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

    def slope_label(self, slope: int = 0) -> str:
        return f"slope of {self.y} on {self.x[slope]}"
