"""A grid of cells in each output format. Text from the user is escaped; numbers are formatted here."""

import csv
import html
import io
import math
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass

Plain = str | float | tuple[float, float]  # text, a number, or an estimate with its standard error
NOTE_WIDTH = 72  # characters; notes wrap so that they do not widen a usual table


@dataclass(frozen=True)
class Marked:
    """A cell with a footnote mark, or with none if that is empty."""

    cell: Plain
    mark: str


Cell = Plain | Marked
TableCells = Sequence[Sequence[Cell]]  # the first row is the header

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "†": r"\dag{}",
    "‡": r"\ddag{}",
    "§": r"\S{}",
    "¶": r"\P{}",
    "²": r"\textsuperscript{2}",
    "×": r"$\times$",
    **{character: "\\" + character for character in "&%$#_{}"},
}


def number(value: float) -> str:
    if math.isnan(value):
        return ""
    if isinstance(value, int):
        return str(value)
    if 0.1 <= abs(value) < 100:
        return f"{value:.3f}"
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value + 0.0:#.3g}"


def _latex_number(value: float) -> str:
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", number(value))
    return f"${text}$" if text else ""


def _texts(cells: TableCells, escape: Callable[[str], str], show: Callable[[float], str] = number) -> list[list[str]]:
    def text(cell: Cell) -> str:
        if isinstance(cell, Marked):
            return f"{text(cell.cell)} {escape(cell.mark)}".rstrip()
        if isinstance(cell, str):
            return escape(" ".join(cell.split()))
        if isinstance(cell, tuple):
            return show(cell[0]) + ("" if math.isnan(cell[1]) else f" ({show(cell[1])})")
        return show(cell)

    return [[text(cell) for cell in row] for row in cells]


def _aligned(rows: list[list[str]]) -> list[list[str]]:
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    return [[row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in rows]


def as_text(cells: TableCells, notes: Sequence[str] = ()) -> str:
    table = "\n".join("  ".join(row).rstrip() for row in _aligned(_texts(cells, str)))
    return "\n".join([table, *[""] * bool(notes), *(textwrap.fill(note, NOTE_WIDTH) for note in notes)])


def as_markdown(cells: TableCells, notes: Sequence[str] = ()) -> str:
    def escape(text: str) -> str:
        return re.sub(r"([\\|*`\[\]$~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", html.escape(text, quote=False))

    header, *body = _aligned(_texts(cells, escape))
    rule = ["-" * len(header[0]), *("-" * (len(cell) - 1) + ":" for cell in header[1:])]
    return "\n\n".join(["\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *body)), *map(escape, notes)])


def as_latex(cells: TableCells, notes: Sequence[str] = (), foot_rows: int = 0) -> str:
    """A rule sets off the last `foot_rows`."""

    def escape(text: str) -> str:
        return "".join(_LATEX.get(character, character) for character in text)

    rows = _aligned(_texts(cells, escape, _latex_number))
    header, *body = (" & ".join(row) + r" \\" for row in rows)
    if foot_rows:
        body.insert(-foot_rows, r"\midrule")
    opening = rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}"
    lines = (line for note in notes for line in textwrap.wrap(note, NOTE_WIDTH))
    below = [rf"\multicolumn{{{len(rows[0])}}}{{l}}{{\footnotesize {escape(line)}}} \\" for line in lines]
    return "\n".join([opening, r"\toprule", header, r"\midrule", *body, r"\bottomrule", *below, r"\end{tabular}"])


def as_html(cells: TableCells, notes: Sequence[str] = ()) -> str:
    header, *body = _texts(cells, html.escape)
    rows = "\n".join(f"<tr><th>{row[0]}</th>{''.join(f'<td>{cell}</td>' for cell in row[1:])}</tr>" for row in body)
    titles = "".join(f"<th>{cell}</th>" for cell in header)
    below = "".join(f'<tr><td colspan="{len(header)}">{html.escape(note)}</td></tr>' for note in notes)
    footer = below and f"<tfoot>{below}</tfoot>\n"
    return f"<table>\n<thead><tr>{titles}</tr></thead>\n<tbody>\n{rows}\n</tbody>\n{footer}</table>"


def inert(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    return "'" * text.startswith(("=", "+", "-", "@")) + text


def as_csv(cells: TableCells, notes: Sequence[str] = ()) -> str:
    """Numbers keep every digit. Notes stand in the first column, so that the others stay numeric."""
    out, blanks = io.StringIO(), [""] * (len(cells[0]) - 1)
    rows = _texts(
        [*cells, *([f"Note: {note}", *blanks] for note in notes)],
        inert,
        lambda value: "" if math.isnan(value) else repr(value if isinstance(value, int) else float(value)),
    )
    csv.writer(out, lineterminator="\n").writerows(rows)
    return out.getvalue().rstrip("\n")


FORMATS = {"text": as_text, "markdown": as_markdown, "latex": as_latex, "html": as_html, "csv": as_csv}
