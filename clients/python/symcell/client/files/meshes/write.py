"""Quadratic meshes with named boundaries, for Abaqus, gmsh and ParaView."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Self

import meshio
import numpy as np

from symcell.client.meshes.ties import Ties, find_ties
from symcell.client.setups import MeshedPart
from symcell.numerics.elements import ELEMENTS, Element, number_sets
from symcell.v1 import specs
from symcell.v1.array_pb2 import Mesh
from symcell.v1.arrays import Floats, Integers, decode_floats, decode_integers
from symcell.v1.parts import Part
from symcell.v1.spec_pb2 import DesignSpec

EDGE_NAMES = ("bottom", "right", "top", "left", "pores", "back", "front")
"""A block's boundaries, in the order of their gmsh physical groups, from 1. A specimen has five."""
CELL_KINDS = {3: "triangle", 6: "triangle6", 4: "tetra", 10: "tetra10"}
"""meshio's names, by the number of nodes."""


@dataclass(frozen=True)
class Model:
    """Points in mm, triangles or tetrahedra, a periodic cell's ties, and the design's spec."""

    points: Floats
    cells: Integers
    ties: Ties | None = None
    spec: DesignSpec = field(default_factory=DesignSpec)

    @classmethod
    def of(cls, mesh: Mesh, lattice: Floats | None = None, spec: DesignSpec | None = None) -> Self:
        points = decode_floats(mesh.points, "mesh.points", ("nodes", "2 or 3"))
        cells = decode_integers(mesh.cells, "mesh.cells", ("cells", "nodes"))
        ties = None if lattice is None else find_ties(points, lattice, cells)
        return cls(points, cells, ties, spec or DesignSpec())

    @property
    def element(self) -> Element:
        return ELEMENTS[self.points.shape[1]]

    @cached_property
    def sides(self) -> Integers:
        """The nodes of every cell's sides in turn: edges, or in 3D faces."""
        facets = self.element.facets
        return self.cells[:, facets].reshape(-1, facets.shape[1])

    @cached_property
    def part(self) -> MeshedPart:
        """For a part: its places on this mesh."""
        return MeshedPart(Part(self.spec), self.points, self.cells)

    def sides_among(self, nodes: Integers) -> Integers:
        """The indices of the boundary's `sides` whose nodes are all among these."""
        free = self.element.boundary(self.cells)
        return free[np.isin(self.sides[free], nodes).all(axis=1)]


def as_3d(vectors: Floats, z: float = 0) -> Floats:
    """Plane vectors, [..., 2], with the third coordinate that VTK, gmsh and STL want."""
    return vectors if vectors.shape[-1] == 3 else np.insert(vectors, 2, z, axis=-1)


def named_sides(model: Model) -> dict[str, Integers]:
    """The indices of the boundary's `Model.sides`: by EDGE_NAMES, as a cell's seam and pores, or as
    a part's whole boundary and its places, such as "support0"."""
    points, lines, free = model.points, model.sides, model.element.boundary(model.cells)
    if model.spec.outline:
        return {"boundary": free} | {
            re.sub(r"\W", "", name): model.sides_among(model.part.facets(place))
            for name, place in specs.placed(model.spec)
            if not name.startswith(("solid", "open"))
        }
    if model.ties:
        twins = number_sets(model.ties.masters[lines[free, model.element.dimension :]])[1]
        seam = np.bincount(twins)[twins] > 1
        return {"seam": free[seam], "pores": free[~seam]}
    nodes = points[lines[free]]
    low, high = points.min(axis=0), points.max(axis=0)
    faces = (1, low), (0, high), (1, high), (0, low), (2, low), (2, high)
    on = [
        (np.abs(nodes[..., axis] - level[axis]) < 1e-7 * (high - low)[axis]).all(axis=1)
        for axis, level in faces[: 2 * len(low)]
    ]
    on.insert(4, ~np.any(on, axis=0))
    return {name: free[chosen] for name, chosen in zip(EDGE_NAMES, on, strict=False)}


def write_vtu(path: Path, model: Model) -> None:
    """A VTU of the cells. Each named boundary is a point array: 1 on it and 0 elsewhere."""
    nodes, named = np.arange(len(model.points)), named_sides(model)
    data = {name: np.isin(nodes, model.sides[named[name]]).astype(np.uint8) for name in named}
    mesh = meshio.Mesh(
        as_3d(model.points),
        [(CELL_KINDS[model.cells.shape[1]], model.cells)],
        point_data=data | ({"tied_to": model.ties.masters} if model.ties else {}),
    )
    meshio.vtu.write(path, mesh)


def write_msh(path: Path, model: Model) -> None:
    """gmsh 2.2 text, which most solvers import. Boundaries and the solid are physical groups."""
    points, cells, named = model.points, model.cells, named_sides(model)
    size = model.element.dimension
    side = "line3" if size == 2 else "triangle6"
    blocks = [(side, model.sides[sides]) for sides in named.values()]
    blocks.append((CELL_KINDS[cells.shape[1]], cells))
    tags = [np.full(len(block), tag) for tag, (_, block) in enumerate(blocks, 1)]
    names = {name: [tag, size - 1] for tag, name in enumerate(named, 1)}
    names["solid"] = [len(blocks), size]
    mesh = meshio.Mesh(
        as_3d(points),
        blocks,
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data=names,
    )
    meshio.gmsh.write(path, mesh, fmt_version="2.2", binary=False)


def write_inp(path: Path, model: Model) -> None:
    """An Abaqus file. Each named boundary is a node set and a surface."""
    points, cells, faces = model.points, model.cells, len(model.element.facets)
    kind = "C3D10" if faces == 4 else "CPS6" if model.spec.material.plane == "stress" else "CPE6"
    rows = ["*Heading", "symcell design; lengths in mm", "*Node", *node_rows(points)]
    rows += [f"*Element, type={kind}, elset=solid", *element_rows(cells)]
    named = named_sides(model)
    for name, sides in named.items():
        rows += set_rows(name, model.sides[sides])
    for name, sides in named.items():
        rows.append(f"*Surface, type=ELEMENT, name={name}")
        rows += [f"{side // faces + 1}, S{side % faces + 1}" for side in sides.tolist()]
    if model.ties:
        rows += _equations(model.ties, len(points))
    write_rows(path, rows)


def write_rows(path: Path, rows: Iterable[str]) -> None:
    """An Abaqus file of these lines. The functions that make them count nodes and cells from 0."""
    path.write_text("\n".join(rows) + "\n", encoding="ascii")


def real(value: float) -> str:
    """Abaqus reads only 20 characters of a number."""
    return f"{value:.13g}"


def node_rows(points: Floats, first: int = 0) -> list[str]:
    numbered = enumerate(points.tolist(), first + 1)
    return [", ".join([str(label), *map(real, point)]) for label, point in numbered]


def element_rows(cells: Integers, first: int = 0) -> list[str]:
    numbered = enumerate((cells + 1).tolist(), first + 1)
    return [", ".join(map(str, [label, *cell])) for label, cell in numbered]


def set_rows(name: str, nodes: Integers) -> list[str]:
    return [f"*Nset, nset={name}", *_wrapped(list(map(str, np.unique(nodes) + 1)), 16)]


def equation_rows(terms: Sequence[tuple[int, float]], axis: int) -> list[str]:
    """An equation between nodes, each with its factor. The solver eliminates the first."""
    words = [f"{node + 1}, {axis + 1}, {real(factor)}" for node, factor in terms]
    return [str(len(terms)), *_wrapped(words, 4)]


def _wrapped(words: list[str], count: int) -> list[str]:
    return [", ".join(words[start : start + count]) for start in range(0, len(words), count)]


def _equations(ties: Ties, first: int) -> list[str]:
    """Abaqus's periodic constraints. Extra nodes carry the lattice vectors' displacements."""
    rows = []
    for index, vector in enumerate(ties.lattice):
        rows += [f"*Node, nset=lattice{index + 1}", *node_rows(vector[None], first + index)]
    rows.append("*Equation")
    for image in ties.images:
        steps, terms = ties.steps[image], [(image, 1), (ties.masters[image], -1)]
        terms += [(first + index, -step) for index, step in enumerate(steps) if step]
        for axis in range(len(steps)):
            rows += equation_rows(terms, axis)
    return rows


WRITERS = {"inp": write_inp, "msh": write_msh, "vtu": write_vtu}
