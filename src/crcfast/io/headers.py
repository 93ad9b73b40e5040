"""Where a sheet or a text file has its header, and which of its columns are wanted."""

import re
from collections import Counter
from collections.abc import Sequence

from ..helpers.errors import DataError
from ..helpers.labels import match_name

SAMPLE_ROWS = 200
_NUMBER = re.compile(r"[+\-]?[\d.,]*\d[\d.,]*([eE][+\-]?\d+)?")


def holds(row: Sequence[str], columns: Sequence[str]) -> bool:
    return {str(name).strip().casefold() for name in columns} <= {cell.strip().casefold() for cell in row}


def find_header(rows: Sequence[Sequence[str]], columns: Sequence[str] | None, header_line: int | None) -> int:
    """Titles above a header fill few cells. Of the rows without a number at the top, the fullest is the header."""
    if header_line is not None:
        if header_line > len(rows):
            raise DataError(f"header_line={header_line} is past the last of the file's {len(rows)} lines.")
        return header_line - 1
    if named := [place for place, row in enumerate(rows) if columns and holds(row, columns)]:
        return named[0]
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        raise DataError("The file is empty.")
    usual = Counter(count for count in filled[::-1] if count).most_common(1)[0][0]
    full = [place for place, count in enumerate(filled) if count >= max(usual - 1, min(usual, 2))]
    wordy = []
    for place in full:
        if any(_NUMBER.fullmatch(cell.strip()) for cell in rows[place]):
            break
        wordy.append(place)
    return max(wordy, key=filled.__getitem__) if wordy else full[0]


def column_names(header: Sequence[str]) -> list[str]:
    return [" ".join(cell.split()) or f"column {place + 1}" for place, cell in enumerate(header)]


def select(names: Sequence[str], columns: Sequence[str] | None) -> list[str]:
    return list(dict.fromkeys(str(match_name(name, names)) for name in (names if columns is None else columns)))
