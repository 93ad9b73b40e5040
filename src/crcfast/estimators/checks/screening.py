"""Before any fit: leaves out the columns that say nothing, and notes what is unusual about y and x."""

from dataclasses import replace
from itertools import compress
from typing import TypeVar, cast

import numpy as np

from ...data.categories import Bases, Covariates, dummy_name, linked_bases
from ...data.rows import Rows
from ...data.views import ByRow, Levels, View
from ...helpers.arrays import Mask
from ...helpers.coded import CodedColumns
from ..linear import independent_columns
from ..within import TwoWay
from .absorption import without_absorbed

AnyView = TypeVar("AnyView", bound=View)
RowView = TypeVar("RowView", bound=ByRow)
ZERO_CHANGES = 0.4  # of y's changes; past this share it has an atom. Reported hours of work have about a quarter
STILL_UNITS = 0.15  # of the units; if more never change their y, a mixture would take them for exact slopes of zero
TELLING_CHANGES = 3  # that a unit needs before a y that never changes is more than chance
FIRST_LOOK = 2000  # units, which usually suffice to see that x is not the same for all


def _has_dummy(names: tuple[str, ...], dummies: dict[str, str], bases: Bases) -> Mask:
    """Numbers, and the categories that are present and have not become a base."""
    useful = {dummy_name(source, each) for source, own in bases.items() for each, base in own.items() if each != base}
    return np.array([name in useful or name not in dummies for name in names], bool)


def _without_idle_controls(view: AnyView) -> AnyView:
    """A category that no unit enters or leaves has no effect to estimate."""
    about = view.about
    bases = {name: linked_bases(list(own), view.links(name)) for name, own in about.control_bases.items()}
    kept = _has_dummy(about.controls, about.dummies, bases)
    idle = tuple(compress(about.controls, ~kept))
    about = replace(
        about,
        controls=tuple(compress(about.controls, kept)),
        control_bases=bases,
        idle_dummies=about.idle_dummies + idle,
    )
    return replace(view.with_controls(kept), about=about)


def _without_idle_traits(view: RowView) -> RowView:
    """Likewise for a category that no mover has."""
    about, bases = view.about, {}
    movers = Covariates(CodedColumns.of(view.units.traits[view.movers()]), about.traits, about.trait_bases)
    for name in about.trait_bases:
        categories, codes = movers.codes(name)
        present = np.bincount(codes, minlength=len(categories)) > 0
        bases[name] = linked_bases(categories, np.outer(present, present))
    kept = _has_dummy(about.traits, about.dummies, bases)
    idle = tuple(compress(about.traits, ~kept))
    about = replace(
        about, traits=tuple(compress(about.traits, kept)), trait_bases=bases, idle_dummies=about.idle_dummies + idle
    )
    return replace(view, units=view.units._replace(traits=view.units.traits[:, kept]), about=about)


def _without_collinear_controls(view: AnyView, period_effects: bool) -> AnyView:
    design = TwoWay.of(view.in_levels(), period_effects)
    kept, about = (
        independent_columns(design.gram[: design.controls.stop, : design.controls.stop])[design.controls],
        view.about,
    )
    about = replace(
        about, controls=tuple(compress(about.controls, kept)), collinear_controls=tuple(compress(about.controls, ~kept))
    )
    return replace(view.with_controls(kept), about=about)


def _common_regressors(view: Levels) -> tuple[str, ...]:
    """Those that move, and that the period effects absorb."""
    names, found = (*view.about.x, *view.about.random_controls), list[str]()
    view = view.with_controls(np.zeros(view.controls.width, bool))
    for part in (view.subset(np.arange(min(view.n_units, FIRST_LOOK))), view):
        design = TwoWay.of(part)
        periods, moves = np.arange(design.controls.start), np.diag(design.gram)[design.controls.stop :] > 0
        together = (np.append(periods, design.controls.stop + j) for j in range(len(names)))
        absorbed = np.array([not independent_columns(design.gram[np.ix_(each, each)])[-1] for each in together])
        found = list(compress(names, absorbed & moves))
        if not absorbed.any():
            break
    return tuple(found)


def _with_kind_of_outcome(view: AnyView) -> AnyView:
    """With one change, a unit that stands still is just a zero change, so the limit on such units starts there."""
    zeros, changes = view.zero_changes()
    still_share = np.mean(zeros == changes)
    limit = np.interp(changes, [1, TELLING_CHANGES], [ZERO_CHANGES, STILL_UNITS]).mean() if still_share else 1
    has_atom = bool(zeros.sum() > ZERO_CHANGES * changes.sum() or still_share > limit)
    is_heaped = bool(still_share > STILL_UNITS and not has_atom)
    return replace(view, about=replace(view.about, has_atom=has_atom, is_heaped=is_heaped))


def screened(view: AnyView, period_effects: bool = True) -> AnyView:
    if view.about.control_bases:
        view = _without_idle_controls(view)
    if isinstance(view, Rows):
        rows = _without_idle_traits(view) if view.about.trait_bases else view
        return cast(AnyView, without_absorbed(_with_kind_of_outcome(rows)))
    if view.about.controls:
        view = _without_collinear_controls(view, period_effects)
    view = _with_kind_of_outcome(view)
    if not isinstance(view, Levels):
        return view
    levels = _without_idle_traits(view) if view.about.trait_bases else view
    common = _common_regressors(levels) if period_effects else ()
    return replace(view, units=levels.units, about=replace(levels.about, common_x=common))
