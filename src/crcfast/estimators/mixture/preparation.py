"""A table as the mixture fits it, and any later one in the same way."""

import numpy as np

from ...data.rows import Rows
from ...data.sample import Sample
from ...data.views import Levels
from ...helpers.errors import CrcError
from ..checks.absorption import MOST_ALONE
from ..checks.mistyped import Limit, without_slips
from .event_time import with_event_times, with_profile
from .singletons import ALONE, singleton_rows
from .tuning import Mixture


def _as_modeled(view: Rows) -> Rows:
    """Without its singletons, nor the controls that are part of the units' slopes."""
    if in_slopes := [each.control for each in view.design.interactions]:
        view = view.with_controls(np.isin(view.design.controls.names, in_slopes, invert=True))
    is_alone = singleton_rows(view)
    return view.without(is_alone, ALONE, least=1) if 0 < is_alone.mean() <= MOST_ALONE else view  # more are refused


def cleaned(view: Levels | Rows, tuning: Mixture) -> Levels | Rows:
    """With or without period effects, and without the rows whose x looks mistyped."""
    about = view.about
    if about.design.formula and about.design.has_time_effects and not tuning.period_effects:
        raise CrcError(
            f"period_effects=False contradicts the formula, which absorbs {about.design.time_name}. Leave out one of "
            "them."
        )
    view = view if about.design.formula else view.with_period_effects(tuning.period_effects)
    return without_slips(_as_modeled(view), least=1) if isinstance(view, Rows) else without_slips(view)


def prepared(view: Levels | Rows, tuning: Mixture) -> Levels | Rows:
    return with_event_times(cleaned(view, tuning))


def as_fitted(view: Levels | Rows, fitted: Sample) -> Levels | Rows:
    """Every unit stays."""
    limits = {name: Limit(*limit) for name, limit in fitted.findings.move_limits.items()}
    return with_profile(without_slips(view, limits, least=0), fitted)
