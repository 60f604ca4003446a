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

    solid = _solid(request)
    points, cells = part_meshing.create(solid, refinement, shared.triangulator, check_unknowns)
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
