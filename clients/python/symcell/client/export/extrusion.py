"""A cutting profile, extruded from z = 0 to the sheet's thickness as a watertight surface."""

from collections.abc import Iterator

import numpy as np
import shapely

from symcell.client.export.profile import profile_loops
from symcell.client.files.meshes.write import as_3d
from symcell.client.meshes.body import Body
from symcell.v1.arrays import Floats

_BLOCK_POINTS = 5000


def extruded(solid: shapely.Polygon, thickness_mm: float) -> Body:
    """The extruded solid, with its lowest corner at the origin. Its triangles share corners."""
    corners = np.concatenate(list(facets(solid, thickness_mm))).reshape(-1, 3)
    points, numbers = np.unique(corners, axis=0, return_inverse=True)
    return Body(points - points.min(0), numbers.reshape(-1, 3))


def facets(solid: shapely.Polygon, thickness_mm: float) -> Iterator[Floats]:
    """Batches of triangles, each [triangles, 3, 3]: the faces, and then the walls."""
    blocks = shapely.orient_polygons(_blocks(solid))
    for block in blocks:
        pieces = shapely.orient_polygons(shapely.constrained_delaunay_triangles(block))
        face = shapely.get_coordinates(pieces).reshape(-1, 4, 2)[:, :3]
        yield np.concatenate([as_3d(face, thickness_mm), as_3d(face[:, ::-1])])
    for loop in profile_loops(shapely.orient_polygons(shapely.coverage_union_all(blocks))):
        ends = (loop, np.roll(loop, -1, axis=0))
        (a, b), (d, c) = ([as_3d(end, z) for end in ends] for z in (0, thickness_mm))
        yield np.concatenate([np.stack([a, b, c], axis=1), np.stack([a, c, d], axis=1)])


def _blocks(solid: shapely.Polygon) -> list[shapely.Polygon]:
    """The solid, cut along a grid: the time to triangulate grows as the square of the points.

    Blocks share their corners, which single precision holds exactly, so that no rounding opens
    the surface or turns a thin facet over.
    """
    bounds = np.reshape(solid.bounds, (2, 2))
    grain = float(np.spacing(np.float32(np.abs(bounds).max())))
    across = int(np.sqrt(shapely.get_num_coordinates(solid) / _BLOCK_POINTS)) + 1
    (left, bottom), (right, top) = bounds
    cuts = [
        shapely.LineString(ends)
        for x, y in np.linspace(bounds[0], bounds[1], across + 1)[1:-1]
        for ends in ([(x, bottom), (x, top)], [(left, y), (right, y)])
    ]
    lines = shapely.union(solid.boundary, shapely.MultiLineString(cuts), grid_size=grain)
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(lines)))
    shapely.prepare(solid)
    return list(faces[shapely.contains(solid, shapely.point_on_surface(faces))])
