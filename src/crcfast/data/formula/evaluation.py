"""Computes a formula's expressions on a table's rows, by walking their trees."""

import ast
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import numpy as np

from ...helpers.arrays import LARGEST_VALUE, Floats, Indices, Mask
from ...helpers.errors import DataError
from ...helpers.labels import folded, match_name, show
from ...helpers.segments import Segments
from ..cautions import missing_codes
from ..keys import Keys, encode
from ..values import Values
from .clock import STEP_TOLERANCE, Clock, is_dated, times_of
from .expressions import ELEMENTWISE, OPERATORS

MAX_DEGREE = 10  # of a polynomial; higher ones only wiggle


class Fault(NamedTuple):
    """Rows in which some expression has no value, though its columns have one."""

    rows: Mask
    message: str


def _option(call: ast.Call) -> Any:  # noqa: ANN401
    return cast(ast.Constant, call.args[1]).value


def _recurrence(x: Floats, degree: int) -> Floats:
    """(2, degree): the a and b of the orthonormal polynomials b_j p_j = (x - a_j) p_(j-1) - b_(j-1) p_(j-2)."""
    state = np.ones((2, degree))
    for j in range(degree):
        last = _polynomials(x, state[:, :j])[-1]
        state[0, j] = np.mean(x * last**2)
        state[1, j] = np.sqrt(np.mean(_polynomials(x, state[:, : j + 1])[-1] ** 2))
    return state


def _polynomials(x: Floats, state: Floats) -> list[Floats]:
    """From the constant on."""
    found: list[Floats] = [np.ones(len(x))]
    for j, (center, size) in enumerate(state.T):
        found.append(((x - center) * found[j] - (state[1, j - 1] * found[j - 1] if j else 0)) / size)
    return found


@dataclass(eq=False)
class Evaluator:
    """Values are by unit and then by time, with NaN or -1 where missing."""

    values: Values
    order: Indices  # of the table's rows
    rows: Segments
    time: Floats | None  # in steps
    clock: Clock | None
    states: dict[str, Floats]  # what transforms have learned. Those that find none add theirs
    past: "Past | None" = None  # for rows to predict: those that their lags can reach back to
    faults: list[Fault] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    codings: list[str] = field(default_factory=list)

    def _dates(self, name: str) -> Keys | None:
        """The column's labels, if they are dates, or are the time's and no plain numbers."""
        table = self.values.table
        if np.asarray(table.column(name)[:1]).dtype.kind in "biuf":
            return None
        keys = self.values.keys([name])
        is_time = self.clock is not None and self.clock.columns == (str(match_name(name, table.names)),)
        return keys if is_time or is_dated(keys) else None

    def is_categorical(self, node: ast.expr) -> bool:
        match node:
            case ast.Name(id=name):
                return self._dates(name) is None and self.values.has_categories(name, [name])
            case ast.Call(func=ast.Name(id="lag"), args=[variable, _]):
                return self.is_categorical(variable)
        return isinstance(node, ast.Call) and cast(ast.Name, node.func).id == "C"

    def labels(self, node: ast.expr) -> Keys:
        match node:
            case ast.Name(id=name):
                return self.values.keys([name]).at(self.order)
            case ast.Call(func=ast.Name(id="C"), args=[variable, _]):
                return self.labels(variable)
            case ast.Call(func=ast.Name(id="lag"), args=[variable, _]):
                return self._lagged_labels(variable, _option(node))
        return encode(self.numbers(node))

    def columns(self, node: ast.expr) -> list[Floats]:
        """One, or for a polynomial several."""
        if not isinstance(node, ast.Call) or cast(ast.Name, node.func).id != "poly":
            return [self.numbers(node)]
        x = self.numbers(node.args[0])
        return _polynomials(x, self._state(node, x, _option(node)))[1:]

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
        if (dates := self._dates(name)) is not None:
            by_month = self.clock.unit == "month" if self.clock and self.clock.columns == (name,) else None
            values, counted = times_of(dates, name, by_month).as_regressor()
            if counted:
                self.codings.append(f"{name} counts {counted}")
            return np.append(values, np.nan)[dates.codes[self.order]]
        values = self.values.numbers(name)[self.order]
        self.cautions += missing_codes(name, values, self.values.table.captions(name))
        return values

    def _is_label(self, node: ast.expr, text: str, wanted: bool) -> Floats:
        keys = self.labels(node)
        names = [keys.name(code) for code in range(len(keys.labels))]
        matches = [
            folded(text) in (folded(name), folded(show(label))) for name, label in zip(names, keys.labels, strict=True)
        ]
        if not any(matches):
            self.cautions.append(f"No row has {text!r} in {ast.unparse(node)}. It has {', '.join(names[:6])}.")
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
            self.states[key] = _recurrence(known, degree)
            if key.startswith("scale("):  # R's standard deviation
                self.states[key][1] *= np.sqrt(len(known) / (len(known) - 1))
        if self.states[key].shape != (2, degree):
            raise DataError(f"What the saved result holds for {key} is damaged. Fit and save again.")
        return self.states[key]

    def _has_columns(self, node: ast.expr) -> bool:
        functions = {id(each.func) for each in ast.walk(node) if isinstance(each, ast.Call)}
        names = (each.id for each in ast.walk(node) if isinstance(each, ast.Name) and id(each) not in functions)
        return set(map(folded, names)) <= set(map(folded, self.values.table.names))

    def _lagged_numbers(self, variable: ast.expr, steps: int) -> Floats:
        if self.past is None or self._has_columns(variable):
            own = np.append(self.numbers(variable), np.nan)[self._earlier(steps)]
        else:  # as with lag(y)
            own = np.full(len(self.order), np.nan)
        if self.past is None:
            return own
        past = np.append(self.past.evaluator.numbers(variable), np.nan)[self.past.earlier(self, steps)]
        return np.where(np.isnan(own), past, own)

    def _lagged_labels(self, variable: ast.expr, steps: int) -> Keys:
        keys = self.labels(variable)
        keys = keys._replace(codes=np.append(keys.codes, -1)[self._earlier(steps)])
        if self.past is None:
            return keys
        past = self.past.evaluator.labels(variable)
        own_names, past_names = (np.array([*map(each.name, range(len(each.labels))), None]) for each in (keys, past))
        past_codes = np.append(past.codes, -1)[self.past.earlier(self, steps)]
        return encode(np.where(keys.codes < 0, past_names[past_codes], own_names[keys.codes]))

    def positions(self) -> Floats:
        """What lags count: the time or, where that is irregular, the unit's rows."""
        is_regular = self.time is not None and self.clock is not None and self.clock.is_regular
        return cast(Floats, self.time) if is_regular else self.rows.positions().astype(float)

    def rows_at(self, unit: Indices, wanted: Floats) -> Indices:
        """Each of these units' row at that position, or -1."""
        own, position = self.rows.unit, self.positions()
        # NumPy orders complex numbers by their real part first.
        found = np.searchsorted(own + 1j * position, unit + 1j * (wanted - STEP_TOLERANCE)).clip(max=len(own) - 1)
        return np.where((own[found] == unit) & (np.abs(position[found] - wanted) <= STEP_TOLERANCE), found, -1)

    def _earlier(self, steps: int) -> Indices:
        """Each row's unit's row so many steps before, or -1."""
        if self.time is None or self.clock is None:
            raise DataError("lag() goes by the time. Name its column with time= (--time).")
        if self.past is None and (self.rows.changes(self.time) == 0).any():
            raise DataError("lag() needs one row for each unit and time, but some have more. Give a finer time=.")
        self.codings.append(self.clock.lag_text())
        return self.rows_at(self.rows.unit, self.positions() - np.clip(steps, -LARGEST_VALUE, LARGEST_VALUE))


class Past(NamedTuple):
    evaluator: Evaluator
    place_of_unit: Indices  # of each new one among its units, or -1

    def earlier(self, new: Evaluator, steps: int) -> Indices:
        """For each new row, its own row so many steps before, or -1. With an irregular time, new rows follow all."""
        unit = new.rows.repeated(self.place_of_unit)
        offset = 0 if cast(Clock, new.clock).is_regular else self.evaluator.rows.counts[unit]
        return self.evaluator.rows_at(unit, offset + new.positions() - np.clip(steps, -LARGEST_VALUE, LARGEST_VALUE))
