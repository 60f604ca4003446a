"""Any supported mesh file as triangles or tetrahedra."""

import contextlib
import io
import re
import tempfile
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import meshio
import numpy as np

from symcell.client.files.meshes import abaqus, gmsh, nastran, other_formats, vtk, xdmf
from symcell.client.files.text import MAX_MESH_BYTES, decode, parsing, read_bytes
from symcell.client.meshes.boundary import grip_notes, seam_notes
from symcell.client.meshes.simplices import Simplices, simplices
from symcell.client.meshes.stated import of_regions, without_constants
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput

_SUFFIXES = {
    ".msh": "gmsh", ".msh2": "gmsh", ".msh4": "gmsh", ".inp": "Abaqus", ".vtk": "VTK",
    ".vtu": "VTU", ".xdmf": "XDMF", ".xmf": "XDMF", ".bdf": "Nastran", ".nas": "Nastran",
    ".fem": "Nastran", ".mesh": "Medit", ".meshb": "Medit", ".med": "MED", ".e": "Exodus",
    ".exo": "Exodus", ".ex2": "Exodus", ".g": "Exodus", ".avs": "AVSUCD", ".xml": "DOLFIN-XML",
    ".f3grid": "FLAC3D", ".h5m": "H5M", ".mdpa": "MDPA", ".vol": "Netgen", ".post": "PERMAS",
    ".dato": "PERMAS", ".su2": "SU2", ".dat": "Tecplot", ".tec": "Tecplot", ".ugrid": "UGRID",
    ".cgns": "CGNS", ".hmf": "HMF", ".node": "TetGen", ".ele": "TetGen", ".obj": "OBJ",
    ".off": "OFF", ".ply": "PLY",
}  # fmt: skip
_SIGNATURES = {
    "gmsh": rb"\$MeshFormat",
    "VTK": rb"(?i)# vtk DataFile",
    "VTU": rb"<VTKFile",
    "XDMF": rb"<Xdmf",
    "Abaqus": rb"(?im)^\s*\*(heading|node|part)\b",
    "Nastran": rb"(?im)^(BEGIN BULK|CEND\b|GRID[*, ])",
}
_UNICODE = rb"(?s)\xef\xbb\xbf|\xff\xfe|\xfe\xff|.?\0"
"""A byte-order mark, or the first character of UTF-16. meshio reads neither."""


def is_mesh(path: Path) -> bool:
    """Whether the file's name ends as that of a supported mesh format does."""
    return path.suffix.lower() in _SUFFIXES and not path.is_dir()


def read_mesh(path: Path, gripped: bool = True, periodic: bool | None = None) -> Simplices:
    """Read a mesh that is `gripped`, or else by default `periodic`. Content outranks its name."""
    content = read_bytes(path, MAX_MESH_BYTES)
    if re.match(_UNICODE, content):
        with contextlib.suppress(InvalidInput):  # a binary file's zeros can look like UTF-16's
            text = decode(content, str(path))[0]
            content = re.sub(r"\A\s*<\?xml[^>]*\?>", "", text).encode()  # it may declare UTF-16
    head = content[:4096]
    kinds = (kind for kind, signature in _SIGNATURES.items() if re.search(signature, head))
    kind = next(kinds, _SUFFIXES.get(path.suffix.lower()))
    if kind is None:
        raise InvalidInput(
            str(path),
            "is not in a supported mesh format: gmsh (.msh), Abaqus (.inp), .vtk, .vtu, .xdmf, "
            "Nastran (.bdf), .med, Exodus (.exo) or Medit (.mesh), among others; "
            "nor is it a .dxf or .svg drawing",
        )
    if kind == "Abaqus":
        mesh = abaqus.read(path, content, not gripped if periodic is None else periodic)
    else:
        mesh = _read_other(path, content, kind)
    checks = (seam_notes, grip_notes)[: 1 + gripped] if mesh.dimension == 2 else ()
    found = [note for check in checks for note in check(mesh.points, mesh.cells)]
    return replace(mesh, notes=mesh.notes + found)


def _read_other(path: Path, content: bytes, kind: str) -> Simplices:
    read = _through_meshio(path, content, kind)
    points = np.asarray(read.points, dtype=float)
    mesh = simplices(points, ((block.type, block.data) for block in read.cells), str(path), [])
    stated, notes = of_regions(read, mesh.dimension, gmsh.physical_names(content, mesh.dimension))
    if kind == "Nastran" and len(materials := nastran.materials(content)) > 1:
        stated, notes = without_constants(materials), []
    return replace(mesh, notes=mesh.notes + notes, jumps=_jumps(points, read), stated=stated)


def _through_meshio(path: Path, content: bytes, kind: str) -> meshio.Mesh:
    readers = {
        "gmsh": gmsh.read,
        "VTK": vtk.read_legacy,
        "VTU": vtk.read_xml,
        "XDMF": xdmf.read,
        "Nastran": nastran.read,
    }
    reader = readers.get(kind, partial(other_formats.read, kind))
    printed = io.StringIO()
    with (
        parsing(str(path), kind),
        tempfile.TemporaryDirectory() as scratch,
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(printed),
        warnings.catch_warnings(action="ignore", category=ResourceWarning),
    ):
        mesh = reader(path, content, Path(scratch) / "mesh")
    # meshio only warns when it drops cells, and a specimen with cells missing is another specimen.
    if "cannot handle" in (warning := " ".join(printed.getvalue().split())):
        raise InvalidInput(str(path), f"has cells of an unsupported type ({warning[:150]})")
    return mesh


def _jumps(points: Floats, mesh: meshio.Mesh) -> Floats | None:
    """Each node's jump from the one that it is `tied_to`, if the file has that array."""
    tied = np.ravel(mesh.point_data.get("tied_to", []))
    if len(tied) != len(points) or not np.isin(tied, np.arange(len(points))).all():
        return None
    with np.errstate(over="ignore"):  # the solver refuses such points
        return points - points[tied.astype(int)]
