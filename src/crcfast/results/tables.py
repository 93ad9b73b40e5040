"""`table`: results in the formats of a paper."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from ..helpers import options
from ..helpers.atomic import PathLike, write_atomically
from ..helpers.errors import CrcError
from ..helpers.labels import match_name
from ..report.formats import FORMATS, as_latex
from ..report.labels import Labels, split_name
from ..report.tables import (
    BLANK,
    Column,
    caveats,
    foot,
    format_of,
    labelled,
    legends,
    notes_for_readers,
    one_result,
    side_by_side,
    with_one_contrast,
)

FOR_PRINT = ("latex", "html")  # the formats whose rows have words by default


class Tabular(ABC):
    """Anything that `table` takes."""

    @abstractmethod
    def table_columns(self, level: float) -> list[Column]:
        """For `table`, and not public. A single result gives one column without a title."""


Results = Tabular | Sequence[Tabular] | Mapping[str, Tabular]


def _columns(results: Results, level: float) -> list[Column]:
    if isinstance(results, Tabular):
        return results.table_columns(level)
    if isinstance(results, Mapping):
        named = [(str(name), result) for name, result in results.items()]
    else:
        named = [(f"({k + 1})", result) for k, result in enumerate(results if isinstance(results, Sequence) else ())]
    if not named or not all(isinstance(result, Tabular) for _, result in named):
        raise CrcError("table() takes a result, a comparison, or a list or dict of results.")
    return [
        column._replace(title=f"{name} {column.title}".strip())
        for name, result in named
        for column in result.table_columns(level)
    ]


def _picked(rows: Sequence[str], columns: Sequence[Column]) -> list[str]:
    """With several slopes, a stem such as "mean" stands for all its rows."""
    known = list(dict.fromkeys(name for column in columns for name in column.rows))
    wanted = []
    for row in rows:
        own = [] if row in known else [name for name in known if split_name(name)[0] == row]
        wanted += own or [str(match_name(row, known, "row"))]
    return wanted


def _checked(labels: Mapping[str, str] | None) -> Mapping[str, str]:
    """A label for a name that the table lacks is no error, so that one dict can serve all tables of a paper."""
    if labels is None:
        return {}
    if not isinstance(labels, Mapping) or not all(isinstance(text, str) for pair in labels.items() for text in pair):
        raise CrcError('labels= takes a dict from names to text, such as {"mean": "Elasticity", "lfare": "Log fare"}.')
    return labels


def table(
    results: Results,
    format: str | None = None,
    *,
    path: PathLike | None = None,
    rows: Sequence[str] | None = None,
    level: float = 0.9,
    labels: Mapping[str, str] | None = None,
) -> str:
    """The rows of `tidy()`, formatted for a paper.

    Below them stand the absorbed effects, the clustering, the sample's size and the tests. The notes say what a
    reader has to know, and leave advice on options to `summary()`.

    Parameters
    ----------
    results
        A result, a comparison, or a list or dict of results to set side by side, with standard errors in
        parentheses.
    format
        "text", "markdown", "latex" (booktabs), "html" or "csv". By default that of `path`, or text.
    path
        Also write the table there.
    rows
        Picks and orders the quantities.
    level
        Of the intervals.
    labels
        Text to show for rows and variables, by their names. LaTeX and HTML have readable defaults. Rows with one
        label become one row, so `{"fixed_effects": "Slope", "mean": "Slope"}` sets two estimators side by side.

    Returns
    -------
    str

    Examples
    --------
    >>> result = crcfast.fit(crcfast.simulate.draw("linear"))
    >>> print(crcfast.table({"All": result}, "markdown", rows=["moment_mean"]))  # doctest: +ELLIPSIS
    | quantity ... All |
    ...
    """
    format = options.one_of("format", format or ("text" if path is None else format_of(path)), FORMATS)
    columns = _columns(results, level)
    names = Labels(_checked(labels), is_readable=format in FOR_PRINT)
    if rows is not None:
        wanted = _picked([rows] if isinstance(rows, str) else rows, columns)
        columns = [column._replace(rows={name: column.rows.get(name, BLANK) for name in wanted}) for column in columns]
    columns = with_one_contrast(columns)
    findings = notes_for_readers(columns, names)
    columns = labelled(columns, names)
    is_alone = isinstance(results, Tabular) and len(columns) == 1
    for_machines = format == "csv"
    if is_alone:
        cells = one_result(columns[0], marked=not for_machines)
    else:
        cells = side_by_side(columns, compact=not for_machines)
    if names.is_readable:
        percent = f"{100 * level:g}%"
        cells[0] = [
            "",
            *(["Estimate", "Std. error", f"{percent} lower", f"{percent} upper"] if is_alone else cells[0][1:]),
        ]
    below = foot(columns, (len(cells[0]) - 1) // len(columns), names, exact=for_machines)
    if for_machines:
        notes = caveats(columns)
    else:
        parentheses = [] if is_alone else ["Standard errors are in parentheses."]
        notes = [*parentheses, *findings, *legends(columns)]
    text = as_latex(cells + below, notes, len(below)) if format == "latex" else FORMATS[format](cells + below, notes)
    if path is not None:
        write_atomically(path, text.encode() + b"\n")
    return text
