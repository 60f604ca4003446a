"""Refining a user's mesh until its answer converges."""

import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import grpc
import meshio
import numpy as np
import pytest
from tests.cli.running import symcell
from tests.meshes import rectangle
from tests.solids import brick

from symcell.client import FailedPrecondition
from symcell.client.analysis.convergence import solve_until_converged
from symcell.client.analysis.thickness import Sheet
from symcell.client.files.meshes.read import read_mesh
from symcell.client.files.meshes.write import CELL_KINDS, as_3d
from symcell.client.meshes.bisection import bisect, quadratic
from symcell.client.meshes.rounding import with_curved_walls
from symcell.client.meshes.simplices import Simplices
from symcell.numerics.elements import ELEMENTS
from symcell.v1.spec_pb2 import Material

PLATE = Path(__file__).parent / "samples" / "coarse-plate.vtu"
PLATE_STRESS, HEPTAGONS_STRESS = 0.1428, 0.1752
"""At 1% strain, on fine meshes: with the round holes that it stands for, and as its edges run."""


def converged(client, mesh, strains, poisson=0.46, **options):
    mesh = mesh if isinstance(mesh, Simplices) else Simplices(*mesh, [])
    return solve_until_converged(client, mesh, Material(poisson=poisson), strains, **options)


def written(path, points, cells):
    meshio.write(path, meshio.Mesh(as_3d(points), [(CELL_KINDS[cells.shape[1]], cells)]))
    return path


def warped(size):
    """A periodic unit cell of curved elements."""
    points, cells = quadratic(*(rectangle(1, 1, 3, 3) if size == 2 else brick([1] * 3, [3] * 3)))
    return points + 0.03 * np.sin(2 * np.pi * np.roll(points, 1, axis=1)), cells


@pytest.mark.parametrize("size", [2, 3])
def test_bisection_keeps_a_curved_cell_whole_and_periodic(client, size):
    (points, cells), element, random = warped(size), ELEMENTS[size], np.random.default_rng(0)
    given, lattice = points, np.eye(size)
    for _ in range(3):
        marked, before = random.random(len(cells)) < 0.1, element.volumes(points, cells)
        points, cells, parents = bisect(points, cells, marked, lattice)
        assert np.bincount(parents)[marked].min() >= 2
        volumes = np.bincount(parents, element.volumes(points, cells))
        np.testing.assert_allclose(volumes, before, rtol=1e-12 if size == 2 else 0.01)
    np.testing.assert_array_equal(points[: len(given)], given)
    # Any hanging node, or any node without its image, would open a crack in the solid.
    solid = {"young_mpa": 1, "poisson": 0}
    found = client.simulate(points, cells, [], material=solid, lattice=lattice).stiffness
    np.testing.assert_allclose(found.diagonal()[:size], 1, rtol=1e-3)


def test_bisection_does_not_flatten_triangles():
    points, cells = quadratic(*rectangle(1, 1, 1, 1))
    for _ in range(20):
        points, cells, _ = bisect(points, cells, (cells == 0).any(1))
    sides = np.linalg.norm(points[cells[:, :3]] - points[cells[:, [1, 2, 0]]], axis=2)
    assert sides.min() < 2e-3 and (sides.max(1) / sides.min(1)).max() < 1.5


def test_a_coarse_plate_is_refined_and_its_error_is_printed(address):
    command = ("simulate", PLATE, "--strain", 0.01, "--increments", 1, "--server", address)
    found = json.loads(symcell(*command, "--json").stdout)
    assert abs(found["stress"][0] / PLATE_STRESS - 1) < found["mesh_error"] < 0.02
    assert found["settled"]
    said = symcell(*command)
    assert f"Mesh error: {found['mesh_error']:.2%} of the stress" in said.stdout
    assert "solved as those curves, which changes the solid's area by -15." in said.stderr
    straight = json.loads(symcell(*command, "--straight-walls", "--json").stdout)
    assert straight["meshes"] > 2
    assert abs(straight["stress"][0] / HEPTAGONS_STRESS - 1) < straight["mesh_error"] < 0.02
    kept = symcell(*command, "--no-refine").stdout
    assert "0.189657" in kept and "error is not estimated" in kept


@pytest.mark.parametrize(
    ("sides", "pieces", "is_curve"), [(7, 1, True), (24, 1, True), (6, 1, False), (8, 2, False)]
)
def test_only_walls_that_follow_a_curve_are_rounded(sides, pieces, is_curve):
    corners = np.exp(2j * np.pi * np.arange(sides) / sides)
    along = np.arange(pieces) / pieces
    rim = (np.outer(corners, 1 - along) + np.outer(np.roll(corners, -1), along)).ravel()
    ring = 1 + np.arange(len(rim))
    cells = np.column_stack([0 * ring, ring, np.roll(ring, -1)])
    fan = Simplices(np.append(0, rim)[:, None].view(float), cells, [])
    if is_curve:
        for mesh in with_curved_walls(fan), with_curved_walls(replace(fan, cells=cells[:, ::-1])):
            area = np.abs(ELEMENTS[2].volumes(mesh.points, mesh.cells)).sum()
            assert area == pytest.approx(np.pi, rel=2e-3)
    else:
        assert with_curved_walls(fan) is fan


def test_once_walls_touch_the_thicknesss_effect_is_carried_on_with_a_larger_error(client):
    points, cells = rectangle(4, 4, 8, 8)
    points[:, 1] = np.interp(points[:, 1], [0, 2, 2.5, 4], [0, 2, 2.1, 4])
    mesh = points, cells[(np.abs(points[cells].mean(1) - [2, 2.05]) > [1.5, 0.05]).any(1)]
    plane, before, after = (
        converged(client, mesh, strains, sheet=sheet, refine=False)
        for strains, sheet in [
            ([-0.01, -0.06], Sheet()),
            ([-0.01], Sheet(4, held_flat=True)),
            ([-0.01, -0.06], Sheet(4, held_flat=True)),
        ]
    )
    apart, touching = after.result.stress / plane.result.stress
    assert after.result.walls_touch == [False, True] and apart < 0.95
    assert touching == pytest.approx(apart, rel=0.02)
    assert after.solid.stress_error > 1.5 * before.solid.stress_error


def test_an_answer_that_has_not_converged_is_printed_and_is_no_success(address):
    command = ("simulate", PLATE, "--strain", 0.01, "--increments", 1, "--server", address)
    said = symcell(*command, "--straight-walls", "--max-unknowns", 5000, "--json", status=3)
    found = json.loads(said.stdout)
    assert found["settled"] is False and found["dofs"] <= 5000
    assert found["mesh_error"] > found["stress"][0] / HEPTAGONS_STRESS - 1 > 0.02
    assert "limit of 5,000 unknowns" in said.stderr


def test_a_finer_mesh_that_fails_leaves_the_last_answer(client):
    def solve(request):
        if request.problem.mesh.cells.shape[0] > 306:
            raise FailedPrecondition(grpc.StatusCode.FAILED_PRECONDITION, "no equilibrium")
        return client.simulation.Solve(request)

    failing = SimpleNamespace(simulation=SimpleNamespace(Solve=solve))
    found = converged(failing, read_mesh(PLATE), [0.01])
    assert found.meshes == 1 and "no equilibrium" in found.not_converged


def test_a_fine_mesh_is_solved_once(client):
    found = converged(client, rectangle(10, 10, 24, 24), [0.01], poisson=0.3)
    assert found.meshes == 1 and 0 < found.mesh_error.stress < 0.02


@pytest.mark.parametrize("columns", [1, 260])
def test_a_buckling_that_the_given_mesh_misses_is_found(client, columns):
    """Two triangles a column are exact until it buckles, and so are the next few meshes."""
    points, cells = rectangle(2 * columns - 1, 30, 2 * columns - 1, 1)
    mesh = points, cells[points[cells, 0].mean(1) % 2 < 1]
    options = {"poisson": 0, "contact": False, "max_unknowns": 25_000}
    assert converged(client, mesh, [-0.005], refine=False, **options).result.critical_strain is None
    found, euler = converged(client, mesh, [-0.005], **options), -((2 * np.pi / 30) ** 2) / 12
    error = abs(found.result.critical_strain / euler - 1)
    assert (error < 0.02 and not found.not_converged) if columns == 1 else found.not_converged
    assert error < found.mesh_error.critical_strain + 0.01  # Euler's column has no shear


def test_a_locked_block_with_singular_corners_converges(client):
    coarse = converged(client, rectangle(10, 10, 2, 2), [0.01], 0.4999, refine=False).result
    found = converged(client, rectangle(10, 10, 2, 2), [0.01], 0.4999)
    points, cells = rectangle(1, 1, 48, 48)
    graded = 5 - 5 * np.cos(np.pi * points)
    fine = client.simulate(graded, cells, [0.01], material={"poisson": 0.4999}).stress
    assert coarse.stress > 1.15 * fine and not found.not_converged
    assert found.result.stress == pytest.approx(fine, rel=0.01)


def test_tetrahedra_are_refined_too(address, tmp_path):
    path = written(tmp_path / "cube.vtu", *brick([10] * 3, [1] * 3))
    flags = ("--strain", 0.01, "--increments", 1, "--poisson", 0.3, "--json", "--server", address)
    coarse = json.loads(symcell("simulate", path, *flags, "--no-refine").stdout)
    found = json.loads(symcell("simulate", path, *flags).stdout)
    # A bonded cube is 6% stiffer than its solid at this Poisson's ratio.
    assert found["stress"][0] == pytest.approx(0.53, rel=0.01) and coarse["stress"][0] > 0.55
    assert found["force_n"][0] == pytest.approx(100 * found["stress"][0])
    assert "plane" not in found["material"]


def test_a_coarse_periodic_mesh_is_refined(client, address, tmp_path):
    def holed(count):
        points, cells = rectangle(3, 3, count, count)
        return points, cells[np.abs(points[cells].mean(1) - 1.5).max(1) > 0.5]

    command = ("homogenize", written(tmp_path / "a.vtu", *holed(3)), "--json", "--server", address)
    found, kept = (json.loads(symcell(*command, *f).stdout) for f in ([], ["--no-refine"]))
    fine = client.simulate(*holed(72), [], lattice=3 * np.eye(2)).stiffness.diagonal()
    assert np.diagonal(found["stiffness"]) == pytest.approx(fine, rel=0.01)
    assert kept["stiffness"][0][0] > 1.1 * fine[0] and 0 < found["mesh_error"] < 0.02
    symcell(*command, "--max-unknowns", 100, status=3)
