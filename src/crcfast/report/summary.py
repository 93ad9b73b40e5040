"""Header lines, tables and notes, as text or as HTML."""

import html
import textwrap
from collections.abc import Iterable, Sequence

from .formats import TableCells, as_html

WIDTH = 96  # that of the widest usual table


def wrapped(lines: Iterable[str], bullet: str = "") -> str:
    return "\n".join(textwrap.fill(line, WIDTH, initial_indent=bullet, subsequent_indent="  ") for line in lines)


def summary_text(header: Sequence[str], tables: Sequence[str], notes: Sequence[str]) -> str:
    return "\n\n".join(part for part in (wrapped(header), *tables, wrapped(notes, "* ")) if part)


def summary_html(header: Sequence[str], cells: TableCells, notes: Sequence[str]) -> str:
    items = "".join(f"<li>{html.escape(note)}</li>" for note in notes)
    return f"<p>{'<br>'.join(map(html.escape, header))}</p>\n{as_html(cells)}\n<ul>{items}</ul>"
