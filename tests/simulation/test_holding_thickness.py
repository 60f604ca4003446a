"""The thickness at which a sheet just stays flat, as a response with a gradient."""

import copy

import numpy as np
import pytest
from tests.meshes import (
    DATA,
    arrays_of,
    compiled,
    mesh_of,
    problem,
    random_design,
    rectangle,
    reference_mesh,
    solve,
    supercell,
)

from symcell.client.files.design import load_design
from symcell.simulation.analyses.adjoint import pull_back
from symcell.simulation.analyses.path.load_path import LoadPath
from symcell.simulation.analyses.stability import holding_thickness
from symcell.simulation.probes.interface import State
from symcell.v1 import arrays

THIN = {"plane": "stress"}


def measure(posed, thickness):
    """The response at the last strain, and a function that gives its gradient."""
    posed = copy.deepcopy(posed)
    posed.sheet_thickness = thickness
    simulation, strain = compiled(posed), posed.strain[-1]
    (state,) = LoadPath(simulation.body, 1e-10, own_factors=True).follow([strain])
    (probe,) = simulation.further_probes
    (found,) = probe.measure(State(strain, *state[:2]))

    def gradient():
        pulled = pull_back(simulation.body, [probe], strain, state, {"holding_thickness": 1})
        by_points = simulation.model.topology.prolongation.T @ pulled.by_points.reshape(-1, 2)
        return pulled._replace(by_points=by_points)

    return found, gradient


def assert_just_holds(client, posed, thickness, **keys):
    """The monitor finds it flat, and buckled once the smooth maximum's excess is taken off."""
    for share, buckles in (1.001, False), (0.98, True):
        flatness = {"thickness": share * thickness, "quick": True, **keys}
        assert solve(client, posed, flatness=flatness).stability.HasField("out_of_plane") == buckles


def strips(*widths):
    """Columns 30 mm high, side by side and pressed by 0.2%."""
    meshes = [rectangle(width, 30, 2, 20) for width in widths]
    points = np.vstack([at + np.array([3 * index, 0]) for index, (at, _) in enumerate(meshes)])
    cells = np.vstack([one + index * len(at) for index, (at, one) in enumerate(meshes)])
    return problem(points, cells, [-0.002], material=THIN)


@pytest.fixture(scope="module")
def cell(client):
    design = random_design(client, 0.25, group="p1", domain="cell", solid_fraction=0.3)
    mesh = mesh_of(client, design, cells=1)
    return *arrays_of(mesh), arrays.decode(mesh.lattice)


def test_a_pulled_patch_needs_the_thickness_that_the_monitor_finds(client):
    design = load_design(DATA / "designs" / "thin-patch")
    posed = problem(*arrays_of(mesh_of(client, design)), [0.15], material=design.spec.material)
    monitor = solve(client, posed, flatness={"thickness": 2.4}).stability.out_of_plane
    assert measure(posed, 2.4)[0] == pytest.approx(monitor.holding_thickness, rel=0.02)


def test_a_pressed_specimen_needs_one_thickness_wherever_the_search_starts(client):
    posed = problem(*reference_mesh("skewed-3x3"), [-0.03], material=THIN)
    found = measure(posed, 0.3)[0]
    assert_just_holds(client, posed, found)
    for start in 0.01 * found, 1.99 * found:
        assert measure(posed, start)[0] == pytest.approx(found, rel=1e-6)
    flat, gradient = measure(posed, 2.01 * found)
    assert flat == 0 and not gradient().by_points.any()


def test_a_cell_is_tested_in_the_waves_of_two_by_two_cells(client, cell):
    one = problem(*cell[:2], [0.1], cell[2], material=THIN)
    points, cells, lattice = supercell(*cell, (2, 2))
    four = problem(points, cells, [0.1], lattice, material=THIN)
    assert_just_holds(client, four, measure(one, 1)[0], longest_wave=1)


def test_a_repeated_mode_adds_under_one_percent_and_shares_the_gradient():
    (one, alone), (two, both) = (measure(strips(*widths), 0.7) for widths in ([1], [1, 1]))
    assert one == pytest.approx(30 / np.pi * np.sqrt(3 * 0.002), rel=0.02)  # Euler's column
    assert two / one == pytest.approx(1 / (0.97 + 0.03 / np.sqrt(2)), rel=1e-6)
    whole = alone().by_points[:, 0]
    for half in np.split(both().by_points[:, 0], 2):
        np.testing.assert_allclose(half, whole / 2, atol=0.01 * np.abs(whole).max())


def test_a_sheet_that_no_thickness_holds_gives_the_thickest_and_no_gradient(monkeypatch):
    monkeypatch.setattr(holding_thickness, "THICKEST", 0.5)  # of the strip's width, 1 mm
    found, gradient = measure(strips(1), 0.1)
    assert found == pytest.approx(0.5) and not gradient().by_points.any()


@pytest.mark.parametrize("top", ["clamped", "free", None])
def test_the_gradient_matches_differences(cell, top):
    """A cell has no top. Its lattice changes too."""
    if top:
        (points, cells), strain, thickness = reference_mesh("skewed-3x3"), -0.03, 0.3
        at = points / np.ptp(points, axis=0)
        motion = at + at * (1 - at) * np.sin(at @ [[5, 7], [3, 1]])  # the sides stay straight
    else:
        (points, cells, lattice), strain, thickness = cell, 0.1, 1
        shear, turns = np.array([[0.3, 0.5], [-0.2, -0.3]]), points @ np.linalg.inv(lattice)
        motion = points @ shear + np.sin(2 * np.pi * turns[:, ::-1] + 1)

    def changed(step=0, poisson=0):
        own = None if top else lattice + step * lattice @ shear
        keys = {"material": THIN | {"poisson": 0.4 + poisson}, "top": top}
        return measure(problem(points + step * motion, cells, [strain], own, **keys), thickness)

    gradient, step = changed()[1](), 1e-4
    by_step = (gradient.by_points * motion).sum()
    by_step += 0 if top else (gradient.by_lattice * (lattice @ shear)).sum()
    for name, slope in ("step", by_step), ("poisson", gradient.by_constants[-1]):
        above, below = (changed(**{name: one})[0] for one in (step, -step))
        assert slope == pytest.approx((above - below) / (2 * step), rel=1e-4)


def test_an_extrusion_leaves_it_to_the_plane_model(client):
    """The solid's mean displacement is no equilibrium of the plane model, which the plate needs."""
    posed = problem(*rectangle(2, 10, 1, 5), [-0.01], material=THIN, sheet_thickness=0.5)
    found = solve(client, posed, extrusion={"thickness": 0.5, "layers": 1})
    assert found.responses.holding_thickness == pytest.approx([10 / np.pi * 0.03**0.5], rel=0.1)
    assert found.extruded.solid.stress and not found.extruded.solid.holding_thickness


def test_a_thick_block_that_is_pressed_hard_does_not_wrinkle(client):
    """Its faces would, by Biot's result, only at a stretch of 0.44 or less."""
    posed = problem(*rectangle(1, 1, 3, 3), [-0.4], np.eye(2))
    flatness = {"thickness": 9, "quick": True, "longest_wave": 1}
    assert not solve(client, posed, flatness=flatness).stability.HasField("out_of_plane")
