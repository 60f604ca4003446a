"""Mesh files. Every sample is the strip from (10, 20) to (12, 24)."""

import json
import re
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest

from symcell.client.files.meshes.read import read_mesh
from symcell.numerics.elements import TRIANGLE
from symcell.v1.errors import InvalidInput

SAMPLES = Path(__file__).parent / "samples"
NAMES = ["assembly.inp", "strip.msh", "strip.vtk", "strip.vtu", "strip.xdmf"]
SQUARE = np.array([[0, 0], [2, 0], [2, 2], [0, 2], [1, 0], [2, 1], [1, 2], [0, 1], [1, 1.0]])


def assert_strip(mesh, area=8):
    used = mesh.points[np.unique(mesh.cells), :2]
    np.testing.assert_allclose([used.min(axis=0), used.max(axis=0)], [[10, 20], [12, 24]])
    if mesh.cells.shape[1] == 6:
        areas = TRIANGLE.jacobians(mesh.points, mesh.cells)[3:].mean(axis=0) / 2
    else:
        areas = TRIANGLE.corner_volumes(mesh.points, mesh.cells)
    assert np.abs(areas).sum() == pytest.approx(area, rel=1e-3)


def saved(tmp_path, points, cells, name="mesh.vtu", **options):
    points = np.pad(points, ((0, 0), (0, 3 - np.shape(points)[1])))
    meshio.write(tmp_path / name, meshio.Mesh(points, cells), **options)
    return tmp_path / name


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", " \n\n"])
def test_samples(tmp_path, name, encoding, newline):
    path = tmp_path / name.upper()
    path.write_bytes((SAMPLES / name).read_text().replace("\n", newline).encode(encoding))
    mesh = read_mesh(path)
    assert len(mesh.cells) == 4
    assert_strip(mesh)


@pytest.mark.parametrize("name", NAMES)
def test_the_content_decides_the_format(tmp_path, name):
    (tmp_path / "mesh.txt").write_bytes((SAMPLES / name).read_bytes())
    assert_strip(read_mesh(tmp_path / "mesh.txt"))


GMSH = """
import json, sys, gmsh
gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
occ = gmsh.model.occ
occ.cut([(2, occ.addRectangle(10, 20, 0, 2, 4))], [(2, occ.addDisk(11, 22, 0, 0.5, 0.5))])
occ.synchronize()
gmsh.model.addPhysicalGroup(2, [1], name="rubber")
gmsh.model.addPhysicalGroup(2, [1], name="all")
gmsh.model.addPhysicalGroup(1, [gmsh.model.getEntities(1)[0][1]], name="an edge")
for name, options in json.loads(sys.argv[1]).items():
    for key, value in options.items():
        gmsh.option.setNumber("Mesh." + key, value)
    gmsh.model.mesh.clear()
    gmsh.model.mesh.generate(2)
    gmsh.write(name)
"""
PLAIN = {"MeshSizeMax": 0.25, "ElementOrder": 2, "MshFileVersion": 4.1, "Binary": 0, "SaveAll": 0}
PLAIN |= {"RecombineAll": 0, "SecondOrderIncomplete": 0}
FROM_GMSH = {
    "v41.msh": {},
    "v41-binary.msh": {"Binary": 1},
    "v41-all.msh": {"SaveAll": 1},
    "v22.msh": {"MshFileVersion": 2.2},
    "v22-binary.msh": {"MshFileVersion": 2.2, "Binary": 1},
    "quad9.msh": {"RecombineAll": 1},
    "quad8.inp": {"RecombineAll": 1, "SecondOrderIncomplete": 1},
    "triangles.inp": {"SaveAll": 1},
    "triangles.vtk": {"SaveAll": 1},
    "binary.vtk": {"Binary": 1},
}


def test_what_gmsh_itself_writes(tmp_path):
    files = {name: PLAIN | options for name, options in FROM_GMSH.items()}
    subprocess.run([sys.executable, "-c", GMSH, json.dumps(files)], cwd=tmp_path, check=True)
    for name in files:
        assert_strip(read_mesh(tmp_path / name), area=8 - np.pi / 4)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.xdmf", {}),
        ("a.xdmf", {"data_format": "XML"}),
        ("a.xdmf", {"data_format": "Binary"}),
        ("a.vtk", {}),
        ("a.vtk", {"binary": False}),
        ("a.vtu", {}),
    ],
)
def test_what_meshio_writes(tmp_path, name, options):
    strip = read_mesh(SAMPLES / "strip.vtk")
    cells = [("line", np.array([[0, 1]])), ("triangle", strip.cells)]
    assert_strip(read_mesh(saved(tmp_path, strip.points, cells, name, **options)))


@pytest.mark.parametrize("case", [str.upper, str.lower])
@pytest.mark.parametrize(
    ("triangle", "quadrilateral"),
    [("CPE3", "CPE4"), ("CPE3H", "CPE4RH"), ("S3", "S4R"), ("S3R", "S4R5"), ("STRI3", "M3D4")],
)
def test_abaqus_element_types_in_any_case(tmp_path, case, triangle, quadrilateral):
    text = (SAMPLES / "assembly.inp").read_text()
    text = text.replace("CPS3", triangle).replace("CPS4R", quadrilateral)
    (tmp_path / "a.inp").write_text(case(text))
    assert_strip(read_mesh(tmp_path / "a.inp"))


@pytest.mark.parametrize("element", ["CPS6", "CPS6M", "CPE6MH", "STRI65"])
def test_flat_abaqus_with_an_include_and_continued_lines(tmp_path, element):
    nodes = "".join(f"{i + 1}, {x}D0, {2 * y}\n" for i, (x, y) in enumerate(SQUARE))
    (tmp_path / "nodes.inc").write_text(f"*NODE, NSET=ALL\n{nodes}")
    (tmp_path / "a.inp").write_text(
        "*SYSTEM\n10., 20., 0.\n*INCLUDE, INPUT=nodes.inc\n"
        f"*ELEMENT, ELSET=E,\n TYPE = {element}\n1, 1, 2, 3,\n** a comment\n5, 6, 9\n"
        "2, 1, 3, 4, 9, 7, 8,\n*ELEMENT, TYPE=T2D2\n3, 1, 2\n"
    )
    assert_strip(read_mesh(tmp_path / "a.inp"))


def test_an_independent_abaqus_instance_holds_its_own_mesh(tmp_path):
    (tmp_path / "a.inp").write_text(
        "*Part, name=P\n*End Part\n*Assembly, name=A\n*Instance, name=I, part=P\n10., 20., 0.\n"
        "*Node\n1, 0., 0.\n2, 2., 0.\n3, 2., 4.\n4, 0., 4.\n*Element, type=CPE4\n1, 1, 2, 3, 4\n"
        "*End Instance\n*End Assembly\n"
    )
    assert_strip(read_mesh(tmp_path / "a.inp"))


@pytest.mark.parametrize("turn", range(4))
@pytest.mark.parametrize("direction", [1, -1])
def test_a_concave_quadrilateral_is_cut_inside(tmp_path, turn, direction):
    dart = np.array([[0, 0], [5, 0.5], [0, 1], [3, 0.5]])  # its short diagonal lies outside
    cell = np.roll(np.arange(4), turn)[::direction]
    mesh = read_mesh(saved(tmp_path, dart, [("quad", cell[None])]))
    np.testing.assert_allclose(
        TRIANGLE.corner_volumes(mesh.points, mesh.cells), [direction / 2] * 2
    )


def test_mixed_orders_share_their_mid_edge_nodes(tmp_path):
    cells = [("triangle6", [[0, 1, 2, 4, 5, 8]]), ("triangle", [[0, 2, 3]])]
    mesh = read_mesh(saved(tmp_path, SQUARE, cells))
    assert mesh.cells[1, 3] == 8
    np.testing.assert_array_equal(mesh.points[mesh.cells[1, 4:], :2], [[1, 2], [0, 1]])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([("VTK_LAGRANGE_TRIANGLE", [[*range(9), 0]])], "unsupported triangle10"),
        ([("line", [[0, 1]])], "no triangles"),
        ([("polygon", [[0, 4, 1, 2, 3]])], "unsupported polygon"),
        ([("triangle", [[0, 1, 99]])], "nodes which it does not hold"),
    ],
)
def test_cells_that_are_refused(tmp_path, cells, message):
    with pytest.raises(InvalidInput, match=message):
        read_mesh(saved(tmp_path, SQUARE, cells))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("assembly.inp", "CPS4R", "SC8R", "line 23: SC8R elements are not supported"),
        ("assembly.inp", "CPS4R", "CAX4", "'CAX4' is not supported"),
        ("assembly.inp", "50, 60, 30", "50, 61, 30", "node 61 is not defined"),
        ("assembly.inp", "50, 60, 30", "50, 60", "needs a label and 3 nodes"),
        ("assembly.inp", "2.5,", "2.5 mm,", "line 21: expected numbers"),
        ("assembly.inp", 'part="Strip, cut"', "part=Other", "unknown part"),
        ("assembly.inp", "*Nset", "*Ngen", "NGEN is not supported"),
        ("assembly.inp", "*Elastic", "*Include, input=assembly.inp", "include itself"),
        ("strip.msh", "22.5", "nan", "NaN"),
        ("strip.vtk", "UNSTRUCTURED_GRID", "POLYDATA", "POLYDATA"),
        ("strip.vtu", "9 5 5", "6 5 5", "unsupported type"),
        (
            "strip.xdmf",
            'Format="XML">10',
            'Format="HDF">gone.h5:/x ',
            "'gone.h5', which is missing",
        ),
        ("strip.xdmf", '"6 2"', '"6000000000 2"', "too large"),
    ],
)
def test_faults_are_named(tmp_path, name, old, new, message):
    (tmp_path / name).write_text((SAMPLES / name).read_text().replace(old, new))
    with pytest.raises(InvalidInput, match=message):
        read_mesh(tmp_path / name)


@pytest.mark.parametrize("name", NAMES)
def test_a_file_cut_short_is_whole_or_refused(tmp_path, name):
    content = (SAMPLES / name).read_bytes()
    # An Abaqus file that ends after its first part is a whole file, of that part.
    for end in range(content.rfind(b"*Part") + 5, len(content), 3):
        (tmp_path / name).write_bytes(content[:end])
        try:
            mesh = read_mesh(tmp_path / name)
        except InvalidInput as error:
            assert re.search(re.escape(name), error.field)
        else:
            assert_strip(mesh)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "a.vtu").open("wb") as file:
        file.truncate(10**11)
    with pytest.raises(InvalidInput, match="too large"):
        read_mesh(tmp_path / "a.vtu")
