"""A lattice in three dimensions, from its spec to a file for the printer; and users' own solids."""

import base64
import json
import re
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import trimesh
from matplotlib.figure import Figure
from tests.cli.running import HOSTILE_NAME, refused, symcell
from tests.meshes import rectangle, reference_design
from tests.solids import brick

from symcell.client import DesignResult, InvalidInput
from symcell.client.files.design import load_design
from symcell.client.files.spec import load_spec
from symcell.client.meshes.block import LatticeSurface
from symcell.client.reports.design import design_report
from symcell.v1 import specs
from symcell.v1.geometry_pb2 import TraceOutlineRequest


@pytest.fixture
def run(address, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments, **options: symcell(*arguments, "--server", address, **options)


def verified(folder):
    return json.loads((folder / "result.json").read_text())["verified"]


def test_a_design_is_verified_and_keeps_its_tied_mesh(lattice):
    found, mesh = verified(lattice), meshio.read(lattice / "design.vtu")
    (ratio,) = found["objectives"]
    assert abs(ratio["poisson"][0] + 0.1) + ratio["mesh_error"] <= 0.05 and ratio["mesh_error"] > 0
    assert ratio["second_poisson"] == pytest.approx(ratio["poisson"], abs=0.005)
    assert found["solid_fraction"] == pytest.approx(0.2, rel=0.01) and found["min_feature_mm"] >= 1
    assert len(mesh.cells_dict["tetra10"]) and mesh.points.size == found["dofs"]
    jumps = (mesh.points - mesh.points[mesh.point_data["tied_to"]]) / 10
    assert jumps.any() and np.allclose(jumps, jumps.round())


def test_its_mesh_homogenises_to_its_own_stiffness(run, lattice):
    found = json.loads(run("homogenize", lattice / "design.vtu", "--json", "--no-refine").stdout)
    stored = verified(lattice)["stiffness"]
    np.testing.assert_allclose(np.ravel(found["stiffness"]), stored, atol=0.005 * max(stored))
    assert abs(np.linalg.det(found["lattice"])) == pytest.approx(20**3 / 2)


def test_a_block_is_one_watertight_solid_of_the_right_volume(run, lattice):
    for name in "block.stl", "block.3mf":
        run("export", lattice, "--out", name, "--repeats", 2, "--no-simulate")
    block = trimesh.load("block.stl")
    assert block.is_volume and block.body_count == 1 and block.area_faces.min() > 0
    np.testing.assert_allclose(block.bounds, [[0] * 3, [40] * 3], atol=1e-5)
    assert block.volume == pytest.approx(0.2 * 40**3, rel=0.002)
    with zipfile.ZipFile("block.3mf") as package:
        parts = {name: ElementTree.fromstring(package.read(name)) for name in package.namelist()}
    model = parts[parts["_rels/.rels"][0].get("Target")[1:]]
    points, triangles = ([list(one.attrib.values()) for one in rows] for rows in model[0][0][0])
    same = trimesh.Trimesh(np.array(points, float), np.array(triangles, int), process=False)
    assert same.is_volume and same.volume == pytest.approx(block.volume, rel=1e-5)
    assert model.get("unit") == "millimeter" and HOSTILE_NAME.startswith(
        model[0][0].get("name")[:40]
    )


@pytest.mark.parametrize(("group", "net"), [("Fm-3m", "octet"), ("R-3", "orbit"), ("C2", "orbit")])
def test_any_cell_is_cut_to_a_closed_block(client, group, net):
    """The octet's struts lie in the block's faces, and its joints on the corners."""
    design = reference_design(space_group=group, pattern=net)
    request = TraceOutlineRequest(design=design, tolerance_mm=0.2, skip_measures=True)
    walls = LatticeSurface.of(client.geometry.TraceOutline(request).outline.surface)
    one, eight = (walls.block(repeats) for repeats in (1, 2))
    assert eight.volumes.sum() == pytest.approx(8 * one.volumes.sum(), rel=1e-3)
    piece = trimesh.Trimesh(*eight.largest_piece()[:2])
    assert piece.is_volume and piece.body_count == 1 and piece.volume > 7 * one.volumes.sum()


def test_walls_with_folded_triangles_are_still_closed(client):
    """Nodes slide along the wall past their neighbours, so the cuts through it have loops."""
    design = reference_design(space_group="Im-3", pattern="rods")
    request = TraceOutlineRequest(design=design, tolerance_mm=0.2, skip_measures=True)
    walls = LatticeSurface.of(client.geometry.TraceOutline(request).outline.surface)
    random, true = np.random.default_rng(0), walls.block(1).volumes.sum()
    for _ in range(4):
        moves = random.normal(0, 0.4, walls.points.shape)[walls.ties.masters]
        block = walls._replace(points=walls.points + moves).block(1)
        assert trimesh.Trimesh(*block[:2], process=False).is_volume
        assert block.volumes.sum() == pytest.approx(true, rel=0.05)


def test_a_strongly_flowed_wall_has_no_folds(client):
    design = load_design(Path(__file__).parents[2] / "docs/gallery/lattice-isotropic")
    request = TraceOutlineRequest(design=design, skip_measures=True)
    walls = LatticeSurface.of(client.geometry.TraceOutline(request).outline.surface)
    surface = trimesh.Trimesh(walls.points, walls.triangles, process=False)
    assert np.degrees(surface.face_adjacency_angles.max()) < 75


def test_an_exported_cell_states_its_lattice_and_its_ties(run, lattice):
    found = []
    for name in "cell.vtu", "cell.inp", "cell.msh":
        run("export", lattice, "--out", name, "--refinement", 1)
        typed = ["--lattice", "-10,10,10; 10,-10,10; 10,10,-10"] * name.endswith("msh")
        found.append(
            json.loads(run("homogenize", name, "--json", "--no-refine", *typed).stdout)["stiffness"]
        )
    np.testing.assert_allclose(found[1:], [found[0]] * 2, atol=1e-7)
    assert "--lattice" in run("homogenize", "cell.msh", status=2).stderr
    text = Path("cell.inp").read_text()
    nodes = [line.split(",") for line in text.split("*Element")[0].splitlines()[3:]]
    nodes += [part.splitlines()[1].split(",") for part in text.split("nset=lattice")[1:]]
    points = np.array(nodes, float)[:, 1:]
    words = iter(text.split("*Equation")[1].replace(",", " ").split())
    for count in words:  # an even stretch, with each node moved by its own position, obeys them
        terms = [[float(next(words)) for _ in range(3)] for _ in range(int(count))]
        assert abs(sum(k * points[int(n) - 1, int(axis) - 1] for n, axis, k in terms)) < 1e-9
    assert "type=C3D10" in text and max(line.count(",") for line in text.splitlines()) < 16


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--format", "dxf"], "--format: a 3D lattice has no dxf"),
        (["--format", "stl", "--thickness", 2], "--thickness: does not apply"),
        (["--format", "3mf", "--repeats", 1001], "--repeats: must be between 1 and 1000"),
    ],
)
def test_plane_options_are_refused(lattice, arguments, message):
    assert message in refused("export", lattice, *arguments)


def test_a_stored_lattice_draws_itself_in_python(lattice, client):
    result = DesignResult.load(lattice, server=client)
    (image,) = result.plot(Figure().subplots()).images
    assert 0.3 < (image.get_array()[..., 3] > 0).mean() < 0.8
    assert result.svg() == (lattice / "design.svg").read_text("utf-8")
    assert "three dimensions" in repr(result) and result.lattice.shape == (3, 3)
    with pytest.raises(InvalidInput, match="a 3D lattice has none"):
        _ = result.outlines


def test_a_report_counts_a_block_of_cells_along_three_edges(lattice, client):
    outcome = client.verify(load_design(lattice))
    outcome.result.verified.cells = 2
    assert "over 2 × 2 × 2 cells" in design_report(outcome, [])


def test_a_lattice_is_swept_over_groups_and_over_a_key(run):
    keys = 'space_group = "auto"\npattern = "orbit"\nmax_steps = 0\nsolid_fraction = 0.3\n'
    keys += 'objective = [{kind = "modulus", goal = "maximize"}]\n'
    Path("a.toml").write_text(keys + "mesh = {element_size = 0.12, verify_refinement = 1.5}")
    said = run("sweep", "a.toml", "--groups", "p1,P2/m", "--out", "groups").stdout
    assert "P2/m" in said and Path("groups", "P2_m-seed0", "report.html").exists()
    assert "data:image/png" in Path("groups", "sweep.html").read_text("utf-8")
    Path("a.toml").write_text(Path("a.toml").read_text().replace("auto", "P1"))
    run("sweep", "a.toml", "--vary", "solid_fraction=0.2,0.3", "--out", "trade")
    light, heavy = (verified(one.parent) for one in sorted(Path("trade").glob("*/result.json")))
    assert heavy["objectives"][0]["value"] > 1.4 * light["objectives"][0]["value"]
    page = Path("trade", "sweep.html").read_text("utf-8")
    pictures = re.findall(r'href="data:image/svg\+xml;base64,([^"]+)', page)
    assert [b"data:image/png" in base64.b64decode(one) for one in pictures] == [True, True]


def test_the_commands_that_list_and_start(run, lattice):
    assert len(json.loads(run("groups", "--space", "--json").stdout)) == 230
    assert "orbit" in run("patterns", "--space-group", "p6/mmm").stdout
    assert "data:image/png" in Path("patterns.html").read_text("utf-8")
    symcell("init", "a.toml", "--space-group", 204)
    assert specs.resolve(load_spec(Path("a.toml"))).space_group == "Im-3"
    assert "'Im-3x' is not a space group" in refused("init", "-", "--space-group", "Im-3x")
    assert "pull, across" in run("homogenize", lattice, "--refinement", 1, "--out", ".").stdout
    assert load_design(lattice).spec.pattern == "rods"


@pytest.mark.parametrize("name", ["bar.vtu", "bar.msh", "bar.inp", "bar.xdmf", "bar.vtk"])
def test_a_users_tetrahedra_are_pulled_and_homogenised(run, name):
    points, cells = brick([2, 5, 3], [2, 3, 2])
    meshio.write(name, meshio.Mesh(points, [("tetra", cells)]), "gmsh22" * (".msh" in name) or None)
    pull = "--strain=1e-6", "--increments=1", "--young=7", "--poisson=0", "--out=fields"
    pulled = json.loads(run("simulate", name, *pull, "--json").stdout)
    assert pulled["stress"] + pulled["second_poisson"] == pytest.approx([7e-6, 0], abs=1e-9)
    frame = meshio.read("fields/fields-0001.vtu").point_data
    np.testing.assert_allclose(
        frame["displacement"][: len(points)], points * [0, 1e-6, 0], atol=1e-12
    )
    found = json.loads(run("homogenize", name, "--young=7", "--poisson=0.2", "--json").stdout)
    assert found["young"] + found["poisson"] == pytest.approx([7] * 3 + [0.2] * 6)
    assert "--plane: " in run("homogenize", name, "--plane=stress", status=2).stderr


def test_a_plane_mesh_is_homogenised_too(run, cell):
    points, cells = rectangle(2, 3, 2, 2)
    meshio.write("sheet.vtu", meshio.Mesh(np.pad(points, ((0, 0), (0, 1))), [("triangle", cells)]))
    found = json.loads(run("homogenize", "sheet.vtu", "--plane=stress", "--json").stdout)
    assert found["young"] + found["poisson"] == pytest.approx([50, 50, 0.46, 0.46])
    material = "--model=yeoh", "--plane=stress", "--c10=0.5", "--c20=0.05", "--no-refine"
    found = json.loads(run("homogenize", cell / "design.vtu", *material, "--json").stdout)
    stored = verified(cell)["objectives"][0]["stiffness"]
    assert np.ravel(found["stiffness"]) == pytest.approx(stored, abs=1e-8)
    assert "--young: applies only to a mesh" in refused("homogenize", cell, "--young=3")
    assert "--lattice: must be 2 translations" in refused("homogenize", "sheet.vtu", "--lattice=1")
