"""symcell export, read back by libraries that did not write the files."""

import base64
import json
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path
from xml.etree import ElementTree

import dxfgrabber
import meshio
import numpy as np
import pytest
import shapely
import svgelements
import trimesh
from tests.cli.running import refused, symcell
from tests.cli.sheets import ready_to_cut

from symcell.client.files.design import load_design
from symcell.client.files.meshes.read import read_mesh
from symcell.geometry import service as geometry
from symcell.numerics.elements import TRIANGLE
from symcell.serving.server import running

SIZE = 40


@pytest.fixture
def area(designed):
    return (
        SIZE**2 * json.loads((designed / "result.json").read_text())["verified"]["solid_fraction"]
    )


@pytest.fixture
def stored(stored):
    return ready_to_cut(stored, load_design(stored))


@pytest.fixture
def export(stored, designed, address):
    def run(kind, *flags):
        source = designed if kind in ("inp", "msh", "vtu") else stored
        flags = ("--format", kind, "--out", stored, *flags, "--server", address)
        result = symcell("export", source, *flags)
        return Path(result.stdout.strip())

    return run


def solid_of(loops):
    *pores, boundary = sorted(loops, key=lambda loop: shapely.Polygon(loop).area)
    solid = shapely.Polygon(boundary, pores)
    assert solid.is_valid and len(pores) == 4
    return solid


def read_dxf(path):
    drawing = dxfgrabber.readfile(str(path))
    assert drawing.header["$INSUNITS"] == 4  # mm
    assert all(entity.is_closed for entity in drawing.entities)
    return solid_of([np.array(entity.points)[:, :2] for entity in drawing.entities])


def read_svg(path):
    """In mm with y upwards, from the page's lower left corner."""
    page, loops = svgelements.SVG.parse(str(path), ppi=25.4), []
    for element in page.elements(lambda one: isinstance(one, svgelements.Path)):
        for subpath in element.as_subpaths():
            assert isinstance(subpath[-1], svgelements.Close)
            loops.append([(segment.end.x, page.height - segment.end.y) for segment in subpath])
    return solid_of(loops)


def test_outlines_agree_with_the_verified_mesh(export, designed, area):
    cut = read_dxf(export("dxf"))
    assert cut.bounds == pytest.approx((0, 0, SIZE, SIZE))
    assert cut.area == pytest.approx(area, rel=1e-3)
    nodes = shapely.points(meshio.read(designed / "design.vtu").points[:, :2])
    assert shapely.distance(cut, nodes).max() < 0.01
    for path in (export("svg"), designed / "design.svg"):
        assert read_svg(path).hausdorff_distance(cut) < 0.01


def test_svg_strokes_are_thin_enough_for_a_laser_to_cut(export):
    page = svgelements.SVG.parse(str(export("svg")), ppi=25.4)
    paths = list(page.elements(lambda one: isinstance(one, svgelements.Path)))
    assert [path.stroke_width for path in paths] == pytest.approx([0.025] * 5, rel=1e-4)
    assert all(path.fill.value is None for path in paths)


@pytest.mark.parametrize(("kind", "read"), [("dxf", read_dxf), ("svg", read_svg)])
def test_tabs_and_kerf(export, kind, read):
    plain, tabbed = read(export(kind)), read(export(kind, "--tabs", 15))
    assert tabbed.area - plain.area == pytest.approx(2 * 15 * SIZE, rel=1e-4)
    path = read(export(kind, "--tabs", 15, "--kerf", 0.4))
    assert np.ptp(path.exterior.coords, axis=0) == pytest.approx([40.4, 70.4], abs=1e-3)
    # Steiner: the corners add 4 r², and each smooth pore takes back π r².
    assert path.area - tabbed.area == pytest.approx(
        0.2 * tabbed.length + (4 - 4 * np.pi) * 0.2**2, abs=0.02
    )


@pytest.mark.parametrize("tabs", [0, 15])
def test_stl_is_watertight(export, area, tabs):
    solid = trimesh.load(export("stl", "--thickness", 3, "--tabs", tabs))
    assert solid.is_watertight and solid.is_winding_consistent and solid.body_count == 1
    assert solid.euler_number == 2 - 2 * 4
    assert solid.volume == pytest.approx(3 * (area + 2 * tabs * SIZE), rel=1e-3)
    np.testing.assert_allclose(solid.bounds, [[0, -tabs, 0], [SIZE, SIZE + tabs, 3]], atol=1e-5)
    assert solid.area_faces.min() > 0


def test_3mf_holds_the_same_solid(export, area):
    with zipfile.ZipFile(export("3mf")) as package:
        mesh = ElementTree.fromstring(package.read("3D/3dmodel.model"))[0][0][0]
    points, triangles = ([list(one.attrib.values()) for one in rows] for rows in mesh)
    solid = trimesh.Trimesh(np.array(points, float), np.array(triangles, int), process=False)
    assert solid.is_volume and solid.euler_number == 2 - 2 * 4
    assert solid.volume == pytest.approx(3 * area, rel=1e-3)


def assert_mesh(points, cells, edges, area):
    """`edges` gives each name's nodes. Together they must be all of the mesh's boundary."""
    points, cells = np.asarray(points), np.asarray(cells)
    assert TRIANGLE.jacobians(points, cells).min() > 0
    assert TRIANGLE.jacobians(points, cells)[3:].sum() / 6 == pytest.approx(area, rel=1e-6)
    lines = {"bottom": (1, 0), "top": (1, SIZE), "left": (0, 0), "right": (0, SIZE)}
    for name, (axis, level) in lines.items():
        assert set(edges[name]) == set(np.flatnonzero(np.abs(points[:, axis] - level) < 1e-9))
    sides = cells[:, TRIANGLE.edges].reshape(-1, 3)
    free = sides[np.bincount(sides[:, 2])[sides[:, 2]] == 1]
    assert set(edges["pores"]) == set(free.ravel()).difference(*(edges[name] for name in lines))


READ_WITH_GMSH = """
import json, sys, gmsh
gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
gmsh.open(sys.argv[1])
model = gmsh.model
tags, points, _ = model.mesh.getNodes()
print(json.dumps([
    points.reshape(-1, 3)[tags.argsort()].tolist(),
    (model.mesh.getElementsByType(9)[1].reshape(-1, 6) - 1).tolist(),
    {model.getPhysicalName(*group): (model.mesh.getNodesForPhysicalGroup(*group)[0] - 1).tolist()
     for group in model.getPhysicalGroups(1)},
]))
"""


def test_msh(export, area):
    output = subprocess.check_output([sys.executable, "-c", READ_WITH_GMSH, export("msh")])
    assert_mesh(*json.loads(output), area)


def test_inp(export, area):
    path = export("inp")
    mesh = meshio.read(path)
    cells = mesh.cells[0].data
    assert_mesh(mesh.points, cells, mesh.point_sets, area)
    np.testing.assert_array_equal(read_mesh(path).cells, cells)
    faces = path.read_text().split("name=top\n")[1].split("*")[0].splitlines()
    nodes = [
        cells[int(face.split(",")[0]) - 1, TRIANGLE.edges[int(face[-1]) - 1]] for face in faces
    ]
    assert set(np.ravel(nodes)) == set(mesh.point_sets["top"])


def test_vtu(export, area):
    """Decoded from the format's definition: base64, a header of block sizes, and zlib."""

    def decoded(array):
        text = array.text.strip()
        blocks = int(np.frombuffer(base64.b64decode(text[:8])[:4], "<u4")[0])
        end = 4 * -(-4 * (3 + blocks) // 3)
        ends = np.cumsum([0, *np.frombuffer(base64.b64decode(text[:end]), "<u4")[3:]])
        data = base64.b64decode(text[end:])
        raw = b"".join(zlib.decompress(data[ends[i] : ends[i + 1]]) for i in range(blocks))
        return np.frombuffer(raw, array.get("type").lower())

    found = {a.get("Name"): decoded(a) for a in ElementTree.parse(export("vtu")).iter("DataArray")}
    assert set(found["types"]) == {22}  # VTK_QUADRATIC_TRIANGLE
    edges = {name: np.flatnonzero(values) for name, values in found.items()}
    assert_mesh(found["Points"].reshape(-1, 3), found["connectivity"].reshape(-1, 6), edges, area)


def test_a_mesh_is_the_verification_mesh_unless_the_server_cannot_solve(export, designed, stored):
    verified = meshio.read(designed / "design.vtu").points
    np.testing.assert_array_equal(meshio.read(export("vtu")).points, verified)
    with running({"geometry": geometry.register}) as alone:
        said = symcell("export", designed, "--out", stored / "even.vtu", "--server", alone).stderr
    assert "not the verification mesh" in said
    assert 0.5 < len(meshio.read(stored / "even.vtu").points) / len(verified) < 2


def test_names_and_overwriting(export, stored, address, tmp_path):
    assert export("svg") == stored / "design-export.svg"
    assert "--force" in refused("export", stored, "--format", "svg", "--server", address)
    assert export("svg", "--force") == stored / "design-export.svg"
    assert (
        export("DXF", "--kerf", 0.2, "--out", tmp_path / "to") == tmp_path / "to/design-kerf0.2.dxf"
    )
    symcell("export", stored / "design.json", "--out", tmp_path / "part.stl")
    assert trimesh.load(tmp_path / "part.stl").extents[2] == 3


@pytest.mark.parametrize(
    ("kind", "flag", "value"),
    [("dxf", "--kerf", 30), ("dxf", "--kerf", -1), ("svg", "--tabs", "nan"), ("inp", "--tabs", 5),
     ("stl", "--thickness", 0), ("dxf", "--out", "part.svg")],
)  # fmt: skip
def test_bad_flags_are_named(stored, address, kind, flag, value):
    assert flag in refused("export", stored, "--format", kind, flag, value, "--server", address)
    assert sorted(path.name for path in stored.iterdir()) == ["design.json", "result.json"]
