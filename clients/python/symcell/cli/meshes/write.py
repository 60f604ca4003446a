"""Six-node meshes with named edges, for Abaqus, gmsh and ParaView."""

from pathlib import Path

import meshio
import numpy as np

from symcell.v1.array_pb2 import Mesh
from symcell.v1.arrays import Floats, Integers, decode_floats, decode_integers
from symcell.v1.triangles import EDGES

EDGE_NAMES = ("bottom", "right", "top", "left", "pores")
"""A name's place from 1 is its number in gmsh's physical groups."""


def mesh_arrays(mesh: Mesh) -> tuple[Floats, Integers]:
    """Points [nodes, 2] and cells [cells, 3 or 6]."""
    return (
        decode_floats(mesh.points, "mesh.points", ("nodes", 2)),
        decode_integers(mesh.cells, "mesh.cells", ("cells", "nodes")),
    )


def in_space(vectors: Floats) -> Floats:
    """[n, 2] as [n, 3], which VTK and gmsh want."""
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


def named_sides(points: Floats, cells: Integers) -> dict[str, Integers]:
    """The free sides under each of EDGE_NAMES, as 3 × cell + side."""
    lines = cells[:, EDGES].reshape(-1, 3)
    free = np.flatnonzero(np.bincount(lines[:, 2])[lines[:, 2]] == 1)
    nodes = points[lines[free]]
    low, high = points.min(axis=0), points.max(axis=0)
    on = [
        (np.abs(nodes[..., axis] - level[axis]) < 1e-7 * (high - low)[axis]).all(axis=1)
        for axis, level in ((1, low), (0, high), (1, high), (0, low))
    ]
    on.append(~np.any(on, axis=0))
    return {name: free[chosen] for name, chosen in zip(EDGE_NAMES, on, strict=True)}


def _lines(points: Floats, cells: Integers) -> dict[str, Integers]:
    lines = cells[:, EDGES].reshape(-1, 3)
    return {name: lines[sides] for name, sides in named_sides(points, cells).items()}


def write_vtu(path: Path, points: Floats, cells: Integers) -> None:
    """Triangles only. Each edge is a point array that is 1 on it and 0 elsewhere."""
    flags = {
        name: np.isin(np.arange(len(points)), lines).astype(np.uint8)
        for name, lines in _lines(points, cells).items()
    }
    meshio.vtu.write(path, meshio.Mesh(in_space(points), [("triangle6", cells)], point_data=flags))


def write_msh(path: Path, points: Floats, cells: Integers) -> None:
    """gmsh 2.2 text, which most solvers import. Edges and the solid are physical groups."""
    lines = _lines(points, cells)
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


def write_inp(path: Path, points: Floats, cells: Integers) -> None:
    """CPE6 elements. Each edge is a node set and a surface."""
    rows = ["*Heading", "symcell design; lengths in mm", "*Node"]
    # Abaqus reads 20 characters of a number.
    rows += [f"{i}, {x:.13g}, {y:.13g}" for i, (x, y) in enumerate(points.tolist(), 1)]
    rows.append("*Element, type=CPE6, elset=solid")
    rows += [", ".join(map(str, [i, *cell])) for i, cell in enumerate((cells + 1).tolist(), 1)]
    for name, lines in _lines(points, cells).items():
        labels = (np.unique(lines) + 1).tolist()
        rows.append(f"*Nset, nset={name}")
        rows += [", ".join(map(str, labels[i : i + 16])) for i in range(0, len(labels), 16)]
    for name, sides in named_sides(points, cells).items():
        rows.append(f"*Surface, type=ELEMENT, name={name}")
        rows += [f"{side // 3 + 1}, S{side % 3 + 1}" for side in sides.tolist()]
    path.write_text("\n".join(rows) + "\n", encoding="ascii")


WRITERS = {"inp": write_inp, "msh": write_msh, "vtu": write_vtu}
