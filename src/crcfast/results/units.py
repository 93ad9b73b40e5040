"""Each unit's own slope, as a frame."""

from typing import TYPE_CHECKING

from ..data.keys import Keys
from ..data.panel import Panel
from ..estimators.estimate import UNIT_COLUMNS
from ..estimators.remarks import atom_notes
from ..helpers import options
from ..helpers.errors import CrcError, warn
from ..helpers.extras import require
from ..helpers.threads import using_threads
from .record import Record

if TYPE_CHECKING:
    import pandas as pd


def _index(ids: Keys) -> "pd.Index":
    pandas = require("pandas", "unit_slopes()")
    index = pandas.Index(ids.as_given())
    return index if index.nlevels > 1 else index.rename("id")


def unit_frame(record: Record, panel: Panel, level: float) -> "pd.DataFrame":
    if (model := record.estimate.unit_model) is None:
        raise CrcError(f'The {record.method} estimator gives no slopes of single units. Fit with method="mixture".')
    if not isinstance(panel, Panel):
        raise CrcError("Units' slopes need their data, which a result does not hold. Pass the Panel.")
    level = options.fraction("level", level)
    for note in atom_notes(record.sample):
        warn(note.text)
    given = panel.given.in_levels()
    with using_threads(None):
        values, n_waves = model.unit_slopes(given, level)
    frame = require("pandas", "unit_slopes()").DataFrame(values, _index(given.units.ids), list(UNIT_COLUMNS))
    return frame.assign(n_waves=n_waves)
