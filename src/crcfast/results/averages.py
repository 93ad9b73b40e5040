"""Fixed effects and the other familiar estimates, as a result."""

import copy
from dataclasses import replace
from typing import Any

from ..data.sample import Sample
from ..estimators.averages.estimates import AverageEstimates
from ..estimators.checks.wording import atom_cause, delay_lines, finding_notes, sample_lines
from ..estimators.remarks import TEST_LEVEL, p_value, stability_lines, stability_notes
from ..helpers.atomic import PathLike
from ..helpers.notes import Note
from ..helpers.records import rebuilt
from ..inference.quantities import symmetric_rows
from ..report.tables import Column
from . import storage
from .base import Quantities
from .migrations import AVERAGES, Content


class Averages(Quantities):
    """What `averages` returns."""

    def __init__(self, record: AverageEstimates) -> None:
        self.record = record  # for the rest of the package, and not public

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The counts and the test behind the summary's notes, by name."""
        record = self.record
        names = ("few_waves", "no_movement", "trimmed_share", "left_out", "fixed_effects_p", "stable_slopes_p")
        counts = {
            "n_units": record.sample.counts.n_units,
            "dropped": record.sample.counts.dropped,
            "units_by_row": record.counts,
        }
        return copy.deepcopy(counts | record.sample.checks() | {name: getattr(record, name) for name in names})

    def table_columns(self, level: float) -> list[Column]:
        """For `table`, and not public."""
        record = self.record
        warnings = [note for note in self._notes() if note.warns]
        p_values = {
            name: p for name in ("fixed_effects_p", "stable_slopes_p") if (p := getattr(record, name)) is not None
        }
        rows = symmetric_rows(record.rows, level, record.freedom, record.sample)
        column = Column(
            rows,
            counts=record.sample.sizes(),
            p_values=p_values,
            warnings=warnings,
            design=record.sample.effects_and_clusters(record.period_effects),
            variables=(record.sample.y, *record.sample.x),
        )
        return [column]

    def _header(self, level: float) -> list[str]:
        record, sample = self.record, self.record.sample
        controls = sample.design.controls.variables()
        common = [*["period effects"] * record.period_effects, *sample.design.factor_names, *controls]
        trimmed = "" if record.trimmed_share is None else f"; {record.trimmed_share:.1%} are trimmed"
        return [
            f"Averages of the slope{'s' * (len(sample.x) > 1)} of {sample.y} on {sample.slope_names()}",
            *sample_lines(sample),
            f"Common to all units: {', '.join(common) or 'nothing'}",
            f"Units in each row: {', '.join(f'{row} {count:,}' for row, count in record.counts.items())}{trimmed}",
            *stability_lines(record.stable_slopes_p),
            *delay_lines(sample),
            f"Intervals: {100 * level:g}%, from standard errors by {'cluster' if sample.counts.n_clusters else 'unit'}",
        ]

    def _notes(self) -> list[Note]:
        record = self.record
        notes = list(record.sample.findings.cautions)
        if (p := record.fixed_effects_p) is not None:
            finding = (
                "Fixed effects do not estimate the mean slope here: they favor the units whose x moves most"
                if p < TEST_LEVEL
                else "There is no evidence that fixed effects miss the mean slope"
            )
            notes.append(Note(f"{finding} ({p_value(p)}, against {record.tested_against})."))
        if record.few_waves:
            notes.append(Note(f"{record.few_waves:,} units have too few waves for the mean group or the variance."))
        if record.no_movement:
            notes.append(Note(f"{record.no_movement:,} units have no slope of their own, for lack of movement in x."))
        if record.not_imputed:
            notes.append(
                Note(f"The imputation leaves out {record.not_imputed:,} treated rows that have no comparison.")
            )
        if record.sample.findings.has_atom and any(row.startswith("variance") for row in record.rows):
            notes.append(Note(f"{atom_cause(record.sample)}, which biases the variance. The means hold.", warns=True))
        notes += [Note(f"There is no {row}: {reason}.") for row, reason in record.left_out.items()]
        if any(value < 0 for name, (value, _) in record.rows.items() if name.startswith("variance")):
            notes.append(
                Note("A negative variance means that the units' own slopes differ less than the errors imply.")
            )
        sample = record.sample
        return [*notes, *stability_notes(record.stable_slopes_p, sample), *finding_notes(sample)]

    def save(self, path: PathLike) -> None:
        """Write JSON that `crcfast.load` reads. The file is replaced whole or not at all."""
        storage.write(
            path, {"method": AVERAGES, "averages": replace(self.record, sample=self.record.sample.anonymous())}
        )

    def __repr__(self) -> str:
        sample = self.record.sample
        return f"<Averages for {sample.y} on {', '.join(sample.x)}: {sample.counts.n_units:,} units>"


def restore(content: Content) -> Averages:
    saved = content["averages"]
    return Averages(
        AverageEstimates(
            **saved | {"sample": rebuilt(Sample, saved["sample"], "sample"), "rows": storage.restored(saved["rows"])}
        )
    )
