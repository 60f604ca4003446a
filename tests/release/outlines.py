"""A design's outline, in a form that does not depend on where the tracer puts its vertices."""

import shapely

from symcell.v1.arrays import decode
from symcell.v1.geometry_pb2 import TraceOutlineRequest

_POINTS = 12


def traced(client, design):
    """The boundary and each pore, as polygons in mm."""
    request = TraceOutlineRequest(design=design, skip_measures=True)
    outline = client.geometry.TraceOutline(request).outline
    return [shapely.Polygon(decode(loop.points)) for loop in (outline.boundary, *outline.pores)]


def sampled(loop):
    """The area, and a few of the vertices, which lie on the true curve."""
    points = shapely.get_coordinates(loop)[:-1]
    return {"area": loop.area, "points": points[:: -(-len(points) // _POINTS)].round(5).tolist()}
