"""The commands on a part: its picture, and `symcell simulate --setup`."""

import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import shapely
from tests.cli.running import refused, symcell
from tests.drawings.support import plate, saved
from tests.meshes import rectangle

from symcell.client import simulate_part
from symcell.client.analysis.applied import applied_spec
from symcell.client.analysis.material_choice import ChosenMaterial
from symcell.client.analysis.thickness import Sheet
from symcell.client.files.design import design_json
from symcell.client.files.spec import load_spec, spec_from_table
from symcell.v1 import slips, specs
from symcell.v1.spec_pb2 import Design, Material

EXAMPLES = Path(__file__).parents[2] / "clients" / "examples"
BAR = """
min_feature_mm = 50
[material]
young_mpa = 10
poisson = 0
plane = "stress"
[[support]]
at = [0, 0, 0, 20]
fix = "x"
[[support]]
at = [0, 0, 40, 0]
fix = "y"
[[load]]
case = "=1+1 <b>$x$/.."
at = [40, 0, 40, 20]
move_x_mm = 0.04
[[load]]
case = "press"
at = [0, 20, 40, 20]
pressure_mpa = 0.01
[[objective]]
kind = "displacement"
case = "press"
at = [0, 20, 40, 20]
axis = "y"
"""


@pytest.fixture
def bar(tmp_path, monkeypatch):
    """A mesh and a set-up that strain it evenly by 0.1%, in a folder of their own."""
    monkeypatch.chdir(tmp_path)
    points, cells = rectangle(40, 20, 4, 2)
    meshio.write("bar.vtu", meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), [("triangle", cells)]))
    Path("bar.toml").write_text(BAR)
    return "simulate", "bar.vtu", "--setup", "bar.toml"


def texts(picture):
    return [one.text for one in ElementTree.parse(picture).iter() if one.tag.endswith("}text")]


def test_each_case_of_a_mesh_follows_hookes_law(bar, address):
    flags = "--young", 20, "--thickness", 3, "--held-flat", "--no-refine", "--server", address
    found = json.loads(symcell(*bar, *flags, "--json", "--out", "out", "--csv", "a.csv").stdout)
    pulled, pressed = found["cases"]
    assert pulled["deflection_mm"][-1] == pytest.approx(0.04)
    assert pulled["force_n"][-1] == pytest.approx(20 * 0.001 * 20 * 3, rel=0.005)
    assert pressed["force_n"] is None
    assert found["objectives"][0]["value"] == pytest.approx(-20 * 0.01 / 20, rel=0.005)
    assert "met" not in found["objectives"][0]
    assert (found["sources"]["young_mpa"], found["sources"]["poisson"]) == ("the flags", "bar.toml")
    last = meshio.read(max(Path("out/case-2").glob("*.vtu"))).point_data["displacement"]
    assert last[:, 1].min() == pytest.approx(-0.01, rel=0.005)
    assert Path("a.csv").read_text().splitlines()[1].startswith("'=1+1")
    assert {"Case =1+1 <b>$x$/..", "load[1]: 0.01 MPa"} <= set(texts("out/setup.svg"))


def test_a_drawing_and_a_coarse_mesh_converge_to_one_answer(tmp_path, address):
    """The places end in the middle of the mesh's edges, and the load is within one of them."""
    document, model = plate()
    model.add_line((3, 0), (27, 0), {"layer": "FIX"})
    where = {"at": [40, 12, 40, 17]}
    setup = {
        "load": where | {"pressure_mpa": -0.001},
        "objective": where | {"kind": "displacement", "axis": "x"},
    }
    drawn = simulate_part(
        saved(tmp_path, document), setup | {"support": {"layer": "FIX"}}, server=address
    )
    given = simulate_part(
        rectangle(40, 20, 4, 2), setup | {"support": {"at": [3, 0, 27, 0]}}, server=address
    )
    assert given.meshes > 1 and given.mesh_error < 0.02 and not given.not_converged
    assert given.objectives[0].value == pytest.approx(drawn.objectives[0].value, rel=0.02)
    corners = drawn.mesh.points[drawn.mesh.cells[:, :3].ravel()]
    for end in (3, 0), (27, 0), (40, 12), (40, 17):
        assert np.linalg.norm(corners - end, axis=1).min() < 1e-9


@pytest.mark.parametrize(("width", "held_holes"), [(40, 0), (50, 1)])
def test_pores_are_edges_only_if_the_file_is_not_the_specs_outline(width, held_holes):
    pores = shapely.MultiPoint([(3, 10), (20, 10)]).buffer(2)
    setup = {
        "width_mm": width,
        "height_mm": 20,
        "support": {"at": [0, 0, 6, 20]},
        "load": {"at": [40, 0, 40, 20], "move_x_mm": 1},
    }
    solid, choice = shapely.box(0, 0, 40, 20) - pores, ChosenMaterial(Material(), Sheet(), {})
    spec = applied_spec(spec_from_table(setup), solid, choice, "file", print)
    assert specs.extents_mm(spec) == (40, 20) and len(spec.outline) == 1 + held_holes


@pytest.mark.parametrize(
    "flags", [("--strain", 0.1), ("--top", "free"), ("--plot", "a.png"), ("--cycle", 1)]
)
def test_a_flag_of_the_grips_is_refused(bar, flags):
    assert f"{flags[0]}: cannot go with --setup" in refused(*bar, *flags)


def test_a_loose_set_up_is_drawn_and_refused_before_any_call(bar, monkeypatch):
    monkeypatch.delattr("symcell.cli.connection.Connection.open")
    Path("bar.toml").write_text(BAR.replace('fix = "y"', 'fix = "x"'))
    assert "support: leaves the part free to move along y" in refused(*bar)
    assert "support[1]: fixed in x" in texts("bar-setup.svg")


def test_design_draws_a_box_that_holds_no_edge_and_starts_nothing(tmp_path, monkeypatch):
    monkeypatch.delattr("symcell.cli.connection.Connection.open")
    spec, out = tmp_path / "part.toml", tmp_path / "out"
    symcell("init", spec, "--for", "part")
    slips.refuse(specs.resolve(load_spec(spec)))
    spec.write_text(spec.read_text().replace("[0, 0, 0, 40]", "[1, 1, 5, 30]"))
    for _ in range(2):
        said = refused("design", spec, "--out", out)
        assert f"Set-up: {out / 'setup.svg'}" in said and "support[0].at: holds no edge" in said
    assert "support[0]: holds no edge" in texts(out / "setup.svg")
    assert [path.name for path in out.iterdir()] == ["setup.svg"]
    (out / "setup.svg").write_text("<svg/>")
    assert "setup.svg already exists" in refused("design", spec, "--out", out)


def test_the_tutorials_spec_is_sound_and_its_layers_cannot_be_varied(tmp_path):
    for name in "strap.toml", "strap.dxf":
        shutil.copy(EXAMPLES / name, tmp_path)
    slips.refuse(spec := specs.resolve(load_spec(tmp_path / "strap.toml")))
    assert specs.area_mm2(spec) == pytest.approx(3200 + np.pi * (200 - 16), rel=1e-4)
    vary = "--vary", "load.1.layer=FIX", "--out", tmp_path / "out"
    assert "cannot vary load.1.layer" in refused("sweep", tmp_path / "strap.toml", *vary)


def test_a_parts_design_is_loaded_by_its_own_spec(tmp_path, address):
    keys = {"domain": "part", "group": "p4", "width_mm": 40, "height_mm": 20, "tile_mm": 10}
    keys |= {"support": {"at": [0, 0, 0, 20]}, "load": {"at": [40, 0, 40, 20], "move_x_mm": 0.5}}
    (tmp_path / "design.json").write_text(design_json(Design(spec=spec_from_table(keys))))
    said = symcell("simulate", tmp_path, "--no-refine", "--json", "--server", address)
    (case,) = json.loads(said.stdout)["cases"]
    assert case["largest_displacement_mm"][-1] == pytest.approx(0.5, rel=0.05)
    assert "--travel: cannot go with" in refused("simulate", tmp_path, "--travel", 3)
    assert "is a part" in refused("homogenize", tmp_path, "--json", "--server", address)
