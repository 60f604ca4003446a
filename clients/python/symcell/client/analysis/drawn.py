"""A drawing as a mesh that can be gripped at its top and its bottom."""

import math
from contextlib import closing

import numpy as np
import shapely

from symcell.client.client import Client
from symcell.client.files.drawings import Drawing
from symcell.client.meshes.boundary import grip_notes
from symcell.client.meshes.simplices import Simplices
from symcell.geometry.plane import part_meshing
from symcell.geometry.plane.triangulator import Triangulator
from symcell.serving.settings import Settings
from symcell.v1.errors import InvalidInput
from symcell.v1.simulation_pb2 import EstimateSolveRequest, SolveSize


def mesh_drawing(drawing: Drawing, source: str, refinement: float, client: Client) -> Simplices:
    """Mesh a drawing with six-node triangles in mm, `refinement` times shorter than by default.

    They are made here, but only if `client`'s server could solve so many.
    """
    settings = Settings.local()
    solid = part_meshing.tidied(shapely.MultiPolygon(drawing.solid), drawing.tolerance_mm)
    _check_grips(solid, drawing, source)

    def check_unknowns(unknowns: float) -> None:
        if reason := _too_large(math.ceil(unknowns), client, settings.max_unknowns):
            raise InvalidInput(
                source,
                f"needs {unknowns:,.0f} unknowns or more; lower --refinement, or draw fewer or "
                f"wider features. {reason}",
            )

    with closing(Triangulator(settings.mesh_timeout_seconds)) as triangulate:
        try:
            points, cells = part_meshing.create(solid, refinement, triangulate, check_unknowns)
        except part_meshing.Unmeshable as error:
            place = drawing.position(error.point.tolist())
            raise InvalidInput(source, f"is too thin or too sharp to mesh at {place}") from None
    width, height = np.ptp(points, axis=0)
    holes, pieces = shapely.get_num_interior_rings(drawing.solid).sum(), len(drawing.solid)
    summary = f"meshed {width:.6g} by {height:.6g} mm, with {holes} hole{'s' * int(holes != 1)}"
    notes = [f"{summary}, as {len(cells):,} six-node triangles"]
    if pieces > 1:
        notes.append(f"has {pieces} separate pieces, which are loaded side by side")
    return Simplices(points, cells, notes + grip_notes(points, cells))


def _too_large(unknowns: int, client: Client, limit: int) -> str | None:
    if unknowns > limit:
        return f"The limit, SYMCELL_MAX_UNKNOWNS, is {limit:,}"
    try:
        client.simulation.EstimateSolve(EstimateSolveRequest(size=SolveSize(unknowns=unknowns)))
    except InvalidInput as error:
        return f"The solver says: {error}"
    return None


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
