"""Where a table starts and ends in a sheet or a text file, and which of its columns are wanted."""

import re
from collections import Counter
from collections.abc import Sequence

from ..helpers.errors import DataError, warn
from ..helpers.labels import folded, match_name

SAMPLE_ROWS = 200  # titles, and notes below a table, are never longer
Rows = Sequence[Sequence[str]]
_NUMBER = re.compile(r"[+\-]?[\d.,]*\d[\d.,]*([eE][+\-]?\d+)?")
_NOTE = re.compile(
    r"(?i)\s*(((data )?sources?|(foot)?notes?|legend|symbols?|quellen?|fuente|fonte|copyright)\b\s*[:.(]"
    r"|last update|data (from|extracted)|special value|©|\*+ ?\w|[(\[]\w[)\]] \w|\d\) \w|#\s|_{3})"
)


class CommaList(str):
    """Names as a command line lists them. A name may itself have commas, which only the file can tell."""

    def names(self, available: Sequence[str]) -> list[str]:
        """At each place, the most pieces that make a name."""
        known, pieces, names = set(map(folded, available)), self.split(","), []
        while pieces:
            count = next((k for k in range(len(pieces), 1, -1) if folded(",".join(pieces[:k])) in known), 1)
            names.append(",".join(pieces[:count]).strip())
            del pieces[:count]
        return [name for name in names if name]


def _wanted(columns: Sequence[str], available: Sequence[str]) -> list[str]:
    return [name for each in columns for name in (each.names(available) if isinstance(each, CommaList) else [each])]


def holds(row: Sequence[str], columns: Sequence[str]) -> bool:
    return set(map(folded, _wanted(columns, row))) <= set(map(folded, row))


def _filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _has_number(row: Sequence[str]) -> bool:
    return any(_NUMBER.fullmatch(cell.strip()) for cell in row)


def find_header(rows: Rows, columns: Sequence[str] | None, header_line: int | None) -> int:
    """Titles above a header fill few cells. Of the rows without a number at the top, the fullest is the header."""
    if header_line is not None:
        if header_line > len(rows):
            raise DataError(f"header_line={header_line} is past the last of the file's {len(rows)} lines.")
        return header_line - 1
    if columns and (named := next((place for place, row in enumerate(rows) if holds(row, columns)), None)) is not None:
        return named
    filled = list(map(_filled, rows))
    if not any(filled):
        raise DataError("The file is empty.")
    usual = Counter(count for count in filled[::-1] if count).most_common(1)[0][0]
    full = [place for place, count in enumerate(filled) if count >= max(usual - 1, min(usual, 2))]
    wordy = []
    for place in full:
        if _has_number(rows[place]):
            break
        wordy.append(place)
    return max(wordy, key=filled.__getitem__) if wordy else full[0]


def count_footer(rows: Rows, width: int) -> int:
    """How many of a table's last rows are notes, or empty.

    Notes are sparse or have no numbers, and start after an empty row, or with words such as "Source:". A sparse row
    that follows the data without either is a unit whose values are missing.
    """
    first = len(rows)
    while first and (2 * _filled(rows[first - 1]) <= width > 2 or not _has_number(rows[first - 1])):
        first -= 1

    def starts_notes(place: int) -> bool:
        row, below = rows[place], rows[place:]
        if not _filled(row):
            return all(_filled(each) < width or _NOTE.match(each[0]) for each in below)
        return bool(_NOTE.match(row[0])) or (len(row) == 1 < width and " " in row[0].strip())

    start = next((place for place in range(first, len(rows)) if starts_notes(place)), len(rows))
    if doubtful := [row for row in rows[start:] if _has_number(row) and not _NOTE.match(row[0])]:
        text = " ".join(doubtful[0]).strip()
        warn(
            f"Rows below the table, such as {text[:60]!r}, are taken for notes and skipped. If they are data, "
            "move them up."
        )
    return len(rows) - start


def column_names(header: Sequence[str]) -> list[str]:
    return [" ".join(cell.split()) or f"column {place + 1}" for place, cell in enumerate(header)]


def select(names: Sequence[str], columns: Sequence[str] | None) -> list[str]:
    if columns is None and len(set(names)) == len(names):
        return list(names)
    return list(dict.fromkeys(str(match_name(name, names)) for name in _wanted(columns or names, names)))
