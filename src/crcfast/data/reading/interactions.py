"""Controls such as x:arm, where x has a slope and arm is fixed within units. They are part of each unit's slope.

So arm becomes a trait. The control stays too, for estimates that have no traits.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...helpers.arrays import Floats
from ...helpers.segments import Segments
from ..design.design import Interaction
from ..formula.syntax import Formula
from ..layouts import Variable
from ..rows import Rows
from .terms import term_columns

MOST_INTERACTIONS = 60  # columns of one term, which leaves the mixture room for other traits. More stay controls
DEPENDENT = 1e-9  # of a trait's variance: what the others have to leave of it
_SLOPE = "\0"  # stands for the slope in a column's name


class Candidate(NamedTuple):
    interaction: Interaction
    values: Floats  # of the trait, in each unit's first row
    is_fixed: bool  # within every unit


def candidates(
    formula: Formula, variables: Mapping[str, list[Variable]], rows: Segments, slope_names: Mapping[str, str]
) -> Iterator[Candidate]:
    """Each column that is a slope's x times something else. `slope_names` are by that x's column."""
    for slope in formula.slopes:
        terms = [term for term in formula.controls if set(slope) < set(term)]
        if not terms or len((own := term_columns(slope, variables, formula)).names) > 1:
            continue
        x = own.columns.dense()
        ones = {text: [variables[text][0]._replace(name=_SLOPE, values=np.ones(len(x)))] for text in slope}
        for term in terms:
            whole = term_columns(term, variables, formula)
            if len(whole.names) > MOST_INTERACTIONS:
                continue
            rest = term_columns(term, {**variables, **ones}, formula)
            for control, name, direction in zip(whole.names, rest.names, np.eye(len(rest.names)), strict=True):
                trait = rest.columns.times(direction)
                if np.allclose(x[:, 0] * trait, whole.columns.times(direction), rtol=1e-9, atol=0):
                    name = re.sub(f":?{_SLOPE}[^:]*", "", name).lstrip(":")
                    first = trait[np.minimum(rows.first, len(trait) - 1)]
                    interaction = Interaction(control, slope_names[own.names[0]], name, is_added=True)
                    yield Candidate(interaction, first, is_fixed=not rows.from_first(trait).any())


def _adds_something(known: Floats, trait: Floats) -> bool:
    design = np.column_stack([np.ones(len(trait)), known - known.mean(0)])
    left = trait - design @ np.linalg.lstsq(design, trait)[0]
    return bool(np.ptp(trait) and left @ left > DEPENDENT * len(trait) * trait.var())


def learn_interactions(rows: Rows, found: list[Candidate]) -> tuple[Interaction, ...]:
    """A trait is added unless the table's traits have it already."""
    traits = rows.units.traits
    is_usable = (rows.counts > 1) & ~np.isnan(traits).any(1)
    traits = traits[is_usable]
    learned = []
    for each in found:
        if each.is_fixed and is_usable.any():
            is_new = _adds_something(traits, each.values[is_usable])
            learned.append(replace(each.interaction, is_added=is_new))
            traits = np.column_stack([traits, each.values[is_usable]]) if is_new else traits
    return tuple(learned)


def with_interactions(rows: Rows, found: list[Candidate], interactions: tuple[Interaction, ...]) -> Rows:
    values = {each.interaction.control: each.values for each in found}
    added = [each for each in interactions if each.is_added]
    units = rows.units._replace(traits=np.column_stack([rows.units.traits, *(values[each.control] for each in added)]))
    traits = replace(rows.design.traits, names=(*rows.design.traits.names, *(each.trait for each in added)))
    return replace(rows, units=units).with_design(traits=traits, interactions=interactions)
