"""A formula's text, taken apart with regard to its brackets and quotes."""

import re
from collections.abc import Iterator

from ...helpers.errors import DataError
from ...helpers.options import MAX_NESTING

QUOTED = r"`[^`]*`|\"[^\"]*\"|'[^']*'"
NAME = r"[^\W\d][\w.]*"  # with dots, as R has them
CLOSING = {"(": ")", "[": "]", "{": "}"}
_MARK = re.compile(rf"{QUOTED}|.", re.DOTALL)


def outermost(text: str) -> Iterator[tuple[int, str]]:
    """The place and the text of each character or quotation outside all brackets, and of those brackets."""
    expected: list[str] = []
    for mark in _MARK.finditer(text):
        if mark[0] in ("`", '"', "'"):
            raise DataError(f"In the formula, a {mark[0]} in {text!r} is never closed. Close it.")
        if mark[0] in CLOSING.values() and (not expected or expected.pop() != mark[0]):
            raise DataError(f"In the formula, a {mark[0]} in {text!r} closes nothing. Check the brackets.")
        if not expected:
            yield mark.start(), mark[0]
        if mark[0] in CLOSING:
            expected.append(CLOSING[mark[0]])
        if len(expected) > MAX_NESTING:
            raise DataError(f"The formula has brackets over {MAX_NESTING} deep, which is the limit. Make some columns.")
    if expected:
        raise DataError(f"In the formula, {text!r} lacks a {expected[-1]}. Check the brackets.")


def split(text: str, separator: str) -> list[str]:
    cuts = [place for place, mark in outermost(text) if mark == separator]
    return [text[start + 1 : stop].strip() for start, stop in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def closing(text: str, start: int) -> int:
    """The place after the bracket that closes the one at `start`."""
    marks = outermost(text[start:])
    next(marks)
    return start + next(marks)[0] + 1


def title(expression: str) -> str:
    """As tables show it."""
    return expression.replace("`", "")
