"""Copies of a spec in which one key takes each of several values."""

import copy
import re
from contextlib import suppress
from typing import Any, NamedTuple

from google.protobuf.json_format import MessageToDict

from symcell.client.files.spec import spec_from_table
from symcell.v1 import slips, specs
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import DesignSpec

Value = float | bool | str
MOST_VALUES = 100
_FIELD = "--vary"
_COUNTING = "A key counts from 1, so objective.2 is the second objective"


class Point(NamedTuple):
    """One value of the key, and the spec that has it."""

    value: Value
    text: str  # the value as it is shown
    folder: str  # a name that is safe on every file system
    spec: DesignSpec


def varied(spec: DesignSpec, assignment: str) -> tuple[str, list[Point]]:
    """The dotted key in "KEY=V1,V2,…", and a checked spec for each value."""
    key, _, listed = (part.strip() for part in assignment.partition("="))
    words = [word.strip() for word in listed.split(",")]
    if not (re.fullmatch(r"\w{1,40}(\.\w{1,40}){0,3}", key, re.ASCII) and all(words)):
        example = "such as objective.2.at_least=1,2,4"
        raise InvalidInput(_FIELD, f"must be a key and its values, {example}. {_COUNTING}")
    if key == "outline" or key.endswith(".layer"):
        raise InvalidInput(_FIELD, f"cannot vary {key}, which is read once from the drawing")
    specs.check_range(f"{_FIELD} (values)", len(words), 1, MOST_VALUES)
    table = MessageToDict(spec, preserving_proto_field_name=True)
    points = [_point(table, key, _value(word)) for word in words]
    names = [point.folder.lower() for point in points]
    for name, point in zip(names, points, strict=True):
        if names.count(name) > 1:
            raise InvalidInput(_FIELD, f"gives {point.text} twice")
    return key, points


def _value(word: str) -> Value:
    with suppress(ValueError):
        return float(word)
    return {"true": True, "false": False}.get(word, word.strip("\"'"))


def _point(table: dict[str, Any], key: str, value: Value) -> Point:
    text = value[:40] if isinstance(value, str) else f"{value:.12g}"
    text = str(value).lower() if isinstance(value, bool) else text
    _assign(table := copy.deepcopy(table), key, value)
    try:
        spec = spec_from_table(table)
        slips.refuse(specs.resolve(spec))
    except InvalidInput as error:
        problem = f"with {key} = {text}, {error}"
        if index := re.match(r"(\w+)\[(\d+)\]", error.field):
            problem += f". A key counts from 1, so {index[0]} is {index[1]}.{int(index[2]) + 1}"
        raise InvalidInput(_FIELD, problem) from None
    name = re.sub(r".*\.(?=\D)", "", key)  # from the key's last word on
    return Point(value, text, f"{name}=" + re.sub(r"[^\w+.-]|\.$", "_", text, flags=re.ASCII), spec)


def _assign(table: dict[str, Any], key: str, value: Value) -> None:
    """Set a dotted key, in which a number picks an item of a list."""
    node: Any = table
    parts = key.split(".")
    for depth, part in enumerate(parts):
        owner = ".".join(parts[:depth])
        if isinstance(node, list) or part.isdigit():
            count = len(node) if isinstance(node, list) else 0
            if not (part.isdigit() and 1 <= int(part) <= count):
                known = f"{owner}.1" + f" to {owner}.{count}" * (count > 1)
                has = f"the spec has {known}" if count else f"the spec has no list {owner}"
                raise InvalidInput(_FIELD, f"{key} names nothing, since {has}. {_COUNTING}")
        elif not isinstance(node, dict):
            raise InvalidInput(_FIELD, f"{key} names nothing, since {owner} has no keys")
        if depth == len(parts) - 1:
            node[int(part) - 1 if part.isdigit() else part] = value
        else:
            node = node[int(part) - 1] if part.isdigit() else node.setdefault(part, {})
