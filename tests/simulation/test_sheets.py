"""A plane mesh as a sheet: its buckling out of the plane, and its extrusion."""

import numpy as np
import pytest
from scipy.optimize import bisect
from tests.meshes import (
    arrays_of,
    compiled,
    mesh_of,
    problem,
    random_design,
    rectangle,
    reference_mesh,
    solve,
)
from tests.solids import extruded, solid_critical_strain

from symcell.client import InvalidArgument
from symcell.simulation.analyses.path.load_path import LoadPath
from symcell.simulation.analyses.stability.plate import Plate
from symcell.simulation.linear.assembly import LinearSystem
from symcell.simulation.linear.stencil import Stencil
from symcell.simulation.model.supports import Supports
from symcell.v1 import arrays

THIN = {"plane": "stress"}
SQUARE = np.eye(2) * 4


def skewed(*strains, **keys):
    return problem(*reference_mesh("skewed-3x3"), strains, **{"material": THIN} | keys)


def out_of_plane(client, posed, thickness, **keys):
    stability = solve(client, posed, flatness={"thickness": thickness, **keys}).stability
    return stability.out_of_plane if stability.HasField("out_of_plane") else None


@pytest.fixture(scope="module")
def cell(client):
    """One pore to a cell, as 1 × 1 and as 2 × 2 cells."""
    design = random_design(client, 0.25, group="p1", domain="cell", solid_fraction=0.3)
    meshes = [mesh_of(client, design, cells=count, refinement=2) for count in (1, 2)]
    return [(*arrays_of(mesh), arrays.decode(mesh.lattice)) for mesh in meshes]


@pytest.mark.parametrize(("thickness", "expected"), [(0.05, -0.00107), (0.2, -0.0154)])
def test_linear_buckling_matches_a_separate_plate_solver(thickness, expected):
    """That is the stiffness at rest, plus a multiple of a small strain's membrane stress."""
    model, small = compiled(skewed(-1e-6)), -1e-6
    (state,) = LoadPath(model.body).follow([small])
    fixed = (model.body.supports.numbers < 0).any(1).repeat(3).reshape(-1, 3)
    stencil = Stencil(model.elastic.topology.cells, 3, len(fixed))
    plate = Plate(stencil, model.elastic, state.displacement)
    system, parts = LinearSystem(Supports(fixed).numbers), plate._parts

    def stable(strain):
        plate._parts = [one._replace(membrane=strain / small * one.membrane) for one in parts]
        return -1 if system.factorise([plate.tangent(thickness)], 0) is None else 1

    assert bisect(stable, -0.1, 0, rtol=1e-3) == pytest.approx(expected, rel=0.02)


def test_a_thin_sheet_buckles_at_the_reference_strain_and_a_thick_one_as_its_solid_does(client):
    assert out_of_plane(client, skewed(-0.03), 0.05).strain == pytest.approx(-0.00111, rel=0.05)
    plate = out_of_plane(client, skewed(-0.03), 0.2).strain
    assert plate == pytest.approx(solid_critical_strain(skewed(plate), 0.2, 1), rel=0.03)


@pytest.mark.parametrize(
    "material", [THIN, THIN | {"model": "mooney_rivlin", "c10_mpa": 1, "c01_mpa": 0.5}]
)
@pytest.mark.parametrize("thickness", [0.02, 0.5])
def test_a_narrow_strip_buckles_at_eulers_strain(client, material, thickness):
    strip = problem(*rectangle(1, 30, 2, 40), [-0.002], material=material)
    euler = -((np.pi * thickness / 30) ** 2) / 3
    assert out_of_plane(client, strip, thickness).strain == pytest.approx(euler, rel=0.03)


def test_the_holding_thickness_is_about_the_least_that_holds(client):
    enough = out_of_plane(client, skewed(-0.03), 0.1).holding_thickness
    assert out_of_plane(client, skewed(-0.03), enough) is None
    assert out_of_plane(client, skewed(-0.03), 0.97 * enough, quick=True).strain == -0.03


def test_an_endless_sheet_buckles_at_once_if_it_is_pressed_or_sheared(client):
    def cell(strain, **loading):
        return problem(*rectangle(4, 4, 4, 4), [strain], SQUARE, loading, material=THIN)

    for posed in cell(-0.01), cell(0.01, deformation_gradient=[1, 0.01, 0, 1]):
        found = out_of_plane(client, posed, 100)
        assert found.strain == 0 and not found.HasField("holding_thickness")
    assert out_of_plane(client, cell(0.2), 0.01) is None
    in_waves = out_of_plane(client, cell(-0.01), 0.1, longest_wave=2)
    assert in_waves.strain == pytest.approx(-((np.pi * 0.1 / 8) ** 2) / 3 / (1 - 0.46**2), rel=0.03)


def test_a_pulled_cell_buckles_in_waves_that_a_larger_mesh_holds_too(client, cell):
    one, four = (problem(*mesh[:2], [0.2], mesh[2], material=THIN) for mesh in cell)
    endless = out_of_plane(client, one, 1).strain
    assert endless == pytest.approx(out_of_plane(client, four, 1).strain, rel=0.04)
    own = out_of_plane(client, one, 1, longest_wave=1).strain
    doubled = out_of_plane(client, four, 1, longest_wave=1).strain
    assert doubled == pytest.approx(out_of_plane(client, one, 1, longest_wave=2).strain, rel=0.04)
    assert 0 < endless <= 1.02 * doubled < own


def test_the_extrusion_of_a_specimen_is_its_mesh_of_tetrahedra(client):
    points, cells = reference_mesh("skewed-3x3")
    found = solve(client, skewed(0.05), extrusion={"thickness": 1, "layers": 1}).extruded
    solid = client.simulate(*extruded(points, cells, np.arange(len(points)), [0, 0.5, 1]), [0.05])
    assert found.solid.stress == pytest.approx(solid.stress, rel=1e-3)
    assert found.solid.poisson == pytest.approx(solid.poisson, abs=3e-3)
    assert found.solid.stress[0] > 1.04 * found.plane.stress[0]


def test_a_cell_with_no_pores_is_in_plane_stress_at_any_thickness(client):
    def solved(strains, plane, **keys):
        posed = problem(*rectangle(4, 4, 2, 2), strains, SQUARE, material={"plane": plane})
        return solve(client, posed, **keys)

    for strains, name in ([0.1, 0.3], "stress"), ([0.3], "poisson"), ([], "stiffness"):
        found = solved(strains, "strain", extrusion={"thickness": 50, "layers": 2}).extruded
        thin = getattr(solved(strains, "stress").responses, name)
        assert getattr(found.solid, name) == pytest.approx(thin, rel=1e-4, abs=1e-6)


def test_a_solid_that_may_buckle_carries_less_once_it_has(client):
    strip = problem(*rectangle(1, 10, 2, 16), [-0.002, -0.02], material=THIN)
    flat, free = (
        solve(client, strip, extrusion={"thickness": 0.4, "layers": 1, "may_buckle": may}).extruded
        for may in (False, True)
    )
    assert free.solid.stress[0] == pytest.approx(flat.solid.stress[0], rel=1e-4)
    assert free.solid.stress[1] == pytest.approx(-50 * (np.pi * 0.04) ** 2 / 3, rel=0.1)


def test_a_buckled_block_is_extruded_with_a_few_factorisations(client):
    posed = skewed(-0.25, material={"plane": "strain"})
    plane, solid = (
        solve(client, posed),
        solve(client, posed, extrusion={"thickness": 20, "layers": 2}),
    )
    assert solid.stability.HasField("critical_strain")
    assert solid.work.factorisations - plane.work.factorisations <= 20


@pytest.mark.parametrize("gap", [0.1, 0.001])
def test_the_extrusion_ends_before_walls_touch(client, gap):
    points, cells = rectangle(4, 4, 8, 8)
    points[:, 1] = np.interp(points[:, 1], [0, 2, 2.5, 4], [0, 2, 2 + gap, 4])
    slit = (np.abs(points[cells].mean(1) - [2, 2 + gap / 2]) < [1.5, gap / 2]).all(1)
    posed = problem(points, cells[~slit], [-0.06], contact=True)
    found = solve(client, posed, extrusion={"thickness": 4, "layers": 1})
    assert (
        found.extruded.strain and min(found.extruded.strain) > found.stability.first_contact_strain
    )


@pytest.mark.parametrize(
    ("keys", "field"),
    [
        ({"flatness": {}}, "flatness.thickness"),
        ({"flatness": {"thickness": 1, "longest_wave": 0}}, "flatness.longest_wave"),
        ({"extrusion": {"thickness": float("nan"), "layers": 1}}, "extrusion.thickness"),
        ({"extrusion": {"thickness": 1, "layers": 99}}, "extrusion.layers"),
        ({"extrusion": {"thickness": 1, "layers": 1, "may_buckle": True}}, "extrusion.may_buckle"),
    ],
)
def test_a_bad_sheet_is_refused_by_name(client, keys, field):
    with pytest.raises(InvalidArgument, match=field):
        solve(client, problem(*rectangle(4, 4, 2, 2), [0.1], SQUARE), **keys)
