"""Specs and other messages from plain Python values, with errors that name the key."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import DesignSpec, Polyline
from symcell.v1.specs import suggestion

M = TypeVar("M", bound=Message)
SpecLike = DesignSpec | Mapping[str, Any]
"""A spec, or a dict with the keys of a TOML spec."""


def as_message(kind: type[M], value: M | Mapping[str, Any], field: str = "") -> M:
    """`value` as a new `kind`. One item may stand for a list of one, and None for a default."""
    message = kind()
    _fill(message, value, field)
    return message


def _fill(message: Any, values: Any, path: str) -> None:
    if isinstance(values, type(message)):
        message.CopyFrom(values)
        return
    if not isinstance(values, Mapping):
        raise InvalidInput(path or "spec", f"must be a table of keys, not {type(values).__name__}")
    message.SetInParent()
    fields = message.DESCRIPTOR.fields_by_name
    for key, value in values.items():
        where = f"{path}.{key}" if path else str(key)
        if key not in fields:
            raise InvalidInput(where, f"is not a key; {suggestion(str(key), list(fields))}")
        if value is not None:
            _set(message, fields[key], value.tolist() if hasattr(value, "tolist") else value, where)


def _set(message: Any, field: Any, value: Any, where: str) -> None:
    if not field.is_repeated:
        if field.message_type:
            _fill(getattr(message, field.name), value, where)
        else:
            setattr(message, field.name, _scalar(message, field, value, where))
        return
    if field.message_type is Polyline.DESCRIPTOR:
        value = _polylines(value, where)
    items = getattr(message, field.name)
    for index, item in enumerate(value if _is_list(value) else [value]):
        if field.message_type:
            _fill(items.add(), item, f"{where}[{index}]")
        else:
            items.append(_scalar(message, field, item, where))


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)


def _polylines(value: Any, where: str) -> list[Any]:
    """One line or several, each as a Polyline's keys or as points, [[x, y], …]."""
    lines = list(value) if _is_list(value) else [value]
    if lines and _is_list(lines[0]) and not any(map(_is_list, lines[0])):
        lines = [lines]
    for index, line in enumerate(lines):
        if not isinstance(line, Mapping | Polyline):
            points = list(line) if _is_list(line) else [line]
            for point in points:
                if not (_is_list(point) and len(list(point)) == 2):
                    problem = f"must be points, such as [[0, 0], [80, 0], [0, 50]], not {point!a}"
                    raise InvalidInput(where, problem[:100])
            lines[index] = dict(zip("xy", zip(*points, strict=True), strict=False))
    return lines


def _scalar(message: Any, field: Any, value: Any, where: str) -> Any:
    truth = isinstance(value, bool)
    if field.cpp_type == FieldDescriptor.CPPTYPE_STRING:
        if field.name == "space_group" and isinstance(value, numbers.Integral) and not truth:
            value = str(value)
        wanted, fits = "text", isinstance(value, str)
    elif field.cpp_type == FieldDescriptor.CPPTYPE_BOOL:
        wanted, fits = "true or false", truth
    elif field.cpp_type in (FieldDescriptor.CPPTYPE_DOUBLE, FieldDescriptor.CPPTYPE_FLOAT):
        wanted, fits = "a number", isinstance(value, numbers.Real) and not truth
    else:
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        wanted, fits = "a whole number", isinstance(value, numbers.Integral) and not truth
    if not fits:
        raise InvalidInput(where, f"must be {wanted}, not {ascii(value)[:40]}")
    try:
        type(message)(**{field.name: [value] if field.is_repeated else value})
    except (ValueError, TypeError, OverflowError):
        raise InvalidInput(where, f"{ascii(value)[:40]} is out of range") from None
    return value
