"""A drawing as a mesh that can be gripped at its top and its bottom, or held as a spec says."""

import re
from bisect import bisect_left

import numpy as np
import shapely
from shapely.ops import nearest_points

from symcell.client.client import Client
from symcell.client.files.drawings import Drawing
from symcell.client.meshes.boundary import grip_notes
from symcell.client.meshes.simplices import Simplices
from symcell.v1 import arrays
from symcell.v1.errors import InvalidInput
from symcell.v1.geometry_pb2 import Loop, MeshDrawingRequest
from symcell.v1.parts import Part
from symcell.v1.simulation_pb2 import EstimateSolveRequest, SolveSize

_NOISE = 1e-5
"""Detail below this share of the part, or of a small hole's perimeter, is only rounding."""
_LEVEL = 0.004
"""A slope below that of any chord next to the top of a traced circle."""
_CORNER = np.radians(20)
_SIZES = [round(2 ** (step / 4)) for step in range(127)]
"""The numbers of unknowns to ask the solver about. A mesh's estimate is no finer than this."""


def mesh_drawing(
    drawing: Drawing,
    source: str,
    refinement: float,
    client: Client,
    mesher: Client | None = None,
    part: Part | None = None,
) -> Simplices:
    """Mesh a drawing with six-node triangles in mm, `refinement` times shorter than by default.

    `mesher`, or else `client`, makes the mesh, unless `client` could not solve one of that size.
    A `part` takes the place of the grips, and elements end where its places do.
    """
    solid = _tidied(shapely.MultiPolygon(drawing.solid), 0 if part else drawing.tolerance_mm)
    if not part:
        _check_grips(solid, drawing, source)
    # The mesher is told the least size that the solver refuses, so that it stops before gmsh runs.
    limit = _SIZES[bisect_left(_SIZES[:-1], True, key=lambda size: bool(_refusal(size, client)))]
    request = MeshDrawingRequest(refinement=refinement, max_unknowns=limit)
    if part:
        request.nodes_at.CopyFrom(arrays.encode(_place_ends(part, solid)))
    for piece in solid.geoms:
        rings = map(shapely.get_coordinates, shapely.get_rings(piece))
        boundary, *holes = (Loop(points=arrays.encode(ring[:-1])) for ring in rings)
        request.pieces.add(boundary=boundary, pores=holes)
    try:
        mesh = (mesher or client).geometry.MeshDrawing(request).mesh
    except InvalidInput as error:
        raise InvalidInput(source, _reworded(error, drawing, limit, client)) from None
    points = arrays.decode_floats(mesh.points, "mesh.points", ("nodes", 2))
    cells = arrays.decode_integers(mesh.cells, "mesh.cells", ("cells", 6))
    width, height = np.ptp(points, axis=0)
    holes, pieces = shapely.get_num_interior_rings(drawing.solid).sum(), len(drawing.solid)
    summary = f"meshed {width:.6g} by {height:.6g} mm, with {holes} hole{'s' * int(holes != 1)}"
    notes = [f"{summary}, as {len(cells):,} six-node triangles"]
    if pieces > 1:
        notes.append(f"has {pieces} separate pieces, which are loaded side by side")
    return Simplices(points, cells, notes + ([] if part else grip_notes(points, cells)))


def _place_ends(part: Part, solid: shapely.MultiPolygon) -> arrays.Floats:
    """The points of the solid's edges where a place ends, or an indenter first touches."""
    points = [end for place in part.places_on_edges() for end in shapely.points(part.ends(place))]
    for load in part.spec.load:
        if load.indenter_radius_mm:
            points.append(nearest_points(solid, shapely.Point(part.indenter_centre(load)))[0])
    # At an open edge, a place may end in the mouth of a pore.
    return shapely.get_coordinates(points)[shapely.dwithin(solid.boundary, points, part.slack)]


def _refusal(unknowns: int, client: Client) -> str:
    """Why the solver would refuse a mesh of this size; empty if it would not."""
    try:
        client.simulation.EstimateSolve(EstimateSolveRequest(size=SolveSize(unknowns=unknowns)))
    except InvalidInput as error:
        return str(error)
    return ""


def _reworded(error: InvalidInput, drawing: Drawing, limit: int, client: Client) -> str:
    """The mesher's refusal, in terms of the command's flags and the file's own coordinates."""
    remedy = "is too large; lower --refinement, or draw fewer or wider features"
    if error.field == "max_unknowns":
        return f"{remedy}. The solver says: {_refusal(limit, client)}"
    if point := re.fullmatch(r"(.* at )\((\S+), (\S+)\)", error.problem):
        return point[1] + drawing.position([float(point[2]), float(point[3])])
    return error.problem if error.field == "pieces" else f"{remedy}. The mesher says: {error}"


def _tidied(solid: shapely.MultiPolygon, tolerance: float) -> shapely.MultiPolygon:
    """Drop needless points, and snap edges within `tolerance` of the bounding box onto it.

    A grip holds only what is exactly level, which a line between two closed gaps is not.
    """
    box = np.reshape(solid.bounds, (2, 2))
    size, pieces = np.ptp(box, axis=0).max(), []
    for piece in solid.geoms:
        rings = shapely.get_rings(piece)
        rim, *holes = shapely.simplify(rings, _NOISE * np.minimum(shapely.length(rings), size))
        points = shapely.get_coordinates(rim)[:-1]
        along = (np.roll(points, -1, 0) - points) @ [1, 1j]
        sharp = np.abs(np.angle(along / np.roll(along, 1))) > _CORNER
        for side, axis in np.ndindex(2, 2):
            offset = np.abs(points[:, axis] - box[side, axis])
            level = np.abs(offset - np.roll(offset, -1)) < _LEVEL * np.abs(along)
            level |= sharp & np.roll(sharp, -1) & (np.abs(along) > 2 * tolerance)
            level &= np.maximum(offset, np.roll(offset, -1)) <= tolerance
            points[level | np.roll(level, 1), axis] = box[side, axis]
        pieces.append(shapely.Polygon(points, holes))
    result = shapely.remove_repeated_points(shapely.MultiPolygon(pieces))
    return result if result.is_valid else solid


def _check_grips(solid: shapely.MultiPolygon, drawing: Drawing, source: str) -> None:
    """Refuse a part with no flat top or bottom edge to grip, naming the place in the drawing."""
    _, bottom, _, top = solid.bounds
    for piece in solid.geoms:
        points = shapely.get_coordinates(piece.exterior)
        if piece.bounds[1] > bottom or piece.bounds[3] < top:
            raise InvalidInput(
                source,
                f"has a loose piece at {drawing.position(points[0])}, one of {len(solid.geoms)}, "
                "that does not reach from the bottom to the top. Delete it, or any frame round "
                "the part, or choose the part's layers with --layer",
            )
    for piece in solid.geoms:
        points = shapely.get_coordinates(piece.exterior)
        for name, level in (("bottom", bottom), ("top", top)):
            on_it = points[:, 1] == level
            if not (on_it[1:] & on_it[:-1]).any():
                raise InvalidInput(
                    source,
                    f"has no flat {name} edge to grip, only a point at "
                    f"{drawing.position(points[on_it][0])}. Loading is along y: turn the part, "
                    "or draw level tabs on it",
                )
