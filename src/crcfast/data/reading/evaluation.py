"""Computes a formula's expressions on a table's rows, by walking their trees."""

import ast
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from ...helpers.arrays import LARGEST_VALUE, Floats, Indices, Mask
from ...helpers.errors import DataError
from ...helpers.labels import folded, show
from ...helpers.notes import Note, caution
from ..cautions import missing_codes
from ..formula.expressions import ELEMENTWISE, OPERATORS, Expression
from ..keys import Keys, encode
from ..time.calendar import Calendar, has_dates
from ..time.clock import Clock, in_years
from ..time.readings import PlainNumbers, Reading, has_durations, learn_reading
from ..unit_order import UnitOrder
from ..values import Values
from .lags import Reached, Timeline, reached
from .polynomials import polynomials, recurrence

MAX_DEGREE = 10  # of a polynomial; higher ones only wiggle


class Fault(NamedTuple):
    """Rows in which some expression has no value, though its columns have one."""

    rows: Mask
    message: str


def _option(call: ast.Call) -> Any:  # noqa: ANN401
    return cast(ast.Constant, call.args[1]).value


class TimeColumn(NamedTuple):
    name: str  # of its columns
    clock: Clock
    steps: Floats  # of each row


@dataclass(eq=False)
class Evaluator:
    """Values are by unit and then by time, with NaN or -1 where missing."""

    values: Values
    placement: UnitOrder
    time: TimeColumn | None
    states: dict[str, Floats]  # what transforms have learned. Those that find none add theirs
    dates: dict[str, Reading]  # by column. While it `is_learning`, those that it meets are added
    is_learning: bool
    is_to_predict: bool = False  # whether several plans may stand side by side
    past: "Past | None" = None  # for such rows: those that their lags can reach back to
    reads_codes: bool = False  # whether a time such as 200112 counts as the month that it stands for
    faults: list[Fault] = field(default_factory=list)
    cautions: list[Note] = field(default_factory=list)
    codings: list[str] = field(default_factory=list)

    @property
    def order(self) -> Indices:
        """Of the table's rows."""
        return self.placement.order

    def _of_time(self, name: str) -> Reading | None:
        return self.time.clock.reading if self.time and folded(name) == folded(self.time.name) else None

    def _dates(self, name: str) -> Reading | None:
        """If the column has dates, or is the time and no plain numbers."""
        is_new = self.is_learning and folded(name) not in self.dates
        if is_new and np.asarray(self.values.table.column(name)[:1]).dtype.kind not in "biuf":
            keys = self.values.keys([name])
            if reading := self._of_time(name):
                self.dates[folded(name)] = reading
            elif has_dates(keys) or has_durations(keys):
                self.dates[folded(name)] = learn_reading(keys, name, self.placement.unit.codes)
        return self.dates.get(folded(name))

    def is_categorical(self, node: ast.expr) -> bool:
        match node:
            case ast.Name(id=name):
                return self._dates(name) is None and self.values.has_categories(name, [name])
            case ast.Call(func=ast.Name(id="lag"), args=[variable, _]):
                return self.is_categorical(variable)
        return isinstance(node, ast.Call) and cast(ast.Name, node.func).id == "C"

    def levels(self, expression: Expression) -> Keys:
        """Of a factor. Times are known by what they mean, so that another table may write them otherwise."""
        keys = self.labels(expression.tree)
        name = expression.bare_column
        reading = name and (self._of_time(name) or self._dates(name))
        if not reading or isinstance(reading, PlainNumbers) or not len(keys.labels):
            return keys
        exact = replace(reading, by_month=False) if isinstance(reading, Calendar) else reading
        times = exact.values(keys, str(name))
        _, first, place = np.unique(times, return_index=True, return_inverse=True)
        codes = keys.codes if len(first) == len(times) else np.append(first[place], -1)[keys.codes]
        return keys._replace(codes=codes, meanings=[f"time {time!r}" for time in times.tolist()])

    def labels(self, node: ast.expr) -> Keys:
        match node:
            case ast.Name(id=name):
                return self.values.keys([name]).at(self.order)
            case ast.Call(func=ast.Name(id="C"), args=[variable, _]):
                return self.labels(variable)
            case ast.Call(func=ast.Name(id="lag"), args=[variable, _]):
                return self._lagged_labels(variable, _option(node))
        return encode(self.numbers(node))

    def columns(self, expression: Expression, reads_codes: bool) -> list[Floats]:
        """One, or for a polynomial several."""
        own = replace(self, reads_codes=reads_codes and not expression.has_constants)
        node = expression.tree
        if not isinstance(node, ast.Call) or cast(ast.Name, node.func).id != "poly":
            return [own.numbers(node)]
        x = own.numbers(node.args[0])
        return polynomials(x, self._state(node, x, _option(node)))[1:]

    def numbers(self, node: ast.expr) -> Floats:
        match node:
            case ast.Name(id=name):
                return self._column(name)
            case ast.Constant(value=int() | float() as value):
                return np.full(len(self.order), min(value, 2 * LARGEST_VALUE), float)
            case ast.Compare(left=left, ops=[op], comparators=[ast.Constant(value=str() as text)]):
                return self._is_label(left, text, wanted=isinstance(op, ast.Eq))
            case ast.Compare(left=left, ops=[op], comparators=[right]):
                return self._applied(node, OPERATORS[type(op)], left, right)
            case ast.BinOp(left=left, op=op, right=right):
                return self._applied(node, OPERATORS[type(op)], left, right)
            case ast.BoolOp(op=op, values=values):
                return self._applied(node, lambda *each: OPERATORS[type(op)].reduce(each), *values)
            case ast.UnaryOp(op=op, operand=operand):
                return self._applied(node, OPERATORS[type(op)], operand)
            case ast.Call(func=ast.Name(id=function), args=[variable]) if function in ELEMENTWISE:
                return self._applied(node, ELEMENTWISE[function], variable)
            case ast.Call(func=ast.Name(id="lag"), args=[variable, _]):
                return self._lagged_numbers(variable, _option(node))
            case ast.Call(func=ast.Name(id="center" | "scale" as function), args=[variable]):
                x = self.numbers(variable)
                (mean,), (sd,) = self._state(node, x, degree=1)
                return (x - mean) / sd if function == "scale" else x - mean
        raise DataError(f"In the formula, {ast.unparse(node)} is not one number. Use it as a term by itself.")

    def _column(self, name: str) -> Floats:
        reading = self._dates(name) or (self._of_time(name) if self.reads_codes else None)
        if reading is None or isinstance(reading, PlainNumbers):
            values = self.values.numbers(name)[self.order]
            self.cautions += missing_codes(name, values, self.values.table.captions(name))
            return values
        if reading.unit == "place" and self.time:
            self.codings.append(f"{name} counts steps from its first value")
            return self.time.steps
        keys = self.values.keys([name])
        self.codings.append(f"{name} counts years")
        years = in_years(reading.values(keys, name), reading.unit) if len(keys.labels) else np.empty(0)
        return np.append(years, np.nan)[keys.codes[self.order]]

    def _is_label(self, node: ast.expr, text: str, wanted: bool) -> Floats:
        keys = self.labels(node)
        names = [keys.name(code) for code in range(len(keys.labels))]
        matches = [
            folded(text) in (folded(name), folded(show(label))) for name, label in zip(names, keys.labels, strict=True)
        ]
        if not any(matches):
            self.cautions.append(
                caution(f"No row has {text!r} in {ast.unparse(node)}.", f"It has {', '.join(names[:6])}.")
            )
        return np.append(np.equal(matches, wanted), np.nan)[keys.codes]

    def _applied(self, node: ast.expr, function: Any, *operands: ast.expr) -> Floats:  # noqa: ANN401
        inputs = [self.numbers(operand) for operand in operands]
        with np.errstate(all="ignore"):
            result = function(*inputs).astype(float, copy=False)
        is_missing = np.logical_or.reduce([np.isnan(each) for each in inputs])
        is_undefined = ~(np.abs(result) <= LARGEST_VALUE) & ~is_missing
        if is_undefined.any():
            operand = ast.unparse(operands[-1])
            value = inputs[-1][is_undefined.argmax()]
            remedy = "Leave out those rows, or set them to missing"
            if ast.unparse(node).startswith("log("):
                remedy += f". Or use log1p({operand}) or asinh({operand}), whose slopes are no elasticities"
            message = f"{ast.unparse(node)} has no finite value where {operand} is {value:g}: {{rows}}. {remedy}."
            self.faults.append(Fault(is_undefined, message))
        result[is_missing | is_undefined] = np.nan
        return result

    def _state(self, node: ast.expr, x: Floats, degree: int) -> Floats:
        key = ast.unparse(node)
        if key not in self.states:
            known = np.sort(x[~np.isnan(x)])  # so that the table's order changes no digit
            if not 1 <= degree <= min(MAX_DEGREE, int(np.count_nonzero(np.diff(known)))):
                raise DataError(
                    f"In the formula, {key} needs a degree from 1 to {MAX_DEGREE}, and more distinct values than that."
                )
            self.states[key] = recurrence(known, degree)
            if key.startswith("scale("):  # R's standard deviation
                self.states[key][1] *= np.sqrt(len(known) / (len(known) - 1))
        if self.states[key].shape != (2, degree):
            raise DataError(f"What the saved result holds for {key} is damaged. Fit and save again.")
        return self.states[key]

    def _has_columns(self, node: ast.expr) -> bool:
        functions = {id(each.func) for each in ast.walk(node) if isinstance(each, ast.Call)}
        names = (each.id for each in ast.walk(node) if isinstance(each, ast.Name) and id(each) not in functions)
        return set(map(folded, names)) <= set(map(folded, self.values.table.names))

    def _reached(self, steps: int) -> Reached:
        if self.time is None:
            raise DataError("lag() goes by the time. Name its column with time= (--time).")
        if not self.is_to_predict and self._timeline().repeats().any():
            raise DataError("lag() needs one row for each unit and time, but some have more. Give a finer time=.")
        self.codings.append(self.time.clock.lag_text(self.time.name))
        own = self._timeline()
        if self.past is None:
            return reached(own, None, steps, self.time.clock.is_regular)
        own = own._replace(unit=self.past.unit_numbers[own.unit])
        order = np.argsort(own.unit, kind="stable")
        past = self.past.evaluator._timeline()  # noqa: SLF001
        found = reached(Timeline(own.unit[order], own.time[order]), past, steps, self.time.clock.is_regular)
        back = np.argsort(order)
        return Reached(np.append(order, -1)[found.own[back]], cast(Indices, found.past)[back])

    def _timeline(self) -> Timeline:
        return Timeline(self.placement.rows.unit, cast(TimeColumn, self.time).steps)

    def _at(self, rows: Indices, values: NDArray, variable: ast.expr) -> NDArray:
        """Two plans for one unit and time do not say which of them a later row follows."""
        if self.is_to_predict and np.isin(rows, self._timeline().disputed(values)).any():
            raise DataError(
                f"The lag of {ast.unparse(variable)} is ambiguous: some units have several rows for one time, which "
                "differ in it. Predict each plan by itself."
            )
        return np.append(values, np.nan if values.dtype.kind == "f" else -1)[rows]

    def _lagged_numbers(self, variable: ast.expr, steps: int) -> Floats:
        rows = self._reached(steps)
        if self.past is None or self._has_columns(variable):
            own = self._at(rows.own, self.numbers(variable), variable)
        else:  # as with lag(y)
            own = np.full(len(self.order), np.nan)
        if self.past is None:
            return own
        past = replace(self.past.evaluator, reads_codes=self.reads_codes).numbers(variable)
        return np.where(np.isnan(own), np.append(past, np.nan)[rows.past], own)

    def _lagged_labels(self, variable: ast.expr, steps: int) -> Keys:
        rows = self._reached(steps)
        keys = self.labels(variable)
        keys = keys._replace(codes=self._at(rows.own, keys.codes, variable))
        if self.past is None:
            return keys
        past = self.past.evaluator.labels(variable)
        own_names, past_names = (np.array([*map(each.name, range(len(each.labels))), None]) for each in (keys, past))
        return encode(np.where(keys.codes < 0, past_names[np.append(past.codes, -1)[rows.past]], own_names[keys.codes]))


class Past(NamedTuple):
    evaluator: Evaluator
    unit_numbers: Indices  # of the new rows' units: their places among its own, and higher ones for those that it lacks
