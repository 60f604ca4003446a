"""The material, thickness and plane state that a user's mesh is solved in."""

import json
import re
from pathlib import Path

import meshio
import numpy as np
import pytest
from tests.cli.running import refused, symcell

from symcell.client.analysis.material_choice import MaterialFlags, choose
from symcell.client.files.meshes.read import read_mesh
from symcell.client.files.meshes.write import Model, write_inp
from symcell.v1.errors import InvalidInput
from symcell.v1.spec_pb2 import DesignSpec
from symcell.v1.specs import MATERIALS

SAMPLES = Path(__file__).parent / "samples"
OWN, TWO = SAMPLES / "own-material.inp", SAMPLES / "two-materials.inp"
SQUARE = """*Node
1, 0, 0
2, 10, 0
3, 10, 10
4, 0, 10
*Element, type=CPS3, elset=A
1, 1, 2, 3
*Element, type=CPS3, elset=B
2, 1, 3, 4
*Solid Section, elset=A, material=Gum
2.
*Solid Section, elset=b, material=GUM
2.
*Material, name=gum
*Density
1e-9
*Elastic
3, 0.4
"""
ELASTIC = "*Elastic\n3, 0.4\n"
TRUSS = "*Element, type=T2D2, elset=C\n3, 1, 2\n*Solid Section, elset=C, material=X\n9"
GUM = {"model": "neo_hookean", "young_mpa": 3, "poisson": 0.4}
SHEET = {"plane": "stress", "thickness_mm": 2}


@pytest.fixture
def chosen(tmp_path):
    def values(old="", new="", file=None, thickness=None, **keys):
        assert old in SQUARE
        (path := tmp_path / "a.inp").write_text(SQUARE.replace(old, new))
        return choose(MaterialFlags(file, keys), path, read_mesh(path), print, thickness).values

    return values


def response(path, address, *flags):
    flags = ("--strain", 0.01, "--increments", 1, "--server", address, *flags)
    return json.loads(symcell("simulate", path, *flags, "--json").stdout)


def test_a_file_is_solved_in_its_own_material_and_says_so(address):
    found = response(OWN, address)
    assert found["stress"] == pytest.approx([0.00581], rel=0.005)
    assert found["force_n"] == pytest.approx([0.00581 * 40 * 2], rel=0.005)
    silicone = {"model": "neo_hookean", "young_mpa": 1.2, "poisson": 0.48, "plane": "stress"}
    assert (found["material"], found["thickness_mm"]) == (silicone, 2)
    assert set(found["sources"].values()) == {str(OWN)}
    flags = ("--strain", 0.01, "--young", 2.4, "--held-flat", "--server", address)
    said = symcell("simulate", OWN, *flags).stdout
    assert "young_mpa = 2.4 (from the flags)" in said and f"Plane stress (from {OWN}), 2 mm" in said
    assert "held flat (from the flags)" in said and "force_n" in said


@pytest.mark.parametrize("command", [("simulate", "--strain", 0.01), ("homogenize", "--json")])
def test_two_materials_are_refused_by_name(command):
    assert "several materials, PLA and TPU" in refused(*command, TWO)
    assert "PLA and TPU" in refused(*command, TWO, "--poisson", 0.3)


def test_flags_may_stand_in_for_several_materials(address):
    found = response(TWO, address, "--young", 7, "--poisson", 0, "--no-refine")
    assert found["stress"] == pytest.approx([0.07], rel=0.01)


def test_homogenize_takes_the_files_material(address, tmp_path):
    (tmp_path / "a.inp").write_text(SQUARE)
    found = json.loads(
        symcell("homogenize", tmp_path / "a.inp", "--json", "--server", address).stdout
    )
    assert found["young"] + found["poisson"] == pytest.approx([3, 3, 0.4, 0.4])


@pytest.mark.parametrize(
    ("card", "constants"),
    [
        ("neo hooke\n0.5, 0.2", {"model": "mooney_rivlin", "c10_mpa": 0.5, "c01_mpa": 0}),
        (
            "Mooney-Rivlin\n0.4, 0.1, 0.2",
            {"model": "mooney_rivlin", "c10_mpa": 0.4, "c01_mpa": 0.1},
        ),
        ("n=1\n0.4, 0.1, 0.2", {"model": "mooney_rivlin", "c10_mpa": 0.4, "c01_mpa": 0.1}),
        (
            "yeoh\n0.5, -0.01, 0.002, 0.2, 0, 0",
            {"model": "yeoh", "c20_mpa": -0.01, "c30_mpa": 0.002},
        ),
        ("reduced polynomial, n=2\n0.5, 0.1, 0.2", {"model": "yeoh", "c20_mpa": 0.1, "c30_mpa": 0}),
    ],
)
def test_hyperelastic_cards(chosen, card, constants):
    found, (shear, bulk) = chosen(ELASTIC, f"*Hyperelastic, {card}\n"), (1, 2 / 0.2)
    assert found.items() >= constants.items()
    assert found["poisson"] == pytest.approx((3 * bulk - 2 * shear) / (6 * bulk + 2 * shear))


@pytest.mark.parametrize("card", ["*Hyperelastic, neo hooke\n0.5, 0.\n", "*Elastic\n3, 0.5\n"])
def test_an_incompressible_solid_is_as_nearly_so_as_can_be_solved(chosen, card):
    assert chosen(ELASTIC, card)["poisson"] == 0.4999


@pytest.mark.parametrize(
    ("old", "new", "message", "flags"),
    [
        (ELASTIC, ELASTIC + "*Plastic\n1, 0\n", "line 19: symcell cannot model .Plastic", {}),
        (ELASTIC, "*Hyperelastic, ogden, n=1\n1, 3, 0\n", "cannot model .*ogden", {}),
        (ELASTIC, "*Hyperelastic, n=2\n1, 0, 0, 0, 0, 0, 0\n", "cannot model .*n=2", {}),
        (ELASTIC, "*Hyperelastic, yeoh\n1, 0, 0, 0.1, 0.1, 0\n", "no D2", {}),
        (ELASTIC, "*Hyperelastic, yeoh, test data input\n", "material fit", {}),
        (ELASTIC, "*Elastic, type=lamina\n3, 2, 0.3, 1\n", "type=LAMINA", {}),
        (ELASTIC, "*Elastic\n3, 0.4, 20\n2, 0.4, 80\n", "temperature", {}),
        (ELASTIC, "", "no .Elastic", {}),
        ("3, 0.4", "3, 0.7", "a.inp: material.poisson", {"poisson": 0.3}),
        ("name=gum", "name=other", "line 12: the section names no .Material", {}),
        ("*Solid Section, elset=b, material=GUM\n2.\n", "", "none for 1 elements", {}),
        ("GUM\n2.", "GUM\n3.", "thicknesses, 2 and 3", {"thickness": 2}),
        ("CPS3, elset=A", "CPE3, elset=A", r"CPE3 \(plane strain\) and CPS3", {"plane": "stress"}),
        ("CPS3", "CPEG3", "generalized", {"plane": "stress"}),
    ],
)
def test_what_cannot_be_modelled_is_refused_unless_flags_replace_it(
    chosen, old, new, message, flags
):
    with pytest.raises(InvalidInput, match=message):
        chosen(old, new)
    assert (
        chosen(old, new, **flags or {"young_mpa": 3}).items() >= (SHEET | {"young_mpa": 3}).items()
    )


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("material=GUM\n2.\n", "material=Twin\n2.\n*Material, name=Twin\n" + ELASTIC),
        (ELASTIC, ELASTIC + "*Material, name=Unused\n*Elastic\n200e3, 0.3\n*Plastic\n250, 0\n"),
        (ELASTIC, ELASTIC + TRUSS),
        ("*Solid Section", "*Shell Section"),
    ],
)
def test_only_the_constants_of_the_solved_elements_count(chosen, old, new):
    assert chosen(old, new) == GUM | SHEET


def test_flags_override_a_spec_and_a_spec_the_file(chosen, tmp_path):
    assert chosen(poisson=0.3) == GUM | SHEET | {"poisson": 0.3}
    assert chosen(model="yeoh", c10_mpa=1).items() >= (SHEET | {"poisson": 0.46}).items()
    assert chosen(ELASTIC, "*Hyperelastic, yeoh\n1\n", young_mpa=3, poisson=0.4) == GUM | SHEET
    assert chosen(thickness=100) == GUM | {"plane": "strain", "thickness_mm": 100}
    (spec := tmp_path / "a.toml").write_text("[material]\nyoung_mpa = 9\n")
    assert chosen(file=spec) == GUM | SHEET | {"young_mpa": 9, "poisson": 0.46}
    spec.write_text("thickness_mm = 25\nheld_flat = true\n")
    assert chosen(file=spec)["plane"] == "strain"
    spec.write_text('group = "p4"\nsize_mm = 40\ntiles = 2\n' + spec.read_text())
    sheet = {"plane": "stress", "thickness_mm": 25, "held_flat": True}
    assert chosen("CPS3", "CPE3", file=spec).items() >= sheet.items()
    assert chosen(file=spec, plane="strain").items() >= (sheet | {"plane": "strain"}).items()


def test_a_name_or_a_hardness_replaces_the_whole_solid_and_a_modulus_the_name(chosen, tmp_path):
    rubber = GUM | SHEET | {"shore_a": 60, "young_mpa": 3.61, "poisson": 0.49}
    assert chosen(shore_a=60) == chosen(ELASTIC, "", shore_a=60) == rubber
    (spec := tmp_path / "a.toml").write_text('[material]\nname = "pla"\n')
    assert chosen(file=spec) == chosen(name="pla") and chosen(file=spec, shore_a=60) == rubber
    stiffer = chosen(file=spec, young_mpa=3500)
    assert (stiffer["young_mpa"], stiffer["poisson"]) == (3500, 0.35) and "name" not in stiffer
    spec.write_text(spec.read_text() + 'model = "neo_hookean"\nyoung_mpa = 9\npoisson = 0.3\n')
    with pytest.raises(InvalidInput, match=r"a\.toml: material\.young_mpa: cannot go with name"):
        chosen(file=spec)


def test_a_mesh_is_solved_in_a_listed_material(address, tmp_path):
    (path := tmp_path / "a.inp").write_text(SQUARE)
    command = ("homogenize", path, "--server", address)
    found = json.loads(symcell(*command, "--material", "PA12", "--json").stdout)
    assert found["young"] == pytest.approx([1650, 1650])
    assert (found["material"]["name"], found["sources"]["young_mpa"]) == ("pa12", "the list")
    said = symcell(*command, "--shore-a", 60, "--out", tmp_path / "a.html").stdout
    assert "may be 2.97 to 4.43 MPa" in said


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--material", "tpu95a"), "--material: .*did you mean 'tpu-95a'"),
        (("--material", "gone.toml"), "gone.toml: cannot be read"),
        (("--material", "pla", "--young", 3), "--young: cannot go with name"),
        (("--material", "pla", "--shore-a", 60), "--shore-a: cannot go with name"),
        (("--shore-a", 5), "--shore-a: must be between"),
    ],
)
def test_wrong_material_flags_are_named(flags, message):
    assert re.search(message, refused("simulate", OWN, "--strain", 0.1, *flags))


def test_the_list_gives_every_materials_spread_and_source():
    rows = json.loads(symcell("material", "list", "--json").stdout)
    said = symcell("material", "list").stdout
    assert [row["name"] for row in rows] == list(MATERIALS)
    for row in rows:
        assert row["source"] in said and "{:g} to {:g}".format(*row["spread_mpa"]) in said


def test_held_flat_needs_a_thickness():
    said = refused("simulate", SAMPLES / "strip.msh", "--strain", 0.1, "--held-flat")
    assert "--held-flat: needs" in said


@pytest.mark.parametrize("plane", ["strain", "stress"])
def test_an_exported_file_is_read_back_in_its_plane_state(tmp_path, plane):
    mesh = read_mesh(OWN)
    spec = DesignSpec(material={"plane": plane})
    write_inp(path := tmp_path / "a.inp", Model(mesh.points[:, :2], mesh.cells, spec=spec))
    assert choose(MaterialFlags(None, {}), path, read_mesh(path), print).material.plane == plane


def test_a_designs_own_mesh_has_its_verified_stress(address, tmp_path):
    spec, out = tmp_path / "a.toml", tmp_path / "sheet"
    spec.write_text(
        'group = "p4"\ntiles = 2\nsize_mm = 40\nmax_steps = 0\nthickness_mm = 2\nheld_flat = true\n'
        "[material]\nyoung_mpa = 3\n[flow]\ntime_steps = 2\n"
        '[[objective]]\nkind = "poisson"\nstrain = 0.01\ntarget = -0.5\n'
    )
    symcell("design", spec, "--out", out, "--server", address, status=3)
    verified = json.loads((out / "result.json").read_text())["verified"]["objectives"][0]
    for flags, source in ((), out / "design.json"), (("--material", spec), spec):
        found = response(out / "design.vtu", address, *flags)
        assert found["stress"][-1] == pytest.approx(verified["stress"][-1], rel=0.01)
        assert found["held_flat"] and found["sources"]["thickness_mm"] == str(source)


def test_a_sheet_that_buckles_out_of_its_plane_is_no_success_unless_it_is_held(address):
    command = ("simulate", SAMPLES / "strip.msh", "--strain", -0.01, "--increments", 1, "--json")
    command += ("--server", address, "--no-refine", "--thickness")
    said = symcell(*command, 0.01, status=3)
    assert -0.01 < json.loads(said.stdout)["out_of_plane"]["strain"] < 0
    thicker = re.search(r"stays flat with --thickness (\S+)\.", said.stderr)[1]
    for flags in (thicker,), (0.01, "--held-flat"):
        found = json.loads(symcell(*command, *flags).stdout)
        assert found["out_of_plane"] is None and found["solid_dofs"] > found["dofs"]


def test_a_stretch_beyond_the_materials_tests_is_named(address, tmp_path):
    (path := tmp_path / "a.toml").write_text("[material]\npoisson = 0\ntested_stretch = 1.25\n")
    command = ("simulate", SAMPLES / "strip.msh", "--material", path, "--server", address, "--json")
    said = symcell(*command, "--strain", 0.4, "--increments", 4)
    assert "from strain 0.3 on, the solid is stretched beyond the 1.25" in said.stderr
    assert json.loads(said.stdout)["untested_from_strain"] == pytest.approx(0.3)
    assert "Warning" not in symcell(*command, "--strain", 0.2, "--increments", 1).stderr


def two_regions(path, array, values=(1, 2), names=(), **options):
    points = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], float)
    cells = [("triangle", [[0, 1, 2], [0, 2, 3]]), ("line", [[0, 1]])]
    data = {name: [np.array(values), np.array([7])] for name in (array, "gmsh:geometrical")}
    groups = {name: [tag, 2] for tag, name in enumerate(names, 1)}
    meshio.write(path, meshio.Mesh(points, cells, cell_data=data, field_data=groups), **options)
    return read_mesh(path)


@pytest.mark.parametrize(
    ("name", "array"), [("a.vtu", "MaterialIds"), ("a.vtk", "mat_id"), ("a.xdmf", "material")]
)
def test_material_numbers_are_several_materials(tmp_path, name, array):
    assert not two_regions(tmp_path / name, array, (4, 4)).stated.materials
    two_regions(tmp_path / name, array)
    assert f"{array} 1 and {array} 2" in refused("simulate", tmp_path / name, "--strain", 0.1)


@pytest.mark.parametrize(
    ("names", "several"),
    [(("Steel insert", "rubber"), True), (("Material 1", "Material 2"), True),
     (("left", "right"), False), (("rubber_left", "rubber_right"), False), ((), False)],
)  # fmt: skip
def test_physical_groups_are_materials_only_if_their_names_say_so(tmp_path, names, several):
    mesh = two_regions(tmp_path / "a.msh", "gmsh:physical", names=names, file_format="gmsh22")
    assert list(mesh.stated.materials) == list(names) * several
    assert any("solved in one material" in note for note in mesh.notes) != several
