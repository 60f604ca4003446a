"""The nodes and elements of an Abaqus input file, flat or with parts and an assembly."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from symcell.cli.meshes.triangles import Block
from symcell.client.files.text import decode, read_bytes
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput

_SURFACE = re.compile(r"(?:CPS|CPEG?|M3D|SFM3D|DC2D|DS|STRI|S)([34689])\d?[A-Z]*\d?[A-Z]*")
_KINDS = {3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8", 9: "quad9"}
_SOLID = re.compile(r"(D?C3D|SC\d|CSS|COH3D|AC3D).*")
_NO_AREA = re.compile(r"([TR]2D|T3D|B[23]|RB[23]|PIPE|CONN|MASS|ROTARYI|SPRING|DASHPOT).*")
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")
_MAX_INCLUDES = 100


class _Line(NamedTuple):
    file: str
    number: int
    text: str

    def error(self, problem: str) -> InvalidInput:
        return InvalidInput(self.file, f"line {self.number}: {problem}")

    def fields(self) -> list[str]:
        return [text.strip() for text in self.text.rstrip(", \t").split(",")]

    def numbers(self) -> list[float]:
        try:
            return [float(text.upper().replace("D", "E") or 0) for text in self.fields()]
        except ValueError:
            raise self.error(f"expected numbers, not {self.text[:60]!r}") from None


@dataclass
class _Card:
    """A keyword line and its data lines."""

    line: _Line
    keyword: str
    options: dict[str, str]
    data: list[_Line] = field(default_factory=list)


@dataclass
class _Part:
    nodes: dict[float, Floats] = field(default_factory=dict)
    elements: list[tuple[_Line, str, list[float]]] = field(default_factory=list)


def read(path: Path, content: bytes, limit: int) -> tuple[Floats, list[Block], list[str]]:
    """Points [nodes, 3] where the assembly puts them, blocks of cells, and notes."""
    model = part = _Part()
    parts: dict[str, _Part] = {}
    instances: list[tuple[_Part, list[_Line]]] = []
    origin, axes = np.zeros(3), np.eye(3)
    types = set()
    cards = _cards(_lines(path, content, [limit - len(content), _MAX_INCLUDES]))
    for block in ("PART", "ASSEMBLY", "INSTANCE"):
        opened = [card for card in cards if card.keyword == block]
        if len(opened) > sum(card.keyword == f"END{block}" for card in cards):
            raise opened[-1].line.error(f"*{block} has no *END {block}; is the file cut short?")
    for card in cards:
        if card.keyword == "PART":
            part = parts[card.options.get("NAME", "").upper()] = _Part()
        elif card.keyword == "INSTANCE":
            if (name := card.options.get("PART", "").upper()) not in parts:
                raise card.line.error(f"the instance is of an unknown part, {name!r}")
            part = _Part(dict(parts[name].nodes), list(parts[name].elements))
            instances.append((part, card.data))
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            part, origin, axes = model, np.zeros(3), np.eye(3)
        elif card.keyword == "SYSTEM":
            origin, axes = _system(card)
        elif card.keyword == "NODE":
            if card.options.get("SYSTEM", "R").upper() != "R":
                raise card.line.error("only rectangular node coordinates are supported")
            for line in card.data:
                label, *position = line.numbers()
                if not position:
                    raise line.error("the node has no coordinates")
                part.nodes[label] = origin + _vector(position) @ axes
        elif card.keyword == "ELEMENT":
            part.elements += _elements(card)
            types.add(card.options["TYPE"].upper())
        elif card.keyword in _GENERATORS:
            raise card.line.error(f"*{card.keyword} is not supported; write the mesh out in full")
    if not instances:
        if len(parts) > 1:
            raise InvalidInput(str(path), "has several parts, and no assembly that places them")
        instances = [(part, []) for part in parts.values()]
    points, blocks = _assembled([*instances, (model, [])])
    other = sorted(name for name in types if _SURFACE.fullmatch(name) and name[:3] != "CPE")
    notes = [f"{', '.join(other)} elements give only the shape, not the plane state"] * bool(other)
    return points, blocks, notes


def _options(text: str) -> tuple[str, dict[str, str]]:
    keyword, *pairs = re.findall(r'(?:"[^"]*"|[^,])+', text[1:]) or [""]
    split = (pair.partition("=") for pair in pairs)
    options = {"".join(key.split()).upper(): value.strip().strip('"') for key, _, value in split}
    return "".join(keyword.split()).upper(), options


def _lines(path: Path, content: bytes, budget: list[int]) -> Iterator[_Line]:
    """Lines without comments, included files in place. `budget` holds the bytes and files left."""
    pending = ""
    lines = [text.strip() for text in decode(content, str(path))[0].split("\n")]
    for number, text in enumerate(lines, 1):
        if not text or text.startswith("**"):
            continue
        line = _Line(str(path), number, pending + text)
        keyword = line.text.startswith("*")
        continues = (
            keyword
            and text.endswith(",")
            and re.match("[A-Za-z]", "".join(lines[number : number + 1]))
        )
        pending = line.text if continues else ""
        if continues:
            continue
        name, options = _options(line.text) if keyword else ("", {})
        if name != "INCLUDE":
            yield line
        if "INPUT" in options and name in ("INCLUDE", "NODE", "ELEMENT"):
            included = path.parent / options["INPUT"].replace("\\", "/")
            more = read_bytes(included, max(budget[0], 0))
            budget[:] = budget[0] - len(more), budget[1] - 1
            if budget[1] < 0:
                raise line.error("too many included files; does one include itself?")
            yield from _lines(included, more, budget)


def _cards(lines: Iterator[_Line]) -> list[_Card]:
    cards: list[_Card] = []
    for line in lines:
        if line.text.startswith("*"):
            cards.append(_Card(line, *_options(line.text)))
        elif cards:
            cards[-1].data.append(line)
    return cards


def _elements(card: _Card) -> Iterator[tuple[_Line, str, list[float]]]:
    name = card.options.get("TYPE", "").upper()
    if _SOLID.fullmatch(name):
        raise card.line.error(f"a solid 3D mesh ({name} elements); symcell takes plane 2D meshes")
    if _NO_AREA.fullmatch(name):
        yield from ((line, "line", []) for line in card.data)
        return
    if not (match := _SURFACE.fullmatch(name)):
        raise card.line.error(
            f"element type {name[:20]!r} is not supported; use CPS, CPE or shell elements"
        )
    count = int(match[1])
    labels: list[float] = []
    for line in card.data:
        labels += line.numbers()
        if len(labels) == count + 1:
            yield line, _KINDS[count], labels[1:]
            labels = []
        elif len(labels) > count + 1 or not line.text.endswith(",") or line is card.data[-1]:
            raise line.error(f"a {name} element needs a label and {count} nodes")


def _vector(values: list[float]) -> Floats:
    return np.array([*values, 0, 0, 0][:3], dtype=float)


def _direction(vector: Floats, line: _Line) -> Floats:
    if not (length := np.linalg.norm(vector)) > 0:
        raise line.error("the points do not define an axis")
    return vector / length


def _system(card: _Card) -> tuple[Floats, Floats]:
    """*SYSTEM's origin and axes: it lists the origin, a point on x and a point in the xy plane."""
    first = card.data[0].numbers() if card.data else []
    origin = _vector(first)
    if len(first) <= 3:
        return origin, np.eye(3)
    x = _direction(_vector(first[3:]) - origin, card.line)
    z = np.array([0.0, 0.0, 1.0])
    if len(card.data) > 1:
        z = _direction(np.cross(x, _vector(card.data[1].numbers()) - origin), card.line)
    return origin, np.array([x, np.cross(z, x), z])


def _placed(points: Floats, placement: list[_Line]) -> Floats:
    """An instance is translated, and then rotated in degrees about the line through two points."""
    for line in placement:
        values = line.numbers()
        if len(values) <= 3:
            points = points + _vector(values)
        elif len(values) == 7:
            start, angle = _vector(values), np.radians(values[6])
            axis, arm = _direction(_vector(values[3:]) - start, line), points - start
            along = np.outer(arm @ axis, axis)
            turned = (arm - along) * np.cos(angle) + np.cross(axis, arm) * np.sin(angle)
            points = start + along + turned
        else:
            raise line.error("expected an instance's translation or rotation")
    return points


def _assembled(instances: list[tuple[_Part, list[_Line]]]) -> tuple[Floats, list[Block]]:
    points = np.zeros((0, 3))
    cells: dict[str, list[list[int]]] = {}
    for part, placement in instances:
        index = {label: len(points) + i for i, label in enumerate(part.nodes)}
        for line, kind, labels in part.elements:
            try:
                cells.setdefault(kind, []).append([index[label] for label in labels])
            except KeyError as error:
                raise line.error(f"node {error.args[0]:.0f} is not defined") from None
        own = np.array(list(part.nodes.values())).reshape(-1, 3)
        points = np.vstack([points, _placed(own, placement)])
    return points, [Block(kind, np.array(rows, dtype=np.int64)) for kind, rows in cells.items()]
