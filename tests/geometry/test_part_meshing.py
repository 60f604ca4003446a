"""Meshes of drawn parts: true to the outline, and fine enough."""

from contextlib import closing

import numpy as np
import pytest
import shapely

from symcell.geometry.plane import part_meshing, untangling
from symcell.geometry.triangulation.triangulator import Triangulator
from symcell.numerics.elements import TRIANGLE


def disc(x, y, radius):
    return shapely.Point(x, y).buffer(radius, quad_segs=90)


SQUARE = shapely.box(0, 0, 20, 20)
PARTS = {
    "slit": SQUARE - shapely.box(-1, 9.95, 14, 10.05),
    "thin ligaments": SQUARE - disc(10, 10, 9.9),
    "pinhole and notch": SQUARE - disc(15, 5, 0.02) - shapely.Polygon([(-1, 9), (9, 10), (-1, 11)]),
    "crescent in a rounded plate": SQUARE.buffer(2, 90) - (disc(10, 10, 6) - disc(10, 11, 6)),
}


@pytest.fixture(scope="module")
def triangulate():
    with closing(Triangulator(600)) as triangulate:
        yield triangulate


def meshed(part, triangulate, refinement=1):
    estimates = []
    solid = shapely.MultiPolygon([part])
    return *part_meshing.create(solid, refinement, triangulate, estimates.append), estimates


@pytest.mark.parametrize("name", PARTS)
def test_the_mesh_is_the_part(triangulate, name):
    part = PARTS[name]
    points, cells, estimates = meshed(part, triangulate)
    assert TRIANGLE.volumes(points, cells).sum() == pytest.approx(part.area, rel=1e-3)
    assert untangling.quality(points, cells).min() > 0.3
    ends, numbers = TRIANGLE.number_edges(cells)
    outer = np.bincount(numbers.ravel())[numbers] == 1
    nodes = np.append(ends[numbers[outer]], cells[:, 3:][outer])
    assert shapely.distance(part.boundary, shapely.points(points[nodes])).max() < 5e-4
    # Early estimates must not refuse a mesh that would fit.
    assert max(estimates[:-1]) < 2 * len(points)
    assert estimates[-1] == pytest.approx(2 * len(points), rel=0.3)


def test_every_corner_of_a_polygon_is_a_node(triangulate):
    part = (
        SQUARE
        - shapely.Point(10, 10).buffer(6, 6)
        - shapely.Polygon([(0, 0), (0.02, 0), (0, 0.03)])
    )
    points, cells, _ = meshed(part, triangulate)
    corners = shapely.MultiPoint(points[np.unique(cells[:, :3])])
    assert shapely.distance(corners, shapely.points(shapely.get_coordinates(part))).max() < 1e-9


@pytest.mark.parametrize("name", ["slit", "thin ligaments"])
def test_the_response_is_converged(client, triangulate, name):
    meshes = (meshed(PARTS[name], triangulate, refinement)[:2] for refinement in (1, 2))
    default, finer = (client.simulate(*mesh, 0.002, 1).stress for mesh in meshes)
    assert default == pytest.approx(finer, rel=0.005)


def test_a_rounded_plate_is_gripped_along_exactly_its_flat(triangulate):
    points, _, _ = meshed(PARTS["crescent in a rounded plate"], triangulate)
    top = points[points[:, 1] == points[:, 1].max(), 0]
    assert (top.min(), top.max()) == pytest.approx((0, 20), abs=0.04)
