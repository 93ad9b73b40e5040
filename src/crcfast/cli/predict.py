"""`crcfast predict`."""

import sys
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from ..helpers.atomic import write_atomically
from ..helpers.errors import CrcError
from ..io.files import read
from ..report.frames import as_bytes
from ..results.averages import Averages
from ..results.loading import load
from ..results.unit_files import check_units_file
from .inputs import check_before_work, file_layout


def predict(arguments: Namespace) -> None:
    """Predict y in new rows, from a saved fit and the units' rows so far."""
    check_before_work(arguments)
    if arguments.predictions:
        check_units_file(arguments.predictions)
    result = load(arguments.saved)
    if isinstance(result, Averages):
        raise CrcError(
            f"{arguments.saved} holds averages, which have no units' slopes. Save a fit of 'crcfast regress'."
        )
    if not result.record.sample.design.layout and result.record.estimate.unit_model:
        raise CrcError(
            f"{arguments.saved} does not name the columns of a long table. Fit one again, with --id and --time or by a "
            "formula, and --save it."
        )
    data, new = (read(path, **file_layout(arguments)) for path in (arguments.file, arguments.new))
    found = result.posterior(data).predict(new, arguments.level)
    for note in found.attrs["notes"]:
        print(f"Note: {note}", file=sys.stderr)
    table = new.reset_index(drop=not any(new.index.names))
    for name in found:
        renamed = name
        while renamed in table:
            renamed += "_given"
        table = table.rename(columns={name: renamed}).assign(**{name: found[name].to_numpy()})
    if not arguments.predictions:
        with suppress(BrokenPipeError):
            print(as_bytes(table, ".csv", "").decode(), end="", flush=True)
        return
    check_units_file(arguments.predictions, len(table))
    write_atomically(arguments.predictions, as_bytes(table, Path(arguments.predictions).suffix.lower(), "predictions"))
    print(f"Wrote {arguments.predictions}", file=sys.stderr)
