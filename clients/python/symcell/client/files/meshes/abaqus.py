"""The nodes, elements and sections of an Abaqus input file, flat or with parts and an assembly."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from symcell.client.files.meshes.abaqus_cards import Card, Line, read_cards
from symcell.client.files.meshes.abaqus_constraints import Names, Scope, constraints
from symcell.client.files.meshes.abaqus_materials import stated
from symcell.client.meshes.joining import joined
from symcell.client.meshes.simplices import PLANE_NODES, SOLID_NODES, Simplices, simplices
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput

_SURFACE = re.compile(r"(?:CPS|CPEG?|M3D|SFM3D|DC2D|DS|STRI|S)([34689])\d?[A-Z]*\d?[A-Z]*")
_CONTINUUM = re.compile(r"D?C3D(4|5|6|8|10|15|20|27)[A-Z]*")
_SOLID = re.compile(r"(D?C3D|SC\d|CSS|COH3D|AC3D).*")
_NOT_THE_PART = re.compile(
    r"([TR][23]D|RAX|B[23]|RB[23]|PIPE|ELBOW|FRAME|CONN|MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|DCOUP|"
    r"D?GAP|JOINT|ITT).*"
)
"""Rigid surfaces, lines, points and connectors."""
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")


class _Element(NamedTuple):
    card: Card
    line: Line
    kind: str
    label: float
    nodes: list[float]


@dataclass
class _Part:
    """A part, an instance of one, or what the file defines outside both."""

    nodes: dict[float, Floats] = field(default_factory=dict)
    elements: list[_Element] = field(default_factory=list)
    cards: list[Card] = field(default_factory=list)
    name: str = ""
    placement: list[Line] = field(default_factory=list)


def read(path: Path, content: bytes, periodic: bool) -> Simplices:
    """The assembled mesh with its ties honoured, and the materials and lattice that it states.

    The lattice is that of an exported cell, whose nodes in the sets lattice1 to lattice3 hold it.
    If it is to be solved as `periodic`, the equations that tie it by those nodes are honoured.
    """
    model = part = _Part()
    parts: dict[str, _Part] = {}
    instances: list[_Part] = []
    origin, axes = np.zeros(3), np.eye(3)
    lattice: dict[float, Floats] = {}
    passed_over: Counter[str] = Counter()
    cards = read_cards(path, content)
    for block in ("PART", "ASSEMBLY", "INSTANCE"):
        opened = [card for card in cards if card.keyword == block]
        if len(opened) > sum(card.keyword == f"END{block}" for card in cards):
            raise opened[-1].line.error(f"*{block} has no *END {block}; is the file cut short?")
    for card in cards:
        part.cards.append(card)
        own_name = card.options.get("NAME", "").upper()
        if card.keyword == "PART":
            part = parts[own_name] = _Part(name=own_name)
        elif card.keyword == "INSTANCE":
            if (name := card.options.get("PART", "").upper()) not in parts:
                raise card.line.error(f"the instance is of an unknown part, {name!r}")
            of = parts[name]
            part = _Part(dict(of.nodes), list(of.elements), list(of.cards), own_name, card.data)
            instances.append(part)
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
                if re.fullmatch("LATTICE[123]", card.options.get("NSET", "").upper()):
                    lattice[label] = part.nodes[label]
        elif card.keyword == "ELEMENT":
            if _NOT_THE_PART.fullmatch(name := card.options.get("TYPE", "").upper()):
                passed_over[name[:20]] += len(card.data)
            else:
                part.elements += _elements(card)
        elif card.keyword in _GENERATORS:
            raise card.line.error(f"*{card.keyword} is not supported; write the mesh out in full")
    if not instances:
        if len(parts) > 1:
            raise InvalidInput(str(path), "has several parts, and no assembly that places them")
        instances = list(parts.values())
    points, cells, scopes = _assembled([*instances, model])
    names = Names(scopes[-1], scopes[:-1])
    ties, notes = constraints(scopes, names, set(lattice) if periodic else set())
    notes += [f"ignored {count} {name} elements" for name, count in passed_over.items()]
    jumps = np.array(list(lattice.values())) if lattice else None
    mesh = joined(simplices(points, cells.items(), str(path), notes), ties, str(path))
    return replace(mesh, jumps=jumps, stated=stated(cards, scopes, names))


def _elements(card: Card) -> Iterator[_Element]:
    name = card.options.get("TYPE", "").upper()
    solid = _CONTINUUM.fullmatch(name)
    if not solid and _SOLID.fullmatch(name):
        raise card.line.error(f"{name[:20]} elements are not supported; in 3D, use C3D elements")
    if not (match := solid or _SURFACE.fullmatch(name)):
        raise card.line.error(
            f"element type {name[:20]!r} is not supported; use CPS, CPE or shell elements"
        )
    count = int(match[1])
    kinds = SOLID_NODES if solid else PLANE_NODES
    kind = next(kind for kind in kinds if kinds[kind] == count)
    labels: list[float] = []
    for line in card.data:
        labels += line.numbers()
        if len(labels) == count + 1:
            yield _Element(card, line, kind, labels[0], labels[1:])
            labels = []
        elif len(labels) > count + 1 or not line.text.endswith(",") or line is card.data[-1]:
            raise line.error(f"a {name} element needs a label and {count} nodes")


def _vector(values: list[float]) -> Floats:
    return np.array([*values, 0, 0, 0][:3], dtype=float)


def _direction(vector: Floats, line: Line) -> Floats:
    if not (length := np.linalg.norm(vector)) > 0:
        raise line.error("the points do not define an axis")
    return vector / length


def _system(card: Card) -> tuple[Floats, Floats]:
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


def _placed(points: Floats, placement: list[Line]) -> Floats:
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


def _assembled(instances: list[_Part]) -> tuple[Floats, dict[str, list[list[int]]], list[Scope]]:
    points = np.zeros((0, 3))
    cells: dict[str, list[list[int]]] = {}
    scopes = []
    for part in instances:
        index = {label: len(points) + i for i, label in enumerate(part.nodes)}
        scopes.append(scope := Scope(part.name, part.cards, index))
        for card, line, kind, label, labels in part.elements:
            try:
                cell = [index[node] for node in labels]
            except KeyError as error:
                raise line.error(f"node {error.args[0]:.0f} is not defined") from None
            cells.setdefault(kind, []).append(cell)
            scope.elements[label] = card, cell
        own = np.array(list(part.nodes.values())).reshape(-1, 3)
        points = np.vstack([points, _placed(own, part.placement)])
    return points, cells, scopes
