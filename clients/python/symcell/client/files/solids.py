"""Reads the solid in an STL, a 3MF or a STEP file. Lengths are in mm."""

import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import trimesh
from manifold3d import Manifold, ManifoldError, Mesh64, OpType

from symcell.client import wording
from symcell.numerics.elements import number_sets
from symcell.v1.arrays import Floats, Integers
from symcell.v1.errors import InvalidInput

Triangles = tuple[Floats, Integers]

MOST_TRIANGLES, _MOST_MEGABYTES = 2_000_000, {"stl": 500, "3mf": 500, "step": 50}
_KINDS = {".stl": "stl", ".3mf": "3mf", ".step": "step", ".stp": "step"}
_WELD = 1e-6  # of the solid's size; the ends of open edges that are nearer than this are joined


def kind_of(path: Path) -> str:
    """The file's format. One that is missing, of another kind or too large is refused."""
    if not (kind := _KINDS.get(path.suffix.lower())):
        raise InvalidInput(str(path), "must be an STL, a 3MF or a STEP file to hold a 3D lattice")
    try:
        size = path.stat().st_size
        if kind == "3mf":
            with zipfile.ZipFile(path) as package:
                size = sum(one.file_size for one in package.infolist())
    except OSError as error:
        raise InvalidInput(str(path), f"cannot be read: {error.strerror}") from None
    except zipfile.BadZipFile:
        raise InvalidInput(str(path), "is damaged, or is not a 3MF file") from None
    if size > (most := _MOST_MEGABYTES[kind]) * 1e6:
        raise InvalidInput(str(path), f"holds {size / 1e6:.0f} MB; the limit is {most}")
    return kind


def read_solid(
    path: Path, mm_per_unit: float | None, tessellate: Callable[[bytes], Triangles]
) -> Manifold:
    """One closed solid. Bodies that overlap or touch are joined.

    Only an STL has no unit of its own. `tessellate` triangulates the contents of a STEP file.
    """
    if (kind := kind_of(path)) != "stl" and mm_per_unit:
        raise InvalidInput("unit", f"applies only to an STL, since {path.name} has its own")
    meshes = [tessellate(path.read_bytes())] if kind == "step" else _meshes(path, kind)
    if not (count := sum(len(triangles) for _, triangles in meshes)):
        raise InvalidInput(str(path), f"has no solid, or is not a whole {kind.upper()} file")
    if count > MOST_TRIANGLES:
        raise InvalidInput(str(path), f"has {count:,} triangles; the limit is {MOST_TRIANGLES:,}")
    solids = [_closed(str(path), (mm_per_unit or 1) * at, cells) for at, cells in meshes]
    whole = Manifold.batch_boolean([one for s in solids for one in s.decompose()], OpType.Add)
    if whole.is_empty():
        raise InvalidInput(str(path), "encloses no volume")
    if (bodies := len(whole.decompose())) > 1:
        raise InvalidInput(str(path), f"has {bodies} separate bodies; fill one at a time")
    return whole


def _meshes(path: Path, kind: str) -> list[Triangles]:
    try:
        with path.open("rb") as file:
            scene = trimesh.load_scene(file, file_type=kind, process=False)
        scale = trimesh.units.unit_conversion(scene.units, "mm") if scene.units else 1
        meshes = [one for one in scene.dump() if isinstance(one, trimesh.Trimesh)]
        return [(scale * one.vertices, one.faces) for one in meshes if len(one.faces)]
    except Exception:  # trimesh passes on whatever its parsers raise
        raise InvalidInput(str(path), f"is damaged, or is not a {kind.upper()} file") from None


def _closed(name: str, points: Floats, triangles: Integers) -> Manifold:
    if not np.abs(points).max() < 1e9:
        raise InvalidInput(name, "has a coordinate that is not a number, or is beyond 1e9 mm")
    points, numbers = np.unique(points + 0.0, axis=0, return_inverse=True)
    triangles = numbers[triangles]
    if len(_open_edges(triangles)):
        from scipy.spatial import cKDTree  # slow to import

        from symcell.numerics.graphs import components

        loose = np.unique(_open_edges(triangles))
        near = cKDTree(points[loose]).query_pairs(
            _WELD * np.ptp(points, axis=0).max(), output_type="ndarray"
        )
        joined = components(loose[near[:, 0]], loose[near[:, 1]], len(points))
        triangles = np.unique(joined, return_index=True)[1][joined][triangles]
    if len(gaps := _open_edges(triangles)):
        raise InvalidInput(
            name,
            f"is not closed: {len(gaps):,} edges are open, such as one at "
            f"{wording.point(points[gaps[0]].mean(0))} mm. Repair it, or export it as a solid",
        )
    mesh = trimesh.Trimesh(points, _with_area(triangles), process=False)
    if not mesh.is_winding_consistent:
        trimesh.repair.fix_winding(mesh)
    is_inside_out = np.linalg.det((points - points.mean(0))[mesh.faces]).sum() < 0
    faces = mesh.faces[:, ::-1] if is_inside_out else mesh.faces
    try:
        return manifold_of(points, faces)
    except ManifoldError:
        raise InvalidInput(
            name, "has faces that meet in such a way that it has no inside"
        ) from None


def manifold_of(points: Floats, triangles: Integers, **runs: np.ndarray) -> Manifold:
    """A closed surface as a solid. `runs` are further fields of manifold3d's mesh."""
    arrays = np.ascontiguousarray(points, float), np.ascontiguousarray(triangles, np.uint64)
    return Manifold(Mesh64(*arrays, **runs))


def _with_area(triangles: Integers) -> Integers:
    return triangles[(triangles != np.roll(triangles, 1, 1)).all(1)]


def _open_edges(triangles: Integers) -> Integers:
    if not len(triangles := _with_area(triangles)):
        return triangles[:, :2]
    ends, edges = number_sets(np.stack([triangles, np.roll(triangles, 1, 1)], -1))
    return ends[np.bincount(edges.ravel()) % 2 == 1]
