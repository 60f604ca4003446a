"""Users' periodic cells: slits, sides whose nodes do not match, and rounded translations."""

import json
from pathlib import Path

import meshio
import numpy as np
import pytest
from tests.cli.running import symcell
from tests.meshes import problem, rectangle, solve
from tests.solids import brick

from symcell.client import InvalidArgument
from symcell.client.files.meshes.read import read_mesh
from symcell.client.files.meshes.write import Model, write_inp
from symcell.client.meshes.bisection import bisect, quadratic
from symcell.client.meshes.periods import translations_of
from symcell.client.meshes.simplices import Simplices
from symcell.client.meshes.ties import find_ties
from symcell.numerics.elements import ELEMENTS
from symcell.v1.simulation_pb2 import Extrusion

SAMPLES = Path(__file__).parent / "samples"
UNIT = {"young_mpa": 1, "poisson": 0.3}


def homogenized(address, name, *flags):
    material = "--young", 1, "--poisson", 0.3, "--plane", "stress"
    ran = symcell("homogenize", SAMPLES / name, *material, *flags, "--json", "--server", address)
    return json.loads(ran.stdout), ran.stderr


def stiffness(client, points, cells, lattice=None):
    lattice = np.eye(points.shape[1]) if lattice is None else lattice
    return client.simulate(points, cells, [], material=UNIT, lattice=lattice).stiffness


def block(size, count):
    return rectangle(1, 1, count, count) if size == 2 else brick([1, 1, 1], [count] * 3)


def slit(size, start):
    """A block of 4 elements a side, cut at y = 0.5 from x = `start` for three quarters of it."""
    points, cells = quadratic(*block(size, 4))
    along = (points[:, 0] - start) % 1
    lip = np.flatnonzero((points[:, 1] == 0.5) & (along > 0) & (along < 0.75))
    copies = np.arange(len(points))
    copies[lip] = len(points) + np.arange(len(lip))
    above = points[cells, 1].mean(1, keepdims=True) > 0.5
    return np.vstack([points, points[lip]]), np.where(above, copies[cells], cells)


def test_a_slit_stays_open_as_given_and_refined(address):
    given, _ = homogenized(address, "slit-cell.vtu", "--no-refine")
    assert given["young"] == pytest.approx([1, 0.483], rel=2e-3)
    # A row of collinear cracks has 1/E = 1 − (4/π) ln cos(3π/8); the rows hardly interact.
    refined, _ = homogenized(address, "slit-cell.vtu")
    assert refined["young"] == pytest.approx([1, 0.450], rel=0.02)


@pytest.mark.parametrize("size", [2, 3])
def test_a_slit_may_cross_the_sides(client, size):
    inside, across = (stiffness(client, *slit(size, start)) for start in (0, 0.5))
    assert inside[1, 1] < 0.55 * stiffness(client, *block(size, 2))[1, 1]
    # In 3D, the tetrahedra at the slit's two ends are not cut alike.
    assert across.diagonal() == pytest.approx(inside.diagonal(), rel={2: 1e-6, 3: 1e-3}[size])


@pytest.mark.parametrize("size", [2, 3])
def test_an_export_ties_each_lip_of_a_slit_to_its_own_image(size):
    points, cells = slit(size, 0.5)
    ties = find_ties(points, np.eye(size), cells)
    above = np.isin(np.arange(len(points)), cells[points[cells, 1].mean(1) > 0.5])
    on_lips = points[ties.images, 1] == 0.5
    assert ties.steps[ties.images].any(1).all() and {True, False} == set(
        above[ties.images[on_lips]]
    )
    assert (above[ties.images] == above[ties.masters[ties.images]])[on_lips].all()


def test_a_cell_that_is_cut_right_through_is_refused(address, tmp_path):
    points, cells = block(2, 4)
    lip = (points[cells, 1] == 0.5) & (points[cells, 1].mean(1, keepdims=True) > 0.5)
    cut = [("triangle", cells + lip * len(points))]
    meshio.write_points_cells(tmp_path / "a.vtu", np.tile(points @ np.eye(2, 3), (2, 1)), cut)
    ran = symcell("homogenize", tmp_path / "a.vtu", "--json", "--server", address, status=2)
    assert "a.vtu" in ran.stderr and "runs right through" in ran.stderr


def test_unmatched_sides(address):
    found, _ = homogenized(address, "unmatched-sides.vtu")
    assert found["young"] + found["poisson"] == pytest.approx([0.3, 0.3, 0.151, 0.151], abs=1e-3)


def shaken(points, random, reach):
    """Each node of a unit block moved at random, within any side that it is on."""
    return points + reach * random.uniform(-1, 1, points.shape) * (points % 1 != 0)


@pytest.mark.parametrize("size", [2, 3])
def test_a_uniform_stress_passes_through_unmatched_sides(client, size):
    random, (points, cells) = np.random.default_rng(size), block(size, 4)
    lattice = np.eye(size) + random.uniform(-0.3, 0.3, (size, size))
    found = stiffness(client, shaken(points, random, 0.06) @ lattice, cells, lattice)
    np.testing.assert_allclose(found, stiffness(client, points, cells), atol=1e-5)


@pytest.mark.parametrize(("size", "seed"), [(2, 0), (2, 1), (2, 2), (2, 3), (3, 0), (3, 1)])
def test_a_random_cell_is_as_stiff_with_unmatched_sides(client, size, seed):
    random, count = np.random.default_rng(seed), {2: 24, 3: 6}[size]
    points, cells = block(size, count)
    # A box of void, anywhere, so that it may cut the sides, edges and corners of the cell.
    start, sides = (
        random.integers(count, size=size),
        random.integers(count // 3, count // 2 + 1, size=size),
    )
    void = ((points[cells].mean(1) * count - start) % count < sides).all(1)
    walls, cells = np.unique(cells[void]), cells[~void]
    offsets = (np.rint(points * count) - start) % count
    moved = shaken(points, random, 0.2 / count)
    moved[walls] = points[walls]
    moved = np.where((offsets <= sides).all(1, keepdims=True), points, moved)
    lattice = np.eye(size) + random.uniform(-0.2, 0.2, (size, size))
    matched = stiffness(client, points @ lattice, cells, lattice)
    moved, cells = quadratic(moved @ lattice, cells)
    cells = np.where(
        ELEMENTS[size].volumes(moved, cells)[:, None] < 0, cells[:, ELEMENTS[size].mirrored], cells
    )
    one_side = (points[cells[:, : size + 1], 0] == 0).sum(1) == size
    moved, cells, _ = bisect(moved, cells, one_side & (random.random(len(cells)) < 0.3))
    ratios = np.linalg.eigvals(np.linalg.solve(matched, stiffness(client, moved, cells, lattice)))
    assert ratios.real == pytest.approx(1, abs=0.01)


def test_what_unmatched_sides_cannot_give_is_refused(client):
    points, cells = block(2, 4)
    points = shaken(points, np.random.default_rng(0), 0.05)
    solved = client.simulate(points, cells, [], lattice=np.eye(2))
    with pytest.raises(InvalidArgument, match="do not match"):
        client.simulate_vjp(solved, stiffness=np.eye(3))
    with pytest.raises(InvalidArgument, match="do not match"):
        solve(
            client,
            problem(points, cells, [], np.eye(2)),
            extrusion=Extrusion(thickness=1, layers=1),
        )
    points[:, 0] += 0.05 * np.sin(2 * np.pi * points[:, 1])
    with pytest.raises(InvalidArgument, match="are curved, and do not match"):
        stiffness(client, points, cells)


def test_a_rounded_lattice_gives_way_to_the_meshs_own(address):
    found, notes = homogenized(address, "rhombic-cell.vtu", "--lattice", "20,0; 10,17.32")
    assert found["young"] + found["poisson"] == pytest.approx([0.397] * 2 + [0.337] * 2, abs=1e-3)
    assert found["lattice"][1] == pytest.approx([10, 300**0.5], rel=1e-9)
    assert "--lattice is rounded" in notes


def test_only_the_digits_left_out_are_made_up():
    points, cells = block(3, 2)
    lattice = np.array([[1, 0, 0], [0.5, 0.75**0.5, 0], [0, 0, 2 / 3]])
    mesh = Simplices(points @ lattice, cells, [])
    found, notes = translations_of(mesh, "1,0,0; 0.5,0.87,0; 0,0,0.67")
    assert notes and found == pytest.approx(lattice)
    found, notes = translations_of(mesh, "1,0,0; 0.5,0.95,0; 0,0,0.75")
    assert not notes and found[1, 1] == 0.95


@pytest.mark.parametrize("size", [2, 3])
def test_a_cells_own_equations_are_honoured(tmp_path, size):
    points, cells = quadratic(*block(size, 2))
    write_inp(path := tmp_path / "a.inp", Model(points, cells, find_ties(points, np.eye(size))))
    assert read_mesh(path, gripped=False).notes == []
    assert "*Equation" in read_mesh(path).notes[0]
    path.write_text(path.read_text() + "2\n1, 1, 1.0, 2, 1, -1.0\n")
    assert "*Equation" in read_mesh(path, gripped=False).notes[0]
