"""Checks and meshes the polygons of a MeshDrawingRequest. Lengths are in mm."""

import numpy as np
import shapely

from symcell.geometry import footprint
from symcell.geometry.designs.interface import Resources
from symcell.geometry.plane import part_meshing
from symcell.numerics import cancellation
from symcell.numerics.arrays import Floats
from symcell.v1 import arrays, specs
from symcell.v1 import geometry_pb2 as pb
from symcell.v1.array_pb2 import Mesh
from symcell.v1.errors import InvalidInput

_MAX_POINTS, _MAX_OVERLAPS = 4_000_000, 2_000_000_000
_SMALLEST_LOOP, _SAME_POINT = 1e-10, 1e-15  # as shares of the largest coordinate
_MAX_NODES_AT = 4096
_OFF_LOOP, _AT_VERTEX = 1e-3, 1e-4
"""As shares of the part's size: how far a point of `nodes_at` may lie from a loop, and how near to
it a vertex must be to stand for it."""


def mesh(request: pb.MeshDrawingRequest, shared: Resources) -> Mesh:
    refinement = request.refinement if request.HasField("refinement") else 1
    specs.check_range("refinement", refinement, 0.5, 100)
    limit = specs.check_range("max_unknowns", request.max_unknowns, 0, np.inf) or np.inf

    def check_unknowns(count: float) -> None:
        cancellation.check()
        footprint.check_unknowns(count, shared.settings.max_unknowns, "refinement")
        if count > limit:
            raise InvalidInput("max_unknowns", f"is {limit:,}, but about {count:,.0f} are needed")
        footprint.of_drawn_mesh(count).reserve()

    solid, marks = _with_vertices(_solid(request), request)
    points, cells = part_meshing.create(
        solid, refinement, shared.triangulator, check_unknowns, marks
    )
    return Mesh(points=arrays.encode(points), cells=arrays.encode(cells.astype(np.int32)))


def _solid(request: pb.MeshDrawingRequest) -> shapely.MultiPolygon:
    loops = [loop for piece in request.pieces for loop in (piece.boundary, *piece.pores)]
    footprint.of_drawing(count := sum(sum(loop.points.shape[:1]) for loop in loops)).reserve()
    pieces = []
    for i, piece in enumerate(request.pieces):
        pores = [_loop(pore, f"pieces[{i}].pores[{j}]") for j, pore in enumerate(piece.pores)]
        pieces.append((_loop(piece.boundary, f"pieces[{i}].boundary"), pores))
    specs.check_range("pieces (points)", count, 3, _MAX_POINTS)
    rings = [ring for boundary, pores in pieces for ring in (boundary, *pores)]
    furthest = max(np.abs(ring).max(initial=1e-20) for ring in rings)
    if min(np.ptp(ring, axis=0).max() for ring in rings) < _SMALLEST_LOOP * furthest:
        raise InvalidInput("pieces", "has a loop too small, or too far from the origin, to mesh")
    if _overlaps(rings) > _MAX_OVERLAPS:
        raise InvalidInput("pieces", "has too many edges side by side to check for crossings")
    solid = shapely.remove_repeated_points(shapely.MultiPolygon(pieces), _SAME_POINT * furthest)
    if not solid.is_valid:
        raise InvalidInput("pieces", f"is not a valid solid: {shapely.is_valid_reason(solid)}")
    return solid


def _with_vertices(
    solid: shapely.MultiPolygon, request: pb.MeshDrawingRequest
) -> tuple[shapely.MultiPolygon, Floats]:
    """The solid with a vertex at each of `nodes_at`, and those vertices, [points, 2]."""
    if not request.HasField("nodes_at"):
        return solid, np.zeros((0, 2))
    wanted = arrays.decode_floats(request.nodes_at, "nodes_at", ("points", 2))
    specs.check_range("nodes_at (count)", len(wanted), 0, _MAX_NODES_AT)
    size, marks = np.ptp(np.reshape(solid.bounds, (2, 2)), axis=0).max(), []
    for point in shapely.points(wanted):
        cancellation.check()
        if (link := shapely.shortest_line(solid.boundary, point)).length > _OFF_LOOP * size:
            raise InvalidInput("nodes_at", f"has ({point.x:g}, {point.y:g}), which is on no loop")
        mark, vertices = np.array(link.coords[0]), shapely.get_coordinates(solid)
        if (gaps := np.linalg.norm(vertices - mark, axis=1)).min() <= _AT_VERTEX * size:
            mark = vertices[gaps.argmin()]
        else:
            solid = shapely.snap(solid, shapely.Point(mark), _AT_VERTEX * size / 100)
        marks.append(mark)
    return solid, np.reshape(marks, (-1, 2))


def _loop(message: pb.Loop, field: str) -> Floats:
    cancellation.check()
    points = arrays.decode_floats(message.points, f"{field}.points", ("points", 2))
    specs.check_range(f"{field}.points (count)", len(points), 3, _MAX_POINTS)
    return points


def _overlaps(rings: list[Floats]) -> int:
    """Bound the pairs of edges that the test for crossings compares, as it cannot be cancelled."""
    ends, counts = np.hstack([[ring, np.roll(ring, 1, 0)] for ring in rings]), []
    for low, high in zip(ends.min(0).T, ends.max(0).T, strict=True):
        started, ended = np.sort(low).searchsorted(high), np.sort(high).searchsorted(low, "right")
        counts.append(np.maximum(started - ended, 0).sum())
    return min(counts)
