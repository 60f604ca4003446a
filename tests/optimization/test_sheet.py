"""The verdict on a design with a thickness is that of its solid, which must stay flat."""

import re
import tomllib

import numpy as np
import pytest
from tests.meshes import DATA, arrays_of, mesh_of, reference_design
from tests.solids import extruded

from symcell.client import InvalidArgument, design
from symcell.client.files.design import load_design
from symcell.optimization.remote import RemoteModel
from symcell.optimization.strategy.designer import Designer
from symcell.v1.spec_pb2 import Design
from symcell.v1.specs import as_sheet, resolve

SQUEEZE = {"kind": "poisson", "strain": -0.02, "tolerance": 1}


def run(client, name, **keys):
    """From the one pattern that a search of these specs ends with."""
    spec = tomllib.loads((DATA / f"{name}.toml").read_text()) | {"pattern": "tile"} | keys
    return design(spec, server=client, progress=False)


def advised(limits):
    (thickness,) = re.findall(r"thickness_mm = (\d+\.?\d*\d|\d)", " ".join(limits))
    return float(thickness)


def test_a_patch_that_buckles_in_tension_is_a_miss_that_names_a_thickness_which_holds(client):
    patch = load_design(DATA / "designs" / "thin-patch")
    thin = client.verify(patch).result
    assert thin.verified.objectives[0].met and not thin.reached
    assert thin.verified.out_of_plane.strain == pytest.approx(0.047, rel=0.1)
    assert f"at a strain of {thin.verified.out_of_plane.strain:.3g}" in thin.limits[0]
    patch.spec.thickness_mm = advised(thin.limits)
    assert 5 < patch.spec.thickness_mm < 6.5 and client.verify(patch).result.reached


@pytest.mark.parametrize(
    ("keys", "steered"),
    [({}, True), ({"held_flat": True}, False), ({"objective": [{"kind": "poisson"}]}, False)],
)
def test_a_goal_on_a_thin_sheet_measures_flatness_from_its_first_step(client, keys, steered):
    sheet = {"group": "p4", "tiles": 2, "size_mm": 40, "thickness_mm": 0.2, "pattern": "tile"}
    sheet |= {"objective": [{"kind": "poisson", "goal": "minimize"}]} | keys
    spec = resolve(reference_design(**sheet).spec)
    designer = Designer(RemoteModel(spec, client.geometry, client.simulation))
    designer.advance()
    assert (designer.breach > 0) == steered


def test_a_thin_sheet_that_is_pressed_misses_unless_it_is_held_flat_or_made_as_advised(client):
    thin = run(client, "thin-pressed")
    limits = thin.outcome.result.limits
    assert not thin.reached and len(limits) == 1 and thin.outcome.result.steps < 30
    assert thin.verified.out_of_plane.strain == pytest.approx(-0.0023, rel=0.05)
    held = Design(spec=as_sheet(thin.design.spec, None, held_flat=True), theta=thin.design.theta)
    assert client.verify(held).result.reached
    assert run(client, "thin-pressed", thickness_mm=advised(limits)).reached


def test_a_plate_between_the_plane_states_is_designed_for_its_solid(client):
    plate = run(client, "thick-plate")
    (found,) = plate.verified.objectives
    assert plate.reached and found.thickness_effect.stress[0] > 0.07 * found.stress[0]
    assert found.force_n == pytest.approx([found.stress[0] * 60 * 28])
    points, cells = arrays_of(mesh_of(client, plate.design, refinement=2))
    solid = extruded(points, cells, np.arange(len(points)), [0, 2.5, 14, 25.5, 28])
    assert client.simulate(*solid, [0.002]).stress == pytest.approx([0.016], rel=0.02)


def test_either_plane_model_leads_to_the_same_solid(client):
    wanted = {"kind": "stiffness", "stiffness": [9, 0, 0, 9, 0, 2], "tolerance": 5}
    keys = {"group": "p1", "domain": "cell", "thickness_mm": 30, "objective": wanted}
    thin, thick = (
        client.verify(reference_design(**keys, material={"plane": plane})).result.verified
        for plane in ("stress", "strain")
    )
    found, other = thin.objectives[0], thick.objectives[0]
    assert found.stiffness == pytest.approx(other.stiffness, rel=0.01, abs=0.01)
    homogenized = client.homogenize(keys).stiffness.ravel()
    assert homogenized == pytest.approx(found.stiffness, rel=found.mesh_error, abs=0.01)
    assert found.thickness_effect.stiffness[0] > 0 > other.thickness_effect.stiffness[0]


@pytest.mark.parametrize(
    ("keys", "reached"),
    [({"thickness_mm": 5}, False), ({"thickness_mm": 5, "held_flat": True}, True), ({}, True)],
)
def test_a_thin_cell_that_is_pressed_must_be_held_flat(client, keys, reached):
    cell = reference_design(group="p1", domain="cell", objective=SQUEEZE, **keys)
    result = client.verify(cell).result
    assert result.reached == reached == ("held_flat = true" not in " ".join(result.limits))
    assert bool(result.verified.solid_dofs) == bool(keys)


def test_a_core_that_only_some_meshes_have_solid_in_is_left_as_it_is(client):
    keys = {"tiles": 1, "size_mm": 20, "solid_fraction": 0.6, "mesh": {"element_size": 0.4}}
    assert client.verify(
        reference_design(group="p1", thickness_mm=2, **keys)
    ).result.verified.solid_dofs


def test_a_sheet_that_is_too_large_to_extrude_is_refused_before_the_run(client):
    spec = {"group": "p1", "pattern": "tile", "tiles": 40, "size_mm": 800, "thickness_mm": 20}
    with pytest.raises(InvalidArgument, match="the sheet's mesh in 3D would be too large"):
        client.runs.create(spec)


def test_a_thorough_verification_lets_the_solid_buckle(client):
    keys = {"group": "p1", "tiles": 1, "size_mm": 20, "objective": SQUEEZE}
    sheet = reference_design(**keys, thickness_mm=0.8)
    flat, buckled = (client.verify(sheet, solid).result.verified for solid in (False, True))
    assert buckled.solid_buckled and not flat.solid_buckled
    share = buckled.objectives[0].stress[0] / flat.objectives[0].stress[0]
    assert share == pytest.approx(flat.out_of_plane.strain / -0.02, rel=0.2)
    with pytest.raises(InvalidArgument, match="thickness_mm"):
        client.verify(reference_design(**keys), solid=True)
