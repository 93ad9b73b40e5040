"""The parts of a formula, as fixest writes it:

y ~ controls | unit[slopes] + factor + factor^factor
"""

import ast
import re
from dataclasses import dataclass
from typing import NoReturn

from ...helpers.errors import DataError
from ...helpers.options import MAX_FORMULA_LENGTH, MAX_TERMS
from .expansion import EXAMPLE, Term, TermReader
from .expressions import Expression
from .lme4 import lme4_hint
from .scanning import NAME, closing, outermost, split

_CONSTANT = re.compile(r"^(0|-?\s*1)\s*\+|(\+\s*[01]|-\s*1)$|^[01]$")  # as lme4 has it among a unit's slopes


@dataclass(frozen=True)
class Formula:
    text: str
    y: str
    controls: tuple[Term, ...]
    unit: Term
    slopes: tuple[Term, ...]
    factors: tuple[Term, ...]
    # In a file of version 4, & and | bind before comparisons, an interaction ignores ref=, and 200112 is no month.
    has_older_meaning: bool = False

    def __post_init__(self) -> None:
        if not self.unit or not self.slopes or not all((*self.controls, *self.slopes, *self.factors)):
            raise DataError(f"The formula {self.text!r} names no unit, or no slope. Write it like {EXAMPLE!r}.")
        self.columns()  # checks each expression, in a saved formula too

    def expression(self, text: str) -> Expression:
        return Expression(text, self.has_older_meaning)

    def variables(self) -> list[str]:
        """The expressions of y, the slopes and the controls."""
        return list(dict.fromkeys([self.y, *(each for term in (*self.slopes, *self.controls) for each in term)]))

    @property
    def has_lags(self) -> bool:
        texts = (*self.variables(), *(each for term in self.factors for each in term))
        calls = (node for text in texts for node in ast.walk(self.expression(text).tree) if isinstance(node, ast.Call))
        return any(ast.unparse(call.func) == "lag" for call in calls)

    def columns(self) -> list[str]:
        labels = (each for term in (self.unit, *self.factors) for each in term)
        return list(
            dict.fromkeys(name for text in (*self.variables(), *labels) for name in self.expression(text).columns)
        )

    @property
    def asks_for_no_intercept(self) -> bool:
        """As unit[0 + x] does in lme4's words. In fixest's it is unit[x]."""
        entries = (entry for effect in split(split(self.text, "|")[-1], "+") for entry in _in_brackets(effect))
        return any(re.search("[0-]", found[0]) for entry in entries for found in _CONSTANT.finditer(entry))


def _refuse_no_slopes(y: str, controls: str, factors: list[str]) -> NoReturn:
    x, *others = split(controls, "+")
    unit, *absorbed = factors or ["unit"]
    slope = "x" if x in ("", "0", "1") else x
    ours = " + ".join([f"{y} ~ {' + '.join(others) or 1} | {unit}[{slope}]", *absorbed])
    raise DataError(f'The formula gives no unit a slope of its own. Name it in brackets after a bar, as in "{ours}".')


def _factor(text: str) -> Term:
    parts = tuple(part for each in split(text, "^") for part in split(each, ":"))
    for part in parts:
        if not re.fullmatch(rf"`[^`]*`|{NAME}\s*(\(.*\))?", part, re.DOTALL):
            raise DataError(
                f"In the formula, {text!r} is no factor. After the bar, join columns with +, or with ^ for their "
                f"combinations, as in {EXAMPLE!r}. A name with spaces or signs goes in `backticks`."
            )
    return parts


def _in_brackets(effect: str) -> list[str]:
    """The entries of unit[a, b]; none for a factor that has no slopes."""
    start = next((place for place, mark in outermost(effect) if mark == "["), None)
    if start is None:
        return []
    inside = effect[start + 1 : -1].strip()
    if closing(effect, start) != len(effect) or inside.startswith("["):
        raise DataError(f"In the formula, write {effect!r} like unit[a, b]. Each unit always has an intercept.")
    return split(inside, ",")


def _unit_and_slopes(effects: list[str]) -> tuple[Term, list[str]]:
    units = {_factor(effect[: next(at for at, mark in outermost(effect) if mark == "[")].strip()) for effect in effects}
    slopes = [_CONSTANT.sub("", entry).strip() for effect in effects for entry in _in_brackets(effect)]
    if len(units) > 1:
        raise DataError(
            f"Only one factor can have slopes of its own, but the formula has {' and '.join(effects)}. Absorb the "
            "others without brackets, or put their interactions with x before the bar."
        )
    return units.pop(), list(filter(None, slopes))


def parse(text: str) -> Formula:
    if not isinstance(text, str):
        raise DataError(f"The formula comes first, as text such as {EXAMPLE!r}, not as {type(text).__name__}.")
    text = re.sub(r"\s*\n\s*", " ", text).strip()
    if len(text) > MAX_FORMULA_LENGTH:
        raise DataError(f"The formula has over {MAX_FORMULA_LENGTH:,} characters, which is the limit. Shorten it.")
    y, *sides = split(text, "~")
    if len(sides) != 1 or not y:
        instruments = " Instruments are not supported." if len(sides) > 1 else ""
        raise DataError(f"A formula has y, and then one ~, as in {EXAMPLE!r}. This one is {text!r}.{instruments}")
    controls, *after_bar = split(sides[0], "|")
    if hint := lme4_hint(y, controls):
        raise DataError(hint)
    if len(after_bar) > 1:
        raise DataError(f"The formula {text!r} has more than one bar. Join the factors with +, as in {EXAMPLE!r}.")
    effects = split(after_bar[0], "+") if after_bar else []
    if len(effects) > MAX_TERMS:
        raise DataError(f"The formula has over {MAX_TERMS} factors, which is the limit. Absorb fewer.")
    with_slopes = list(filter(_in_brackets, effects))
    if not with_slopes:
        _refuse_no_slopes(y, controls, effects)
    unit, own = _unit_and_slopes(with_slopes)

    reader = TermReader()
    slopes = list({frozenset(term): term for term in map(reader.slope, own)}.values())
    slopes.sort(key=len)  # interactions come last, as they do among the controls
    # A slope's mean is part of its distribution, so the same term before the bar adds nothing.
    common = [term for term in reader.terms(controls or "1") if set(term) not in map(set, slopes)]
    if Expression(y).key() in reader.aliases:
        raise DataError(f"The formula has {y} on both sides. Leave it out on the right, or use lag({y}).")
    factors = dict.fromkeys(_factor(each) for each in effects if each not in with_slopes)
    return Formula(text, y, tuple(common), unit, tuple(slopes), tuple(each for each in factors if each != unit))
