"""`table`: results in the formats of a paper."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from ..helpers import options
from ..helpers.atomic import PathLike, write_atomically
from ..helpers.errors import CrcError
from ..helpers.labels import match_name
from ..report.formats import FORMATS
from ..report.tables import BLANK, Column, caveats, foot, format_of, one_result, side_by_side, with_one_contrast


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


def table(
    results: Results,
    format: str | None = None,
    *,
    path: PathLike | None = None,
    rows: Sequence[str] | None = None,
    level: float = 0.9,
) -> str:
    """The rows of `tidy()`, formatted for a paper.

    Below them stand the sample's size and the test of equal slopes, and as notes the warnings and what the
    marks mean.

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
    if rows is not None:
        known = list(dict.fromkeys(name for column in columns for name in column.rows))
        wanted = [str(match_name(name, known, "row")) for name in ([rows] if isinstance(rows, str) else rows)]
        columns = [column._replace(rows={name: column.rows.get(name, BLANK) for name in wanted}) for column in columns]
    columns = with_one_contrast(columns)
    alone = isinstance(results, Tabular) and len(columns) == 1
    for_machines = format == "csv"
    cells = (
        one_result(columns[0], marked=not for_machines) if alone else side_by_side(columns, compact=not for_machines)
    )
    cells += foot(columns, (len(cells[0]) - 1) // len(columns), exact=for_machines)
    text = FORMATS[format](cells, caveats(columns, marked=not for_machines))
    if path is not None:
        write_atomically(path, text.encode() + b"\n")
    return text
