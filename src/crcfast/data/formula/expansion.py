"""From `a * b`, `(a + b):c` and the like to terms, each of which is a product of variables."""

import math
import re

from ...helpers.errors import DataError
from ...helpers.extras import require
from ...helpers.options import MAX_TERMS
from .expressions import Expression
from .scanning import NAME, closing, split

EXAMPLE = "y ~ control | unit[x] + period"
Term = tuple[str, ...]  # the expressions that it multiplies
_START = re.compile(rf"`[^`]*`|(?<![\w.]){NAME}|[{{(]")  # of a variable, or of parentheses that may be one
_ARGUMENTS = re.compile(r"\s*\(")
_POWER = re.compile(r"\s*(\^|\*\*)\s*[\d.]+")
_ALIAS = re.compile(r"v\d+")


def _count(aliased: str) -> int:
    """The most terms that it can expand to, without expanding it."""
    for operator in "+-*/:":
        if len(parts := split(aliased, operator)) > 1:
            counts = list(map(_count, parts))
            if operator == "*":  # a * b is a + b + a:b
                return math.prod(count + 1 for count in counts) - 1
            return math.prod(counts) if operator == ":" else sum(counts)
    return _count(aliased[1:-1]) if aliased.startswith("(") and closing(aliased, 0) == len(aliased) else 1


def _joins_variables(aliased: str) -> bool:
    """Whether it could be several terms as well as one sum or product."""
    return len(_ALIAS.findall(aliased)) > 1 and any(operator in aliased for operator in "+*:")


class TermReader:
    """formulaic sees each variable as a bare name, and evaluates nothing."""

    def __init__(self) -> None:
        self.aliases: dict[str, str] = {}  # by each variable's spelling without spaces
        self.variables: dict[str, str] = {}  # as first typed, by their aliases

    def _alias(self, variable: str) -> str:
        alias = self.aliases.setdefault(Expression(variable).key(), f"v{len(self.aliases)}")
        self.variables.setdefault(alias, variable)
        return alias

    def _alias_at(self, text: str, found: re.Match[str]) -> tuple[str, int]:
        """Of what starts there, and the place after it. A power is arithmetic, as in fixest."""
        start, stop = found.span()
        if found[0] in ("{", "("):
            stop = closing(text, start)
        elif arguments := _ARGUMENTS.match(text, stop):
            stop = closing(text, arguments.end() - 1)
        inside = text[start + 1 : stop - 1].strip()
        power = _POWER.match(text, stop)
        if found[0] == "{":
            return self._alias(f"({inside}){power[0]}" if power else inside), power.end() if power else stop
        if found[0] == "(" and not power:
            return "(", found.end()
        stop = power.end() if power else stop
        if found[0] == "(" and _joins_variables(TermReader()._aliased(inside)):  # noqa: SLF001
            raise DataError(
                f"In the formula, {text[start:stop]} is one power in fixest, but a set of interactions in lm and lme4. "
                f"Write I({text[start:stop]}) for the first, or join the variables with * or : for the second."
            )
        return self._alias(text[start:stop]), stop

    def _aliased(self, text: str) -> str:
        pieces = []
        place = 0
        while found := _START.search(text, place):
            alias, stop = self._alias_at(text, found)
            pieces += [text[place : found.start()], alias]
            place = stop
        return "".join(pieces) + text[place:]

    def terms(self, text: str) -> list[Term]:
        """Without the constant, which each unit has for itself."""
        formulaic = require("formulaic", "A formula")
        aliased = self._aliased(text)
        if _count(aliased) > MAX_TERMS:
            raise DataError(
                f"The formula expands to over {MAX_TERMS} terms, which is the limit; each * doubles their number. "
                "Name the interactions that you need with :, or absorb factors after the bar."
            )
        try:
            if not re.fullmatch(r"[v\d\s+\-*:/()]+", aliased) or "**" in aliased:
                raise SyntaxError
            parsed = [[factor.expr for factor in term.factors] for term in formulaic.Formula(aliased)]
            return [tuple(self.variables[alias] for alias in term) for term in parsed if term != ["1"]]
        except (formulaic.errors.FormulaicError, SyntaxError, KeyError):
            raise DataError(
                f"In the formula, cannot read the terms {text!r}. Join them with +, and put arithmetic inside I(), as "
                f"in I(x / 100). A name with spaces or signs goes in `backticks`. A formula looks like {EXAMPLE!r}."
            ) from None

    def slope(self, text: str) -> Term:
        """One entry in a unit's brackets, where arithmetic is arithmetic, as in fixest."""
        aliased = TermReader()._aliased(text)  # noqa: SLF001
        if re.fullmatch(r"[\s()]*v\d+([\s()]*:[\s()]*v\d+)*[\s()]*", aliased):
            aliases = dict.fromkeys(_ALIAS.findall(self._aliased(text)))
            return tuple(self.variables[alias] for alias in aliases)
        if _joins_variables(aliased):
            raise DataError(
                f"In the formula, [{text}] is one slope in fixest, but several in lme4. Write [I({text})] for the "
                "first, or list the slopes with commas, as in [a, b, a:b]."
            )
        return (self.variables[self._alias(text)],)
