"""Six-node meshes with named edges, for Abaqus, gmsh and ParaView."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import meshio
import numpy as np

from symcell.client.export.ties import Ties, find_ties
from symcell.v1.array_pb2 import Mesh
from symcell.v1.arrays import Floats, Integers, decode_floats, decode_integers
from symcell.v1.triangles import EDGES

EDGE_NAMES = ("bottom", "right", "top", "left", "pores")
"""A specimen's boundaries, in the order of their gmsh physical groups, from 1."""


@dataclass(frozen=True)
class Model:
    """Points [nodes, 2] in mm, cells [cells, 6], a periodic cell's ties, and the plane state."""

    points: Floats
    cells: Integers
    ties: Ties | None = None
    plane: str = "strain"

    @classmethod
    def of(cls, mesh: Mesh, lattice: Floats | None = None, plane: str = "strain") -> Self:
        points = decode_floats(mesh.points, "mesh.points", ("nodes", 2))
        cells = decode_integers(mesh.cells, "mesh.cells", ("cells", "nodes"))
        return cls(points, cells, None if lattice is None else find_ties(points, lattice), plane)


def in_space(vectors: Floats, z: float = 0) -> Floats:
    """Plane vectors, [..., 2], with the third coordinate that VTK, gmsh and STL want."""
    return vectors if vectors.shape[-1] == 3 else np.insert(vectors, 2, z, axis=-1)


def named_sides(model: Model) -> dict[str, Integers]:
    """The free sides, as 3 × cell + side: under EDGE_NAMES, or a periodic cell's seam and pores."""
    points, lines = model.points, model.cells[:, EDGES].reshape(-1, 3)
    free = np.flatnonzero(np.bincount(lines[:, 2])[lines[:, 2]] == 1)
    if model.ties:
        seam = np.isin(lines[free, 2], [model.ties.images, model.ties.masters])
        return {"seam": free[seam], "pores": free[~seam]}
    nodes = points[lines[free]]
    low, high = points.min(axis=0), points.max(axis=0)
    on = [
        (np.abs(nodes[..., axis] - level[axis]) < 1e-7 * (high - low)[axis]).all(axis=1)
        for axis, level in ((1, low), (0, high), (1, high), (0, low))
    ]
    on.append(~np.any(on, axis=0))
    return {name: free[chosen] for name, chosen in zip(EDGE_NAMES, on, strict=True)}


def _lines(model: Model) -> dict[str, Integers]:
    lines = model.cells[:, EDGES].reshape(-1, 3)
    return {name: lines[sides] for name, sides in named_sides(model).items()}


def write_vtu(path: Path, model: Model) -> None:
    """A VTU of the triangles. Each named boundary is a point array: 1 on it and 0 elsewhere."""
    nodes = np.arange(len(model.points))
    data = {name: np.isin(nodes, lines).astype(np.uint8) for name, lines in _lines(model).items()}
    if model.ties:
        nodes[model.ties.images] = model.ties.masters
    mesh = meshio.Mesh(
        in_space(model.points),
        [("triangle6", model.cells)],
        point_data=data | ({"tied_to": nodes} if model.ties else {}),
    )
    meshio.vtu.write(path, mesh)


def write_msh(path: Path, model: Model) -> None:
    """gmsh 2.2 text, which most solvers import. Edges and the solid are physical groups."""
    points, cells, lines = model.points, model.cells, _lines(model)
    blocks = [*(("line3", block) for block in lines.values()), ("triangle6", cells)]
    tags = [np.full(len(block), tag) for tag, (_, block) in enumerate(blocks, 1)]
    names = {name: [tag, 1] for tag, name in enumerate(lines, 1)} | {"solid": [len(blocks), 2]}
    mesh = meshio.Mesh(
        in_space(points),
        blocks,
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data=names,
    )
    meshio.gmsh.write(path, mesh, fmt_version="2.2", binary=False)


def write_inp(path: Path, model: Model) -> None:
    """An Abaqus file of CPE6 or CPS6 elements. Each named boundary is a node set and a surface."""
    points, cells = model.points, model.cells
    rows = ["*Heading", "symcell design; lengths in mm", "*Node"]
    # Abaqus reads 20 characters of a number.
    rows += [f"{i}, {x:.13g}, {y:.13g}" for i, (x, y) in enumerate(points.tolist(), 1)]
    rows.append(f"*Element, type={'CPS6' if model.plane == 'stress' else 'CPE6'}, elset=solid")
    rows += [", ".join(map(str, [i, *cell])) for i, cell in enumerate((cells + 1).tolist(), 1)]
    for name, lines in _lines(model).items():
        labels = (np.unique(lines) + 1).tolist()
        rows.append(f"*Nset, nset={name}")
        rows += [", ".join(map(str, labels[i : i + 16])) for i in range(0, len(labels), 16)]
    for name, sides in named_sides(model).items():
        rows.append(f"*Surface, type=ELEMENT, name={name}")
        rows += [f"{side // 3 + 1}, S{side % 3 + 1}" for side in sides.tolist()]
    if model.ties:
        rows += _equations(model.ties, len(points) + 1)
    path.write_text("\n".join(rows) + "\n", encoding="ascii")


def _equations(ties: Ties, label: int) -> list[str]:
    """Abaqus's periodic constraints. Two extra nodes carry the lattice vectors' displacements."""
    rows = []
    for index, (x, y) in enumerate(ties.lattice.tolist()):
        rows += [f"*Node, nset=lattice{index + 1}", f"{label + index}, {x:.13g}, {y:.13g}"]
    rows.append("*Equation")
    for image, master, steps in zip(ties.images, ties.masters, ties.steps, strict=True):
        terms = [(image + 1, 1), (master + 1, -1)]
        terms += [(label + index, -step) for index, step in enumerate(steps) if step]
        for axis in (1, 2):
            rows += [str(len(terms)), ", ".join(f"{n}, {axis}, {k:.1f}" for n, k in terms)]
    return rows


WRITERS = {"inp": write_inp, "msh": write_msh, "vtu": write_vtu}
