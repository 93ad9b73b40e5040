"""What the checks of a table found. `estimators/checks/wording` puts it in words."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..helpers.arrays import Floats
from ..helpers.notes import Note


@dataclass(frozen=True)
class Slip:
    """A value of x that looks mistyped."""

    regressor: str
    unit: str | None  # a saved file has none
    where: str
    times: int  # its distance from the unit's other values, in the usual largest ranges


@dataclass(frozen=True)
class NullDirection:
    """A random change in the common terms that changes no fitted row. It has only the terms that it moves."""

    controls: dict[str, float]
    slopes: dict[str, float]  # whose mean the factors absorb
    levels: dict[str, dict[str, float]]  # by factor, and by the digest of each level's label


@dataclass(frozen=True)
class Findings:
    # From reading the table.
    cautions: tuple[Note, ...] = ()
    codings: tuple[str, ...] = ()  # how text and dates became numbers
    lagged_y: tuple[str, ...] = ()  # the regressors and controls that are an earlier y

    # What the data do not identify.
    idle_dummies: tuple[str, ...] = ()
    collinear_controls: tuple[str, ...] = ()
    unidentified: tuple[str, ...] = ()  # slopes whose mean the factors absorb, and "slope:trait" for such a trait
    # None, if every row can be predicted. A second leaves out the factors that follow the time.
    null_directions: tuple[NullDirection, ...] = ()
    # For rows that few clusters decide: their effective number, and what they are. SLOPES stands for all other rows.
    support: dict[str, tuple[float, str]] = field(default_factory=dict)

    # Of an x that all units share.
    absorbed_shares: dict[str, float] = field(default_factory=dict)  # of each regressor's movement
    common_x: tuple[str, ...] = ()  # regressors that move alike for all units, as time does
    nearly_common_x: tuple[str, ...] = ()  # those that differ so little that rounding or errors may be all of it
    common_controls: tuple[str, ...] = ()  # that are kept, since a common x would take over their effects
    noise_times: tuple[float, ...] = ()  # with waves that differ in their noise: their times...
    noise_ratios: tuple[float, ...] = ()  # ...and their error variances, over the mean

    # Of regressors that follow the time within each unit.
    trends: tuple[str, ...] = ()
    bend_times: tuple[float, ...] = ()  # where all units bend away from their lines alike: the times...
    bend: tuple[float, ...] = ()  # ...what y has at each...
    bend_variance: float = 0.0  # ...and its mean square around those lines

    # Of the response's timing.
    delayed_response_p: float | None = None
    delays: dict[str, float] = field(default_factory=dict)  # where one shows: the coefficient of the previous x
    is_staggered: bool = False  # whether x switches on once and stays on
    switch: tuple[float, float] | None = None  # if the fit has a profile for that: x before it, and its step...
    event_times: tuple[float, ...] = ()  # ...and the profile's knots

    # Of single values.
    move_limits: dict[str, tuple[float, float]] = field(default_factory=dict)  # by which an x looks mistyped
    mistyped: tuple[Slip, ...] = ()
    has_atom: bool = False  # whether y often does not change at all
    is_heaped: bool = False  # whether it fails to change more often than a mixture can bear, but has no atom

    def __post_init__(self) -> None:
        if len(self.noise_times) != len(self.noise_ratios) or min(self.noise_ratios, default=1) <= 0:
            raise ValueError("needs positive noise_ratios, one for each of its noise_times")
        if len(self.bend_times) != len(self.bend) or self.bend_variance < 0:
            raise ValueError("needs a bend for each of its bend_times, and a bend_variance of zero or more")

    def noise_at(self, times: Floats) -> Floats | None:
        """The error variance over its mean, if the waves differ in that."""
        return np.interp(times, self.noise_times, self.noise_ratios) if self.noise_times else None

    def anonymous(self) -> "Findings":
        """As they are saved."""
        mistyped = tuple(replace(slip, unit=None) for slip in self.mistyped)
        return replace(self, cautions=tuple(note.anonymous() for note in self.cautions), mistyped=mistyped)
