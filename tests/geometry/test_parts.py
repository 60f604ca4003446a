"""A graded pattern in a part's own outline."""

import numpy as np
import pytest
import shapely
from tests.meshes import arrays_of, mesh_of, random_design

from symcell.client import InvalidArgument
from symcell.client.files.svg import outline_loops
from symcell.geometry.flow.potential import StreamFunction
from symcell.geometry.plane import meshing
from symcell.geometry.plane.loops import Loops
from symcell.geometry.symmetry import wallpaper
from symcell.numerics.elements import TRIANGLE
from symcell.v1 import arrays, specs
from symcell.v1 import geometry_pb2 as pb
from symcell.v1.spec_pb2 import Design

ORIGIN = np.array([1000, -500])
BRACKET = ORIGIN + np.array([[0, 0], [60, 0], [60, 22], [30, 40], [0, 40]])
HOLE = shapely.get_coordinates(shapely.Point(np.add(ORIGIN, [18, 20])).buffer(5))[:-1]


def box(*corners):
    return {"at": (np.reshape(corners, (2, 2)) + ORIGIN).ravel().tolist()}


PART = {
    "domain": "part",
    "group": "p4g",
    "pattern": "crossed",
    "outline": [dict(zip("xy", ring.T.tolist(), strict=True)) for ring in (BRACKET, HOLE)],
    "tile_mm": 10,
    "rim_mm": 1.2,
    "support": [box(0, 0, 0, 40)],
    "load": [box(60, 3.3, 60, 11.7) | {"move_y_mm": -1}],
    "solid": [box(40, 0, 50, 6)],
}
OPEN = {"open": [box(3, 40, 30, 40), box(30, 22, 60, 40), box(3, 0, 35, 0)]}


def graded(client, size=0.02, **keys):
    """A design whose every weight is random. The labels of its pores round to 0."""
    design = random_design(client, 0.05, **PART | keys)
    design.theta[:] += size * np.random.default_rng(0).normal(size=len(design.theta))
    return design


def traced(client, design, **fields):
    reply = client.geometry.TraceOutline(pb.TraceOutlineRequest(design=design, **fields))
    edge, *pores = outline_loops(reply.outline)
    return shapely.Polygon(edge, pores), reply.measures


@pytest.mark.parametrize("edges", [{}, OPEN])
@pytest.mark.parametrize(
    ("group", "pattern"), [("p4g", "crossed"), ("p6m", "kagome"), ("p2", "tile")]
)
def test_pores_keep_to_the_outline_and_break_through_only_open_edges(client, group, pattern, edges):
    design = graded(client, group=group, pattern=pattern, solid_fraction=0.55, **edges)
    (solid, measures), drawn = traced(client, design), shapely.Polygon(BRACKET, [HOLE])
    assert solid.is_valid and drawn.buffer(2e-3).contains(solid)
    assert solid.area / drawn.area == pytest.approx(0.55, abs=0.002)
    assert measures.solid_fraction == pytest.approx(0.55, abs=0.002)
    assert solid.buffer(1e-6).contains(shapely.box(*box(40, 0, 50, 6)["at"]))
    mouths = drawn.boundary - solid.buffer(0.01)
    opened = shapely.union_all([shapely.box(*one["at"]).buffer(0.1) for one in OPEN["open"]])
    assert opened.contains(mouths) and mouths.length > 15 if edges else mouths.is_empty


@pytest.mark.parametrize("group", ["p1", "pgg", "p4", "p31m"])
def test_the_invariant_modes_span_the_networks_stream_functions(group):
    psi = StreamFunction(wallpaper.group(group), [8], 2, 2)
    modes = psi.invariant_modes()
    table = psi.coefficients(psi.initial_weights(0, 1), np.zeros(1))
    at = np.random.default_rng(0).random((60, 2))
    values, wanted = psi.evaluate(modes, at), psi.evaluate(table, at)
    assert values @ np.linalg.lstsq(values, wanted)[0] == pytest.approx(wanted, abs=1e-12)
    own, lattice = psi.group, psi.group.lattice
    for linear, shift in zip(own.linear_parts, own.shifts, strict=True):
        image = (at @ lattice @ linear.T + shift) @ np.linalg.inv(lattice)
        assert psi.evaluate(modes, image) == pytest.approx(
            np.linalg.det(linear) * values, abs=1e-12
        )


def test_the_graded_flow_keeps_area_and_can_be_undone(client):
    design, angles = graded(client, 0.04), np.linspace(0, 2 * np.pi, 2000)
    circle = np.add(ORIGIN, [38, 17]) + 8 * np.column_stack([np.cos(angles), np.sin(angles)])

    def flowed(points, inverse):
        request = pb.FlowPointsRequest(design=design, points=arrays.encode(points), inverse=inverse)
        return arrays.decode(client.geometry.FlowPoints(request).points)

    moved = flowed(circle, False)
    assert np.abs(moved - circle).max() > 0.3
    assert shapely.Polygon(moved).area == pytest.approx(shapely.Polygon(circle).area, rel=1e-5)
    assert flowed(moved, True) == pytest.approx(circle, abs=1e-4)


@pytest.mark.parametrize(
    "keys", [OPEN | {"solid_fraction_range": [0.35, 0.7]}, {"solid_fraction": 0.45}]
)
def test_the_gradient_leaves_a_second_order_remainder(client, keys):
    design = graded(client, min_feature_mm=2, **keys)
    mesh, random = mesh_of(client, design), np.random.default_rng(1)
    weights, way = (
        random.normal(size=arrays_of(mesh)[0].shape),
        random.normal(size=len(design.theta)),
    )

    def value(step):
        moved = Design(spec=design.spec, theta=design.theta + step * way)
        found = client.geometry.Map(pb.MapRequest(design=moved, mesh=mesh, offset_mm=0.05))
        return (weights * (arrays.decode(found.points) - ORIGIN)).sum() + found.feature_penalty

    request = pb.MapVjpRequest(
        design=design, mesh=mesh, offset_mm=0.05, feature_penalty_cotangent=1
    )
    request.points_cotangent.CopyFrom(arrays.encode(weights))
    slope = client.geometry.MapVjp(request).theta_gradient @ way
    long, short = (abs(value(step) - value(0) - step * slope) for step in (4e-6, 2e-6))
    assert long / short == pytest.approx(4, rel=0.15) and short < 2e-9 * abs(slope)


def test_a_mesh_has_nodes_where_a_load_ends_and_a_cut_leaves_held_edges_in_place(client):
    design = graded(client, **OPEN)
    for offset in 0, 0.2:
        points = arrays_of(mesh_of(client, design, offset_mm=offset))[0] - ORIGIN
        for end in [60, 3.3], [60, 11.7], [0, 40]:
            assert np.linalg.norm(points - end, axis=1).min() < 1e-9
        assert points[np.abs(points[:, 1] - 20) < 10, 0].min() == pytest.approx(0, abs=1e-9)
        assert points[np.abs(points[:, 0] - 50) < 5, 1].min() == pytest.approx(offset, abs=1e-9)
    drawn, thinner = (traced(client, design, offset_mm=one)[1] for one in (0, 0.2))
    assert drawn.min_ligament_mm - thinner.min_ligament_mm == pytest.approx(0.4, abs=0.1)


def test_the_outlines_own_slot_and_sharp_corner_are_no_features(client):
    slotted = [[0, 0], [60, 0], [60, 19.8], [40, 19.8], [40, 20.2], [60, 20.2], [90, 40], [0, 40]]
    outline = [dict(zip("xy", (ORIGIN + slotted).T.tolist(), strict=True))]
    measures = traced(client, graded(client, 0, outline=outline))[1]
    assert min(measures.min_ligament_mm, measures.min_gap_mm) > 1


@pytest.mark.parametrize(
    ("sign", "keys"), [(1, {"solid_fraction": 0.4}), (-1, {"solid_fraction": 0.93})]
)
def test_struts_are_dropped_or_pores_closed_only_where_the_gradient_favours_it(client, sign, keys):
    """The scalar is the solid's area in the left half, or its opposite. The whole area is held."""
    design = graded(client, 0, min_feature_mm=2, **keys)
    mesh = mesh_of(client, design)
    points, cells = arrays_of(mesh)
    growth = TRIANGLE.growth(points, cells) * (points[:, :1] < ORIGIN[0] + 30)

    def pruned(cotangent):
        request = pb.PrunePartRequest(
            design=design, mesh=mesh, points_cotangent=arrays.encode(cotangent)
        )
        return client.geometry.PrunePart(request).designs

    before, *after = (traced(client, one)[0] for one in (design, *pruned(sign * growth)))
    assert [len(before.interiors) - len(one.interiors) for one in after[:3]] == [1, 2, 4]
    assert all(one.is_valid for one in after) and not pruned(0 * growth)
    largest = [
        max(shapely.Polygon(ring).area for ring in one.interiors) for one in (before, after[-1])
    ]
    assert (largest[1] > 1.5 * largest[0]) == (sign > 0)
    with pytest.raises(InvalidArgument, match="pore_sizes"):
        client.geometry.Map(pb.MapRequest(design=pruned(sign * growth)[0], mesh=mesh))


def test_a_tile_that_leaves_no_pore_and_a_cell_of_a_part_are_refused_by_name(client):
    with pytest.raises(InvalidArgument, match="no pore fits"):
        random_design(client, **PART | {"solid": [box(0, 0, 60, 40)]})
    with pytest.raises(InvalidArgument, match="cells"):
        mesh_of(client, Design(spec=specs.resolve(graded(client).spec)), cells=1)


def test_edges_that_cross_are_found_before_they_reach_the_mesher():
    square = np.array([0, 4j, 4 + 4j, 4])
    apart, across = (Loops(np.append([1 + 1j, x + 1j, 2 + 2j], square), [3, 4]) for x in (3, 5))
    assert not meshing.crossings(meshing.polygon(apart)).size
    assert [4, 1] in meshing.crossings(meshing.polygon(across)).tolist()
