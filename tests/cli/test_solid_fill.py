"""A solid from an STL, a 3MF or a STEP file, filled with a 3D lattice."""

import json
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import gmsh
import numpy as np
import pytest
import trimesh
from manifold3d import Manifold
from tests.cli.running import refused, symcell

from symcell.client import DesignResult
from symcell.client.export.lattice.stubs import without_stubs
from symcell.client.files.solids import manifold_of, read_solid
from symcell.client.meshes.body import Body

SPEC = """
space_group = "{}"
pattern = "{}"
solid_fraction = {}
size_mm = 4
min_feature_mm = 0.2
max_steps = 0
objective = [{{kind = "shear_modulus", at_least = 0.01}}]
mesh = {{element_size = 0.12, verify_refinement = 1.5}}
"""
CENTRE = np.array([100, -50, 20])


@pytest.fixture(scope="module")
def designs(address, tmp_path_factory):
    folder = tmp_path_factory.mktemp("designs")
    for name, keys in {
        "sheet": ("Im-3m", "primitive-sheet", 0.3),
        "net": ("Pm-3m", "rods", 0.12),
    }.items():
        (folder / "a.toml").write_text(SPEC.format(*keys))
        symcell("design", folder / "a.toml", "--out", folder / name, "--server", address)
    return folder


@pytest.fixture
def fill(designs, address, tmp_path, monkeypatch):
    """What the export says, and the surface that it writes."""
    monkeypatch.chdir(tmp_path)
    trimesh.creation.icosphere(3, 11).apply_translation(CENTRE).export("ball.stl")

    def run(design, part, *flags, out="out.stl", status=0):
        arguments = "--fill", part, "--out", out, "--force", "--server", address, *flags
        said = symcell("export", designs / design, *arguments, status=status).stderr
        return said if status else (said, trimesh.load_mesh(out))

    return run


def surface_of(solid):
    mesh = solid.to_mesh64()
    return trimesh.Trimesh(mesh.vert_properties[:, :3], mesh.tri_verts, process=False)


def write_step(path, prefix):
    """A box of 20 × 12 × 9 mm with a hole of radius 3."""
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        occ = gmsh.model.occ
        occ.cut(
            [(3, occ.addBox(0, 0, 0, 20, 12, 9))], [(3, occ.addCylinder(7, 6, -1, 0, 0, 11, 3))]
        )
        occ.synchronize()
        gmsh.write("written.step")
    finally:
        gmsh.finalize()
    path.write_text(Path("written.step").read_text().replace(".MILLI.", f".{prefix}."))


def test_a_sheet_fills_a_ball_in_its_own_coordinates(fill):
    ball = trimesh.load_mesh("ball.stl")
    for name in "out.stl", "out.3mf":
        said, found = fill("sheet", "ball.stl", out=name)
        assert found.is_volume and found.body_count == 1 and "No void is trapped" in said
        assert found.volume == pytest.approx(0.3 * ball.volume, rel=0.02)
        assert 10.99 < np.linalg.norm(found.vertices - CENTRE, axis=1).max() < 11.001
    steep = found.area_faces[found.face_normals[:, 2] < -np.sqrt(0.5)].sum()
    assert f"with z up, {steep:,.0f} mm²" in said


def test_prusaslicer_slices_it_with_no_repair(fill):
    assert shutil.which("prusa-slicer"), "install PrusaSlicer"
    trimesh.creation.cylinder(5, 6).export("disc.stl")
    fill("sheet", "disc.stl")
    slicer = ["prusa-slicer", "--datadir", "settings"]
    info = subprocess.run([*slicer, "--info", "out.stl"], capture_output=True, text=True).stdout
    assert "manifold = yes" in info and re.search(r"number_of_parts = +1\n", info)
    assert not re.search("fixed|removed|added|reversed|backwards|degenerate", info)
    subprocess.run([*slicer, "-g", "out.stl", "-o", "out.gcode"], check=True, capture_output=True)
    assert Path("out.gcode").read_text().count(";LAYER_CHANGE") >= 19


def test_no_strut_dangles_but_those_on_which_the_part_stands(fill):
    """The joints lie on a grid of 4 mm. A point on a strut is solid if both its joints are."""
    trimesh.creation.cylinder(9.3, 12).export("disc.stl")
    said, found = fill("net", "disc.stl")
    solid = manifold_of(found.vertices, found.faces)
    assert found.is_volume and found.body_count == 1 and "stubs of struts" in said
    assert found.bounds[:, 2] == pytest.approx([-6, 6])
    corners = (np.indices((12, 12, 6)).reshape(3, -1).T - [6, 6, 3]) * 2.0
    around = [corners + step for step in np.vstack([np.eye(3), -np.eye(3)]) * 0.7]
    joints = corners[np.sum([solid.winding_number(one) for one in around], 0) == 6]
    joint = joints[np.linalg.norm(joints, axis=1).argmin()]
    grid = joint + 4 * (np.indices((7, 7, 1)).reshape(3, -1).T - [3, 3, 0])
    starts = grid[np.linalg.norm(grid[:, :2], axis=1) < 8.5]
    checked = 0
    for way in np.eye(3)[0], -np.eye(3)[1]:
        reach, cut = (np.linalg.norm((starts + length * way)[:, :2], axis=1) for length in (4, 2.2))
        assert all(solid.winding_number(starts[reach < 8.5] + 2.2 * way))
        stubs = starts[(reach > 10) & (cut < 9.2)] + 2.2 * way
        assert not any(solid.winding_number(stubs))
        checked += len(stubs)
    assert checked


def test_a_stub_goes_and_a_bump_and_a_bridge_stay():
    def rod(x, length):
        return Manifold.cylinder(length, 1, 1, 12).translate([x, 0, 0])

    plate = Manifold.cube([40, 12, 2]).translate([-4, -6, -1])
    bridge = rod(20, 6) + rod(28, 6) + Manifold.cube([12, 3, 2]).translate([18, -1.5, 5])
    surface = surface_of((plate + rod(0, 7) + rod(10, 1.6) + bridge).refine_to_length(0.6))
    points = np.array(surface.vertices)
    cut = np.isclose(points[:, 2], 7) | (
        np.isclose(points[:, 2], 1.6) & (abs(points[:, 0] - 10) < 2)
    )
    triangles, count = without_stubs(points, surface.faces, cut, np.zeros_like(cut), 9)
    left = trimesh.Trimesh(points, triangles)
    assert count == 1 and left.is_volume
    assert 4.5 < (surface.volume - left.volume) / np.pi < 6


def test_a_skin_is_drained_on_both_sides_of_a_sheet(fill):
    closed, shut = fill("sheet", "ball.stl", "--skin", 1, "--drain", 0)
    core = 4 / 3 * np.pi * 10**3
    trapped = float(
        re.search(r"Warning: ([\d,]+) mm³ of void cannot drain, in 2 ", closed)[1].replace(",", "")
    )
    assert shut.is_watertight and trapped == pytest.approx(0.7 * core, rel=0.05)
    said, found = fill("sheet", "ball.stl", "--skin", 1, "--up", "-x")
    assert found.is_volume and found.body_count == 1 and "No void is trapped" in said
    entries = np.array(re.findall(r"\((\S+), (\S+), (\S+)\)", said), float) - CENTRE
    assert np.abs(entries - [[-11, 0, 0], [11, 0, 0]]).max() < 0.5
    ways = np.random.default_rng(0).normal(size=(200, 3))
    ways = ways[np.abs(ways[:, 0]) < 0.9 * np.linalg.norm(ways, axis=1)]
    skin = CENTRE + 10.3 * ways / np.linalg.norm(ways, axis=1, keepdims=True)
    assert all(manifold_of(found.vertices, found.faces).winding_number(skin))


def test_a_drain_goes_where_it_is_asked_for(fill, designs, client):
    result = DesignResult.load(designs / "net", server=client)
    path = result.export("a.3mf", fill="ball.stl", skin=1, drain=3, drain_at=[(100, 0, 20)])
    found = trimesh.load_mesh(path)
    places = CENTRE + np.array([[0, 10.5, 0], [1.2, 10.4, 0], [1.9, 10.3, 0], [0, -10.5, 0]])
    assert manifold_of(found.vertices, found.faces).winding_number(places) == [0, 0, 1, 1]


def test_a_step_file_is_read_in_its_own_unit(fill):
    write_step(path := Path("part.STEP"), "MICRO")
    assert "is 0.02 × 0.012 × 0.009 mm, which is too small" in fill("sheet", path, status=2)
    assert "--unit: applies only to an STL" in fill("sheet", path, "--unit", "mm", status=2)
    write_step(path, "MILLI")
    found = fill("sheet", path)[1]
    np.testing.assert_allclose(found.bounds, [[0, 0, 0], [20, 12, 9]], atol=1e-5)
    assert found.is_volume and np.linalg.norm(found.vertices[:, :2] - [7, 6], axis=1).min() > 2.95


def test_a_solid_reads_alike_however_it_was_saved(tmp_path):
    box = trimesh.creation.box([2, 3, 4])
    text = box.export(file_type="stl_ascii")
    mixed = box.copy()
    mixed.faces[:5] = mixed.faces[:5, ::-1].copy()
    loose = trimesh.Trimesh(**trimesh.triangles.to_kwargs(box.triangles), process=False)
    loose.vertices = loose.vertices + 3e-7 * np.random.default_rng(0).normal(
        size=loose.vertices.shape
    )
    halves = [trimesh.creation.box([2, 3, 3]).apply_translation([0, 0, z]) for z in (-0.5, 0.5)]
    saved = {
        "text.stl": text.encode(),
        "WINDOWS.STL": text.upper().replace("\n", "\r\n").encode(),
        "headed-solid.stl": b"solid" + box.export(file_type="stl")[5:],
        "inside-out.stl": trimesh.Trimesh(box.vertices, box.faces[:, ::-1]).export(file_type="stl"),
        "mixed.stl": mixed.export(file_type="stl"),
        "unwelded.stl": loose.export(file_type="stl"),
        "overlapping.stl": trimesh.util.concatenate(halves).export(file_type="stl"),
        "objects.3mf": trimesh.Scene(halves).export(file_type="3mf"),
    }
    for name, content in saved.items():
        (tmp_path / name).write_bytes(content)
        assert read_solid(tmp_path / name, None, None).volume() == pytest.approx(24, rel=1e-5), name
    assert read_solid(tmp_path / "text.stl", 25.4, None).volume() == pytest.approx(24 * 25.4**3)


def test_a_3mf_has_its_own_unit(tmp_path):
    trimesh.creation.box([2, 3, 4]).export(tmp_path / "mm.3mf")
    with (
        zipfile.ZipFile(tmp_path / "mm.3mf") as old,
        zipfile.ZipFile(tmp_path / "a.3mf", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"millimeter", b"inch"))
    assert read_solid(tmp_path / "a.3mf", None, None).volume() == pytest.approx(24 * 25.4**3)


def test_a_solid_that_cannot_be_filled_is_refused(fill):
    box = trimesh.creation.box([12, 12, 12])
    far = box.copy().apply_translation([22, 0, 0])
    wire = manifold_of(box.vertices, box.faces) + manifold_of(far.vertices, far.faces)
    wire += Manifold.cube([22, 0.2, 0.2]).translate([0, 0.9, 0.9])
    parts = {
        r"is not closed: 3 edges are open, such as one at \(": trimesh.Trimesh(
            box.vertices, box.faces[1:]
        ),
        "has 2 separate bodies": box + far,
        "is 0.48 × 0.48 × 0.48 mm, which is too small for cells of 4 mm": box.copy().apply_scale(
            0.04
        ),
        "a box of over 20,000,000 cells": box.copy().apply_scale(1000),
        "million triangles; the limit is 40 million": box.copy().apply_scale(20),
        "is too thin to hold the lattice together": surface_of(wire),
    }
    for message, part in parts.items():
        part.export("part.stl")
        assert re.search(message, fill("net", "part.stl", status=2))
    for name in "junk.stl", "junk.3mf", "junk.step", "junk.dxf":
        Path(name).write_text("junk\n" * 50)
        assert f"{name}: " in fill("net", name, status=2)
    assert "missing.stl: cannot be read" in fill("net", "missing.stl", status=2)
    assert "--skin: of 12 mm leaves no room" in fill("net", "ball.stl", "--skin", 12, status=2)
    assert not Path("out.stl").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--skin", 1], "--skin: applies only when a solid is filled"),
        (["--fill", "a.stl", "--drain", 2], "--drain: needs a skin"),
        (["--fill", "a.stl", "--skin", 0.1], "--skin: must be at least 0.2 mm"),
        (["--fill", "a.stl", "--skin", 1, "--drain-at", "1,2"], "--drain-at: needs the three"),
        (["--fill", "a.stl", "--repeats", 2], "--repeats: does not apply to a filled solid"),
        (["--fill", "a.stl", "--margin", 2], "--margin: does not apply to a 3D lattice"),
        (["--repeats", "2x3"], "--repeats: must be one number or three"),
        (["--repeats", "2x2xb"], "--repeats: must be a whole number"),
        (["--up", "w"], "--up: cannot be 'w'"),
        (["--tolerance", 1], "--tolerance: must be between 0.004 and 0.2"),
    ],
)
def test_a_wrong_option_is_refused(designs, flags, message):
    assert message in refused("export", designs / "net", "--format", "stl", *flags)


def test_a_block_has_its_cells_and_its_own_stiffness(designs, address, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = "--repeats", "2×1X2", "--server", address
    said = symcell("export", designs / "net", "--out", "a.stl", *flags).stderr
    block = trimesh.load_mesh("a.stl")
    assert block.is_volume and block.volume == pytest.approx(0.12 * 4**4, rel=1e-3)
    np.testing.assert_allclose(block.bounds, [[0, 0, 0], [8, 4, 8]], atol=1e-5)
    symcell("export", designs / "net", "--out", "a.vtu", *flags)
    pull = "--strain=1e-5", "--increments=1", "--no-refine", "--json", "--server", address
    (stress,) = json.loads(symcell("simulate", "a.vtu", *pull).stdout)["stress"]
    stated = re.search(r"this block has a modulus of (\S+) MPa, or (\S+) N/mm", said)
    assert float(stated[1]) == pytest.approx(stress / 1e-5, rel=0.01)
    assert float(stated[2]) == pytest.approx(16 * float(stated[1]), rel=1e-3)


def test_points_that_single_precision_would_merge_are_kept_apart():
    points = 100 + np.array([[0, 0, 0], [1e-7, 0, 0], [0, 1e-7, 0], [1, 1, 1]])
    found = Body(points, np.zeros((0, 3), int)).in_single_precision().points
    assert len(np.unique(found, axis=0)) == 4 and np.abs(found - points).max() < 1e-4
