"""All that it takes to build a fit's own columns from another table."""

from dataclasses import dataclass

import numpy as np

from ...helpers.arrays import Floats
from .clock import Clock
from .syntax import Formula


@dataclass(frozen=True, eq=False)
class Recipe:
    formula: Formula
    clock: Clock | None
    categories: dict[str, tuple[str, ...]]  # of each expression that has them. The first is the base
    states: dict[str, Floats]  # what center, scale and poly learned
    traits: tuple[str, ...]
    categorical: tuple[str, ...]  # the traits that have categories
    missing: dict[str, tuple[str, ...]]  # the user's codes, by column
    if_varying: str | None

    @property
    def is_regular(self) -> bool:
        return self.clock is not None and self.clock.is_regular

    def makes_same_columns(self, other: "Recipe") -> bool:
        """Their steps of time may still differ."""
        has_same_states = self.states.keys() == other.states.keys() and all(
            np.array_equal(state, other.states[key]) for key, state in self.states.items()
        )
        units = {each.clock and each.clock.unit for each in (self, other)}
        return has_same_states and self.categories == other.categories and len(units) == 1
