"""One variable of a formula, such as log(price), as a syntax tree that holds only what `evaluation` can compute."""

import ast
import re
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from ...helpers.arrays import Floats
from ...helpers.errors import DataError
from .scanning import NAME, QUOTED

ELEMENTWISE: dict[str, Callable[[Floats], Floats]] = {
    "I": np.positive,
    "log": np.log,
    "log1p": np.log1p,
    "log2": np.log2,
    "log10": np.log10,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "asinh": np.arcsinh,
    "floor": np.floor,
    "sin": np.sin,
    "cos": np.cos,
}
# Every function takes one variable. These take one constant too: its name, and its default.
OPTIONS: dict[str, tuple[str, int | None]] = {"lag": ("k", 1), "poly": ("degree", 1), "C": ("ref", None)}
FUNCTIONS = (*ELEMENTWISE, "center", "scale", *OPTIONS)
ALIASES = {
    "ln": "log",
    "arcsinh": "asinh",
    "factor": "C",
    "as.factor": "C",
    "i": "C",
    "l": "lag",
    "standardize": "scale",
}
OPERATORS: dict[type[ast.AST], np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
LONGEST = 500  # characters, which also bounds how deep a tree can be
_OPERATOR = r"\^|%/?%|&&?|\|\|?|!(?!=)"
_TOKEN = re.compile(rf"(?P<quoted>{QUOTED})|(?<![\w.])(?P<name>{NAME})(?P<role>\s*\(|\s*=(?!=))?|{_OPERATOR}")
# R's operators, as those of Python that bind alike: logic comes after any comparison.
_FROM_R = {"^": "**", "%%": "%", "%/%": "//", "!": " not ", "&": " and ", "&&": " and ", "|": " or ", "||": " or "}


class Expression:
    """Python's parser builds the tree, and nothing compiles or runs it. Its names are those of the columns."""

    def __init__(self, text: str, has_bitwise_logic: bool = False) -> None:
        self.text = text
        self._operators = _FROM_R | ({"&": "&", "|": "|"} if has_bitwise_logic else {})
        self.columns: list[str] = []
        try:
            if len(text) > LONGEST:
                raise SyntaxError
            self.tree = ast.parse(_TOKEN.sub(self._as_python, text).strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            if isinstance(error, DataError):
                raise
            self._refuse("it is not well formed. A name with spaces or signs goes in `backticks`")
        self._check(self.tree)
        if not self.columns:
            self._refuse("it names no column")

    def key(self) -> str:
        """The same for expressions that differ only in their spaces."""
        return ast.unparse(self.tree)

    @property
    def bare_column(self) -> str | None:
        """If it is just that, or that in C()."""
        match self.tree:
            case ast.Name(id=name) | ast.Call(func=ast.Name(id="C"), args=[ast.Name(id=name), _]):
                return name
        return None

    @property
    def has_constants(self) -> bool:
        """Whether it sets its columns beside numbers, as x > 200106 does. A power or an option is no such number."""
        nodes = list(ast.walk(self.tree))
        exempt = [node.right for node in nodes if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow)]
        exempt += [each for node in nodes if isinstance(node, ast.Call) for each in node.args[1:]]
        return any(isinstance(node, ast.Compare | ast.Constant) and node not in exempt for node in nodes)

    @property
    def reference(self) -> str | float | None:
        """The category that C(x, ref=) names."""
        match self.tree:
            case ast.Call(func=ast.Name(id="C"), args=[_, ast.Constant(value=str() | int() | float() as value)]):
                return value
        return None

    def _refuse(self, why: str) -> NoReturn:
        raise DataError(f"In the formula, cannot use {self.text[:LONGEST]!r}: {why}.") from None

    def _as_python(self, token: re.Match[str]) -> str:
        """Columns get aliases, since `yield` or `gdp.pc` is no name to Python."""
        if token[0] in self._operators:
            return self._operators[token[0]]
        if token["role"] and token["role"].endswith("("):
            name = re.sub(r"^(np|numpy)\.", "", token["name"])
            if ALIASES.get(name, name) not in FUNCTIONS:
                self._refuse(f"there is no function {name}. There are {', '.join(FUNCTIONS)}. Make others as columns")
            return ALIASES.get(name, name) + "("
        if token["role"] or token[0][0] in "\"'" or token[0] in ("True", "False"):
            return token[0]
        self.columns.append(token[0].strip("`"))
        return f"_{len(self.columns) - 1}"

    def _check(self, node: ast.expr) -> None:
        operands: list[ast.expr] = []
        match node:
            case ast.Name(id=alias) if re.fullmatch(r"_\d+", alias):
                node.id = self.columns[int(alias[1:])]
            case ast.Constant(value=int() | float()):
                pass
            case ast.Compare(left=left, ops=[ast.Eq() | ast.NotEq()], comparators=[ast.Constant(value=str())]):
                operands = [left]
            case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in OPERATORS:
                operands = [left, right]
            case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATORS:
                operands = [left, right]
            case ast.BoolOp(values=values):
                operands = values
            case ast.UnaryOp(op=op, operand=operand) if type(op) in OPERATORS:
                operands = [operand]
            case ast.Call(func=ast.Name(id=function), args=[variable, *_]) if function in FUNCTIONS:
                self._check_option(node, function)
                operands = [variable]
            case _:
                self._refuse("it may hold only columns, numbers, arithmetic, comparisons and functions")
        for operand in operands:
            self._check(operand)

    def _check_option(self, call: ast.Call, function: str) -> None:
        """It leaves the constant, or its default, as the second argument."""
        given = [*call.args[1:], *(keyword.value for keyword in call.keywords)]
        if function not in OPTIONS:
            if given:
                self._refuse(f"{function} takes one argument")
            return
        name, default = OPTIONS[function]
        try:
            (value,) = map(ast.literal_eval, given) if given else (default,)
        except (ValueError, TypeError):
            value = ...
        allowed = (str, int, float, type(None)) if function == "C" else int
        if not isinstance(value, allowed) or any(keyword.arg != name for keyword in call.keywords):
            interaction = ", and an interaction like C(x, ref='a'):z" if function == "C" else ""
            self._refuse(f"write it like {function}(x, {name}={default or 'a'!r}){interaction}")
        call.args[1:] = [ast.Constant(value)]
        call.keywords = []
