"""symcell simulate, on a drawing."""

import json
import re
from pathlib import Path

import meshio
import numpy as np
import pytest
from tests.cli.running import refused, symcell
from tests.cli.sheets import ready_to_cut
from tests.drawings.support import framed, page, plate, saved

from symcell.client.files.design import load_design
from symcell.geometry.plane import part_meshing
from symcell.geometry.triangulation.triangulator import Triangulator
from symcell.serving.server import running
from symcell.serving.settings import Settings
from symcell.simulation.service import register

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture
def simulate(address):
    def run(path, *flags, strain=0.1):
        flags += ("--strain", strain, "--increments", 1, "--server", address)
        result = symcell("simulate", path, "--json", *flags)
        return json.loads(result.stdout) | {"notes": result.stderr}

    return run


def test_a_plate_with_a_hole_is_converged(simulate, tmp_path):
    found = simulate(SAMPLES / "drawing.svg", "--out", tmp_path)
    assert "meshed 20 by 20 mm, with 1 hole" in found["notes"]
    finer = simulate(SAMPLES / "drawing.svg", "--refinement", 2)
    assert 3 < finer["dofs"] / found["dofs"] < 5
    assert found["stress"] == pytest.approx(finer["stress"], rel=0.003)
    assert found["poisson"] == pytest.approx(finer["poisson"], abs=0.002)
    radii = np.hypot(*(meshio.read(tmp_path / "fields-0001.vtu").points[:, :2] - 10).T)
    assert radii.min() == pytest.approx(5, abs=1e-3)  # mid-edge nodes too lie on the circle


@pytest.mark.parametrize(
    ("name", "flags", "stress"),
    [("kirigami.svg", ("--kerf", 0.2), 0.0128), ("slots-over-the-edge.svg", (), 0.0593)],
)
def test_cut_sheets_have_the_stress_of_another_solver(simulate, name, flags, stress):
    found = simulate(SAMPLES.parents[1] / "drawings" / "samples" / name, *flags, strain=0.01)
    assert found["stress"] == pytest.approx([stress], rel=0.02)


def test_loose_lines_that_miss_are_gripped_along_their_whole_width(simulate, tmp_path):
    document, space = plate(units=1)
    space.delete_all_entities()
    corners = np.array([(0, 0), (2, 0), (2, 1), (0, 1), (0, 0)]) + 100
    for ends in np.stack([corners[:-1], corners[1:]], axis=1):
        space.add_line(*(ends + np.sin(ends[::-1] * 7 + ends.sum()) * 2e-4))
    space.add_text("strip")
    found = simulate(saved(tmp_path, document), "--young", 7, "--poisson", 0, strain=1e-4)
    assert found["stress"] == pytest.approx([7e-4], rel=1e-3)
    assert all(note in found["notes"] for note in ("text (1)", "closed gaps", "in inches"))


def test_pieces_side_by_side_share_the_load(simulate, tmp_path):
    strips = page('<rect width="10" height="20"/><rect x="30" width="10" height="20"/>')
    found = simulate(saved(tmp_path, strips), "--young", 7, "--poisson", 0, strain=1e-4)
    assert found["stress"] == pytest.approx([3.5e-4], rel=1e-3)
    assert "2 separate pieces" in found["notes"]


@pytest.mark.parametrize("name", ["design.svg", "cut.svg", "cut.dxf"])
def test_exports_come_back_with_their_designs_response(simulate, address, designed, tmp_path, name):
    path = designed / name
    if name != "design.svg":
        sheet = ready_to_cut(tmp_path, load_design(designed))
        symcell("export", sheet, "--out", path := tmp_path / name, "--server", address)
    (verified,) = json.loads((designed / "result.json").read_text())["verified"]["objectives"]
    found = simulate(path)
    assert found["stress"] == pytest.approx(verified["stress"], rel=0.01)
    assert found["poisson"] == pytest.approx(verified["poisson"], abs=0.005)
    assert found["left_displacement"] == pytest.approx(verified["left_displacement_mm"], abs=0.02)


@pytest.mark.parametrize(
    ("drawing", "flags", "message"),
    [
        (
            page('<circle cx="9" cy="8" r="5"/>'),
            (),
            "flat bottom edge to grip, only a point at (9, 13)",
        ),
        (framed('<rect x="50" y="5" width="3" height="3"/>'), (), "loose piece at (53, 8)"),
        (framed('<path d="M4 4h6v4H4V4.1"/>'), (), "free ends at (4, 4) and (4, 4.1)"),
        (framed(""), ("--tolerance", "nan"), "--tolerance: must be above 0"),
        (framed(""), ("--kerf", 0), "--kerf: must be above 0"),
        (framed(""), ("--refinement", 0), "--refinement"),
        (framed(""), ("--layer", "cut"), "nothing on a layer 'cut'"),
    ],
)
def test_refusals(tmp_path, drawing, flags, message):
    assert message in refused("simulate", saved(tmp_path, drawing), "--strain", 0.1, *flags)


def test_a_wider_tolerance_closes_a_wider_gap(simulate, tmp_path):
    path = saved(tmp_path, framed('<path d="M4 4h6v4H4V4.1"/>'))
    assert "closed gaps of up to 0.1 mm" in simulate(path, "--tolerance", 0.2)["notes"]


def test_a_mesh_takes_no_drawing_flags():
    said = refused("simulate", SAMPLES / "strip.msh", "--strain", 0.1, "--refinement", 2)
    assert "--refinement: applies only to a drawing" in said


@pytest.mark.parametrize(
    ("body", "limit"), [('<path d="M1 .0001H39V19.9999H1z"/>', 2_000_000), ("", 2000)]
)
def test_too_many_unknowns_are_refused_before_meshing(tmp_path, monkeypatch, body, limit):
    monkeypatch.setattr(Triangulator, "__call__", lambda *_: pytest.fail("gmsh was called"))
    monkeypatch.setenv("SYMCELL_MAX_UNKNOWNS", str(limit))
    said = refused("simulate", saved(tmp_path, framed(body)), "--strain", 0.1)
    assert f"SYMCELL_MAX_UNKNOWNS, is {limit:,}" in said


def test_the_servers_memory_limits_the_mesh(tmp_path, monkeypatch):
    monkeypatch.setattr(Triangulator, "__call__", lambda *_: pytest.fail("gmsh was called"))
    path = saved(tmp_path, framed('<path d="M1 .005H39V9H1z"/>'))
    with running({"simulation": register}, Settings.local(memory_megabytes=600)) as address:
        said = refused("simulate", path, "--strain", 0.1, "--server", address)
    assert "lower --refinement" in said and "SYMCELL_MEMORY_MEGABYTES" in said


def test_a_server_without_geometry_gives_the_same_answer(simulate):
    flags = "--json", "--strain", 0.1, "--increments", 1
    with running({"simulation": register}, Settings.local()) as address:
        found = symcell("simulate", SAMPLES / "drawing.svg", *flags, "--server", address)
    assert json.loads(found.stdout)["stress"] == simulate(SAMPLES / "drawing.svg")["stress"]


def test_what_cannot_be_meshed_is_located_in_the_drawing(tmp_path, monkeypatch):
    monkeypatch.setattr(part_meshing, "MIN_QUALITY", 2)
    monkeypatch.setattr(part_meshing, "GOOD_QUALITY", 2)
    monkeypatch.setattr(part_meshing, "_ATTEMPTS", 1)
    drawing = saved(tmp_path, page('<rect width="4" height="2"/>'))
    said = refused("simulate", drawing, "--strain", 0.1)
    x, y = map(float, re.search(r"too sharp to mesh at \((\S+), (\S+)\)", said).groups())
    assert 0 <= x <= 4 and 0 <= y <= 2  # an SVG's y runs down from the top of its page


def test_narrow_grips_are_noted(simulate, tmp_path):
    found = simulate(saved(tmp_path, page('<path d="M0 20H40L22 0H18z"/>')), strain=0.01)
    assert "only 40 at the bottom and 4 at the top" in found["notes"]
