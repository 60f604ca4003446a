"""A profile extruded into a watertight STL."""

from pathlib import Path

import numpy as np
import shapely

from symcell.client.export.profile import profile_loops
from symcell.v1.arrays import Floats

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def write_stl(path: Path, solid: shapely.Polygon, thickness_mm: float) -> None:
    """Binary STL in mm, from z = 0 to the thickness, with normals pointing outwards."""
    # Triangulate what the file can hold, so that no rounding turns a thin facet over.
    solid = shapely.transform(solid, lambda xy: xy.astype(np.float32).astype(float))
    solid = shapely.remove_repeated_points(solid)
    pieces = shapely.orient_polygons(shapely.constrained_delaunay_triangles(solid))
    face = shapely.get_coordinates(pieces).reshape(-1, 4, 2)[:, :3]
    facets = [_at(face, thickness_mm), _at(face[:, ::-1], 0)]
    for loop in profile_loops(solid):
        ends = (loop, np.roll(loop, -1, axis=0))
        (a, b), (d, c) = ([_at(end, z) for end in ends] for z in (0, thickness_mm))
        facets += [np.stack([a, b, c], axis=1), np.stack([a, c, d], axis=1)]
    corners = np.concatenate(facets)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    records = np.zeros(len(corners), _FACET)
    records["corners"] = corners
    records["normal"] = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(min=1e-300)
    header = b"symcell design, mm".ljust(80) + len(records).to_bytes(4, "little")
    path.write_bytes(header + records.tobytes())


def _at(points: Floats, z: float) -> Floats:
    return np.concatenate([points, np.full((*points.shape[:-1], 1), z)], axis=-1)
