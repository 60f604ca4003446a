"""Bloch waves and the long-wave limit, against supercells solved directly and closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq
from tests.meshes import (
    arrays_of,
    compiled,
    mesh_of,
    problem,
    rectangle,
    reference_design,
    solve,
    supercell,
)

from symcell.client import Client, Credentials, InvalidArgument
from symcell.serving.server import running
from symcell.serving.settings import Settings
from symcell.simulation import service
from symcell.simulation.analyses.path.load_path import LoadPath
from symcell.simulation.analyses.stability import bloch
from symcell.simulation.analyses.stability.seam import Seam
from symcell.v1 import arrays

SQUARE_PORE = {"x": [0.1, 0.9, 0.9, 0.1], "y": [0.1, 0.1, 0.9, 0.9]}
SHEET = {"model": "mooney_rivlin", "plane": "stress", "c10_mpa": 0.7, "c01_mpa": 0.2}


def cell_of(client, **spec):
    mesh = mesh_of(client, reference_design(group="p1", domain="cell", **spec))
    return *arrays_of(mesh), arrays.decode(mesh.lattice)


def tiled(cell, *counts):
    return supercell(*cell, counts)


def stability(client, cell, strains, loading=None, material=None, **asked):
    points, cells, lattice = cell
    posed = problem(points, cells, strains, lattice, loading, material=material)
    return solve(client, posed, **asked or {"check_longer_modes": True}).stability


def buckles_at(client, cell, strain, *rest):
    return stability(client, cell, [strain], *rest, locate_critical_strain=True).critical_strain


def frame(thickness, count=6):
    """A unit square with a square pore, whose ligaments are `thickness` wide."""
    points, cells = rectangle(count + 2, count + 2, count + 2, count + 2)
    solid = (np.abs(points[cells].mean(1) - 1 - count / 2) > count / 2).any(1)
    knots = [0, 1, count + 1, count + 2], [0, thickness / 2, 1 - thickness / 2, 1]
    return np.interp(points, *knots), cells[solid], np.eye(2)


@pytest.fixture(scope="module")
def round_holes(client):
    return cell_of(client)


@pytest.mark.parametrize(
    ("loading", "material"),
    [(None, None), (None, SHEET), ({"deformation_gradient": [0.93, 0.01, 0, 0.85]}, None)],
)
def test_one_cell_foresees_where_four_buckle(client, round_holes, loading, material):
    mode = stability(client, round_holes, [-0.12], loading, material).longer_mode
    direct = buckles_at(client, tiled(round_holes, 2, 2), -0.12, loading, material)
    assert mode.strain == pytest.approx(direct, rel=3e-3)
    assert mode.wave == [0.5, 0.5]


def test_a_mode_that_the_solve_follows_is_not_a_longer_one(client, round_holes):
    found = stability(client, tiled(round_holes, 2, 2), [-0.1])
    assert found.critical_strain < 0 and not found.HasField("longer_mode")


def test_increments_and_the_lattices_basis_do_not_matter(client, round_holes):
    points, cells, lattice = round_holes
    once = stability(client, round_holes, [-0.1]).longer_mode
    skewed = points, cells, [[1, 0], [3, 1]] @ lattice
    often = stability(client, skewed, np.linspace(-1e-9, -0.15, 60)).longer_mode
    assert often.strain == pytest.approx(once.strain, rel=2e-3)
    assert often.wave == [0.5, 0]  # 3 × 0.5 + 0.5 is a whole number of turns
    assert not stability(client, round_holes, [0.99 * once.strain]).HasField("longer_mode")
    assert stability(client, round_holes, [1.01 * once.strain]).HasField("longer_mode")


def test_two_by_two_cells_miss_the_sway_that_tall_supercells_find(client):
    cell = cell_of(client, pore=[SQUARE_PORE])
    found = stability(client, tiled(cell, 2, 2), [-0.035])
    assert not found.HasField("critical_strain")
    assert found.longer_mode.wave == [0, 0]
    beyond = 1.1 * found.longer_mode.strain
    short, tall = (buckles_at(client, tiled(cell, 1, count), beyond) for count in (8, 16))
    assert short < tall < found.longer_mode.strain
    # A wave's strain exceeds the limit's by a multiple of its wavenumber squared.
    assert found.longer_mode.strain == pytest.approx(tall + (tall - short) / 3, rel=5e-3)


def test_a_wave_between_the_trial_waves_is_found(client, round_holes, monkeypatch):
    exact = stability(client, round_holes, [-0.1]).longer_mode.strain
    monkeypatch.setattr(bloch, "GRID", 7)  # which has no wave of half a turn
    mode = stability(client, round_holes, [1.03 * exact]).longer_mode
    assert mode.strain == pytest.approx(exact, rel=0.01)
    assert np.abs(mode.wave) == pytest.approx([0.5, 0.5], abs=0.01)


def test_complex_waves_fail_with_the_supercell_that_they_fit(client, round_holes):
    counts, loading = (3, 3), {"deformation_gradient": [0.9, 0.04, 0, 0.85]}
    direct = buckles_at(client, tiled(round_holes, *counts), -0.15, loading)
    points, cells, lattice = round_holes
    posed = problem(points, cells, [-0.15], lattice, loading)
    body = compiled(posed).body
    waves = np.array(list(np.ndindex(counts)))[1:] / counts
    states = LoadPath(body).follow([0.998 * direct, 1.002 * direct])
    tangents = bloch.Tangents(body).at(*(state.displacement for state in states))
    assert [all(map(one.resists, waves)) for one in tangents] == [True, False]


def test_a_longer_mode_before_the_meshs_own_is_reported(client, round_holes):
    # Two cells in a row cannot take the chequered mode; they buckle later, in another.
    squeezed = {"deformation_gradient": [0.9, 0, 0, 0.88]}
    exact = stability(client, round_holes, [-0.12], squeezed).longer_mode.strain
    found = stability(client, tiled(round_holes, 2, 1), [-0.12], squeezed)
    assert found.critical_strain < found.longer_mode.strain == pytest.approx(exact, rel=3e-3)
    assert found.longer_mode.wave == [0, 0.5]


@pytest.mark.parametrize("degrees", [90, 103])
def test_a_slender_frame_sways_at_the_load_of_beam_theory(client, degrees):
    # Each column is held by beams like itself: x tan x = 3, with x = L/2 √(P/EI).
    x, thickness = brentq(lambda x: x * np.tan(x) - 3, 0.1, 1.5), 0.01
    points, cells, lattice = frame(thickness, 40)
    c, s = np.cos(np.radians(degrees - 90)), np.sin(np.radians(degrees - 90))
    turned = points @ [[c, s], [-s, c]], cells, lattice @ [[c, s], [-s, c]]
    mode = stability(client, turned, [-1e-4], {"direction_degrees": degrees}).longer_mode
    assert mode.strain == pytest.approx(-((x * thickness) ** 2) / 3, rel=0.04)
    assert mode.wave == [0, 0]


@pytest.mark.parametrize("strains", [[1e-9], [-1e-9, -1e-7], [0.3]])
def test_round_off_is_not_taken_for_instability(client, strains):
    for cell in frame(0.01, 40), (*rectangle(1, 1, 2, 2), np.eye(2)):
        found = stability(client, cell, strains, None, {"poisson": 0.499})
        assert not found.HasField("longer_mode")


def test_the_device_solver_finds_the_same_and_a_long_seam_must_fit(client, round_holes):
    expected = stability(client, round_holes, [-0.085]).longer_mode
    settings = Settings.local(linear_solver="device", memory_megabytes=4000)
    with (
        running({"simulation": service.register}, settings) as address,
        Client(address, credentials=Credentials()) as other,
    ):
        found = stability(other, round_holes, [-0.085]).longer_mode
        with pytest.raises(InvalidArgument, match=r"^mesh: the check of longer modes .* needs"):
            stability(other, (*rectangle(1000, 2, 1000, 2), np.diag([1000, 2])), [0.1])
    assert (found.strain, *found.wave) == pytest.approx((expected.strain, *expected.wave), rel=1e-3)


def test_waves_are_tested_on_a_cut_across_the_walls_and_not_along_them(client):
    mesh = mesh_of(
        client, reference_design(group="p6m", pattern="dodecagons", solid_fraction=0.15), cells=2
    )
    model = compiled(problem(*arrays_of(mesh), [-0.1], arrays.decode(mesh.lattice)))
    tied = 2 * (np.bincount(model.body.supports.masters) > 1).sum()
    assert Seam(model.body.loading, [model.elastic.topology.stencil]).size < tied / 3
