"""Meshes of several parts: ties, other constraints, unjoined seams, and narrow grips."""

import json
from pathlib import Path

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tests.cli.running import symcell

from symcell.client.files.meshes.read import read_mesh
from symcell.client.meshes.boundary import free_edges, grip_notes
from symcell.numerics.elements import TRIANGLE
from symcell.v1.errors import InvalidInput

SAMPLES = Path(__file__).parent / "samples"
TIED = (SAMPLES / "tied-side-by-side.inp").read_text()
PARTS = TIED[: TIED.index("*Nset")]
SURFACES = TIED[len(PARTS) : TIED.index("*Tie")]
TIE = "*Tie, name=glue\nfb, fa\n"


def read(tmp_path, text):
    (tmp_path / "a.inp").write_text(text)
    return read_mesh(tmp_path / "a.inp")


def perimeter(mesh):
    edges = free_edges(mesh.points, mesh.cells).curves
    return np.linalg.norm(np.diff(edges, axis=1), axis=2).sum()


def area(mesh):
    areas = TRIANGLE.volumes if mesh.cells.shape[1] == 6 else TRIANGLE.corner_volumes
    return areas(mesh.points, mesh.cells).sum()


def block(name, left, rows, quadratic=False, heights=(0, 10), bulge=0.0):
    """A part that is 5 wide, with the surfaces L and R. `bulge` bends the line x = 5."""
    order = 1 + quadratic
    grid = np.arange((order + 1) * (order * rows + 1)).reshape(-1, order + 1) + 1
    lines = [f"*Part, name={name}", "*Node"]
    for (j, i), label in np.ndenumerate(grid):
        x, y = left + 5 * i / order, np.interp(j, [0, order * rows], heights)
        lines.append(
            f"{label}, {x + bulge * (1 - abs(x - 5) / 5) * y * (10 - y) / 25:.7g}, {y:.7g}"
        )
    lines.append(f"*Element, type=CPE{4 * order}, elset=all")
    places = [(0, 0), (0, order), (order, order), (order, 0), (0, 1), (1, 2), (2, 1), (1, 0)]
    for row in range(rows):
        nodes = [grid[order * row + j, i] for j, i in places[: 4 * order]]
        lines.append(", ".join(map(str, [row + 1, *nodes])))
    lines += ["*Surface, name=L", "all, S4", "*Surface, name=R", "all, S2", "*End Part"]
    return "\n".join(lines) + "\n"


def assembly(blocks, ties="*Tie, name=glue\nB.L, A.R\n"):
    names = "ABC"[: len(blocks)]
    instances = "".join(f"*Instance, name={one}, part={one}\n*End Instance\n" for one in names)
    return f"{''.join(blocks)}*Assembly, name=all\n{instances}{ties}*End Assembly\n"


def simulated(path, address, *flags):
    flags = ("--no-refine", *flags)
    done = symcell("simulate", path, "--strain", 0.1, "--json", "--server", address, *flags)
    found = json.loads(done.stdout)
    return found["stress"][-1], found["poisson"][-1], done.stderr


@pytest.mark.parametrize("name", ["one-part", "tied-side-by-side", "tied-stacked"])
def test_tied_halves_respond_as_one_part(address, name):
    stress, poisson, notes = simulated(SAMPLES / f"{name}.inp", address)
    assert (stress, poisson) == pytest.approx((6.996, 0.911), abs=5e-4)
    assert ("*Tie glue (line 42) joins 5 of its 5" in notes) == (name != "one-part")
    assert "not joined" not in notes and "grips" not in notes


@pytest.mark.parametrize("quadratic", [(False, False), (True, False), (True, True)])
def test_unlike_meshes_are_as_stiff_as_one_part_once_tied(address, tmp_path, quadratic):
    def stress(rows, *ties):
        blocks = [block("A", 0, rows[0], quadratic[0]), block("B", 5, rows[1], quadratic[1])]
        (tmp_path / "a.inp").write_text(assembly(blocks, *ties))
        return simulated(tmp_path / "a.inp", address, "--increments", 1)[0]

    whole = stress((6, 6))
    assert stress((5, 7)) == pytest.approx(whole, rel=0.005)
    assert stress((5, 7), "") < 0.95 * whole


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    rows=st.tuples(st.integers(2, 25), st.integers(2, 25)),
    quadratic=st.tuples(st.booleans(), st.booleans()),
    pair=st.sampled_from(["B.L, A.R", "A.R, B.L", "B.L, A.R\nA.R, B.L"]),
    bulge=st.sampled_from([0, 0.4]),
)
def test_a_tie_closes_the_seam_and_keeps_the_shape(tmp_path_factory, rows, quadratic, pair, bulge):
    blocks = [block("AB"[i], 5 * i, rows[i], quadratic[i], bulge=bulge) for i in (0, 1)]
    mesh = read(tmp_path_factory.mktemp("tie"), assembly(blocks, f"*Tie, name=t\n{pair}\n"))
    assert (perimeter(mesh), area(mesh)) == pytest.approx((40, 100), rel=1e-6)
    assert TRIANGLE.corner_volumes(mesh.points, mesh.cells).min() > 0
    assert not any("not joined" in note for note in mesh.notes)


@pytest.mark.parametrize("pair", ["B.L, A.R\nC.L, A.R", "A.R, B.L\nA.R, C.L"])
def test_short_parts_tied_to_a_long_one(tmp_path, pair):
    blocks = [block("A", 0, 3), block("B", 5, 2, heights=(1, 4)), block("C", 5, 5, heights=(6, 9))]
    mesh = read(tmp_path, assembly(blocks, f"*Tie, name=t\n{pair}\n"))
    assert (perimeter(mesh), area(mesh)) == pytest.approx((50, 80))


@pytest.mark.parametrize("case", [str.upper, str.lower])
@pytest.mark.parametrize(
    "constraint",
    [
        SURFACES + TIE,
        SURFACES + "*Contact Pair, interaction=x, tied, adjust=0.1\nfb, fa\n",
        "*Nset, nset=sa, instance=A, generate\n3, 15, 3\n*Nset, nset=one\nB.1, B.4,\nB.7\n"
        "*Nset, nset=sb\none, B.10\n*Nset, nset=sb\nsb, B.13\n"
        '*Surface, type=NODE, name="f a"\nsa, 1.\n*Surface, type=NODE, name=fb\nsb\n'
        '*Tie, name=glue, adjust=yes\nfb, "f a"\n',
        "*Elset, elset=_a, internal, instance=A, generate\n2, 8, 2\n*Surface, name=fa\n_a, S2\n"
        "*Surface, type=ELEMENT, name=fb\nB.1, S4\nB.3, S4\nB.5, S4\nB.7, S4\n" + TIE,
        "*Elset, elset=a, instance=A, generate\n1, 8\n*Elset, elset=b, instance=B, generate\n1, 8\n"
        "*Nset, nset=n, elset=b\n*Surface, name=fa\na,\n*Surface, name=fb, type=NODE\nn\n" + TIE,
    ],
)
def test_ways_to_name_the_tied_surfaces(tmp_path, case, constraint):
    mesh = read(tmp_path, case(f"{PARTS}{constraint}*End Assembly\n"))
    assert (perimeter(mesh), area(mesh)) == pytest.approx((40, 100))


def test_only_what_is_tied_is_joined(tmp_path):
    for text in (
        TIED.replace("1, 4, 7, 10, 13", "1, 4, 7"),
        TIED.replace("*Tie, name=glue", "*Nset, nset=n\nB.1, B.4, B.7\n*Tie, name=g, tied nset=n"),
    ):
        mesh = read(tmp_path, text)
        assert perimeter(mesh) == pytest.approx(50)
        assert "touch but are not joined, at (5, " in mesh.notes[-1]


def test_a_gap_is_closed_only_within_the_position_tolerance(tmp_path):
    apart = TIED.replace("\n5, 0, 0\n*End", "\n5.5, 0, 0\n*End")
    with pytest.raises(InvalidInput, match=r"\*Tie glue \(line 42\) cannot.*POSITION TOLERANCE"):
        read(tmp_path, apart)
    mesh = read(tmp_path, apart.replace("name=glue", "name=glue, position tolerance=0.6"))
    assert area(mesh) == pytest.approx(105) and "moved by up to 0.5" in mesh.notes[-1]


def test_a_tie_that_misses_some_of_its_nodes_says_so(tmp_path):
    text = assembly([block("A", 0, 4), block("B", 5, 8, bulge=0.3)])
    note = read(tmp_path, text).notes[-1]
    assert "*Tie glue" in note and "only in part: 5 corners" in note  # the gap is over 0.2 there
    mesh = read(tmp_path, text.replace("name=glue", "name=glue, position tolerance=0.4"))
    assert perimeter(mesh) == pytest.approx(40) and "only in part" not in mesh.notes[-1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("fb, fa", "fb, fc", "line 43: the .Tie's surface 'FC' is not defined"),
        ("fb, fa", "fb", "needs a secondary and a main"),
        ("fb, fa\n", "", "names no surfaces"),
        ("\nsa\n", "\nsc\n", "set 'SC' is not defined"),
        ("instance=B", "instance=C", "unknown instance"),
        ("type=NODE, name=fa\nsa", "name=fa\nA.2, S5", "no face S5"),
        ("type=NODE, name=fa", "combine=UNION, name=fa", "combined"),
        ("name=glue", "name=glue, position tolerance=wide", "expected numbers"),
    ],
)
def test_a_tie_that_cannot_be_read_is_refused(tmp_path, old, new, message):
    with pytest.raises(InvalidInput, match=message):
        read(tmp_path, TIED.replace(old, new))


def test_a_tie_that_would_crush_an_element_is_refused(tmp_path):
    text = TIED.replace("\n5, 0, 0\n*End", "\n2.5, 0, 0\n*End")
    with pytest.raises(InvalidInput, match=r"\*Tie glue.*crush"):
        read(tmp_path, text.replace("name=glue", "name=glue, position tolerance=3"))


def test_a_tie_to_a_rigid_surface_is_named(tmp_path):
    text = TIED.replace(
        "type=NODE, name=fa\nsa", "type=SEGMENTS, name=fa\nSTART, 5, 0\nLINE, 5, 10"
    )
    assert "*Tie glue (line 43) joins nothing" in " ".join(read(tmp_path, text).notes)


@pytest.mark.parametrize(
    "card",
    [
        "*Equation\n2\nA.3, 1, 1., B.1, 1, -1.",
        "*MPC\nPIN, A.3, B.1",
        "*Coupling, constraint name=c, ref node=sa, surface=fb\n*Kinematic",
        "*Kinematic Coupling, ref node=A.3\nsb",
        "*Rigid Body, ref node=A.3, tie nset=sb",
        "*Embedded Element, host elset=A.all\nB.1",
        "*Contact Pair, interaction=rough\nfb, fa",
        "*Contact",
        "*Tie, name=sector, cyclic symmetry\nfb, fa",
    ],
)
def test_a_constraint_that_is_not_honoured_is_named(tmp_path, card):
    name = card.replace("\n", ",").partition(",")[0]
    mesh = read(tmp_path, TIED.replace(TIE, f"{card.lower()}\n" * 2))
    assert f"not honoured, so the mesh is solved without them: {name} (line 42, and 1 more)" in (
        mesh.notes
    )


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk", "a.xdmf", "a.msh"])
@pytest.mark.parametrize(("rows", "bulge"), [((4, 4), 0), ((3, 7), 0), ((3, 7), 0.4)])
def test_parts_that_touch_are_noted_in_every_format(tmp_path, name, rows, bulge):
    blocks = [block("AB"[i], 5 * i, rows[i], bulge=bulge) for i in (0, 1)]
    mesh = read(tmp_path, assembly(blocks, ""))
    options = {"file_format": "gmsh22"} if name == "a.msh" else {}
    meshio.write(tmp_path / name, meshio.Mesh(mesh.points, [("triangle", mesh.cells)]), **options)
    for one in mesh, read_mesh(tmp_path / name):
        assert "touch but are not joined" in one.notes[-1]


def test_parts_that_stand_apart_are_not_noted(tmp_path):
    mesh = read(tmp_path, assembly([block("A", 0, 4), block("B", 5.1, 4)], ""))
    assert mesh.notes == ["split 8 quadrilaterals into triangles"]


def test_every_part_of_an_xdmf_collection_is_read(tmp_path):
    grid = (
        '<Grid><Geometry GeometryType="XY"><DataItem Dimensions="4 2">{0} 0 {1} 0 {1} 1 {0} 1'
        '</DataItem></Geometry><Topology TopologyType="Quadrilateral">'
        '<DataItem Dimensions="1 4">0 1 2 3</DataItem></Topology></Grid>'
    )
    for kind, parts in ("Spatial", 2), ("Temporal", 1):
        (tmp_path / "a.xdmf").write_text(
            f'<Xdmf><Domain><Grid GridType="Collection" CollectionType="{kind}">'
            f"{grid.format(0, 1)}{grid.format(1, 2)}</Grid></Domain></Xdmf>"
        )
        mesh = read_mesh(tmp_path / "a.xdmf")
        assert area(mesh) == parts and ("not joined" in mesh.notes[-1]) == (parts == 2)


def test_a_disc_is_told_how_narrow_its_grips_are(address):
    notes = simulated(SAMPLES / "disc.inp", address, "--increments", 1)[2]
    assert (
        "only 4.45 at the bottom and 4.45 at the top, of the specimen's 20 (22% and 22%)" in notes
    )


def test_one_narrow_grip_is_enough_for_a_note():
    cells = np.array([[0, 1, 2], [0, 2, 3]])
    assert grip_notes(np.array([[0, 0], [4, 0], [4, 1], [0, 1.0]]), cells) == []
    (note,) = grip_notes(np.array([[0, 0], [4, 0], [3, 1], [1, 1.0]]), cells)
    assert "(100% and 50%)" in note
    for path in (Path(__file__).parents[1] / "data").glob("*.vtu"):
        assert read_mesh(path).notes == []
