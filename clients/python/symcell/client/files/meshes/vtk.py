"""VTK's legacy and XML files."""

import re
from pathlib import Path

import meshio
from meshio import _common, _mesh, _vtk_common
from meshio.vtk import _vtk_42

from symcell.client.files.text import tidied
from symcell.client.meshes.stated import MATERIAL_ARRAY
from symcell.v1.errors import InvalidInput

# meshio leaves these cells out of one or another of its tables, and then fails on a sound file.
for _kind, _number, _nodes, _dimension in (
    ("pixel", 8, 4, 2),
    ("voxel", 11, 8, 3),
    ("wedge15", 26, 15, 3),
    ("pyramid13", 27, 13, 3),
):
    _vtk_common.vtk_to_meshio_type[_number] = _kind
    _common.num_nodes_per_cell[_kind] = _vtk_42.vtk_type_to_numnodes[_number] = _nodes
    _mesh.topological_dimension[_kind] = _dimension


def read_legacy(path: Path, content: bytes, scratch: Path) -> meshio.Mesh:
    if re.search(rb"(?i)DATASET\s+POLYDATA", content[:4096]):
        raise InvalidInput(str(path), "holds POLYDATA; save it as an unstructured grid")
    if text := re.search(rb"(?i)[\r\n][ \t]*ASCII[ \t]*[\r\n]", content[:4096]):
        version = content.split(None, 5)[4]
        body = tidied(content[text.end() :])
        content = b"# vtk DataFile Version %b\nmesh\nASCII\n%b" % (version, body)
    if not re.search(rb"(?i)DATASET\s+UNSTRUCTURED_GRID", content[:4096]):
        # Version 5.1 changed only the lists of cells, and meshio reads a grid as 4.2 alone.
        content = content.replace(b"Version 5.1", b"Version 4.2", 1)
    # Only a field of materials is needed, and meshio cannot read the fields that gmsh writes.
    grid = re.split(rb"(?:POINT|CELL)_DATA \d", content, maxsplit=1)[0]
    if b"CELL_TYPES" not in grid and re.search(rb"(?i)SCALARS|FIELD", content[len(grid) :]):
        raise InvalidInput(
            str(path),
            "is a structured grid with data, which may tell its solid from its void; keep the "
            "solid with ParaView's Threshold filter, and save that",
        )
    wanted = re.search(rb"(?im)^(SCALARS )?(%b) " % MATERIAL_ARRAY.encode(), content[len(grid) :])
    scratch.write_bytes((content if wanted else grid) + b"\n")
    mesh = meshio.vtk.read(scratch)
    stated = re.search(rb"CELL_TYPES +(\d+)", content)
    if stated and int(stated[1]) != sum(map(len, mesh.cells)):
        raise ValueError(f"it should have {int(stated[1])} cells")
    return mesh


def read_xml(path: Path, content: bytes, scratch: Path) -> meshio.Mesh:
    if len(re.findall(rb"<Piece\b", content)) > 1:
        raise InvalidInput(str(path), "has several pieces; merge them into one grid")
    # Version 2 changed the order of some nodes in Lagrange bricks, whose places decide it here.
    content = re.sub(rb"""(<VTKFile[^>]*\sversion=["'])2\.\d+""", rb"\g<1>1.0", content, count=1)
    scratch.write_bytes(content.lstrip())
    return meshio.vtu.read(scratch)
