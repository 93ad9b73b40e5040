"""Each unit's own slope: the frame, its plot and its file."""

import io
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..data.keys import Keys
from ..data.panel import Panel
from ..data.sample import Sample
from ..data.views import Levels
from ..helpers import options
from ..helpers.arrays import Floats
from ..helpers.atomic import PathLike, write_atomically
from ..helpers.errors import CrcError, DataError, warn
from ..helpers.extras import require
from ..helpers.labels import show
from ..helpers.threads import using_threads
from ..report.formats import inert
from ..report.plots import finish
from .record import Record

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

COLUMNS = ("estimate", "std_error", "lower", "upper", "prob_negative", "own_estimate")
SUFFIXES = (".csv", ".xlsx", ".dta", ".parquet")
SHEET_ROWS = 1_048_575  # Excel's limit, less the header
PLOTTED_UNITS = 2000  # more intervals than this would only darken the plot


def _columns(values: Floats, names: tuple[str, ...], wanted: tuple[str, ...], about: Sample) -> Floats:
    """A dummy that this panel lacks is zero, if it has the variable that the dummy comes from."""
    if lacking := [
        name for name in wanted if name not in names and name.partition("=")[0] not in about.dummies.values()
    ]:
        raise DataError(f"The fit used {lacking[0]}, which this panel lacks. Build it as for the fit.")
    padded = np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)
    return padded[..., [names.index(name) if name in names else -1 for name in wanted]]


def _as_fitted(panel: Panel, sample: Sample) -> Levels:
    """All of the panel's units, with the fit's waves, controls and traits."""
    given = panel.given if isinstance(panel.given, Levels) else panel.given.in_levels()
    about = given.about
    if (about.y, about.x) != (sample.y, sample.x) or len(set(about.waves) & set(sample.waves)) < 2:
        raise DataError(
            f"The fit is of {sample.y} on {sample.x[0]} in waves {', '.join(sample.waves)}, but this panel has "
            f"{about.y} on {', '.join(about.x)} in waves {', '.join(about.waves)}. Build it as for the fit."
        )
    if others := [wave for wave in about.waves if wave not in sample.waves]:
        warn(f"The fit knows nothing of the waves {', '.join(others)}, so the units' slopes leave them out.")
    waves = [about.waves.index(wave) if wave in about.waves else 0 for wave in sample.waves]
    observed = given.observed[:, waves] & np.isin(sample.waves, about.waves)
    controls = _columns(given.controls[:, waves], about.controls, sample.controls, about)
    traits = _columns(given.units.traits, about.traits, sample.traits, about)
    units = given.units._replace(weights=None, cluster=None, traits=traits)
    y, x = given.y[:, waves] * observed, given.x[:, waves] * observed[..., None]
    return replace(
        given, y=y, x=x, controls=controls, random_controls=controls[..., :0], units=units, observed=observed
    )


def _index(ids: Keys) -> "pd.Index":
    pandas = require("pandas", "unit_slopes()")
    is_array = hasattr(ids.labels, "dtype")
    labels = ids.labels[ids.codes] if is_array else [ids.labels[code] for code in ids.codes]
    index = pandas.Index(labels)
    return index if index.nlevels > 1 else index.rename("id")


def unit_frame(record: Record, panel: Panel, level: float) -> "pd.DataFrame":
    if not record.estimator.has_unit_slopes:
        raise CrcError(f'The {record.method} estimator gives no slopes of single units. Fit with method="mixture".')
    if not isinstance(panel, Panel):
        raise CrcError("Units' slopes need their data, which a result does not hold. Pass the Panel.")
    level, view = options.fraction("level", level), _as_fitted(panel, record.sample)
    n_waves = view.observed.sum(1)
    rows, values = (
        np.flatnonzero((n_waves >= 2) & ~np.isnan(view.units.traits).any(1)),
        np.full((view.n_units, 6), np.nan),
    )
    if not len(rows):
        raise DataError("No unit of this panel has two observations in the fit's waves, and all its traits.")
    with using_threads(None):
        values[rows] = record.estimator.unit_slopes(record.estimate, view.subset(rows), level)
    frame = require("pandas", "unit_slopes()").DataFrame(values, _index(view.units.ids), list(COLUMNS))
    return frame.assign(n_waves=n_waves)


def draw_ranked(frame: "pd.DataFrame", ax: "Axes", level: float, label: str) -> "Axes":
    ranked = frame.dropna().sort_values("estimate")
    shown = np.unique(np.linspace(0, len(ranked) - 1, PLOTTED_UNITS).round().astype(int))
    ranked, rank = ranked.iloc[shown], shown + 1
    ax.vlines(
        rank,
        ranked.lower,
        ranked.upper,
        color="C0",
        alpha=0.3,
        lw=min(3, 400 / len(rank) + 0.2),
        label=f"{100 * level:g}% interval",
    )
    ax.plot(rank, ranked.estimate, ".", color="C0", ms=3, label="posterior mean")
    if ranked.lower.min() < 0 < ranked.upper.max():
        ax.axhline(0, color="0.5", lw=0.8)
    finish(ax, "units, ranked", label).legend(frameon=False, fontsize="small", loc="lower right")
    return ax


def check_units_file(path: PathLike, n_units: int = 0) -> None:
    if (suffix := Path(path).suffix.lower()) not in SUFFIXES:
        raise CrcError(
            f"Cannot tell a format for units' slopes from {path}. End the name with one of {', '.join(SUFFIXES)}."
        )
    if suffix == ".xlsx" and n_units > SHEET_ROWS:
        raise CrcError(f"A workbook cannot hold {n_units:,} units. Write a .csv, .dta or .parquet file.")


def write_units(frame: "pd.DataFrame", ids: Keys, path: PathLike) -> None:
    """In a workbook ids are text, so that 007 and long numbers stay as they are, and none is run as a formula."""
    content, suffix = io.BytesIO(), Path(path).suffix.lower()
    table = frame.reset_index(
        names=[f"id{k + 1}" for k in range(frame.index.nlevels)] if frame.index.nlevels > 1 else "id"
    )
    id_columns = list(table.columns[: frame.index.nlevels])
    for name in id_columns:
        if suffix in (".csv", ".xlsx") or table[name].dtype.kind not in "iuf" or table[name].abs().max() >= 2**31:
            spelled = {label: text for label, text in ids.captions.items() if text.replace(".", "").isdecimal()}
            table[name] = np.array([spelled.get(label) or show(label) for label in table[name]], object)
    if suffix == ".csv":
        table[id_columns] = table[id_columns].map(lambda text: text if text.lstrip("-").isdecimal() else inert(text))
        table.to_csv(content, index=False, lineterminator="\n")
    elif suffix == ".xlsx":
        require("openpyxl", "Writing a workbook")
        with require("pandas", "Writing a workbook").ExcelWriter(content, engine="openpyxl") as book:
            table.to_excel(book, sheet_name="unit slopes", index=False)
            for cell in (cell for row in book.sheets["unit slopes"].iter_rows(max_col=len(id_columns)) for cell in row):
                cell.data_type, cell.number_format = "s", "@"
    elif suffix == ".dta":
        table.to_stata(content, write_index=False, version=118)
    else:
        table.to_parquet(content, index=False)
    write_atomically(path, content.getvalue())
