"""The shape that a cutter follows: a design's outline, with pull tabs and a kerf offset."""

import numpy as np
import shapely

from symcell.v1.arrays import Floats
from symcell.v1.errors import ComputationFailed, InvalidInput


def profile(loops: list[Floats], tabs_mm: float = 0, kerf_mm: float = 0) -> shapely.Polygon:
    """The solid, from its boundary and pores, [points, 2] each, in mm.

    Tabs lengthen it at the top and the bottom. The tool's centre runs half a kerf outside the
    solid, so that the part comes out at its drawn size.
    """
    solid = shapely.Polygon(loops[0], loops[1:])
    if not solid.is_valid:
        raise ComputationFailed(f"the outline cannot be cut: {shapely.is_valid_reason(solid)}")
    left, bottom, right, top = solid.bounds
    if tabs_mm:
        tabs = [(bottom - tabs_mm, bottom), (top, top + tabs_mm)]
        solid = shapely.union_all([solid, *(shapely.box(left, a, right, b) for a, b in tabs)])
    if kerf_mm:
        # Each pore is offset alone, to see whether it vanishes or falls into pieces.
        pores = [shapely.Polygon(ring).buffer(-kerf_mm / 2) for ring in solid.interiors]
        if any(pore.is_empty or pore.geom_type != "Polygon" for pore in pores):
            raise InvalidInput("kerf", f"{kerf_mm:g} mm is too wide to cut this design's pores")
        rim = shapely.Polygon(solid.exterior).buffer(kerf_mm / 2, join_style="mitre")
        if rim.interiors:
            raise InvalidInput("kerf", f"{kerf_mm:g} mm is too wide to cut the notches in the edge")
        solid = shapely.Polygon(rim.exterior, [pore.exterior for pore in pores])
    # Points that nearly coincide would merge in single precision, and open an STL's surface.
    rim, *pores = shapely.simplify(shapely.get_rings(solid), 1e-7 * (right - left))
    return shapely.orient_polygons(shapely.Polygon(rim, pores))


def with_rim(loops: list[Floats], width_mm: float) -> list[Floats]:
    """The same pores, in a boundary that is moved out wherever it comes nearer to one than this.

    A cell's edge runs along ligaments, and would leave only a part of each.
    """
    collars = [shapely.Polygon(pore).buffer(width_mm, quad_segs=32) for pore in loops[1:]]
    block = shapely.union_all([shapely.Polygon(loops[0]), *collars])
    return [np.array(block.exterior.coords)[:-1], *loops[1:]]


def profile_loops(solid: shapely.Polygon) -> list[Floats]:
    """The boundary anticlockwise and then the pores clockwise, with no point repeated."""
    return [np.array(ring.coords)[:-1] for ring in (solid.exterior, *solid.interiors)]
