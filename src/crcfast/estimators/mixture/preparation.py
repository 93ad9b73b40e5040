"""A table as the mixture fits it, and any later one in the same way."""

from ...data.rows import Rows
from ...data.sample import Sample
from ...data.views import Levels, View
from ...helpers.errors import CrcError
from ..checks.mistyped import Limit, without_slips
from .event_time import with_event_times, with_profile
from .tuning import Mixture


def cleaned(view: Levels | Rows, tuning: Mixture) -> Levels | Rows:
    """With or without period effects, and without the rows whose x looks mistyped."""
    about = view.about
    if about.formula and about.has_time_effects and not tuning.period_effects:
        raise CrcError(
            f"period_effects=False contradicts the formula, which absorbs {about.time}. Leave out one of them."
        )
    view = view if about.formula else view.with_period_effects(tuning.period_effects)
    return without_slips(view, least=1 if about.formula else 2)


def prepared(view: Levels | Rows, tuning: Mixture) -> Levels | Rows:
    return with_event_times(cleaned(view, tuning))


def as_fitted(given: View, fitted: Sample) -> Levels | Rows:
    """Every unit stays."""
    view = given if isinstance(given, Rows) else given.in_levels().with_period_effects(fitted.period_effects)
    limits = {name: Limit(*limit) for name, limit in fitted.move_limits.items()}
    return with_profile(without_slips(view, limits, least=0), fitted)
