"""symcell simulate."""

import json
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from tests.cli.running import contents, refused, symcell
from tests.simulation.contact_cases import slit_block

from symcell.client.files.meshes.write import as_3d

DATA, SAMPLES = Path(__file__).parents[1] / "data", Path(__file__).parent / "samples"
SKEWED = DATA / "skewed-3x3.vtu"
EXPECTED = json.loads((DATA / "expected.json").read_text())["skewed-3x3"]


def response(*arguments):
    return json.loads(symcell("simulate", *arguments, "--json").stdout)


@pytest.mark.parametrize(("case", "strain"), [("tension", 0.1), ("compression", -0.1)])
def test_reference_response_with_no_server(case, strain):
    found = response(SKEWED, "--strain", strain, "--no-refine")
    assert found["mesh_error"] is None and found["meshes"] == 1
    np.testing.assert_allclose(found["strain"], EXPECTED[case]["strain"])
    np.testing.assert_allclose(found["stress"], EXPECTED[case]["stress"], rtol=1e-5)
    np.testing.assert_allclose(found["poisson"], EXPECTED[case]["poisson"], atol=0.002)


def test_a_moved_scaled_rounded_and_mirrored_abaqus_copy(address, tmp_path):
    mesh = meshio.read(SKEWED)
    points = mesh.points[:, :2] * [-0.02, 0.02] + [0.31, -0.07]
    lines = ["*Node", *(f"{i}, {x:.7g}, {y:.7g}" for i, (x, y) in enumerate(points, 1))]
    lines.append("*Element, type=CPE6")
    lines += [f"{i}, {', '.join(map(str, c + 1))}" for i, c in enumerate(mesh.cells[0].data, 1)]
    (tmp_path / "a.inp").write_text("\n".join(lines))
    flags = ("--strain", 0.1, "--increments", 2, "--young", 100, "--no-refine", "--server", address)
    found = response(tmp_path / "a.inp", *flags)
    np.testing.assert_allclose(found["stress"][-1], 2 * EXPECTED["tension"]["stress"][-1], 1e-4)


@pytest.mark.parametrize("name", ["assembly.inp", "strip.msh", "strip.vtk", "strip.xdmf"])
def test_a_strip_with_no_poisson_effect_has_its_youngs_modulus(address, name):
    flags = ("--strain", 1e-4, "--increments", 1, "--young", 7, "--poisson", 0, "--server", address)
    assert response(SAMPLES / name, *flags)["stress"] == pytest.approx([7e-4], rel=1e-3)


def test_paraview_series(address, tmp_path):
    command = ("simulate", SAMPLES / "strip.msh", "--strain", 0.02, "--poisson", 0)
    command += ("--out", tmp_path, "--server", address)
    table = symcell(*command, "--increments", 4).stdout.splitlines()
    frames = [entry.attrib for entry in ElementTree.parse(tmp_path / "fields.pvd").iter("DataSet")]
    assert [float(frame["timestep"]) for frame in frames] == [0, 0.005, 0.01, 0.015, 0.02]
    for frame in frames:
        mesh = meshio.read(tmp_path / frame["file"])
        lift = float(frame["timestep"]) * (mesh.points[:6, 1] - 20)
        np.testing.assert_allclose(mesh.point_data["displacement"][:6, 1], lift, atol=1e-6)
    stress = float(table[4].split()[1])
    np.testing.assert_allclose(mesh.point_data["cauchy_stress"][:6, 1], stress, rtol=1e-4)
    np.testing.assert_allclose(mesh.point_data["von_mises"][:6], stress, rtol=1e-4)

    before = contents(tmp_path)
    assert "--force" in refused(*command)
    assert contents(tmp_path) == before
    symcell(*command, "--increments", 1, "--force")
    assert sorted(contents(tmp_path)) == ["fields-0000.vtu", "fields-0001.vtu", "fields.pvd"]


@pytest.mark.parametrize(
    ("flag", "value"),
    [("--strain", "nan"), ("--strain", 0), ("--strain", -1), ("--increments", 0), ("--young", -1),
     ("--poisson", 0.5), ("--c10", 1), ("--model", "ogden"), ("--plane", "flat"),
     ("--thickness", 0), ("--thickness", "nan"), ("--max-unknowns", 0)],
)  # fmt: skip
def test_bad_flags_are_named(flag, value):
    assert flag in refused("simulate", SKEWED, "--strain", 0.1, flag, value)


def test_a_material_from_flags_or_a_file(client, address, tmp_path):
    command = (SKEWED, "--strain", 0.02, "--increments", 1, "--no-refine", "--server", address)
    flags = ("--model", "Yeoh", "--plane", "stress", "--c10", 0.5, "--c20", 0.1)
    found = response(*command, *flags, "--out", tmp_path)
    mesh = meshio.read(tmp_path / "fields-0001.vtu")
    table = {"model": "yeoh", "plane": "stress", "c10_mpa": 0.5, "c20_mpa": 0.1}
    direct = client.simulate(mesh.points, mesh.cells[0].data, 0.02, 1, material=table, fields=True)
    assert found["stress"] == pytest.approx(direct.stress)
    assert mesh.point_data["thickness_stretch"] == pytest.approx(direct.thickness_stretch[0])

    path = tmp_path / "rubber.toml"
    path.write_text('[material]\nmodel = "yeoh"\nc10_mpa = 9\nc20_mpa = 0.1\n')
    again = response(*command, "--material", path, "--c10", 0.5, "--plane", "stress")
    assert again["stress"] == pytest.approx(found["stress"])
    assert "--c10: is required" in refused("simulate", *command, "--model", "mooney-rivlin")
    assert "--young: does not apply" in refused("simulate", *command, *flags, "--young", 1)
    path.write_text("[material]\npoisson = 0.7\n")
    assert "rubber.toml: material.poisson" in refused("simulate", *command, "--material", path)


def test_absurd_increments_are_refused(address):
    flags = ("--strain", 0.1, "--increments", 10**12, "--server", address)
    assert "increments" in refused("simulate", SKEWED, *flags)


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        ([[0, 0], [1, 0], [0.5, 1]], [[0, 1, 2]], "flat"),
        (
            [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0.2], [3, 0.2], [2, 0.8]],
            [[0, 1, 2], [0, 2, 3], [4, 5, 6]],
            "piece",
        ),
    ],
)
def test_the_services_refusals_name_the_file(address, tmp_path, points, cells, message):
    path = tmp_path / "a.vtu"
    meshio.write(path, meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), [("triangle", cells)]))
    said = refused("simulate", path, "--strain", 0.1, "--server", address, "--out", tmp_path / "o")
    assert "a.vtu" in said and message in said
    assert not (tmp_path / "o").exists()


def test_contact_is_on_unless_turned_off(address, tmp_path):
    points, cells = slit_block()
    meshio.write(mesh := tmp_path / "slit.vtu", meshio.Mesh(as_3d(points), [("triangle", cells)]))
    flags = mesh, "--strain", -0.1, "--increments", 2, "--server", address
    on, off = response(*flags), response(*flags, "--no-contact")
    assert on["walls_touch"] == off["walls_cross"] == [True, True] and not any(on["walls_cross"])
    assert on["stress"][-1] < 1.8 * off["stress"][-1] and off["absorption"] is None
    assert on["absorption"]["efficiency"] == pytest.approx(0.05, rel=0.1)
    said = symcell("simulate", *flags, "--out", tmp_path / "fields").stdout
    assert "first touch at strain -0.00" in said and "Friction and rate effects" in said
    pressure = meshio.read(tmp_path / "fields" / "fields-0002.vtu").point_data["contact_pressure"]
    assert np.median(pressure[pressure > 0]) == pytest.approx(-on["stress"][-1], rel=0.15)
