"""Before any fit: leaves out the columns that say nothing, and notes what is unusual about y and x."""

from dataclasses import replace
from itertools import compress
from typing import Any, TypeVar, cast

import numpy as np

from ...data.design.covariates import linked_bases
from ...data.rows import Rows
from ...data.sample import Sample
from ...data.views import Block, ByRow, Levels, View
from ...helpers.arrays import Mask
from ...helpers.coded import CodedColumns
from ..absorbing.regression import WithinRegression
from ..adoption import Adoption, has_two_values
from ..linear import independent_columns
from ..remarks import WARNING_LEVEL
from ..subsample import some_units
from .absorption import with_controls_that_count, without_absorbed
from .common_x import ROUNDING_LEFT, Absorption, absorption, noted, time_factor
from .delay import LEAST_CHANGES, delays
from .trends import with_trends
from .wave_noise import with_wave_noise

AnyView = TypeVar("AnyView", bound=View)
RowView = TypeVar("RowView", bound=ByRow)
ZERO_CHANGES = 0.4  # of y's changes; past this share it has an atom. Reported hours of work have about a quarter
STILL_UNITS = 0.15  # of the units; if more never change their y, a mixture would take them for exact slopes of zero
TELLING_CHANGES = 3  # that a unit needs before a y that never changes is more than chance


def _with_idle(view: AnyView, names: tuple[str, ...], kept: Mask) -> AnyView:
    return view.with_findings(idle_dummies=view.findings.idle_dummies + tuple(compress(names, ~kept)))


def _without_idle_controls(view: AnyView) -> AnyView:
    """A category that no unit enters or leaves has no effect to estimate."""
    given = view.design.controls
    controls, kept = given.with_bases(
        {name: linked_bases(list(own), view.links(name)) for name, own in given.bases.items()}
    )
    return _with_idle(view.with_controls(kept).with_design(controls=controls), given.names, kept)


def _without_idle_traits(view: RowView) -> RowView:
    """Likewise for a category that no mover has."""
    given = view.design.traits
    of_movers = CodedColumns.of(view.units.traits[view.movers()])
    bases = {}
    for name in given.bases:
        keys = given.categories(name, of_movers)
        present = np.bincount(keys.codes, minlength=len(keys.labels)) > 0
        bases[name] = linked_bases(keys.labels, np.outer(present, present))
    traits, kept = given.with_bases(bases)
    view = replace(view, units=view.units._replace(traits=view.units.traits[:, kept]))
    return _with_idle(view.with_design(traits=traits), given.names, kept)


def _without_collinear_controls(view: Block | Levels) -> Block | Levels:
    gram = WithinRegression.two_way(view.in_levels()).gram
    n_common = len(gram) - view.n_slopes - view.random_controls.shape[-1]
    is_free = independent_columns(gram[:n_common, :n_common])
    return with_controls_that_count(view, is_free[n_common - len(view.design.controls.names) :])


def _absorptions(view: Rows) -> list[Absorption]:
    return [absorption(view, x) for x in np.hstack([view.x, view.random_controls]).T]


def _with_absorption(view: AnyView, some: Rows) -> AnyView:
    """The sample usually shows that much of x is left. It overstates what factors with many levels absorb."""
    found = _absorptions(some)
    if some.n_units < view.n_units and max(each.share for each in found) > 1 - ROUNDING_LEFT[1]:
        found = _absorptions(Rows.of(view))
    return replace(view, about=noted(view.about, found))


def _with_common_x(view: AnyView, some: Rows) -> AnyView:
    """It may be common without period effects too. Its waves' noise then has to be known."""
    about = view.about
    if not about.design.has_time_effects and (factor := time_factor(some)):
        by_time = noted(about, _absorptions(replace(some, factors=(factor,)))).findings
        # A free covariance of the errors cannot be told from the slopes on a nearly common x either.
        common = about.findings.common_x + by_time.common_x + (() if about.design.formula else by_time.nearly_common_x)
        about = about.with_findings(common_x=tuple(dict.fromkeys(common)))
    return replace(view, about=with_wave_noise(about, some) if about.findings.common_x else about)


def _with_kind_of_outcome(view: AnyView) -> AnyView:
    """With one change, a unit that stands still is just a zero change, so the limit on such units starts there."""
    zeros, changes = view.zero_changes()
    zeros, changes = zeros[changes > 0], changes[changes > 0]  # a unit with one row had no chance to change
    still_share = np.count_nonzero(zeros == changes) / max(len(changes), 1)
    limit = np.interp(changes, [1, TELLING_CHANGES], [ZERO_CHANGES, STILL_UNITS]).mean() if still_share else 1
    has_atom = bool(zeros.sum() > ZERO_CHANGES * changes.sum() or still_share > limit)
    is_heaped = bool(still_share > STILL_UNITS and not has_atom)
    return view.with_findings(has_atom=has_atom, is_heaped=is_heaped)


def screened(given: AnyView) -> AnyView:
    view: Any = _without_idle_controls(given) if given.design.controls.bases else given
    if view.design.traits.bases and isinstance(view, ByRow):
        view = _without_idle_traits(view)
    some = some_units(view)
    view = _with_absorption(_with_kind_of_outcome(view), some)
    if isinstance(view, Rows):
        view = without_absorbed(view, some)
    elif view.design.controls.names:
        view = _without_collinear_controls(view)
    view = _with_common_x(view, some)
    return cast(AnyView, replace(view, about=with_trends(view.about, some)) if isinstance(view, Rows) else view)


def with_delays(view: View, about: Sample) -> Sample:
    """With the test of a delayed response, unless the fit allows for one. Several slopes' join by Bonferroni's rule."""
    if about.findings.switch:
        return about.with_findings(is_staggered=True)
    if isinstance(view, Block) and view.n_differences < LEAST_CHANGES and not has_two_values(view.x.ravel()):
        return about  # too short for the test, and no treatment that could be staggered
    some = some_units(view)
    found = delays(some)
    level = WARNING_LEVEL / max(len(found), 1)
    return about.with_findings(
        is_staggered=Adoption.of(some) is not None,
        delayed_response_p=min(1.0, len(found) * min(each.p for each in found.values())) if found else None,
        delays={name: each.coefficient for name, each in found.items() if each.p < level and each.is_material},
    )
