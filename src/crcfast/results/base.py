"""What every result has, and what those with a distribution add."""

import copy
from abc import abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..estimators.estimate import Scores, Spectrum
from ..estimators.protocol import Method
from ..helpers.arrays import Complexes, Floats, frozen
from ..helpers.atomic import PathLike
from ..helpers.errors import NotApplicableError
from ..helpers.notes import Note
from ..report.formats import as_text
from ..report.summary import summary_html, summary_text, wrapped
from ..report.tables import Column, legends, one_result, tidy_frame, to_be_read
from . import storage
from .record import Record
from .tables import Tabular

if TYPE_CHECKING:
    import pandas as pd


class Quantities(Tabular):
    """Estimates with intervals. It holds no unit-level data."""

    @abstractmethod
    def _header(self, level: float) -> list[str]: ...

    @abstractmethod
    def _notes(self) -> list[Note]: ...

    def tidy(self, level: float = 0.9) -> "pd.DataFrame":
        """A pandas frame with a row for each quantity: its estimate, standard error and interval.

        Its `attrs["notes"]` has the warnings, and names any rows that are floored or rest on an assumed shape.
        """
        return tidy_frame(self.table_columns(level)[0])

    def summary(self, level: float = 0.9) -> str:
        """The sample, the rows of `tidy()` that can be read, and plain notes on how far to trust them."""
        (column,) = map(to_be_read, self.table_columns(level))
        table = "\n".join([as_text(one_result(column)), wrapped(legends([column]))]).rstrip()
        return summary_text(self._header(level), [table], [note.text for note in self._notes()])

    def _repr_html_(self) -> str:
        (column,) = map(to_be_read, self.table_columns(0.9))
        notes = legends([column]) + [note.text for note in self._notes()]
        return summary_html(self._header(0.9), one_result(column), notes)


class Fitted(Quantities):
    """A fitted distribution. Except with the mixture, its rows have intervals only after a bootstrap."""

    def __init__(self, record: Record) -> None:
        self.record = record  # for the rest of the package, and not public

    def table_columns(self, level: float) -> list[Column]:
        """For `table`, and not public."""
        return [self.record.column(level)]

    def _header(self, level: float) -> list[str]:
        return self.record.header(level)

    def _notes(self) -> list[Note]:
        return list(self.record.notes())

    def _spectrum(self) -> Spectrum:
        if self.record.estimate.first_stage is None:
            raise NotApplicableError(f"The {self.record.method} estimator has no first stage. Use cf(u) for its CF.")
        return self.record.estimate.first_stage

    @property
    def tuning(self) -> Method:
        """The method with every choice filled in. Passing it to `fit` repeats the fit."""
        return self.record.estimate.tuning

    @property
    def frequencies(self) -> Floats:
        """Those of `first_stage`."""
        return frozen(self._spectrum().frequencies)

    @property
    def first_stage(self) -> Complexes:
        """The estimate of the slope's characteristic function that the sieve was fitted to."""
        return frozen(self._spectrum().values)

    @property
    def coefficients(self) -> Floats:
        """Of the density's basis functions, as the saved format describes them."""
        return frozen(self.record.estimate.density.coefficients[0])

    @property
    def cv(self) -> Scores | None:
        """The scores of the tuning values that were tried, or None if there was no search."""
        return self.record.estimate.cv

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The checks behind the summary's notes, by name."""
        record = self.record
        counts = {
            "n_units": record.sample.counts.n_units,
            "dropped": record.sample.counts.dropped,
            "n_boot": record.n_boot,
        }
        degenerate = record.n_boot - record.usable_draws
        return copy.deepcopy(
            {**counts, "degenerate_draws": degenerate, **record.sample.checks(), **record.estimate.diagnostics}
        )

    def save(self, path: PathLike) -> None:
        """Write JSON that `crcfast.load` reads. The file is replaced whole or not at all."""
        storage.write(path, replace(self.record, sample=self.record.sample.anonymous()))

    def __repr__(self) -> str:
        sample, method = self.record.sample, self.record.method
        n_units = sample.counts.n_units
        return f"<{type(self).__name__} for {sample.y} on {', '.join(sample.x)}: {method}, {n_units:,} units>"
