"""Any units under a fitted mixture."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from ....data.design.design import Design
from ....data.keys import Keys
from ....data.panel import Panel
from ....data.reading.apply import apply
from ....data.rows import Rows
from ....data.sample import Sample
from ....data.views import Levels, View
from ....helpers.arrays import Floats, Indices
from ....helpers.errors import CrcError
from ....helpers.notes import Note
from ...checks.wording import mistyped_notes
from ...unit_protocol import SlopePrior, UnitSlopes
from ..law.posteriors import SlopePosteriors
from ..preparation import as_fitted
from .history import History
from .prediction import Predictor


class ScoredUnits(NamedTuple):
    """What either model makes of them."""

    posteriors: list[SlopePosteriors]  # of every slope, even where one alone is reported
    hidden_means: list[float]  # what each slope's posteriors lack, where absorbed effects leave its mean open
    counts: Indices  # of each unit's rows
    history: Callable[[], History]


@dataclass(frozen=True, eq=False)
class ScoredTable:
    fitted: Sample
    given: Levels | Rows  # as it was read
    units: ScoredUnits
    table_for_lags: object

    @property
    def ids(self) -> Keys:
        return self.given.units.ids

    @property
    def notes(self) -> list[Note]:
        return list(mistyped_notes(self.given.about, is_left_out=True))

    def slope(self, place: int) -> SlopePosteriors:
        return self.units.posteriors[self.fitted.design.x.index(self.fitted.x[place])]

    def table(self, level: float) -> UnitSlopes:
        return UnitSlopes(np.hstack([self.slope(k).table(level) for k in range(len(self.fitted.x))]), self.units.counts)

    def predictor(self, priors: Sequence[SlopePrior]) -> Predictor:
        units = self.units
        if len(priors) < len(units.posteriors):
            raise CrcError(
                "A prediction takes all of a unit's slopes. Ask the whole result's posterior, not a marginal's."
            )
        return Predictor(
            history=units.history(),
            posteriors=[each.shifted(mean) for each, mean in zip(units.posteriors, units.hidden_means, strict=True)],
            priors=[
                each._replace(mean=each.mean + mean) for each, mean in zip(priors, units.hidden_means, strict=True)
            ],
            fitted=self.fitted,
            as_read=Rows.of(self.given),
            past_table=self.table_for_lags,
        )


class UnitModel(ABC):
    """All that a fit learned, on either path."""

    @abstractmethod
    def seen_waves(self, design: Design) -> tuple[str, ...]:
        """Those of the design's that it has learned anything of."""

    @abstractmethod
    def units(self, fitted: Sample, view: Levels | Rows) -> ScoredUnits:
        """The view is on the fit's clock, and may have later waves."""

    def scored(self, fitted: Sample, data: object, *, with_later_waves: bool = False) -> ScoredTable:
        design = fitted.design
        is_panel = isinstance(data, Panel)
        given = cast(Panel, data).given if is_panel else data
        view = as_fitted(apply(fitted, given, self.seen_waves(design), with_later_waves), fitted)
        needs_table = not is_panel and design.coding is not None and design.coding.formula.has_lags
        return ScoredTable(fitted, view, self.units(fitted, view), data if needs_table else None)

    def own_slopes(self, fitted: Sample, view: View) -> Floats:
        posteriors = self.units(fitted, cast(Levels | Rows, view)).posteriors
        return np.column_stack([each.mean_and_sd[0] for each in posteriors])
