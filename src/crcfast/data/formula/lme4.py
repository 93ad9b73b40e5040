"""For a formula in lme4's syntax: the nearest one in this package's, and all that differs between the two."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from .expansion import TermReader
from .scanning import closing, split

CONSTANTS = ("", "0", "1")


class _RandomTerm(NamedTuple):
    """Such as (1 + x | id)."""

    group: str
    slopes: list[str]
    has_intercept: bool
    is_uncorrelated: bool


def _is_random(summand: str) -> bool:
    return summand.startswith("(") and closing(summand, 0) == len(summand) and len(split(summand[1:-1], "|")) > 1


def _random_terms(summand: str) -> Iterator[_RandomTerm]:
    """A nested a/b stands for a, and for each combination of a and b."""
    left, *_, groups = split(summand[1:-1], "|")
    effects = split(re.sub(r"-\s*1\b", "+ 0", left), "+")
    terms = TermReader().terms(" + ".join(each for each in effects if each not in CONSTANTS) or "1")
    slopes = list(map(":".join, terms))
    nesting = split(groups.replace(":", "^"), "/")
    for depth in range(len(nesting), 0, -1):
        yield _RandomTerm("^".join(nesting[:depth]), slopes, "0" not in effects, "||" in summand)


def _changes(unit: str, own: list[str], terms: list[_RandomTerm], fixed: list[str]) -> Iterator[str]:
    of_unit = [term for term in terms if term.group == unit]
    others = [term for term in terms if term.group != unit]
    if lost := [f"{term.group}[{', '.join(term.slopes)}]" for term in others if term.slopes]:
        yield (
            f"That leaves out {' and '.join(lost)}, since only one factor can have slopes. Standard errors are then "
            "too small, unless that factor holds whole units and you give it as cluster=."
        )
    if others:
        names = " and ".join(dict.fromkeys(term.group for term in others))
        yield f"The intercepts of {names} are absorbed as fixed effects, and get no variance."
    if not any(term.slopes for term in of_unit):
        yield f"It adds a slope on {own[0]} for each {unit}, which lme4's formula does not have."
    elif without_mean := [each for each in own if not any(each in split(term, "*") for term in fixed)]:
        yield f"The mean slope on {' and '.join(without_mean)} is estimated, where lme4's formula holds it at zero."
    if sum(bool(term.slopes) for term in of_unit) > 1 or any(term.is_uncorrelated for term in of_unit):
        yield "A unit's slopes may be correlated with each other and with its intercept."
    if not any(term.has_intercept for term in of_unit):
        yield f"It adds an intercept for each {unit}."
    yield "Units' intercepts are fixed effects, so a control that never changes within a unit gets no coefficient."


def lme4_hint(y: str, right: str) -> str | None:
    """None unless the right side has a random term."""
    summands = split(right, "+")
    terms = [term for summand in filter(_is_random, summands) for term in _random_terms(summand)]
    if not terms:
        return None
    fixed = [each for each in summands if not _is_random(each) and each not in CONSTANTS]
    slopes: dict[str, list[str]] = {}
    for term in terms:
        slopes.setdefault(term.group, []).extend(term.slopes)
    unit = max(slopes, key=lambda group: len(slopes[group]))
    own = slopes.pop(unit) or split(fixed[0] if fixed else "x", "*")[:1]
    controls = " + ".join(each for each in fixed if each not in own) or "1"
    ours = " + ".join([f"{y} ~ {controls} | {unit}[{', '.join(own)}]", *slopes])
    return " ".join([f'That is a formula for lme4. Here, write "{ours}".', *_changes(unit, own, terms, fixed)])
