"""What a result says in words, beside its numbers."""

from typing import NamedTuple


class Note(NamedTuple):
    """A plain line under a summary. One that `warns` is also raised as a warning."""

    finding: str
    warns: bool = False
    advice: str = ""  # for the analyst. A table is for a paper's reader, and leaves it out

    @classmethod
    def of_caution(cls, text: str) -> "Note":
        """From a warning about the table, whose first sentence is its finding."""
        finding, stop, advice = text.partition(". ")
        return cls(finding + stop.strip(), warns=True, advice=advice)

    @property
    def text(self) -> str:
        return f"{self.finding} {self.advice}".rstrip()
