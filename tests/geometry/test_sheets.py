"""Sheet lattices, the size of a lattice's pores, and blocks cut on the faces of their cells."""

import numpy as np
import pytest
import trimesh
from scipy.spatial import cKDTree
from tests.meshes import arrays_of, mesh_of, random_design, reference_design
from tests.solids import SMALL, reference_cell

from symcell.client import InvalidArgument, ServiceError
from symcell.geometry.space import sheets
from symcell.geometry.symmetry import space
from symcell.numerics import voigt
from symcell.numerics.elements import TETRAHEDRON
from symcell.v1 import arrays, space_groups
from symcell.v1.geometry_pb2 import (
    InitializeDesignRequest,
    MapRequest,
    MapVjpRequest,
    TraceOutlineRequest,
)

HOMES = {"gyroid": "Ia-3d", "primitive": "Im-3m", "diamond": "Fd-3m", "iwp": "Im-3m"}
GYROID = {"space_group": "Ia-3d", "pattern": "gyroid-sheet"}
UVW = np.random.default_rng(0).random((5, 3))


def measures(client, design):
    request = TraceOutlineRequest(design=design, tolerance_mm=0.05)
    return client.geometry.TraceOutline(request).measures


def test_a_group_has_just_the_sheets_that_it_maps_onto_themselves():
    admitted = {name: sheets.listed(space.group(name)) for name in space_groups.names()[::-1]}
    for sheet, home in HOMES.items():
        assert f"{sheet}-sheet" in admitted[home] and f"{sheet}-sheet" in admitted["P1"]
    assert "diamond-sheet" in admitted["Pn-3m"] and not admitted["P6/mmm"]
    # A gyroid has no mirror.
    assert not any("m" in name for name, own in admitted.items() if "gyroid-sheet" in own)
    for name in list(admitted)[::9]:
        group = space.group(name)
        for sheet in (sheets.thickened(group, one, 0.3) for one in admitted[name]):
            images = np.vstack([*group.images(UVW), UVW + np.array([1, 0, 2])])
            values = sheet(images)[0].reshape(-1, len(UVW))
            np.testing.assert_allclose(values - sheet(UVW)[0], 0, atol=1e-9)


def test_the_gyroid_is_the_nodal_one():
    """At 35% solid, its faces are where the nodal function is ±0.541062."""
    group = space.group("Ia-3d")
    x, y, z = 2 * np.pi * (UVW @ group.lattice).T
    nodal = np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)
    found = sheets.thickened(group, "gyroid-sheet", 0.35)(UVW)[0]
    np.testing.assert_allclose(found + 1, (nodal / 0.541062) ** 2, rtol=3e-3)


@pytest.mark.parametrize("sheet", HOMES)
def test_a_sheet_is_one_piece_at_its_solid_fraction(client, sheet):
    keys = {"pattern": f"{sheet}-sheet", "solid_fraction": 0.3}
    _, fraction, pieces = reference_cell(client, HOMES[sheet], **keys)
    assert pieces == 1 and fraction == pytest.approx(0.3, rel=0.005)


def test_a_sheet_that_closes_its_voids_is_refused(client):
    """The primitive surface's necks close at 57% solid."""
    design = reference_design(space_group="Pm-3m", pattern="primitive-sheet", solid_fraction=0.6)
    with pytest.raises(InvalidArgument, match="solid_fraction: closes this pattern's pores"):
        mesh_of(client, design)


def test_the_gyroid_s_modulus_is_near_a_published_one(client):
    """That is 0.150 of the solid's, with ties in two directions only."""
    mesh = mesh_of(client, reference_design(**GYROID, solid_fraction=0.35))
    keys = {"lattice": arrays.decode(mesh.lattice), "material": {"young_mpa": 1, "poisson": 0.3}}
    stiffness = client.simulate(*arrays_of(mesh), [], **keys).stiffness
    assert voigt.young(stiffness, np.eye(3)) == pytest.approx([0.15] * 3, rel=0.04)


def test_an_old_mesh_of_a_sheet_follows_its_thickness(client):
    spec = reference_design(**GYROID, solid_fraction_range=[0.2, 0.4]).spec
    thin, thick = (
        client.geometry.InitializeDesign(
            InitializeDesignRequest(spec=spec, solid_fraction=f)
        ).design
        for f in (0.3, 0.33)
    )
    mapped = client.geometry.Map(MapRequest(design=thick, mesh=mesh_of(client, thin)))
    assert mapped.measures.solid_fraction == pytest.approx(0.33, rel=0.005)


@pytest.mark.parametrize("group", ["Im-3m", "Pm-3m"])
def test_a_sheet_s_pore_is_its_neck(client, group):
    """Where z = π, the void is cos x + cos y > 1 + c, which is narrowest along the diagonals. In
    one group the two voids are images of each other, and in the other they are not."""
    design = reference_design(space_group=group, pattern="primitive-sheet", solid_fraction=0.3)
    level = np.quantile(
        np.abs(np.cos(2 * np.pi * np.random.default_rng(0).random((3, 10**6))).sum(0)), 0.3
    )
    neck = 20 * np.sqrt(2) * np.arccos((1 + level) / 2) / np.pi
    found = measures(client, design)
    assert found.pore_mm == pytest.approx(neck, rel=0.005)
    # The minimal surface has 2.345 for a cell of side 1. Each face has a little less.
    assert 0.93 < found.surface_per_mm / (2 * 2.345 / 20) < 1


def test_the_narrower_of_two_unlike_voids_counts(client):
    """One void of the I-WP surface runs along the cube's diagonals, and one along its axes."""
    design = reference_design(space_group="Im-3m", pattern="iwp-sheet", solid_fraction=0.15)
    sheet = sheets.thickened(space.group("Im-3m"), "iwp-sheet", 0.15).on_cell(np.eye(3))
    points = sheet.project(
        np.random.default_rng(0).random((10**5, 3)) - 0.25, np.full(10**5, 0.05), 8
    )
    walls, along = (
        cKDTree(points[np.abs(sheet(points)[0]) < 1e-6]),
        np.linspace(0, 0.5, 50)[:, None],
    )
    diagonal, axial = (
        40 * walls.query(axis)[0].min()
        for axis in (along * [1, 1, 1], along * [1, 0, 0] + [0, 0, 0.5])
    )
    assert abs(axial / diagonal - 1) > 0.02
    assert measures(client, design).pore_mm == pytest.approx(min(axial, diagonal), rel=0.005)


def test_a_net_s_pore_is_its_window_and_not_its_cage(client):
    found = measures(client, reference_design(**SMALL))
    assert found.pore_mm == pytest.approx(10 - found.min_ligament_mm, rel=0.01)


@pytest.mark.parametrize("shape", [GYROID, {"space_group": "Pmmm", "pattern": "kelvin"}])
def test_the_pore_s_gradient_against_finite_differences(client, shape):
    keys = {"min_pore_mm": 3, "solid_fraction_range": [0.2, 0.4], "free_lattice": True}
    design = random_design(client, 0.02, **SMALL | shape | keys)
    mesh, theta = mesh_of(client, design), np.array(design.theta)
    still = arrays.encode(0 * arrays_of(mesh)[0])
    request = MapVjpRequest(
        design=design, mesh=mesh, points_cotangent=still, smooth_pore_cotangent=1
    )
    gradient, exact = (
        np.array(client.geometry.MapVjp(request).theta_gradient),
        measures(client, design),
    )

    def mapped(change):
        design.theta[:] = theta + change
        return client.geometry.Map(MapRequest(design=design, mesh=mesh))

    step = 1e-6 * np.sign(gradient)
    change = (mapped(step).smooth_pore_mm - mapped(-step).smooth_pore_mm) / 2
    assert change == pytest.approx(gradient @ step, rel=0.01)
    assert mapped(0).measures.pore_mm == pytest.approx(exact.pore_mm, rel=0.02)


@pytest.mark.parametrize("shape", [GYROID, SMALL, {"space_group": "Fm-3m", "pattern": "octet"}])
def test_a_block_is_one_body_that_fills_its_box(client, shape):
    design = random_design(
        client, 0.01, **shape, domain="block", cells=[2, 1, 2], solid_fraction=0.3
    )
    points, cells = arrays_of(mesh := mesh_of(client, design))
    assert not mesh.cells and TETRAHEDRON.jacobians(points, cells).min() > 0
    np.testing.assert_allclose([points.min(0), points.max(0)], [[0, 0, 0], [40, 20, 40]], atol=1e-9)
    assert TETRAHEDRON.volumes(points, cells).sum() == pytest.approx(0.3 * 4 * 20**3, rel=0.02)
    facets = cells[:, TETRAHEDRON.facets[:, :3]].reshape(-1, 3)[TETRAHEDRON.boundary(cells)]
    surface = trimesh.Trimesh(points, facets)
    assert surface.is_volume and surface.body_count == 1


def test_a_block_whose_cells_do_not_hang_together_has_no_mesh(client):
    design = reference_design(space_group="P1", solid_fraction=0.05)
    assert mesh_of(client, design, block=[1, 1, 1]).mesh.cells.shape[0]
    with pytest.raises(ServiceError, match="falls into pieces"):
        mesh_of(client, reference_design(space_group="I432", solid_fraction=0.05), block=[1, 1, 1])
    with pytest.raises(InvalidArgument, match="block: needs a design in 3D"):
        mesh_of(client, reference_design(group="p4"), block=[1, 1, 1])


@pytest.mark.parametrize("group", ["Ia-3d", "R-3", "C2"])
def test_a_closed_cell_keeps_its_volume_and_to_its_tolerance(client, group):
    design = reference_design(space_group=group, solid_fraction=0.25)
    counts = []
    for tolerance in 0.2, 0.05:
        request = TraceOutlineRequest(design=design, tolerance_mm=tolerance, closed=True)
        found = client.geometry.TraceOutline(request).outline.surface
        surface = trimesh.Trimesh(*map(arrays.decode, (found.mesh.points, found.mesh.cells)))
        volume = abs(np.linalg.det(arrays.decode(found.cell)))
        assert surface.is_volume and surface.volume == pytest.approx(0.25 * volume, rel=1e-3)
        counts.append(len(surface.faces))
    assert 1.5 < counts[1] / counts[0] < 4
