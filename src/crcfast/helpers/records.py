"""Frozen dataclasses as JSON, and back from it, field by field and by their annotations."""

import math
from collections.abc import Callable, Iterable
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from .arrays import Floats

Kind = TypeVar("Kind")
ShapeCheck = tuple[str, tuple[int, ...], tuple[int, ...]]  # a field's name, its shape, and the one that it has to have
PLAIN = {float: "a number", int: "a whole number", bool: "true or false", str: "text"}
_hints: Callable[[type], dict[str, Any]] = cache(get_type_hints)


class FieldError(ValueError):
    """A saved field is missing, or is not what its type says."""

    def __init__(self, path: str, fault: str) -> None:
        super().__init__(f"{path} {fault}")


def plain(value: object) -> object:
    """Strict JSON values. Anything that is not finite becomes null."""
    if is_dataclass(value):
        tag = {"kind": value.kind} if hasattr(value, "kind") else {}
        return tag | {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        if np.iscomplexobj(value):
            return {"real": plain(np.real(value)), "imag": plain(np.imag(value))}
        return value.tolist() if np.isfinite(value).all() else plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _array(content: object, path: str) -> Floats:
    try:
        array = np.array(content)
    except ValueError:
        raise FieldError(path, "has rows of different lengths") from None
    if array.dtype.kind not in "if" or not array.ndim or not np.isfinite(array).all():
        raise FieldError(path, "is not an array of numbers")
    return array.astype(float)


def _alternative(kinds: list[Any], content: object, path: str) -> Any:  # noqa: ANN401
    """Of several classes, the one that the content's `kind` names."""
    if len(kinds) == 1:
        return kinds[0]
    for each in kinds:
        if isinstance(content, dict) and content.get("kind") == each.kind:
            return each
    raise FieldError(f"{path}.kind", "is missing or unknown")


def _value(kind: Any, content: object, path: str) -> object:  # noqa: ANN401
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is UnionType:
        if content is None and NoneType in arguments:
            return None
        return _value(_alternative([each for each in arguments if each is not NoneType], content, path), content, path)
    if kind == Floats:
        return _array(content, path)
    if is_dataclass(kind):
        return rebuilt(kind, content, path)  # type: ignore[arg-type]
    if origin is tuple and isinstance(content, list):
        kinds = arguments[:1] * len(content) if arguments[-1] is Ellipsis else arguments
        if len(kinds) != len(content):
            raise FieldError(path, f"does not have {len(kinds)} entries")
        return tuple(_value(kinds[k], item, f"{path}[{k}]") for k, item in enumerate(content))
    if origin is dict and isinstance(content, dict):
        return {key: _value(arguments[1], item, f"{path}.{key}") for key, item in content.items()}
    if type(content) is kind or (kind is float and type(content) is int):
        return content
    raise FieldError(path, f"is not {PLAIN.get(kind, 'a list' if origin is tuple else 'an object')}")


def rebuilt(kind: type[Kind], content: object, path: str) -> Kind:
    """`path` names the value in errors. A class may refuse its own fields with a ValueError."""
    if not isinstance(content, dict):
        raise FieldError(path, "is not an object")
    hints, values = _hints(kind), {}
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
