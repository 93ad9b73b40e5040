"""Which of a formula's factors follow the time."""

import numpy as np

from ...helpers.arrays import Floats, Mask
from ...helpers.labels import folded
from ..design.design import Factor
from ..formula.expansion import Term
from ..formula.scanning import title
from ..formula.syntax import Formula
from ..keys import Keys


def _is_stretch_of_time(part: Keys, time: Floats, complete: Mask) -> bool:
    """Whether its levels come one after the other, for all units alike, as the years of dates do."""
    codes, time = part.codes[complete], time[complete]
    starts, ends = np.full(len(part.labels), np.inf), np.full(len(part.labels), -np.inf)
    np.minimum.at(starts, codes, time)
    np.maximum.at(ends, codes, time)
    order = np.argsort(starts)[: np.count_nonzero(np.isfinite(starts))]
    return len(order) > 1 and bool((starts[order[1:]] > ends[order[:-1]]).all())


def factor_of(
    term: Term, keys: Keys, formula: Formula, time_columns: tuple[str, ...], time: Floats | None, complete: Mask
) -> Factor:
    name = title("^".join(term))
    if time is None:
        return Factor(name)
    columns = {folded(formula.expression(text).bare_column) for text in term}
    if set(map(folded, time_columns)) <= columns:
        return Factor(name, follows_time=True, has_every_time=True)
    parts = [part.at(keys.codes) for part in keys.parts()] if keys.is_joint else [keys]
    return Factor(name, follows_time=any(_is_stretch_of_time(part, time, complete) for part in parts))
