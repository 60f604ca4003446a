import numpy as np
import pytest
import shapely
from prometheus_client import REGISTRY
from scipy.spatial import cKDTree
from tests.meshes import arrays_of, mesh_of, random_design, reference_design

from symcell.client import InvalidArgument
from symcell.geometry.symmetry.wallpaper import group
from symcell.numerics.elements import TRIANGLE
from symcell.v1 import arrays
from symcell.v1 import geometry_pb2 as pb
from symcell.v1.specs import GROUP_NAMES

SMALL = {"group": "p4", "tiles": 3, "size_mm": 60}


def trace(client, design):
    reply = client.geometry.TraceOutline(pb.TraceOutlineRequest(design=design))
    return [arrays.decode(loop.points) for loop in reply.outline.pores], reply.measures


def solid_area(mesh):
    jacobians = TRIANGLE.jacobians(*arrays_of(mesh))
    assert jacobians.min() > 0
    return jacobians[3:].sum() / 6


@pytest.mark.parametrize("name", GROUP_NAMES)
@pytest.mark.parametrize("fraction", [0.3, 0.5, 0.8])
def test_every_reference_shape_meshes_in_one_piece_at_its_solid_fraction(client, name, fraction):
    tiles = 7 if fraction == 0.5 else 3
    mesh = mesh_of(
        client, reference_design(group=name, tiles=tiles, solid_fraction=fraction), refinement=1.5
    )
    assert solid_area(mesh) / 140**2 == pytest.approx(fraction, abs=5e-4)
    points, cells = arrays_of(mesh)
    corners, edges = len(np.unique(cells[:, :3])), len(np.unique(cells[:, 3:]))
    assert corners + edges == len(points)
    assert corners - edges + len(cells) == 1 - len(mesh.pore_sizes)  # Euler: one piece, with holes
    assert 0.6 * tiles**2 <= len(mesh.pore_sizes) <= 1.8 * tiles**2


@pytest.mark.parametrize("name", GROUP_NAMES)
def test_every_cell_has_its_tiles_and_matching_sides(client, name):
    design, order = reference_design(group=name, domain="cell"), len(group(name).shifts)
    for repeats in 1, 2:
        mesh = mesh_of(client, design, cells=repeats, refinement=1.5)
        area = abs(np.linalg.det(arrays.decode(mesh.lattice)))
        assert len(mesh.pore_sizes) == order * repeats**2
        assert solid_area(mesh) / area == pytest.approx(0.5, abs=5e-4)
        seam = arrays_of(mesh)[0][sum(mesh.pore_sizes) : mesh.reference_points.shape[0]]
        wrapped = (seam @ np.linalg.inv(arrays.decode(mesh.lattice)) + 0.123) % 1
        assert cKDTree(wrapped).query(wrapped, 2)[0].max() < 1e-12


def test_p1_is_the_square_array_of_round_holes(client):
    pores, measures = trace(client, reference_design(group="p1", tiles=2, size_mm=40))
    radius = 20 * np.sqrt(0.5 / np.pi)
    for pore in pores:
        np.testing.assert_allclose(np.linalg.norm(pore % 20 - 10, axis=1), radius, rtol=1e-4)
    assert measures.min_ligament_mm == pytest.approx(10 - radius, rel=1e-3)
    assert measures.min_gap_mm == pytest.approx(2 * radius, rel=0.01)


def test_a_flowed_shape_keeps_its_area_and_its_mesh_follows_it(client):
    start, design = (random_design(client, speed, **SMALL) for speed in (0.1, 0.12))
    mesh = mesh_of(client, start, refinement=1.5)
    moved = client.geometry.Map(pb.MapRequest(design=design, mesh=mesh))
    assert 0 < moved.jacobian_ratio < 0.95
    assert moved.measures.solid_fraction == pytest.approx(0.5, abs=3e-4)
    points, count = arrays.decode(moved.points), sum(mesh.pore_sizes)
    pores, measures = trace(client, design)
    walls = shapely.MultiLineString([[*pore, pore[0]] for pore in pores])
    assert shapely.distance(shapely.points(points[:count]), walls).max() < 0.004
    outer = shapely.box(0, 0, 60, 60).exterior
    rings = [outer, *map(shapely.LinearRing, pores)]
    apart = min(a.distance(b) for i, a in enumerate(rings) for b in rings[:i])
    assert measures.min_ligament_mm == pytest.approx(apart, rel=2e-3)
    request = pb.FlowPointsRequest(
        design=design, points=arrays.encode(points[:count]), inverse=True
    )
    back = arrays.decode(client.geometry.FlowPoints(request).points)
    np.testing.assert_allclose(back, arrays.decode(mesh.reference_points), atol=2e-3)


def test_a_refined_mesh_is_finer_everywhere_and_a_remesh_compiles_nothing(client):
    design = random_design(client, **SMALL)
    lengths, compiled = [], []
    for refinement in 1, 2.5:
        mesh = mesh_of(client, design, refinement=refinement)
        client.geometry.MapVjp(
            pb.MapVjpRequest(design=design, mesh=mesh, points_cotangent=mesh.mesh.points)
        )
        points, cells = arrays_of(mesh)
        client.simulate_vjp(client.simulate(points, cells, 0.02, 1, keep_state=True), stress=[1])
        compiled.append(REGISTRY.get_sample_value("symcell_compilations_total"))
        lengths.append(np.percentile(np.sqrt(TRIANGLE.corner_volumes(points, cells)), [10, 50, 90]))
    assert (lengths[0] / lengths[1] > 2).all()
    assert compiled[0] == compiled[1] > 0


def test_drawn_pores_are_kept_or_offset_to_a_solid_fraction(client):
    pore = {"x": [0.1, 0.9, 0.9, 0.1], "y": [0.4, 0.4, 0.6, 0.6], "corner_radius": 0.05}
    pores, measures = trace(client, reference_design(**SMALL, pore=[pore]))
    assert measures.solid_fraction == pytest.approx(1 - 0.16 + (4 - np.pi) * 0.05**2, abs=2e-4)
    assert sum(np.ptp(pore[:, 0]) > np.ptp(pore[:, 1]) for pore in pores) == 5  # turned by p4
    design = reference_design(**SMALL, pore=[pore], solid_fraction=0.75)
    assert trace(client, design)[1].solid_fraction == pytest.approx(0.75, abs=2e-4)


@pytest.mark.parametrize(
    ("keys", "theta", "field"),
    [
        ({"group": "p7"}, [], "group"),
        ({"tiles": 500}, [], "tiles"),
        ({"flow": {"hidden": [1000, 1000]}}, [], "flow.hidden"),
        ({"mesh": {"element_size": 0.005}, "tiles": 12}, [], "mesh.element_size"),
        ({"group": "p6", "tiles": 1, "solid_fraction": 0.1}, [], "solid_fraction"),
        ({"pore": [{"x": [0, 1, 0, 1], "y": [0, 1, 1, 0]}]}, [], r"pore\[0\]"),
        ({"pore": [{"x": [-1, 2, 2, -1], "y": [0.2, 0.2, 0.8, 0.8]}]}, [], "pore"),
        ({}, [1.0, 2.0], "theta"),
        ({}, [np.nan], "theta"),
    ],
)
def test_a_bad_design_is_refused_by_name(client, keys, theta, field):
    design = reference_design(**{**SMALL, "min_feature_mm": 0, **keys})
    design.theta.extend(theta)
    with pytest.raises(InvalidArgument, match=f"^{field}: "):
        mesh_of(client, design)


def test_a_bad_mesh_or_cotangent_is_refused_by_name(client):
    design = random_design(client, **SMALL)
    mesh = mesh_of(client, design)
    points, cells = arrays_of(mesh)
    with pytest.raises(InvalidArgument, match=r"^points_cotangent: must have shape"):
        client.geometry.MapVjp(
            pb.MapVjpRequest(design=design, mesh=mesh, points_cotangent=arrays.encode(points[1:]))
        )
    for field, values, named in (
        ("cells", cells + 1, "mesh.cells"),
        ("cells", cells[:, [0, 2, 1, 5, 4, 3]], "mesh.cells"),
        ("points", points * 2, "mesh.points"),
        ("points", points * np.nan, "mesh.points"),
    ):
        request = pb.MapRequest(design=design, mesh=mesh)
        getattr(request.mesh.mesh, field).CopyFrom(arrays.encode(values))
        with pytest.raises(InvalidArgument, match=f"^{named}: "):
            client.geometry.Map(request)
