"""What a prediction says of the rows that were new, or that it could not predict."""

from collections.abc import Iterator

from ....data.selection import reasons
from ....helpers.notes import Note, caution


def on_new_units(count: int) -> Iterator[Note]:
    if count:
        yield Note(f"{count:,} units are new. They get what their traits imply, with a wider interval.")


def on_new_levels(unseen: dict[str, int], has_time: bool) -> Iterator[Note]:
    for name, count in unseen.items():
        yield Note(
            f"{count:,} rows have a level of {name} that was never seen. Its effect is carried over from those that "
            "were, with a wider interval.",
            advice="" if has_time else f"That ignores any trend. If {name} is a time, fit with time= (--time).",
        )


def on_open_rows(count: int, causes: list[str]) -> Iterator[Note]:
    if count:
        yield caution(
            f"{count:,} rows have no interval: their change in {' and '.join(causes)} is not identified, since no "
            "fitted unit links it to the unit's earlier rows.",
            "Their estimates rest on an arbitrary value for it. Do not use them.",
        )


def on_missing_rows(dropped: dict[str, int], n_unknown: int) -> Iterator[Note]:
    why = dropped | ({"a category that the fit never saw": n_unknown} if n_unknown else {})
    if why:
        yield caution(f"{sum(why.values()):,} rows have no prediction ({reasons(why)}).")
