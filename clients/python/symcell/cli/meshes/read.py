"""Any supported mesh file as triangles or tetrahedra."""

import contextlib
import io
import re
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np

from symcell.cli.meshes import abaqus
from symcell.cli.meshes.boundary import grip_notes, seam_notes
from symcell.cli.meshes.joining import joined
from symcell.cli.meshes.simplices import Block, Simplices, simplices
from symcell.cli.meshes.stated import MATERIAL_ARRAY, of_regions
from symcell.client.files.text import MEGABYTE, decode, marked_encoding, read_bytes
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput

MAX_MESH_BYTES = 200 * MEGABYTE

_SUFFIXES = {
    ".msh": "gmsh", ".msh2": "gmsh", ".msh4": "gmsh", ".inp": "Abaqus", ".vtk": "VTK",
    ".vtu": "VTU", ".xdmf": "XDMF", ".xmf": "XDMF",
}  # fmt: skip
_SIGNATURES = {
    "gmsh": rb"\$MeshFormat",
    "VTK": rb"(?i)# vtk DataFile",
    "VTU": rb"<VTKFile",
    "XDMF": rb"<Xdmf",
    "Abaqus": rb"(?im)^\s*\*(heading|node|part)\b",
}


def is_mesh(path: Path) -> bool:
    """By its name."""
    return path.suffix.lower() in _SUFFIXES and not path.is_dir()


def read_mesh(path: Path, gripped: bool = True) -> Simplices:
    """Read gmsh, Abaqus, VTK, VTU or XDMF. The content decides the format before the name does."""
    content = read_bytes(path, MAX_MESH_BYTES)
    if marked_encoding(content):
        text = decode(content, str(path))[0]
        content = re.sub(r"\A\s*<\?xml[^>]*\?>", "", text).encode()  # it may declare UTF-16
    head = content[:4096]
    kinds = (kind for kind, signature in _SIGNATURES.items() if re.search(signature, head))
    kind = next(kinds, _SUFFIXES.get(path.suffix.lower()))
    if kind is None:
        raise InvalidInput(
            str(path),
            "is not in a supported mesh format: gmsh (.msh), Abaqus (.inp), .vtk, .vtu or .xdmf; "
            "nor is it a .dxf or .svg drawing",
        )
    if kind == "Abaqus":
        points, blocks, jumps, ties, stated, notes = abaqus.read(path, content, MAX_MESH_BYTES)
        mesh = joined(simplices(points, blocks, str(path), notes), ties, str(path))
    else:
        read = _through_meshio(path, content, kind)
        points = np.asarray(read.points, dtype=float)
        blocks = [Block(block.type, np.asarray(block.data)) for block in read.cells]
        mesh, jumps = simplices(points, blocks, str(path), []), _jumps(points, read)
        stated, notes = of_regions(read, mesh.dimension, _physical_names(content, mesh.dimension))
        mesh = replace(mesh, notes=mesh.notes + notes)
    checks = (seam_notes, grip_notes)[: 1 + gripped] if mesh.dimension == 2 else ()
    found = [note for check in checks for note in check(mesh.points, mesh.cells)]
    return replace(mesh, notes=mesh.notes + found, jumps=jumps, stated=stated)


def _through_meshio(path: Path, content: bytes, kind: str) -> meshio.Mesh:
    readers = {"gmsh": _gmsh, "VTK": _vtk, "VTU": _vtu, "XDMF": _xdmf}
    printed = io.StringIO()
    try:
        with (
            tempfile.TemporaryDirectory() as scratch,
            contextlib.redirect_stdout(printed),
            contextlib.redirect_stderr(printed),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore", ResourceWarning)
            mesh = readers[kind](path, content, Path(scratch) / "mesh")
    except InvalidInput:
        raise
    except (Exception, SystemExit) as error:  # meshio raises anything at all on a damaged file
        detail = f" ({str(error)[:150]})" if str(error) else ""
        problem = f"cannot be read as {kind}; it may be damaged or cut short{detail}"
        raise InvalidInput(str(path), problem) from None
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


def _physical_names(content: bytes, dimension: int) -> list[str]:
    """Of gmsh's physical groups of surfaces or volumes. They are text in a binary file too."""
    section = content.partition(b"$PhysicalNames")[2].partition(b"$End")[0]
    names = re.findall(rb'(?m)^\s*%d\s+\d+\s+"(.*)"' % dimension, section)
    return list(dict.fromkeys(name.decode(errors="replace") for name in names))


def _tidied(text: bytes) -> bytes:
    """Text without carriage returns, blank lines, tabs, or spaces at the ends of lines."""
    lines = (line.strip() for line in text.replace(b"\t", b" ").splitlines())
    return b"\n".join(filter(None, lines)) + b"\n"


def _gmsh(path: Path, content: bytes, scratch: Path) -> meshio.Mesh:
    if re.search(rb"\$MeshFormat\s+\S+\s+0\s", content[:4096]):
        content = _tidied(content)
    # meshio trips over the other sections, as when only some elements are in physical groups.
    sections = []
    for name in (b"MeshFormat", b"Nodes", b"Elements"):
        start, end = content.find(b"$" + name), content.find(b"$End" + name)
        if not 0 <= start < end:
            raise InvalidInput(str(path), f"has no whole ${name.decode()} section")
        sections.append(content[start:end] + b"$End" + name + b"\n")
    scratch.write_bytes(b"".join(sections))
    return meshio.gmsh.read(scratch)


def _vtk(path: Path, content: bytes, scratch: Path) -> meshio.Mesh:
    if re.search(rb"(?i)DATASET\s+POLYDATA", content[:4096]):
        raise InvalidInput(str(path), "holds POLYDATA; save it as an unstructured grid")
    if text := re.search(rb"(?i)[\r\n][ \t]*ASCII[ \t]*[\r\n]", content[:4096]):
        version = content.split(None, 5)[4]
        body = _tidied(content[text.end() :])
        content = b"# vtk DataFile Version %b\nmesh\nASCII\n%b" % (version, body)
    # Only a field of materials is needed, and meshio cannot read the fields that gmsh writes.
    grid = re.split(rb"(?:POINT|CELL)_DATA \d", content, maxsplit=1)[0]
    wanted = re.search(rb"(?im)^(SCALARS )?(%b) " % MATERIAL_ARRAY.encode(), content[len(grid) :])
    scratch.write_bytes((content if wanted else grid) + b"\n")
    mesh = meshio.vtk.read(scratch)
    stated = re.search(rb"CELL_TYPES +(\d+)", content)
    if stated and int(stated[1]) != sum(map(len, mesh.cells)):
        raise ValueError(f"it should have {int(stated[1])} cells")
    return mesh


def _vtu(path: Path, content: bytes, scratch: Path) -> meshio.Mesh:
    if len(re.findall(rb"<Piece\b", content)) > 1:
        raise InvalidInput(str(path), "has several pieces; merge them into one grid")
    scratch.write_bytes(content.lstrip())
    return meshio.vtu.read(scratch)


def _xdmf(path: Path, content: bytes, scratch: Path) -> meshio.Mesh:
    from symcell.cli.meshes import xdmf

    return xdmf.read(path, content.lstrip(), MAX_MESH_BYTES)
