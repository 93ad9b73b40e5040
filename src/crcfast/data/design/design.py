"""`Design`: all that a fit decided about its table. It is saved, and holds no unit's values."""

from dataclasses import dataclass, field

import numpy as np

from ...helpers.arrays import Floats
from ..formula.syntax import Formula
from ..time.clock import Clock
from ..time.readings import Reading
from ..time.wave_clock import WaveClock
from .covariates import Covariates

WAVES_SHOWN = 5  # of more, a header gives the range


@dataclass(frozen=True)
class Factor:
    """One whose levels' effects are absorbed."""

    name: str
    follows_time: bool = False  # whether a unit leaves its levels behind as time goes on, as it does years
    has_every_time: bool = False  # whether it has a level for each time, or finer ones


PERIOD = Factor("period", follows_time=True, has_every_time=True)  # a panel with waves has it without naming it


@dataclass(frozen=True)
class Layout:
    """Where a long table has its units and times, and what the user said of its values."""

    unit: tuple[str, ...] = ()  # none for a formula, which names it, or where a frame's index has it
    time: tuple[str, ...] = ()
    time_unit: str | None = None
    missing: dict[str, tuple[str, ...]] = field(default_factory=dict)  # the user's codes, by column
    if_varying: str | None = None

    @property
    def time_name(self) -> str:
        return ", ".join(self.time)


@dataclass(frozen=True)
class Interaction:
    """A control that is a slope's x times a trait."""

    control: str
    slope: str
    trait: str
    is_added: bool  # whether that trait comes from the formula, and not from the user's traits


@dataclass(frozen=True, eq=False)
class Coding:
    """How a formula makes its columns."""

    formula: Formula
    categories: dict[str, tuple[str, ...]]  # of each expression that has them. The first is the base
    states: dict[str, Floats]  # what center, scale and poly learned
    dates: dict[str, Reading] | None  # of each column that has them. None in a file of version 4, as in `Clock`

    def makes_same_columns(self, other: "Coding") -> bool:
        has_same_states = self.states.keys() == other.states.keys() and all(
            np.array_equal(state, other.states[key]) for key, state in self.states.items()
        )
        return has_same_states and self.categories == other.categories


@dataclass(frozen=True, eq=False)
class Design:
    y: str
    x: tuple[str, ...]
    random_controls: tuple[str, ...] = ()
    controls: Covariates = field(default_factory=Covariates)
    traits: Covariates = field(default_factory=Covariates)
    factors: tuple[Factor, ...] = ()
    cluster: str | None = None  # the name of their column, or of several joined by ^
    layout: Layout | None = None  # if it came from a long table
    # Of a panel with waves.
    waves: tuple[str, ...] = ()
    period_effects: bool = True
    wave_clock: WaveClock | None = None  # if it came from a long table, in version 5 or later
    # Of a formula's table.
    formula: str | None = None
    coding: Coding | None = None  # averages saved in version 4 have none
    clock: Clock | None = None  # if it has a time
    interactions: tuple[Interaction, ...] = ()

    @property
    def trait_columns(self) -> list[str]:
        """Of a table, that its traits are read from."""
        added = {each.trait for each in self.interactions if each.is_added}
        return [name for name in self.traits.variables() if name not in added]

    @property
    def factor_names(self) -> list[str]:
        return [factor.name for factor in self.factors]

    @property
    def time_name(self) -> str:
        return self.layout.time_name if self.layout else ""

    @property
    def effects_name(self) -> str:
        return "the factors" if self.formula else "the period effects"

    @property
    def has_time_effects(self) -> bool:
        return any(factor.has_every_time for factor in self.factors) if self.formula else self.period_effects

    @property
    def has_regular_time(self) -> bool:
        """Whether a unit's rows are often exactly one step apart."""
        return self.clock.is_regular if self.clock else not self.formula

    def wave_names(self) -> str:
        if len(self.waves) > WAVES_SHOWN:
            return f"{self.waves[0]} to {self.waves[-1]} ({len(self.waves):,})"
        return ", ".join(self.waves)
