"""A grid of cells in each output format. Text from the user is escaped; numbers are formatted here."""

import csv
import html
import io
import math
import re
from collections.abc import Callable, Sequence

Cell = str | float | tuple[float, float]  # text, a number, or an estimate with its standard error
Cells = Sequence[Sequence[Cell]]  # the first row is the header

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


def _texts(cells: Cells, escape: Callable[[str], str], show: Callable[[float], str] = number) -> list[list[str]]:
    def text(cell: Cell) -> str:
        if isinstance(cell, str):
            return escape(" ".join(cell.split()))
        if isinstance(cell, tuple):
            return show(cell[0]) + ("" if math.isnan(cell[1]) else f" ({show(cell[1])})")
        return show(cell)

    return [[text(cell) for cell in row] for row in cells]


def _aligned(rows: list[list[str]]) -> list[list[str]]:
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    return [[row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in rows]


def as_text(cells: Cells) -> str:
    return "\n".join("  ".join(row).rstrip() for row in _aligned(_texts(cells, str)))


def as_markdown(cells: Cells) -> str:
    def escape(text: str) -> str:
        return re.sub(r"([\\|*`\[\]$~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", html.escape(text, quote=False))

    header, *body = _aligned(_texts(cells, escape))
    rule = ["-" * len(header[0]), *("-" * (len(cell) - 1) + ":" for cell in header[1:])]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *body))


def as_latex(cells: Cells) -> str:
    rows = _aligned(_texts(cells, lambda text: "".join(_LATEX.get(each, each) for each in text), _latex_number))
    header, *body = (" & ".join(row) + r" \\" for row in rows)
    opening = rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}"
    return "\n".join([opening, r"\toprule", header, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"])


def as_html(cells: Cells) -> str:
    header, *body = _texts(cells, html.escape)
    rows = "\n".join(f"<tr><th>{row[0]}</th>{''.join(f'<td>{cell}</td>' for cell in row[1:])}</tr>" for row in body)
    titles = "".join(f"<th>{cell}</th>" for cell in header)
    return f"<table>\n<thead><tr>{titles}</tr></thead>\n<tbody>\n{rows}\n</tbody>\n</table>"


def as_csv(cells: Cells) -> str:
    """Numbers keep every digit. An apostrophe keeps a spreadsheet from running text as a formula."""
    out = io.StringIO()
    rows = _texts(
        cells,
        lambda text: "'" * text.startswith(("=", "+", "-", "@")) + text,
        lambda value: "" if math.isnan(value) else repr(float(value)),
    )
    csv.writer(out, lineterminator="\n").writerows(rows)
    return out.getvalue().rstrip("\n")


FORMATS = {"text": as_text, "markdown": as_markdown, "latex": as_latex, "html": as_html, "csv": as_csv}
