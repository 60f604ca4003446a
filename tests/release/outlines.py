"""A design's shape, in a form that does not depend on where the tracer puts its vertices."""

import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree

from symcell.v1.arrays import decode, encode
from symcell.v1.geometry_pb2 import FlowPointsRequest, TraceOutlineRequest
from symcell.v1.specs import tile_mm

_POINTS = 12


def recorded(client, design):
    """In the plane, each loop's area and a few of its points; in 3D, a few points of the walls."""
    outline = _traced(client, design)
    if not design.spec.space_group:
        return loops(outline)
    walls = _few(decode(outline.surface.mesh.points))
    return {
        "walls": walls,
        "flowed": _flowed(client, design, walls).round(6).tolist(),
        "lattice": decode(outline.surface.lattice).tolist(),
        "solid_fraction": outline.surface.solid_fraction,
    }


def loops(outline):
    """The record of a plane outline. Its vertices lie on the true curves."""
    return [
        {"area": loop.area, "points": _few(shapely.get_coordinates(loop)[:-1])}
        for loop in _polygons(outline)
    ]


def assert_rebuilt(client, design, old):
    """`design` has the shape that `old` recorded."""
    outline, tile = _traced(client, design), tile_mm(design.spec)
    if design.spec.space_group:
        surface = outline.surface
        np.testing.assert_allclose(decode(surface.lattice), old["lattice"], atol=1e-6 * tile)
        assert surface.solid_fraction == pytest.approx(old["solid_fraction"], rel=1e-3)
        flowed = _flowed(client, design, old["walls"])
        np.testing.assert_allclose(flowed, old["flowed"], atol=1e-5 * tile)
        # The flow is held closely, so this need only tell one net from another.
        assert KDTree(decode(surface.mesh.points)).query(old["walls"])[0].max() < 0.03 * tile
        return
    # A traced polygon may stray from the true curve by 1/10,000 of a tile.
    new, slack = _polygons(outline), 1.5e-4 * tile
    assert len(new) == len(old)
    for loop in old:
        points = shapely.points(loop["points"])
        nearest = min(new, key=lambda one: shapely.distance(one.exterior, points).max())
        assert shapely.distance(nearest.exterior, points).max() < slack
        assert nearest.area == pytest.approx(loop["area"], abs=slack * nearest.length)


def _traced(client, design):
    request = TraceOutlineRequest(design=design, skip_measures=True)
    return client.geometry.TraceOutline(request).outline


def _polygons(outline):
    return [shapely.Polygon(decode(loop.points)) for loop in (outline.boundary, *outline.pores)]


def _flowed(client, design, points):
    request = FlowPointsRequest(design=design, points=encode(points))
    return decode(client.geometry.FlowPoints(request).points)


def _few(points):
    return points[:: -(-len(points) // _POINTS)].round(5).tolist()
