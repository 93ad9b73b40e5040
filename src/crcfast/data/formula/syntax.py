"""The parts of a formula, as fixest writes it:

y ~ controls | unit[slopes] + factor + factor^factor
"""

import ast
import re
from dataclasses import dataclass
from typing import NoReturn

from ...helpers.errors import DataError
from ...helpers.extras import require
from .expressions import Expression
from .scanning import NAME, closing, outermost, split

EXAMPLE = "y ~ control | unit[x] + period"
_VARIABLE = re.compile(rf"`[^`]*`|(?<![\w.]){NAME}|\{{")
_POWER = re.compile(r"\s*(\^|\*\*)\s*[\d.]+")
Term = tuple[str, ...]  # the expressions that it multiplies


@dataclass(frozen=True)
class Formula:
    text: str
    y: str
    controls: tuple[Term, ...]
    unit: Term
    slopes: tuple[Term, ...]
    factors: tuple[Term, ...]

    def __post_init__(self) -> None:
        if not self.unit or not self.slopes or not all((*self.controls, *self.slopes, *self.factors)):
            raise DataError(f"The formula {self.text!r} names no unit, or no slope. Write it like {EXAMPLE!r}.")
        self.columns()  # checks each expression, in a saved formula too

    def variables(self) -> list[str]:
        """The expressions of y, the slopes and the controls."""
        return list(dict.fromkeys([self.y, *(each for term in (*self.slopes, *self.controls) for each in term)]))

    @property
    def has_lags(self) -> bool:
        texts = (*self.variables(), *(each for term in self.factors for each in term))
        calls = (node for text in texts for node in ast.walk(Expression(text).tree) if isinstance(node, ast.Call))
        return any(ast.unparse(call.func) == "lag" for call in calls)

    def columns(self) -> list[str]:
        labels = (each for term in (self.unit, *self.factors) for each in term)
        return list(dict.fromkeys(name for text in (*self.variables(), *labels) for name in Expression(text).columns))


class _TermReader:
    """Expands `a * b`, `(a + b):c` and the like. formulaic sees each variable as a bare name, and evaluates nothing."""

    def __init__(self) -> None:
        self.variables: dict[str, str] = {}  # as first typed, by their spelling without spaces

    def _alias(self, variable: str) -> str:
        key = Expression(variable).key()
        self.variables.setdefault(key, variable)
        return f"v{list(self.variables).index(key)}"

    def _aliased(self, text: str) -> str:
        if not (found := _VARIABLE.search(text)):
            return text
        start, stop = found.span()
        if found[0] == "{":
            stop = closing(text, start)
            return text[:start] + self._alias(text[start + 1 : stop - 1].strip()) + self._aliased(text[stop:])
        if text[stop:].lstrip().startswith("("):
            stop = closing(text, text.index("(", stop))
        if power := _POWER.match(text, stop):  # x^2 is a square, as in fixest
            stop = power.end()
        return text[:start] + self._alias(text[start:stop]) + self._aliased(text[stop:])

    def terms(self, text: str) -> list[Term]:
        """Without the constant, which each unit has for itself."""
        formulaic = require("formulaic", "A formula")
        aliased = self._aliased(text)
        try:
            if not re.fullmatch(r"[v\d\s+\-*:/^()]+", aliased):
                raise SyntaxError
            parsed = [[factor.expr for factor in term.factors] for term in formulaic.Formula(aliased)]
            variables = {f"v{place}": variable for place, variable in enumerate(self.variables.values())}
            return [tuple(variables[alias] for alias in term) for term in parsed if term != ["1"]]
        except (formulaic.errors.FormulaicError, SyntaxError, KeyError):
            raise DataError(
                f"In the formula, cannot read the terms {text!r}. Join them with +, and put arithmetic inside I(), as "
                f"in I(x / 100). A name with spaces or signs goes in `backticks`. A formula looks like {EXAMPLE!r}."
            ) from None


def _refuse_lme4(y: str, right: str) -> None:
    """With the same model in this package's words."""
    summands = split(right, "+")
    random = [split(each[1:-1].replace("||", "|"), "|") for each in summands if _is_random_effect(each)]
    if not random:
        return
    fixed = [each for each in summands if not _is_random_effect(each) and each not in ("0", "1")]
    slopes: dict[str, list[str]] = {}
    for terms, *_, group in random:
        own = [each for each in split(re.sub(r"-\s*1\b", "", terms), "+") if each not in ("", "0", "1")]
        slopes.setdefault(re.sub("[:/]", "^", group), []).extend(own)
    unit = max(slopes, key=lambda group: len(slopes[group]))
    own = slopes.pop(unit) or fixed[:1] or ["x"]
    controls = " + ".join(each for each in fixed if each not in own) or "1"
    ours = " + ".join([f"{y} ~ {controls} | {unit}[{', '.join(own)}]", *slopes])
    others = " Only one factor can have slopes; the others are absorbed as fixed effects." if slopes else ""
    raise DataError(f'That is a formula for lme4. Here, write "{ours}".{others}')


def _is_random_effect(summand: str) -> bool:
    return summand.startswith("(") and closing(summand, 0) == len(summand) and len(split(summand[1:-1], "|")) > 1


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


def _unit_and_slopes(effects: list[str]) -> tuple[Term, str]:
    """From effects such as unit[a, b]."""
    units = set()
    slopes = []
    for effect in effects:
        start = next(place for place, mark in outermost(effect) if mark == "[")
        inside = effect[start + 1 : -1].strip()
        if closing(effect, start) != len(effect) or inside.startswith("["):
            raise DataError(f"In the formula, write {effect!r} like unit[a, b]. Each unit always has an intercept.")
        units.add(_factor(effect[:start].strip()))
        slopes += split(inside, ",")
    if len(units) > 1:
        raise DataError(
            f"Only one factor can have slopes of its own, but the formula has {' and '.join(effects)}. Absorb the "
            "others without brackets, or put their interactions with x before the bar."
        )
    return units.pop(), " + ".join(filter(None, slopes)) or "1"


def parse(text: str) -> Formula:
    if not isinstance(text, str):
        raise DataError(f"The formula comes first, as text such as {EXAMPLE!r}, not as {type(text).__name__}.")
    text = re.sub(r"\s*\n\s*", " ", text).strip()
    y, *sides = split(text, "~")
    if len(sides) != 1 or not y:
        instruments = " Instruments are not supported." if len(sides) > 1 else ""
        raise DataError(f"A formula has y, and then one ~, as in {EXAMPLE!r}. This one is {text!r}.{instruments}")
    controls, *after_bar = split(sides[0], "|")
    _refuse_lme4(y, controls)
    if len(after_bar) > 1:
        raise DataError(f"The formula {text!r} has more than one bar. Join the factors with +, as in {EXAMPLE!r}.")
    effects = split(after_bar[0], "+") if after_bar else []
    with_slopes = [each for each in effects if any(mark == "[" for _, mark in outermost(each))]
    if not with_slopes:
        _refuse_no_slopes(y, controls, effects)
    unit, own = _unit_and_slopes(with_slopes)

    reader = _TermReader()
    slopes = reader.terms(own)
    # A slope's mean is part of its distribution, so the same term before the bar adds nothing.
    common = [term for term in reader.terms(controls or "1") if set(term) not in map(set, slopes)]
    if Expression(y).key() in reader.variables:
        raise DataError(f"The formula has {y} on both sides. Leave it out on the right, or use lag({y}).")
    factors = dict.fromkeys(_factor(each) for each in effects if each not in with_slopes)
    return Formula(text, y, tuple(common), unit, tuple(slopes), tuple(each for each in factors if each != unit))
