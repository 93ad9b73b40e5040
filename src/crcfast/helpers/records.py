"""Frozen dataclasses from their JSON, field by field and by their annotations."""

from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from .arrays import Floats

Kind = TypeVar("Kind")
ShapeCheck = tuple[str, tuple[int, ...], tuple[int, ...]]  # a field's name, its shape, and the one that it has to have
PLAIN = {float: "a number", int: "a whole number", bool: "true or false", str: "text"}


class FieldError(ValueError):
    """A saved field is missing, or is not what its type says."""

    def __init__(self, path: str, fault: str) -> None:
        super().__init__(f"{path} {fault}")


def _array(content: object, path: str) -> Floats:
    try:
        array = np.array(content)
    except ValueError:
        raise FieldError(path, "has rows of different lengths") from None
    if array.dtype.kind not in "if" or not array.ndim or not np.isfinite(array).all():
        raise FieldError(path, "is not an array of numbers")
    return array.astype(float)


def _value(kind: Any, content: object, path: str) -> object:  # noqa: ANN401
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return (
            None if content is None else _value(next(each for each in arguments if each is not NoneType), content, path)
        )
    if kind == Floats:
        return _array(content, path)
    if is_dataclass(kind):
        return rebuilt(kind, content, path)  # type: ignore[arg-type]
    if origin is tuple and isinstance(content, list):
        return tuple(_value(arguments[0], item, f"{path}[{k}]") for k, item in enumerate(content))
    if origin is dict and isinstance(content, dict):
        return {key: _value(arguments[1], item, f"{path}.{key}") for key, item in content.items()}
    if type(content) is kind or (kind is float and type(content) is int):
        return content
    raise FieldError(path, f"is not {PLAIN.get(kind, 'a list' if origin is tuple else 'an object')}")


def rebuilt(kind: type[Kind], content: object, path: str) -> Kind:
    """`path` names the value in errors. A class may refuse its own fields with a ValueError."""
    if not isinstance(content, dict):
        raise FieldError(path, "is not an object")
    hints, values = get_type_hints(kind), {}
    for field in fields(kind):  # type: ignore[arg-type]
        if field.name not in content:
            raise FieldError(f"{path}.{field.name}", "is missing")
        values[field.name] = _value(hints[field.name], content[field.name], f"{path}.{field.name}")
    try:
        return kind(**values)
    except ValueError as error:
        raise FieldError(path, str(error)) from None


def check_shapes(checks: Iterable[ShapeCheck], path: str) -> None:
    for name, found, expected in checks:
        if found != expected:
            raise FieldError(f"{path}.{name}", f"has the shape {found}, where the other fields imply {expected}")
