"""What a result says in words, beside its numbers. One note serves a warning, a summary and a table."""

from collections.abc import Container, Iterable
from dataclasses import dataclass

from .errors import warn


@dataclass(frozen=True)
class Note:
    """A plain line under a summary. One that `warns` is also raised as a warning."""

    finding: str
    warns: bool = False
    advice: str = ""  # for the analyst. A table is for a paper's reader, and leaves it out
    without_names: str = ""  # if the finding names a unit: the words that a saved file has in its place

    @property
    def text(self) -> str:
        return f"{self.finding} {self.advice}".rstrip()

    def anonymous(self) -> "Note":
        return Note(self.without_names or self.finding, self.warns, self.advice)


def caution(finding: str, advice: str = "") -> Note:
    return Note(finding, warns=True, advice=advice)


def announce(notes: Iterable[Note], raised: Container[Note] = ()) -> None:
    """Raises each that warns, unless it has been."""
    for note in dict.fromkeys(notes):
        if note.warns and note not in raised:
            warn(note.text)
