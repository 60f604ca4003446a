"""Bricks and wedges, VTK's own kinds of cell, and the formats that meshio reads."""

import subprocess
import sys
from itertools import product
from pathlib import Path

import meshio
import numpy as np
import pytest

from symcell.client.files.meshes.read import read_mesh
from symcell.client.meshes.bisection import quadratic
from symcell.numerics.elements import ELEMENTS, TETRAHEDRON
from symcell.simulation.model import topology
from symcell.simulation.model.periodicity import find_ties
from symcell.v1.errors import InvalidInput

SAMPLES = Path(__file__).parent / "samples"
CUBE = np.array(list(product((0.0, 1), repeat=3)))[:, ::-1]  # in a voxel's order
BRICK = [0, 1, 3, 2, 4, 5, 7, 6]


def measured(mesh):
    """The volumes of the solid and of its surface, once the solver has found that cells conform."""
    element = ELEMENTS[mesh.dimension]
    points = mesh.points[:, : mesh.dimension]
    built = topology.build(element, topology.orient(element, points, mesh.cells), len(points))
    points = built.prolongation @ points
    topology.check_curved(built, points)
    sides = np.diff(points[built.boundary[:, : mesh.dimension]], axis=1)
    surface = np.sqrt(np.linalg.det(sides @ sides.mT)).sum() / (mesh.dimension - 1)
    return element.volumes(points, built.cells).sum(), surface


def saved(path, points, cells, **options):
    meshio.write(path, meshio.Mesh(points, cells), **options)
    return path


@pytest.mark.parametrize(
    ("name", "measures", "note"),
    [
        ("bricks.inp", (8, 24), "split 8 bricks"),
        ("structured.vtk", (8, 24), "split 8 bricks"),
        ("mixed.xdmf", (2, 6), "ignored 2 line and vertex"),
        ("medit.mesh", (1, 4), ""),
        ("version-2.2.vtu", (4, 8), ""),
    ],
)
def test_samples(name, measures, note):
    mesh = read_mesh(SAMPLES / name)
    assert measured(mesh) == pytest.approx(measures)
    assert note in " ".join(mesh.notes)


@pytest.mark.parametrize("seed", range(3))
def test_bricks_and_wedges_conform_and_repeat_however_they_are_numbered(tmp_path, seed):
    random = np.random.default_rng(seed)
    grid = np.array(list(product(range(4), repeat=3)), float)
    labels = random.permutation(len(grid))
    bricks = labels[((grid[(grid < 3).all(1), None] + CUBE[BRICK]) @ [16, 4, 1]).astype(int)]
    points = np.empty_like(grid)
    points[labels] = grid + 0.15 * np.sin(2 * np.pi / 3 * grid @ random.integers(3, size=(3, 3)))
    wedges = bricks[:6, [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]].reshape(-1, 6)
    collapsed = bricks[6:9, [[0, 1, 2, 2, 4, 5, 6, 6], [0, 2, 3, 3, 4, 6, 7, 7]]].reshape(-1, 8)
    cells = [("wedge", wedges), ("hexahedron", np.vstack([collapsed, bricks[9:]]))]
    mesh = read_mesh(saved(tmp_path / "a.vtu", points, cells))
    assert measured(mesh)[0] == pytest.approx(27)
    points, cells = quadratic(mesh.points, topology.orient(TETRAHEDRON, mesh.points, mesh.cells))
    mesh = topology.build(TETRAHEDRON, cells, len(points))
    _, walls, unmatched = find_ties(mesh, points, 3 * np.eye(3))
    assert not len(walls) and not len(unmatched)


def test_a_brick_with_two_faces_in_one_plane_leaves_no_flat_tetrahedron(tmp_path):
    points = CUBE.copy()
    points[[3, 7], :2] = 0.5
    for turn in np.eye(3), np.diag([-1, -1, 1]), np.diag([-1, 1, 1]):
        mesh = read_mesh(saved(tmp_path / "a.vtu", points @ turn, [("hexahedron", [BRICK])]))
        assert measured(mesh)[0] == pytest.approx(0.5)


def test_a_face_that_meets_two_triangles_is_refused_unless_cut_alike(tmp_path):
    points = np.vstack([CUBE, [0.5, 0.5, 2]])

    def read(*triangles):
        cells = [("hexahedron", [BRICK]), ("tetra", [[*one, 8] for one in triangles])]
        return read_mesh(saved(tmp_path / "a.vtu", points, cells))

    assert measured(read([4, 5, 7], [4, 7, 6]))[0] == pytest.approx(4 / 3)
    with pytest.raises(InvalidInput, match="meets two triangular"):
        read([4, 5, 6], [5, 7, 6])
    cells = [("hexahedron", [BRICK]), ("pyramid", [[4, 5, 7, 6, 8]])]
    assert measured(read_mesh(saved(tmp_path / "a.vtu", points, cells)))[0] == pytest.approx(4 / 3)


GMSH = """
import gmsh
gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
occ = gmsh.model.occ
occ.cut([(2, occ.addRectangle(0, 0, 0, 4, 4))], [(2, occ.addDisk(2, 2, 0, 1, 1))])
occ.extrude([(2, 1)], 0, 0, 1, [2], recombine=True)
occ.synchronize()
def write(*names, **options):
    for key, value in options.items():
        gmsh.option.setNumber("Mesh." + key, value)
    gmsh.model.mesh.clear()
    gmsh.model.mesh.generate(3)
    for name in names:
        gmsh.write(name)
write("wedge18.msh", ElementOrder=2, MeshSizeMax=0.7)
write(*("wedge15." + end for end in "msh inp vtk bdf".split()), SecondOrderIncomplete=1)
write(*("brick20." + end for end in "msh inp vtk bdf".split()), RecombineAll=1)
write("free.bdf", BdfFieldFormat=0)
write("long.bdf", BdfFieldFormat=2)
write("brick27.msh", "brick27.vtk", SecondOrderIncomplete=0)
for version in 2.2, 4.1:
    for binary in 0, 1:
        name = f"parametric{version}-{binary}.msh"
        write(name, SaveParametric=1, MshFileVersion=version, Binary=binary)
"""


def test_curved_bricks_and_wedges_as_gmsh_writes_them(tmp_path):
    subprocess.run([sys.executable, "-c", GMSH], cwd=tmp_path, check=True)
    found = {path.name: measured(read_mesh(path))[0] for path in tmp_path.iterdir()}
    assert len(found) == 17 and found == pytest.approx(dict.fromkeys(found, 16 - np.pi), rel=5e-4)


@pytest.mark.parametrize(("kind", "number", "count"), [("pixel", 8, 4), ("voxel", 11, 8)])
def test_pixels_and_voxels(tmp_path, kind, number, count):
    common = "quad" if kind == "pixel" else "hexahedron"
    cells, was = [(common, [range(count)])], 9 if kind == "pixel" else 12
    for name, options in ("a.vtu", {}), ("a.vtk", {}), ("b.vtk", {"file_format": "vtk42"}):
        path = saved(tmp_path / name, CUBE[:count], cells, binary=False, **options)
        start, _, end = path.read_text().rpartition(f"\n{was}\n")
        path.write_text(f"{start}\n{number}\n{end}")
        assert measured(read_mesh(path)) == pytest.approx((1, 4 if kind == "pixel" else 6))


@pytest.mark.parametrize("second_order", [False, True])
@pytest.mark.parametrize(
    ("name", "kind"), [("medit.mesh", "TRIANGLE"), ("bricks.inp", "TETRAHEDRON")]
)
def test_lagrange_cells(tmp_path, name, kind, second_order):
    mesh = read_mesh(SAMPLES / name)
    points, cells = (
        quadratic(mesh.points, mesh.cells) if second_order else (mesh.points, mesh.cells)
    )
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    path = saved(tmp_path / "a.vtu", points, [(f"VTK_LAGRANGE_{kind}", cells)])
    assert measured(read_mesh(path)) == pytest.approx(measured(mesh))


@pytest.mark.parametrize("name", ["R3D4", "DCOUP3D", "GAPUNI", "R2D2"])
def test_rigid_surfaces_and_connectors_are_passed_over(tmp_path, name):
    platen = f"*Node\n99, 9., 9., 9.\n*Element, type={name}\n99, 99, 1, 2, 3\n"
    (tmp_path / "a.inp").write_text((SAMPLES / "bricks.inp").read_text() + platen)
    mesh = read_mesh(tmp_path / "a.inp")
    assert measured(mesh) == pytest.approx((8, 24))
    assert f"ignored 1 {name} elements" in mesh.notes


@pytest.mark.parametrize("suffix", ["med", "exo", "meshb", "vol", "avs", "xml"])
def test_other_formats(tmp_path, suffix):
    mesh = read_mesh(SAMPLES / "bricks.inp")
    path = saved(tmp_path / f"a.{suffix}", mesh.points, [("tetra", mesh.cells)])
    assert measured(read_mesh(path)) == pytest.approx((8, 24))


@pytest.mark.parametrize("suffix", ["bdf", "mesh", "mdpa", "dat", "su2", "post", "ele"])
def test_a_file_cut_short_is_refused(tmp_path, suffix):
    mesh = read_mesh(SAMPLES / "bricks.inp")
    path = saved(tmp_path / f"a.{suffix}", mesh.points, [("tetra", mesh.cells)])
    assert measured(read_mesh(path)) == pytest.approx((8, 24))
    lines = path.read_bytes().splitlines(keepends=True)
    for count in 10, len(lines) - 8:
        path.write_bytes(b"".join(lines[:count]))
        with pytest.raises(InvalidInput, match="cut short"):
            read_mesh(path)


NASTRAN = "GRID,1,,0.,0.,0.\nGRID,2,,1.,0.,0.\nGRID,3,,0.,1.,0.\nCTRIA3,1,1,1,2,3\nENDDATA\n"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("GRID,2,,", "GRID,2,7,", "local coordinate system"),
        ("ENDDATA", "CTRIAX6,2,1,1,2,3,4,5,6\nENDDATA", "CTRIAX6"),
        ("ENDDATA", "INCLUDE 'more.bdf'\nENDDATA", "INCLUDE"),
        ("ENDDATA", "", "cut short"),
    ],
)
def test_nastran_entries_that_would_be_misread(tmp_path, old, new, message):
    (tmp_path / "a.bdf").write_text(NASTRAN.replace(old, new))
    with pytest.raises(InvalidInput, match=message):
        read_mesh(tmp_path / "a.bdf")


def test_nastrans_materials_are_told_apart(tmp_path):
    (tmp_path / "a.dat").write_text("MAT1,1,5.,,.3\nMAT1,2,9.,,.3\n" + NASTRAN.lower())
    assert list(read_mesh(tmp_path / "a.dat").stated.materials) == ["MAT1 1", "MAT1 2"]


def test_an_image_is_not_taken_for_a_solid_block(tmp_path):
    data = "CELL_DATA 8\nSCALARS density float\nLOOKUP_TABLE default\n1 1 0 1 1 1 1 1\n"
    (tmp_path / "a.vtk").write_text((SAMPLES / "structured.vtk").read_text() + data)
    with pytest.raises(InvalidInput, match="Threshold"):
        read_mesh(tmp_path / "a.vtk")
